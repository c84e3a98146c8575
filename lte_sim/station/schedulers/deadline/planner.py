"""Serves the users who have deadlines, before a cell's allocator shares out the rest."""

from typing import Any

import numpy as np

from lte_sim.phy.coding.forecast_risk import DRAWS
from lte_sim.phy.coding.frame import Frame
from lte_sim.phy.coding.tails import needed_quality
from lte_sim.phy.messages.assignment import Assignment
from lte_sim.phy.messages.grant import Acknowledgements
from lte_sim.station.adaptation.layers import Question
from lte_sim.station.adaptation.transport_blocks import BlockAdaptation
from lte_sim.station.schedulers.deadline.auction import (
    LEAST_PRICE,
    SEAT,
    Calendar,
    Hall,
    Users,
    hold_auction,
    take_seat,
)
from lte_sim.station.schedulers.deadline.bids import RUNG, Market
from lte_sim.station.schedulers.deadline.doubts import SENT, Doubts, weigh_outcome
from lte_sim.station.schedulers.deadline.waiting import COST, DEPTH, HISTORY, PACKET
from lte_sim.support.arrays import Flags, Records
from lte_sim.support.compiled import bind, kernel

_UNHEARD_SLOTS = 128  # No acknowledgement takes as long.
_LEAST_SEATS = 16


class DeadlinePlanner:
    """A `scheduling.scheduler.Claims` for all cells. Its `users` are those with a deadline."""

    def __init__(self, adaptation: BlockAdaptation) -> None:
        knowledge, tables, layers = adaptation.knowledge, adaptation.tables[0], adaptation.layers
        state, frame, blocks = knowledge.users, knowledge.frame, adaptation.grant.blocks
        self._state, self._layers, self._assignment = state, layers, adaptation.assignment
        self.users = np.isfinite(state.queues.deadlines)
        self._prices = [LEAST_PRICE] * state.cells.total
        sizes, kinds = np.diff(frame.grid.group_edges), tables.code.modulations.size
        draws = DRAWS if layers.forecast.gaussian().error_roots.size else 1
        doubts = Doubts.at_first(state.count, states_error=knowledge.reports is None)
        sums, seats = np.zeros((2, 2, kinds, draws), np.float32), max(sizes.size, _LEAST_SEATS)
        shared = doubts, sizes, sums, np.zeros((2, 2), RUNG)
        markets = [
            Market(own, needed_quality(own.code.formats), *shared) for own in adaptation.tables
        ]
        users = Users(
            worth=state.priority / state.priority.max(),
            lifetime=state.queues.deadlines,
            lowest_rank=knowledge.transmission.ranks[0],
            highest_rank=layers.ranks.highest,
            shown=adaptation.shown,
            history=np.zeros(state.count, HISTORY),
            costs=np.zeros((state.count, DEPTH + 1), COST),
            usual=np.zeros((state.count, 2, 2, kinds)),
        )
        hall = Hall(
            seats=np.zeros(seats, SEAT),
            equivocation=np.zeros((seats, 2, 2, kinds, sizes.size, draws), np.float32),
            order=np.zeros((seats, sizes.size), np.int64),
            now=np.zeros(2, COST),
            blocks=blocks,
            sent=np.zeros((_UNHEARD_SLOTS, *blocks.shape), SENT),
        )
        self._seats, self._frame, places = hall.seats, frame, range(len(frame.pattern))
        self._calendars = [_calendar(frame, place, tables.transmissions) for place in places]
        self._take_seat = [bind(take_seat, market, users, hall) for market in markets]
        self._hold_auction = [bind(hold_auction, market, users, hall) for market in markets]
        self._weigh = bind(_weigh, doubts, hall.sent, self.users)
        self._question = Question(self.users, tables.per_block * frame.grid.group_edges)
        self._whole_band = Assignment(np.zeros(sizes.size, np.int64), np.ones(sizes.size))
        one_layer = float(tables.code.formats["bits"][frame.grid.blocks].max())
        self._most_bits = knowledge.transmission.ranks[-1] * one_layer
        adaptation.trust.listeners.append(self._hear)

    def claim(self, cell: int, held: Flags) -> float:
        """Fill blocks, and add their RBGs to those that are `held`. Returns the band's price."""
        state, queues, assignment = self._state, self._state.queues, self._assignment.of(cell)
        if self._frame.is_uplink(state.symbol):
            return self._prices[cell]
        waiting, repeating = state.waiting[cell].nonzero()[0].tolist(), assignment.user.tolist()
        bidders = [m for m in waiting if self.users[m]]
        is_contested = len(bidders) < len(waiting)
        bidders = [m for m in bidders if m not in repeating]
        if len(bidders) > self._seats.size:  # The most urgent take the seats.
            bidders.sort(key=lambda m: queues.head_arrival[m] + queues.deadlines[m])
            del bidders[self._seats.size :]
        rows: list[tuple[float, ...]] = []
        for number, m in enumerate(bidders):
            first = len(rows)
            rows += [(*packet, 0, 0, 0, 0) for packet in queues.peek(m, self._most_bits)]
            self._seats[number] = m, first, len(rows), 0, False
        packets, slot = np.array(rows, PACKET), state.symbol // state.step
        kind, calendar = (
            self._frame.kind_at(state.symbol),
            self._calendars[slot % len(self._calendars)],
        )
        for number, m in enumerate(bidders):
            self._whole_band.user.fill(m)
            estimate = self._layers.estimate(self._question, self._whole_band)
            self._take_seat[kind](number, estimate, packets)
        terms = self._prices[cell], is_contested, held, assignment
        self._prices[cell] = self._hold_auction[kind](calendar, slot, len(bidders), packets, *terms)
        for m, _, _, passed_over, is_served in self._seats[: len(bidders)].tolist():
            if is_served and passed_over:
                queues.give_up(m, passed_over, state.symbol)
        return self._prices[cell]

    def _hear(self, heard: Acknowledgements) -> None:
        self._weigh(heard.records, self._state.symbol // self._state.step - heard.age)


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
def _weigh(doubts: Doubts, sent: Records, ours: Flags, acks: Records, slot: int) -> None:
    for codeword, m in np.ndindex(acks.shape):
        heard: Any = acks[codeword, m]
        if heard.attempt == 1 and ours[m]:
            own = sent[slot % len(sent), codeword, m]
            weigh_outcome(doubts, m, heard.rank, own, heard.errors > 0.0)
