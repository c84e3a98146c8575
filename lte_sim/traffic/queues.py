"""First-in, first-out queues, with an account of every bit.

Times are in symbols. A full-buffer user has an infinite backlog and no packets.
"""

import heapq
import itertools
import math
from bisect import bisect_left
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from lte_sim.arrays import Flags, Floats, read_only
from lte_sim.compiled import kernel
from lte_sim.traffic.packet import Packet, Pieces
from lte_sim.traffic.rlc import Reordering

_CRUMB = 1e-6  # Less than this many bits is rounding error.
_PEEKED_BEYOND = 4
_arrival = attrgetter("arrival")


class Rlc(NamedTuple):
    modes: Sequence[str] = ()  # Each user's.
    patience: int = 0  # How long a handset waits at a gap.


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
        rlc: Rlc,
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
        self._rlc, self._timers = rlc, list[tuple[int, int, Callable[[int], None]]]()
        self._tickets = itertools.count()  # Timers that fall due together keep their order.
        self._handsets = {
            user: Reordering(self._close) for user, mode in enumerate(rlc.modes) if mode != "none"
        }

    def join(self, user: int) -> None:
        self._present[user] = True
        if not self.finite[user]:
            self._backlog[user], self._waiting[user] = np.inf, True

    def leave(self, user: int, now: int) -> None:
        self._update_head(user)
        if handset := self._handsets.get(user):
            handset.leave(now)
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
        if handset := self._handsets.get(user):
            handset.expect(packet)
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
        if handset := self._handsets.get(user):
            handset.release(now)

    def give_up(self, user: int, count: int, now: int) -> None:
        """Drop the oldest packets before their deadlines, which they cannot meet."""
        for _ in range(count):
            self._drop_head(user, "expired", now)

    def peek(self, user: int, bits: float) -> list[tuple[float, float, float]]:
        """The unsent bits, size and deadline of the oldest packets, to a few beyond so many bits.

        The last entry stands for all the rest.
        """
        packets, total, beyond = self._packets[user], 0.0, 0
        rows: list[tuple[float, float, float]] = []
        for packet in packets:
            if beyond == _PEEKED_BEYOND:
                return [*rows, (self._backlog[user] - total, packet.bits, packets[-1].deadline)]
            unsent = packet.unsent_bits if rows else float(self._head_bits[user])
            rows.append((unsent, packet.bits, packet.deadline))
            total += unsent
            beyond += total > bits
        return rows

    def run_timers(self, now: int) -> None:
        """Those of RLC that are due."""
        while self._timers and self._timers[0][0] <= now:
            due, _, action = heapq.heappop(self._timers)
            action(due)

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
            packet.bits_in_flight += taken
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
        self._update_head(user)
        for packet, bits in reversed(pieces):
            packet.blocks_in_flight -= 1
            packet.bits_in_flight -= bits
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

    def settle(self, user: int, pieces: Pieces, end: int) -> None:
        """Withheld bits were decoded by symbol `end`."""
        for packet, bits in pieces:
            packet.blocks_in_flight -= 1
            packet.bits_in_flight -= bits
            self._in_flight[user] -= bits
            if packet.wholly_sent and not packet.blocks_in_flight:
                self._finish(packet, end)

    def lose(self, user: int, pieces: Pieces, first_end: int, end: int, uplink: int) -> None:
        """HARQ gave up at `end` on bits that it first sent by `first_end`.

        In acknowledged mode the handset reports the gap, which takes `uplink` symbols to be heard.
        """
        if user in self._handsets and self._rlc.modes[user] == "acknowledged":
            reported = max(first_end + self._rlc.patience, end)
            self._set_timer(reported + uplink, partial(self.restore, user, pieces))
            return
        for packet, bits in pieces:
            packet.blocks_in_flight -= 1
            packet.bits_in_flight -= bits
            self._in_flight[user] -= bits
            self.dropped[user] += bits
            self._close(packet, "undecoded", end)

    def close_all(self, now: int) -> None:
        """Report the packets that the end of the run leaves open."""
        for user in range(len(self._packets)):
            self._update_head(user)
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

    def _update_head(self, user: int) -> None:
        if packets := self._packets[user]:
            packets[0].unsent_bits = float(self._head_bits[user])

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
        packet = self._packets[user].popleft()
        packet.deadline = min(packet.deadline, now)  # What is in flight of it is not queued again.
        self._close(packet, reason, now)
        self._promote(user)

    def _finish(self, packet: Packet, end: int) -> None:
        if not (handset := self._handsets.get(packet.user)):
            self._close(packet, "delivered" if end <= packet.deadline else "late", end)
        elif handset.receive(packet, end) and self._rlc.modes[packet.user] == "unacknowledged":
            self._set_timer(end + self._rlc.patience, partial(handset.skip_to, packet))

    def _set_timer(self, due: int, action: Callable[[int], None]) -> None:
        heapq.heappush(self._timers, (due, next(self._tickets), action))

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
