"""Users with deadlines bid for RBGs first. The others share the rest by weight, at equal power."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lte_sim.phy.coding.forecast_risk import DRAWS
from lte_sim.phy.coding.frame import Frame
from lte_sim.phy.coding.tails import needed_quality
from lte_sim.phy.messages.assignment import Assignment
from lte_sim.station.adaptation.layers import SinrRequest
from lte_sim.station.adaptation.transport_blocks import BlockAdaptation
from lte_sim.station.rows import ROW
from lte_sim.station.schedulers.allocators import equal_power
from lte_sim.station.schedulers.deadline.auction import (
    BIDDER_ENTRY,
    LEAST_PRICE,
    AuctionScratch,
    Calendar,
    UserTerms,
    enter_bidder,
    hold_auction,
)
from lte_sim.station.schedulers.deadline.bids import MCS_CANDIDATE, BidTables
from lte_sim.station.schedulers.deadline.calibration import SENT, ForecastCalibration, weigh_outcome
from lte_sim.station.schedulers.deadline.waiting import COST, DEPTH, HISTORY, PACKET
from lte_sim.station.schedulers.interface import CellView, Scheduler, SchedulerOptions
from lte_sim.station.schedulers.weighted import WeightedScheduler
from lte_sim.support.arrays import Flags, Records
from lte_sim.support.compiled import bind, kernel

_UNHEARD_SLOTS = 128  # No acknowledgement takes as long.
_LEAST_BIDDERS = 16


def make_deadline_schedulers(
    views: Sequence[CellView], options: SchedulerOptions
) -> list[Scheduler]:
    """What has been learned of a user goes with it to its next cell."""
    auctions = _Auctions(views[0].link)
    return [DeadlineScheduler(view, options, auctions) for view in views]


class DeadlineScheduler(Scheduler):
    """Its `solution` has the price of the band."""

    def __init__(self, view: CellView, options: SchedulerOptions, auctions: "_Auctions") -> None:
        self._auctions, self._price = auctions, LEAST_PRICE
        self._left_over = replace(
            view,
            waiting=view.waiting.copy(),
            is_taken=view.is_taken.copy(),
            taken=Assignment.idle(view.is_taken.size),
        )
        self._others = WeightedScheduler(view, options, equal_power(view))
        self.weights = self._others.weights

    def schedule(self, view: CellView[BlockAdaptation]) -> Records:
        left_over, (user, power) = self._left_over, self._left_over.taken
        left_over.waiting[:] = view.waiting & ~self._auctions.has_deadline
        left_over.is_taken[:], user[:], power[:] = view.is_taken, *view.taken
        rows = np.zeros(0, ROW)
        if not view.link.knowledge.frame.is_uplink(view.users.symbol):
            rows, self._price = self._auctions.hold(view, self._price, left_over)
        self.solution = self._price, 1.0, np.nan
        self._others.weigh(view)
        others_rows = self._others.share_out(left_over)
        return np.concatenate([rows, others_rows], dtype=ROW) if others_rows.size else rows


class _Auctions:
    """All cells' auctions, among the users who have a deadline."""

    def __init__(self, link: BlockAdaptation) -> None:
        knowledge, tables, layers = link.knowledge, link.tables[0], link.layers
        state, frame = knowledge.users, knowledge.frame
        self.has_deadline = np.isfinite(state.queues.deadlines)
        sizes, kinds = np.diff(frame.grid.group_edges), tables.code.modulations.size
        draws = DRAWS if layers.forecast.gaussian().error_roots.size else 1
        states_error = knowledge.reports is None
        self._calibration = ForecastCalibration.at_first(state.count, states_error)
        self._tables = [
            BidTables(
                tables=own,
                needed=needed_quality(own.code.formats),
                calibration=self._calibration,
                sizes=sizes,
                sums=np.zeros((2, 2, kinds, draws), np.float32),
                candidates=np.zeros((2, 2), MCS_CANDIDATE),
            )
            for own in link.tables
        ]
        self._users = UserTerms(
            worth=state.flows.priority / state.flows.priority.max(),
            lifetime=state.queues.deadlines,
            lowest_rank=knowledge.transmission.ranks[0],
            highest_rank=layers.ranks.highest,
            rbg_csi=link.resource_csi,
            history=np.zeros(state.count, HISTORY),
            costs=np.zeros((state.count, DEPTH + 1), COST),
            usual=np.zeros((state.count, 2, 2, kinds)),
        )
        most_bidders = max(sizes.size, _LEAST_BIDDERS)
        self._scratch = AuctionScratch(
            entries=np.zeros(most_bidders, BIDDER_ENTRY),
            equivocation=np.zeros((most_bidders, 2, 2, kinds, sizes.size, draws), np.float32),
            order=np.zeros((most_bidders, sizes.size), np.int64),
            now=np.zeros(2, COST),
            rows=np.zeros((most_bidders, link.codewords), ROW),
            sent=np.zeros((_UNHEARD_SLOTS, link.codewords, state.count), SENT),
        )
        self._calendars = [
            _calendar(frame, place, tables.transmissions) for place in range(len(frame.pattern))
        ]
        self._request = SinrRequest(self.has_deadline, link.sample_edges)
        self._whole_band = Assignment(np.zeros(sizes.size, np.int64), np.ones(sizes.size))
        one_layer = float(tables.code.formats["bits"][frame.grid.blocks].max())
        self._most_bits = knowledge.transmission.ranks[-1] * one_layer
        self._inboxes = [link.ack_handler.open_inbox(cell) for cell in range(state.cells.total)]
        self._enter_bidder, self._hold_auction = bind(enter_bidder), bind(hold_auction)
        self._calibrate = bind(_calibrate)

    def hold(
        self, view: CellView[BlockAdaptation], price: float, left_over: CellView
    ) -> tuple[Records, float]:
        """The winners' rows, and the next price. Their RBGs become taken in `left_over`."""
        state, queues, scratch = view.users, view.users.queues, self._scratch
        self._read_acks(state.step)
        waiting, repeating = np.flatnonzero(view.waiting).tolist(), view.taken.user.tolist()
        bidders = [m for m in waiting if self.has_deadline[m]]
        is_contested = len(bidders) < len(waiting)
        bidders = [m for m in bidders if m not in repeating]
        if len(bidders) > scratch.entries.size:  # Only the most urgent bid.
            bidders.sort(key=lambda m: queues.head_arrival[m] + queues.deadlines[m])
            del bidders[scratch.entries.size :]
        queued: list[tuple[float, ...]] = []
        for number, m in enumerate(bidders):
            first = len(queued)
            queued += [(*packet, 0, 0, 0, 0) for packet in queues.peek(m, self._most_bits)]
            scratch.entries[number] = m, first, len(queued), 0, False
        packets, slot = np.array(queued, PACKET), state.symbol // state.step
        tables = self._tables[view.link.kind]
        for number, m in enumerate(bidders):
            self._whole_band.user.fill(m)
            sinr = view.link.layers.estimate(self._request, self._whole_band)
            self._enter_bidder(tables, self._users, scratch, number, sinr, packets)
        scratch.rows["payload"] = 0.0
        price = self._hold_auction(
            tables,
            self._users,
            scratch,
            self._calendars[slot % len(self._calendars)],
            slot,
            len(bidders),
            packets,
            price,
            is_contested,
            left_over.is_taken,
            left_over.taken,
        )
        for m, _, _, passed_over, is_served in scratch.entries[: len(bidders)].tolist():
            if is_served and passed_over:
                queues.give_up(m, passed_over, state.symbol)
        return scratch.rows[scratch.rows["payload"] > 0.0], price

    def _read_acks(self, step: int) -> None:
        for cell, inbox in enumerate(self._inboxes):
            for acks in inbox:
                sent = self._scratch.sent[acks.sent_at // step % _UNHEARD_SLOTS]
                self._calibrate(self._calibration, sent, self.has_deadline, cell, acks.records)
            inbox.clear()


def _calendar(frame: Frame, place: int, transmissions: int) -> Calendar:
    """From the slot at this place in the frame's pattern."""
    ends, step = [], frame.grid.slot_symbols
    slot = start = place * step
    sends = [not frame.is_uplink(start + n * step) for n in range(len(frame.pattern))]
    for _ in range(transmissions - 1):
        slot = frame.repeat_due(slot)
        ends.append(slot + step - start)
    return Calendar(step, np.cumsum([0, *sends]), np.array(ends, np.int64))


@kernel(allocates=False)
def _calibrate(
    calibration: ForecastCalibration, sent: Records, has_deadline: Flags, cell: int, acks: Records
) -> None:
    for m in range(has_deadline.size):
        for codeword, ack in enumerate(acks[:, m]):
            if ack.attempt == 1 and ack.cell == cell and has_deadline[m]:
                weigh_outcome(calibration, m, ack.rank, sent[codeword, m], ack.is_nack)
