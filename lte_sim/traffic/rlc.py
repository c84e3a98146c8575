"""Radio link control (RLC): between a flow's queue and its transport blocks, at both ends.

The new data in a block form one protocol data unit (PDU), which has the next sequence number. The
handset's side is `Reordering`, which is told those numbers alone. Times are in symbols.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from lte_sim.support.clock import TIMERS, Clock
from lte_sim.traffic.packet import Pieces
from lte_sim.traffic.queues import CRUMB, Queues, Resends
from lte_sim.traffic.reordering import Reordering


@dataclass(slots=True, eq=False)
class Pdu:
    number: int
    pieces: Pieces
    undecoded_bits: float
    sent_by: int  # The end of the slot in which it was first sent.
    # In acknowledged mode alone:
    lost_bits: float = 0.0  # Bits that HARQ has given up, and that wait to be asked for.
    resend_bits: float = 0.0  # Bits that wait to be sent again.
    is_reported: bool = False  # Whether it has been reported missing since it was last sent.


Payload = list[tuple[Pdu, float]]  # What a block carries: some bits of each PDU.


class RlcTiming(NamedTuple):
    reordering: int  # t-Reordering.
    poll: int  # t-PollRetransmit.
    report_heard: Callable[[int], int]  # When a status report that is made at a symbol arrives.


class Bearer:
    """One flow's packets without RLC. Each is passed on as soon as all of it has been decoded."""

    def __init__(self, flow: int, queues: Queues, clock: Clock, timing: RlcTiming) -> None:
        self._flow, self._queues, self._clock, self._timing = flow, queues, clock, timing
        self._next_number = 0

    def fill(self, bits: float, later_bits: float, end: int) -> Payload:
        """For a new block that ends at `end`. The slot has `later_bits` more for this flow."""
        if not (pieces := self._queues.take_for_sending(self._flow, bits, later_bits)):
            return []
        pdu = Pdu(self._next_number, pieces, 0.0, end)
        for packet, own_bits in pieces:
            pdu.undecoded_bits += own_bits
            if packet.sent_by != end:  # Both codewords of a slot may have some of it.
                packet.sent_by = end
                packet.steps_on_air += 1
        self._next_number += 1
        self._sent(pdu)
        return [(pdu, pdu.undecoded_bits)]

    def decoded(self, payload: Payload, end: int) -> None:
        for pdu, bits in payload:
            self._queues.end_flight(self._flow, bits, is_lost=False)
            pdu.undecoded_bits -= bits
            if pdu.undecoded_bits <= CRUMB:
                for packet, own_bits in pdu.pieces:
                    packet.bits_in_flight -= own_bits
                    packet.decoded_by = end
                self._receive(pdu, end)

    def given_up(self, payload: Payload, end: int, heard_at: int) -> None:
        """HARQ's last transmission failed at `end`. The base station learns so at `heard_at`."""
        for pdu, bits in payload:
            self._queues.end_flight(self._flow, bits, is_lost=True)
            self._close(pdu, "undecoded", end)

    def interrupted(self, payload: Payload, now: int) -> None:
        """The user has left the cell in which this block waited to be repeated."""
        for pdu, _ in payload:
            self._queues.restore(self._flow, pdu.pieces, now)

    def hand_over(self, now: int) -> None:
        """The user's link begins afresh."""

    def leave(self, now: int) -> None:
        """The user goes away."""

    def _set_timer(self, due: int, action: Callable[[int], None]) -> None:
        """Have `action(due)` called. A block that ends just then is still in time for it."""
        self._clock.deliver(due - 1, TIMERS, action, due)

    def _sent(self, pdu: Pdu) -> None:
        pass

    def _receive(self, pdu: Pdu, now: int) -> None:
        self._queues.pass_on(pdu.pieces, now)

    def _close(self, pdu: Pdu, outcome: str, now: int, is_skipped: bool = False) -> None:
        for packet, _ in pdu.pieces:
            if not packet.closed:
                packet.sent_by, packet.is_skipped = pdu.sent_by, is_skipped
            self._queues.close(packet, outcome, now)


class _OrderedBearer(Bearer):
    """What both of RLC's modes do. They differ in what follows when the handset's timer expires."""

    def __init__(self, flow: int, queues: Queues, clock: Clock, timing: RlcTiming) -> None:
        super().__init__(flow, queues, clock, timing)
        self._handset = Reordering(timing.reordering)
        self._open: dict[int, Pdu] = {}  # Neither passed on nor given up, in order of number.
        self._watched_due = math.inf

    def leave(self, now: int) -> None:
        for pdu in self._open.values():
            self._close(pdu, "left", now)
        self._open.clear()
        self._handset.skip_to(self._next_number)

    def _sent(self, pdu: Pdu) -> None:
        self._open[pdu.number] = pdu

    def _receive(self, pdu: Pdu, now: int) -> None:
        self._pass_on(self._handset.receive(pdu.number, now), now)

    def _pass_on(self, numbers: Sequence[int], now: int) -> None:
        for number in numbers:
            self._queues.pass_on(self._open.pop(number).pieces, now)
        due = self._handset.timer_due
        if due != self._watched_due and due < math.inf:
            self._set_timer(int(due), self._check_timer)
        self._watched_due = due

    def _check_timer(self, now: int) -> None:
        """It may have been stopped since it was set."""
        if self._handset.timer_due == now:
            self._watched_due = math.inf
            self._expire(now)

    def _expire(self, now: int) -> None:
        raise NotImplementedError


