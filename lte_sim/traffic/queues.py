"""First-in, first-out queues, with an account of every bit.

Times are in symbols. A full-buffer flow has an infinite backlog and no packets.
"""

import itertools
import math
from bisect import bisect_left
from collections import deque
from collections.abc import Callable
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from lte_sim.support.arrays import Flags, Floats, Integers, read_only
from lte_sim.support.compiled import bind, kernel
from lte_sim.traffic.packet import Packet, Pieces
from lte_sim.traffic.slots import Slots

CRUMB = 1e-6  # Less than this many bits is rounding error.
_EXTRA_PACKETS_TO_PEEK = 4
_arrival = attrgetter("arrival")


class Resends(NamedTuple):
    """The bits that acknowledged mode is to send again. They go ahead of a flow's packets."""

    bits: float
    first_bits: float  # The part that comes from the oldest lost block.
    arrival: float  # The arrival of that block's oldest packet.


class Queued(NamedTuple):
    """A packet that is waiting, as a scheduler is shown it."""

    unsent_bits: float
    size_bits: float
    deadline: float
    slots_left: float  # In which it could be sent on time, with the present one.
    is_resend: bool


class Queues:
    """One queue for each flow. `on_close(packet, outcome, symbol)` hears each packet's fate, once.

    `backlog`, `in_flight`, `head_arrival`, `head_bits` and `has_data` are kept current. `offered`
    and `dropped` count bits until the log empties them, and `total_offered` for the whole run.
    Each flow belongs to a `user`, whose flows have consecutive numbers. By default each has one.
    """

    def __init__(
        self,
        limits_bits: Floats,
        deadlines: Floats,
        slots: Slots,
        on_close: Callable[[Packet, str, int], None],
        user: Integers | None = None,
    ) -> None:
        flows = limits_bits.size
        self.user = np.arange(flows) if user is None else user
        self._first_flow = np.searchsorted(self.user, np.arange(self.user[-1] + 2)).tolist()
        self._present_users = np.zeros(self.user[-1] + 1, np.bool_)
        self.present_users = read_only(self._present_users)
        self.finite = np.isfinite(limits_bits)
        self.any_finite = bool(self.finite.any())
        self._present = np.zeros(flows, np.bool_)
        self._has_data = np.zeros(flows, np.bool_)
        self._backlog, self._in_flight, self.offered, self.dropped = np.zeros((4, flows))
        self._head_arrival = np.full(flows, np.inf)
        self.present, self.has_data = read_only(self._present), read_only(self._has_data)
        self.backlog, self.in_flight = read_only(self._backlog), read_only(self._in_flight)
        self.head_arrival, self.deadlines = read_only(self._head_arrival), deadlines
        self._total_offered = np.zeros(flows)
        self.total_offered = read_only(self._total_offered)
        self._head_bits = np.full(flows, np.inf)
        self.head_bits = read_only(self._head_bits)
        self._limits, self._on_close = limits_bits, on_close
        self._packets: list[deque[Packet]] = [deque() for _ in range(flows)]
        self._arrived = [0] * flows  # The number of packets, and the first one's arrival.
        self._first_arrival = [0] * flows
        self._numbers = itertools.count()
        self._head_steps = np.zeros(flows, np.int64)  # In which `serve` sent some of the oldest.
        self._sending: set[Packet] = set()
        self._resends: dict[int, Resends] = {}
        # Slots are counted from the start of the run, and only those with downlink.
        self._slots, self._slot, self._now = slots, 0.0, 0
        self._head_last_slot = np.full(flows, np.inf)
        self._has_deadlines = bool(np.isfinite(deadlines[self.finite]).any())
        self._drain = bind(_drain, self._backlog, self._head_bits, self._head_steps, self.finite)
        self._next_too_late = bind(
            _next_too_late, self._head_bits, self._head_last_slot, slots.peak_bits
        )

    def flows_of(self, user: int) -> range:
        return range(self._first_flow[user], self._first_flow[user + 1])

    def join(self, flow: int) -> None:
        self._present[flow] = self._present_users[self.user[flow]] = True
        if not self.finite[flow]:
            self._backlog[flow], self._has_data[flow] = np.inf, True

    def leave(self, flow: int, now: int) -> None:
        self._present_users[self.user[flow]] = False
        while self._packets[flow]:
            self._drop_head(flow, "left", now)
        self._backlog[flow], self._present[flow], self._has_data[flow] = 0.0, False, False

    def offer(self, flow: int, bits: float, now: int) -> None:
        """Queue a packet, or drop it whole if it does not fit."""
        packets, deadline = self._packets[flow], now + self.deadlines.item(flow)
        oldest = packets[0].arrival if packets else now
        packet = Packet(next(self._numbers), flow, now, bits, deadline, bits, oldest)
        self._arrived[flow] += 1
        if self._arrived[flow] == 1:
            self._first_arrival[flow] = now
        self.offered[flow] += bits
        self._total_offered[flow] += bits
        if self._backlog[flow] + bits > self._limits[flow]:
            self.dropped[flow] += bits
            self.close(packet, "overflow", now)
            return
        packets.append(packet)
        self._backlog[flow] += bits
        if len(packets) == 1:
            self._refresh_head(flow)

    def begin_step(self, symbol: int) -> None:
        """Drop each oldest packet that could not be on time, even at the peak rate from now on."""
        if self._has_deadlines:
            self._now, self._slot, flow = symbol, self._slots.ended_by(symbol), 0
            while (flow := self._next_too_late(self._slot, flow)) >= 0:
                self._drop_head(flow, "expired", symbol)

    def give_up(self, flow: int, now: int) -> None:
        """Drop the oldest packet before its deadline."""
        self._drop_head(flow, "expired", now)

    def peek(self, flow: int, bits: float) -> list[Queued]:
        """The oldest packets, to a few beyond so many bits. The last entry stands for all the rest.

        What is to be sent again comes first, with the deadline of the packet that it holds up.
        """
        packets, total, beyond = self._packets[flow], 0.0, 0
        self._update_head(flow)
        rows = []
        if resends := self._resends.get(flow):
            deadline = packets[0].deadline if packets else self._now + self.deadlines[flow]
            total = resends.bits
            rows.append(Queued(total, total, deadline, self.slots_until(deadline), True))
        for packet in packets:
            unsent, deadline = packet.unsent_bits, packet.deadline
            if beyond == _EXTRA_PACKETS_TO_PEEK:
                unsent, deadline = float(self._backlog[flow]) - total, packets[-1].deadline
            rows.append(Queued(unsent, packet.bits, deadline, self.slots_until(deadline), False))
            if beyond == _EXTRA_PACKETS_TO_PEEK:
                break
            total += unsent
            beyond += total > bits
        return rows

    def mean_spacing(self, flow: int) -> float:
        """The symbols between its packets so far."""
        return (self._now - self._first_arrival[flow]) / max(self._arrived[flow] - 0.5, 0.5)

    def slots_until(self, symbol: float) -> float:
        """The downlink slots that end by then, from the present one on."""
        return self._slots.ended_by(symbol) - self._slot

    def serve(self, bits: Floats, end: int) -> None:
        """Deliver bits[flow] by symbol `end`. That is at most its backlog."""
        if self.any_finite and self._drain(bits):
            for flow in np.flatnonzero(self._head_bits <= CRUMB).tolist():
                for packet in self._advance(flow):
                    packet.steps_on_air += self._head_steps.item(flow)
                    packet.sent_by = packet.decoded_by = end
                    self._head_steps[flow] = 1  # Any later packet has had this step alone.
                    if not packet.pieces_outstanding:
                        self._finish(packet, end)
                if not (own := self._packets[flow]) or self._head_bits[flow] >= own[0].unsent_bits:
                    self._head_steps[flow] = 0

    def take_for_sending(self, flow: int, bits: float, later_bits: float = math.inf) -> Pieces:
        """Take up to this many bits out of the queue, until it is known what became of them.

        The flow has space for `later_bits` more in this slot. A packet that this slot would leave
        with no hope of being on time is dropped, if the packets behind it can take its place.
        """
        pieces, packets = [], self._packets[flow]
        while packets and bits > CRUMB:
            packet, unsent = packets[0], float(self._head_bits[flow])
            if unsent > bits + later_bits and self._is_hopeless(flow, bits + later_bits):
                self._drop_head(flow, "expired", self._now)
                continue
            taken = min(bits, unsent)
            pieces.append((packet, taken))
            packet.pieces_outstanding += 1
            packet.bits_in_flight += taken
            self._sending.add(packet)
            self._in_flight[flow] += taken
            self._backlog[flow] -= taken
            self._head_bits[flow] -= taken
            bits -= taken
            self._advance(flow)
        return pieces

    def restore(self, flow: int, pieces: Pieces, now: int) -> None:
        """Queue bits in flight again, in order of arrival, unless they are no longer wanted."""
        packets = self._packets[flow]
        self._update_head(flow)
        for packet, bits in reversed(pieces):
            packet.pieces_outstanding -= 1
            packet.bits_in_flight -= bits
            self._in_flight[flow] -= bits
            if packet.deadline <= now or not self._present[flow]:
                self.dropped[flow] += bits
                self.close(packet, "expired" if self._present[flow] else "left", now)
                continue
            if packet.wholly_sent:
                packets.insert(bisect_left(packets, packet.arrival, key=_arrival), packet)
                packet.wholly_sent, packet.unsent_bits = False, 0.0
            packet.unsent_bits += bits
            self._backlog[flow] += bits
        if self._present[flow]:
            self._refresh_head(flow)

    def end_flight(self, flow: int, bits: float, is_lost: bool) -> None:
        """Bits in flight were decoded, or will never be."""
        self._in_flight[flow] -= bits
        self.dropped[flow] += bits * is_lost

    def pass_on(self, pieces: Pieces, now: int) -> None:
        """The handset passes these on, and with them any packet that they complete."""
        for packet, _ in pieces:
            packet.pieces_outstanding -= 1
            if packet.wholly_sent and not packet.pieces_outstanding:
                self._finish(packet, now)

    def set_resends(self, flow: int, resends: Resends | None) -> None:
        """Set the bits to send again, and move the change from `in_flight` to `backlog`."""
        before = self._resends.pop(flow, None)
        change = (resends.bits if resends else 0.0) - (before.bits if before else 0.0)
        self._in_flight[flow] -= change
        self._backlog[flow] += change
        if resends:
            self._resends[flow] = resends
        self._update_head(flow)
        self._refresh_head(flow)

    def close(self, packet: Packet, outcome: str, symbol: int) -> None:
        """A packet that is closed already keeps its first fate."""
        self._sending.discard(packet)
        if not packet.closed:
            packet.closed = True
            self._on_close(packet, outcome, symbol)

    def close_all(self, now: int) -> None:
        """Report the packets that the end of the run leaves open."""
        for flow in range(len(self._packets)):
            self._update_head(flow)
        left = self._sending.union(*self._packets)
        for packet in sorted(left, key=lambda p: (p.arrival, p.flow, p.bits, p.number)):
            self.close(packet, "expired" if packet.deadline <= now else "pending", now)

    def _is_hopeless(self, flow: int, space_bits: float) -> bool:
        unsent, later_slots = self._head_bits[flow], self._head_last_slot[flow] - self._slot - 1
        is_too_large = unsent - space_bits > later_slots * self._slots.peak_bits + CRUMB
        return bool(is_too_large and self._backlog[flow] - unsent >= space_bits)

    def _advance(self, flow: int) -> list[Packet]:
        """Pop the packets that are wholly sent. The head's count is at or below zero for them."""
        sent = []
        while self._head_bits[flow] <= CRUMB:
            excess = self._head_bits[flow]
            sent.append(self._packets[flow].popleft())
            sent[-1].wholly_sent = True
            self._refresh_head(flow)
            self._head_bits[flow] += excess
        return sent

    def _update_head(self, flow: int) -> None:
        if packets := self._packets[flow]:
            packets[0].unsent_bits = float(self._head_bits[flow])

    def _refresh_head(self, flow: int) -> None:
        packets, resends = self._packets[flow], self._resends.get(flow)
        self._has_data[flow] = bool(packets or resends)
        if packets:
            self._head_bits[flow] = packets[0].unsent_bits
            self._head_arrival[flow] = (resends or packets[0]).arrival
            self._head_last_slot[flow] = self._slots.ended_by(packets[0].deadline)
        else:
            self._head_bits[flow] = resends.first_bits if resends else math.inf
            self._head_arrival[flow] = resends.arrival if resends else math.inf
            self._head_last_slot[flow] = math.inf
            self._backlog[flow] = resends.bits if resends else 0.0

    def _drop_head(self, flow: int, reason: str, now: int) -> None:
        self._update_head(flow)
        self.dropped[flow] += self._head_bits[flow]
        self._backlog[flow] -= self._head_bits[flow]
        packet, self._head_steps[flow] = self._packets[flow].popleft(), 0
        packet.deadline = min(packet.deadline, now)  # What is in flight of it is not queued again.
        self.close(packet, reason, now)
        self._refresh_head(flow)

    def _finish(self, packet: Packet, end: int) -> None:
        self.close(packet, "delivered" if end <= packet.deadline else "late", end)


@kernel(allocates=False)
def _next_too_late(
    head_bits: Floats, last_slot: Floats, peak_bits: float, slot: float, first: int
) -> int:
    """The next flow from the `first` whose oldest packet cannot be on time, or -1."""
    for m in range(first, head_bits.size):
        if last_slot[m] < math.inf and head_bits[m] > (last_slot[m] - slot) * peak_bits:
            return m
    return -1


@kernel(allocates=False)
def _drain(
    backlog: Floats, head_bits: Floats, head_steps: Integers, finite: Flags, bits: Floats
) -> bool:
    """The common case, without Python. Returns whether any packet is now wholly sent."""
    completed = False
    for m in range(bits.size):
        if finite[m]:
            backlog[m] -= bits[m]
            head_bits[m] -= bits[m]
            head_steps[m] += bits[m] > 0.0
            completed |= head_bits[m] <= CRUMB
    return completed
