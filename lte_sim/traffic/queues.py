"""First-in, first-out queues, with an account of every bit.

Times are in symbols. A full-buffer user has an infinite backlog and no packets.
"""

import math
from bisect import bisect_left
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter

import numpy as np

from lte_sim.arrays import Flags, Floats, read_only
from lte_sim.compiled import kernel

_CRUMB = 1e-6  # Less than this many bits is rounding error.
_arrival = attrgetter("arrival")


@dataclass(slots=True, eq=False)
class Packet:
    user: int
    arrival: int
    bits: float
    deadline: float
    unsent_bits: float  # Out of date while the packet heads its queue.
    wholly_sent: bool = False
    blocks_in_flight: int = 0
    closed: bool = False


Pieces = list[tuple[Packet, float]]  # Some bits of each packet.


class Queues:
    """One queue per user. `on_close(packet, outcome, symbol)` hears each packet's fate, once.

    `backlog`, `in_flight`, `head_arrival`, `head_bits` and `waiting` are kept current. `offered`
    and `dropped` count bits until the log empties them, and `total_offered` for the whole run.
    """

    def __init__(
        self,
        limits_bits: Floats,
        deadlines: Floats,
        on_close: Callable[[Packet, str, int], None],
    ) -> None:
        users = limits_bits.size
        self.finite = np.isfinite(limits_bits)
        self.any_finite = bool(self.finite.any())
        self._present = np.zeros(users, np.bool_)
        self._waiting = np.zeros(users, np.bool_)
        self._backlog, self._in_flight, self.offered, self.dropped = np.zeros((4, users))
        self._head_arrival = np.full(users, np.inf)
        self.present, self.waiting = read_only(self._present), read_only(self._waiting)
        self.backlog, self.in_flight = read_only(self._backlog), read_only(self._in_flight)
        self.head_arrival, self.deadlines = read_only(self._head_arrival), deadlines
        self._total_offered = np.zeros(users)
        self.total_offered = read_only(self._total_offered)
        self._head_bits = np.full(users, np.inf)
        self.head_bits = read_only(self._head_bits)
        self._limits, self._on_close = limits_bits, on_close
        self._packets: list[deque[Packet]] = [deque() for _ in range(users)]
        self._sending: set[Packet] = set()

    def join(self, user: int) -> None:
        self._present[user] = True
        if not self.finite[user]:
            self._backlog[user], self._waiting[user] = np.inf, True

    def leave(self, user: int, now: int) -> None:
        while self._packets[user]:
            self._drop_head(user, "left", now)
        self._backlog[user], self._present[user], self._waiting[user] = 0.0, False, False

    def offer(self, user: int, bits: float, now: int) -> Packet:
        """Queue a packet, or drop it whole if it does not fit."""
        packet = Packet(user, now, bits, now + float(self.deadlines[user]), bits)
        self.offered[user] += bits
        self._total_offered[user] += bits
        if self._backlog[user] + bits > self._limits[user]:
            self.dropped[user] += bits
            self._close(packet, "overflow", now)
            return packet
        self._packets[user].append(packet)
        self._backlog[user] += bits
        if len(self._packets[user]) == 1:
            self._promote(user)
        return packet

    def expire(self, user: int, now: int) -> None:
        """Drop whatever is still queued at its deadline."""
        packets = self._packets[user]
        while packets and packets[0].deadline <= now:
            self._drop_head(user, "expired", now)

    def serve(self, bits: Floats, end: int) -> None:
        """Deliver up to bits[user] by symbol `end`, and lower `bits` to what there was to send."""
        if self.any_finite and _drain(bits, self._backlog, self._head_bits, self.finite):
            for user in np.flatnonzero(self._head_bits <= _CRUMB).tolist():
                for packet in self._advance(user):
                    if not packet.blocks_in_flight:
                        self._finish(packet, end)

    def withhold(self, user: int, bits: float) -> Pieces:
        """Take up to this many bits out of the queue, until it is known what became of them."""
        pieces, packets = [], self._packets[user]
        while packets and bits > _CRUMB:
            packet, taken = packets[0], min(bits, float(self._head_bits[user]))
            pieces.append((packet, taken))
            packet.blocks_in_flight += 1
            self._sending.add(packet)
            self._in_flight[user] += taken
            self._backlog[user] -= taken
            self._head_bits[user] -= taken
            bits -= taken
            self._advance(user)
        return pieces

    def restore(self, user: int, pieces: Pieces, now: int) -> None:
        """Queue withheld bits again, in order of arrival, unless they are no longer wanted."""
        packets = self._packets[user]
        if packets:
            packets[0].unsent_bits = float(self._head_bits[user])
        for packet, bits in reversed(pieces):
            packet.blocks_in_flight -= 1
            self._in_flight[user] -= bits
            if packet.deadline <= now or not self._present[user]:
                self.dropped[user] += bits
                self._close(packet, "expired" if self._present[user] else "left", now)
                continue
            if packet.wholly_sent:
                packets.insert(bisect_left(packets, packet.arrival, key=_arrival), packet)
                packet.wholly_sent, packet.unsent_bits = False, 0.0
            packet.unsent_bits += bits
            self._backlog[user] += bits
        self._promote(user)

    def settle(self, user: int, pieces: Pieces, end: int, decoded: bool) -> None:
        """Withheld bits were decoded by symbol `end`, or given up."""
        for packet, bits in pieces:
            packet.blocks_in_flight -= 1
            self._in_flight[user] -= bits
            if not decoded:
                self.dropped[user] += bits
                self._close(packet, "undecoded", end)
            elif packet.wholly_sent and not packet.blocks_in_flight:
                self._finish(packet, end)

    def close_all(self, now: int) -> None:
        """Report the packets that the end of the run leaves open."""
        left = self._sending.union(*self._packets)
        for packet in sorted(left, key=lambda p: (p.arrival, p.user, p.bits)):
            self._close(packet, "expired" if packet.deadline <= now else "pending", now)

    def _advance(self, user: int) -> list[Packet]:
        """Pop the packets that are wholly sent. The head's count is at or below zero for them."""
        sent = []
        while self._head_bits[user] <= _CRUMB:
            excess = self._head_bits[user]
            sent.append(self._packets[user].popleft())
            sent[-1].wholly_sent = True
            self._promote(user)
            self._head_bits[user] += excess
        return sent

    def _promote(self, user: int) -> None:
        packets = self._packets[user]
        self._waiting[user] = bool(packets)
        if packets:
            self._head_bits[user] = packets[0].unsent_bits
            self._head_arrival[user] = packets[0].arrival
        else:
            self._head_bits[user] = self._head_arrival[user] = math.inf
            self._backlog[user] = 0.0

    def _drop_head(self, user: int, reason: str, now: int) -> None:
        self.dropped[user] += self._head_bits[user]
        self._backlog[user] -= self._head_bits[user]
        self._close(self._packets[user].popleft(), reason, now)
        self._promote(user)

    def _finish(self, packet: Packet, end: int) -> None:
        self._close(packet, "delivered" if end <= packet.deadline else "late", end)

    def _close(self, packet: Packet, outcome: str, symbol: int) -> None:
        self._sending.discard(packet)
        if not packet.closed:
            packet.closed = True
            self._on_close(packet, outcome, symbol)


@kernel(allocates=False)
def _drain(bits: Floats, backlog: Floats, head_bits: Floats, finite: Flags) -> bool:
    """The common case, without Python. Returns whether any packet is now wholly sent."""
    completed = False
    for m in range(bits.size):
        if finite[m]:
            bits[m] = min(bits[m], backlog[m])
            backlog[m] -= bits[m]
            head_bits[m] -= bits[m]
            completed |= head_bits[m] <= _CRUMB
    return completed