class Unacknowledged(_OrderedBearer):
    """A gap is given up when the timer expires, and at a handover."""

    def interrupted(self, payload: Payload, now: int) -> None:
        self.given_up(payload, now, now)

    def hand_over(self, now: int) -> None:
        self._skip(self._handset.skip_to(self._next_number), now)

    def _expire(self, now: int) -> None:
        self._skip(self._handset.give_up_gaps(), now)

    def _skip(self, passed: Sequence[int], now: int) -> None:
        """The gaps go first, since a packet may have pieces on both sides of one."""
        settled = itertools.takewhile(lambda n: n < self._handset.next_in_order, self._open)
        for number in sorted(set(settled).difference(passed)):
            self._close(self._open.pop(number), "undecoded", now, is_skipped=True)
        self._pass_on(passed, now)


class Acknowledged(_OrderedBearer):
    """A gap is reported when the timer expires, and its bits are sent again, late or not.

    The base station waits for HARQ to give a block up first, so nothing is decoded twice. A lost
    block that nothing follows leaves no gap to report, and is sent again when the poll timer ends.
    """

    def __init__(self, flow: int, queues: Queues, clock: Clock, timing: RlcTiming) -> None:
        super().__init__(flow, queues, clock, timing)
        self._resends: dict[int, Pdu] = {}
        self._poll_due, self._is_polling = 0, False

    def fill(self, bits: float, later_bits: float, end: int) -> Payload:
        self._poll_due, payload = end + self._timing.poll, []
        for number in sorted(self._resends):
            if bits <= CRUMB:
                break
            pdu = self._resends[number]
            taken = min(bits, pdu.resend_bits)
            payload.append((pdu, taken))
            bits, pdu.resend_bits, pdu.is_reported = bits - taken, pdu.resend_bits - taken, False
            if pdu.resend_bits <= CRUMB:
                del self._resends[number]
        if payload:
            self._show_resends()
        return payload + super().fill(bits, later_bits, end)

    def given_up(self, payload: Payload, end: int, heard_at: int) -> None:
        self._set_timer(heard_at, lambda now: self._lose(payload, now))

    def interrupted(self, payload: Payload, now: int) -> None:
        self._lose(payload, now)
        self._resend([pdu for pdu, _ in payload])

    def hand_over(self, now: int) -> None:
        """The new cell sends all that is missing, without waiting for a report."""
        self._resend(list(self._open.values()))

    def leave(self, now: int) -> None:
        self._resends.clear()
        self._show_resends()
        for pdu in self._open.values():
            self._queues.end_flight(self._flow, pdu.lost_bits + pdu.resend_bits, is_lost=True)
            pdu.lost_bits = pdu.resend_bits = 0.0
        super().leave(now)

    def _expire(self, now: int) -> None:
        missing = [self._open[number] for number in self._handset.report_gaps()]
        self._set_timer(self._timing.report_heard(now), lambda _: self._hear_report(missing))
        self._pass_on([], now)

    def _hear_report(self, missing: list[Pdu]) -> None:
        for pdu in missing:
            pdu.is_reported = True
        self._resend(missing)

    def _lose(self, payload: Payload, now: int) -> None:
        for pdu, bits in payload:
            if pdu.number in self._open:
                pdu.lost_bits += bits
            else:  # Its user has left.
                self._queues.end_flight(self._flow, bits, is_lost=True)
        self._resend([pdu for pdu, _ in payload if pdu.is_reported])
        if not self._is_polling:
            self._poll(now)

    def _poll(self, now: int) -> None:
        """Each block that is sent starts the poll timer again."""
        self._is_polling = now < self._poll_due
        if self._is_polling:
            self._set_timer(self._poll_due, self._poll)
        else:
            self._resend(list(self._open.values()))

    def _resend(self, pdus: list[Pdu]) -> None:
        if lost := [pdu for pdu in pdus if pdu.lost_bits]:
            for pdu in lost:
                pdu.resend_bits, pdu.lost_bits = pdu.resend_bits + pdu.lost_bits, 0.0
                self._resends[pdu.number] = pdu
            self._show_resends()

    def _show_resends(self) -> None:
        resends = None
        if self._resends:
            first = self._resends[min(self._resends)]
            bits = sum(pdu.resend_bits for pdu in self._resends.values())
            resends = Resends(bits, first.resend_bits, first.pieces[0][0].arrival)
        self._queues.set_resends(self._flow, resends)


RLC_MODES: dict[str, type[Bearer]] = {
    "none": Bearer,
    "unacknowledged": Unacknowledged,
    "acknowledged": Acknowledged,
}
