"""From a cell's assignment of RBGs to its rows: who needs blocks, and on which of its RBGs."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lte_sim.phy.coding.forecast_risk import sets_for
from lte_sim.phy.messages.assignment import Assignment
from lte_sim.phy.messages.grant import codewords_of, is_first_rbg_of_user
from lte_sim.station.adaptation.ack_handler import AckHandler
from lte_sim.station.adaptation.base import Knowledge, Offer, SinrForecast
from lte_sim.station.adaptation.block import BlockTables
from lte_sim.station.adaptation.choice import (
    CANDIDATE,
    NO_FIXED_MCS,
    ChoiceInputs,
    FixedRates,
    choose_rank,
    fill_rows,
)
from lte_sim.station.adaptation.layers import Layers, LayerSinr, SinrRequest
from lte_sim.station.rows import ROW
from lte_sim.support.arrays import Flags, Floats, Integers, Records, read_only
from lte_sim.support.compiled import bind, kernel

# A scheduler that fixes an MCS may aim at so low a risk, which one set of draws would overstate.
_FIXED_RISK = 0.005


class RateInputs(NamedTuple):
    knowledge: Knowledge
    layers: Layers
    ack_handler: AckHandler
    tables: Sequence[BlockTables]  # For each of the frame's kinds of slot.
    rbg_csi: SinrForecast
    sample_edges: Integers  # The forecast's first sample in each RBG.
    retransmitted: Records  # (codewords, users): the blocks that HARQ repeats in this slot.


class _Backlogs(NamedTuple):
    """What decides who needs a new block."""

    bits: Floats
    retransmitted: Records
    advised_rank: Integers
    most_bits: float  # The most that one RBG can carry.


class _RbgOrder(NamedTuple):
    """What one user's RBGs are sorted by, and scratch arrays for it."""

    rbg_csi: SinrForecast
    snr: Floats  # Each RBG's SINR at its power.
    order: Integers  # Each RBG's place among the user's, from 0 for the best.
    places: Integers  # The sampled frequencies of those that are being judged.


class _Drafts(NamedTuple):
    """Each user's rows while the offers go on. They get their RBGs at the end."""

    rows: Records  # (codewords, users), of `ROW`.
    symbol: Integers  # (users,): the slot that they are for.


class BlockRates:
    """A `RateChooser` on transport blocks, by the policy's rate control.

    A scheduler may fix some users' ranks and MCSs, with `fix`, before it has the rest chosen.
    """

    def __init__(self, inputs: RateInputs) -> None:
        knowledge, layers, ack_handler = inputs.knowledge, inputs.layers, inputs.ack_handler
        frame, users = knowledge.frame, knowledge.users
        rbgs = inputs.sample_edges.size - 1
        self.assignment = Assignment.idle(rbgs)
        self.fixed, self._has_fixed = FixedRates.none(users.count), False
        self._frame, self._users, self._layers = frame, users, layers
        self._can_be_short = knowledge.multiplexer.can_be_short
        self._own_noise = layers.forecast.gaussian().own_noise
        self._request = SinrRequest(np.zeros(users.count, bool), inputs.sample_edges)
        self._sinr = layers.empty(ack_handler.control.sets_of_draws(knowledge.options))
        self._sinr_for_fixed = layers.empty(sets_for(_FIXED_RISK))
        self._declined = np.zeros(users.count, bool)
        self._drafts = _Drafts(np.zeros(inputs.retransmitted.shape, ROW), np.full(users.count, -1))
        self._rows = np.zeros(len(inputs.retransmitted) * rbgs, ROW)

        elements = float(frame.data.sum() * frame.grid.group_edges[1])  # In an RBG.
        highest_order = float(frame.code.modulations["order"].max())
        self._backlogs = _Backlogs(
            bits=knowledge.multiplexer.buffers.bits,
            retransmitted=inputs.retransmitted,
            advised_rank=layers.ranks.advised,
            most_bits=elements * knowledge.transmission.ranks[-1] * highest_order,
        )
        self._rbg_order = _RbgOrder(
            rbg_csi=inputs.rbg_csi,
            snr=np.zeros(rbgs),
            order=np.zeros(rbgs, np.int64),
            places=np.arange(layers.forecast.frequencies),
        )
        lowest_rank = read_only(np.full(users.count, knowledge.transmission.ranks[0]))
        if knowledge.reports and ack_handler.control.follows_report:
            lowest_rank = layers.ranks.highest
        self._choices = [
            ChoiceInputs(
                rule=ack_handler.control.make(knowledge.options),
                tables=tables,
                loops=ack_handler.outer_loop.state,
                uses_olla=ack_handler.control.uses_olla,
                weighs_risk=ack_handler.control.weighs_risk,
                keeps_mcs=ack_handler.control.keeps_mcs,
                risk_is_measured=ack_handler.risk_is_measured,
                lowest_rank=lowest_rank,
                highest_rank=layers.ranks.highest,
                preferred_rank=layers.preferred,
                backlog=knowledge.multiplexer.buffers.bits,
                retransmitted=inputs.retransmitted,
                fixed=self.fixed,
                candidates=np.zeros((2, 2), CANDIDATE),
            )
            for tables in inputs.tables
        ]
        self._find_needs, self._draft_rows = bind(_find_needs), bind(_draft_rows)
        self._list_rows = bind(_list_rows)

    def fix(self) -> FixedRates:
        """The `fixed` rates, to be written to. They hold until `rows` ends the slot."""
        self._has_fixed = True
        return self.fixed

    def trim(self, offer: Offer) -> bool:
        return self._can_be_short and self._adapt(offer, trims=True)

    def choose(self, offer: Offer) -> Flags | None:
        if not self._adapt(offer, trims=False):
            return None
        declined, self._declined = self._declined, np.zeros_like(self._declined)
        return declined

    def rows(self) -> Records:
        count = self._list_rows(self.assignment, self._drafts, self._users.symbol, self._rows)
        if self._has_fixed:
            self._has_fixed = False
            self.fixed.clear()
        return self._rows[:count]

    def before_choosing(self, needs_block: Flags) -> None:
        """A subclass may `fix` the rates of these users, who hold RBGs of the `assignment`."""

    def _adapt(self, offer: Offer, trims: bool) -> bool:
        """Draft the rows of those who need them. Returns whether any RBG is free again."""
        request, assignment = self._request, self.assignment
        if not self._find_needs(self._backlogs, offer, assignment.user, trims, request.needs_block):
            return False
        self.before_choosing(request.needs_block)
        powers = (
            effective_powers(assignment, self._own_noise) if self._own_noise.size else assignment
        )
        has_fixed_mcs = self._has_fixed and self.fixed.mcs.max() > NO_FIXED_MCS
        sinr = self._sinr_for_fixed if has_fixed_mcs else self._sinr
        # The sets of draws take turns, so that their errors average out.
        first_set = self._users.symbol // self._users.step * len(sinr.drawn)
        self._layers.estimate(request, powers, first_set, sinr)
        return self._draft_rows(
            self._choices[self._frame.kind_at(self._users.symbol)],
            request,
            sinr,
            self._rbg_order,
            offer,
            assignment,
            trims,
            self._users.symbol,
            self._drafts,
            self._declined,
        )


def effective_powers(assignment: Assignment, own_noise: Floats) -> Assignment:
    """The powers that would give the same SINR, if a handset's own noise did not grow."""
    user_of_rbg, power = assignment
    return Assignment(user_of_rbg, power / (1 + (power - 1) * own_noise[user_of_rbg]))


@kernel(allocates=False)
def _find_needs(
    backlogs: _Backlogs, offer: Offer, user_of_rbg: Integers, short_only: bool, needs_block: Flags
) -> bool:
    """Flag those who need new blocks, or only those whose RBGs might hold their wanted bits.

    Returns whether there are any. If one codeword of two is retransmitted, and two layers are still
    advised, new data goes on the other.
    """
    anybody = False
    for g, m in enumerate(user_of_rbg):
        if not is_first_rbg_of_user(user_of_rbg, g):
            continue
        held, kept = _count_rbgs(offer, user_of_rbg, m)
        if held > kept:
            needs_block[m] = not short_only or offer.wanted_bits[m] < held * backlogs.most_bits
        else:
            can_pair = False
            if codewords_of(backlogs.retransmitted, m) == 1:
                for block in backlogs.retransmitted[:, m]:
                    can_pair |= block.attempt > 0 and block.allows_pairing
            has_more = backlogs.advised_rank[m] == 2 and backlogs.bits[m] > 0.0
            needs_block[m] = can_pair and has_more and not short_only
        anybody |= needs_block[m]
    return anybody


@kernel(allocates=False)
def _count_rbgs(offer: Offer, user_of_rbg: Integers, m: int) -> tuple[int, int]:
    """The RBGs that user m holds, and how many of them it keeps whatever else is decided."""
    held = kept = 0
    for g in range(user_of_rbg.size):
        held += user_of_rbg[g] == m
        kept += user_of_rbg[g] == m and not offer.free[g]
    return held, kept


@kernel(allocates=False)
def _draft_rows(
    choice: ChoiceInputs,
    request: SinrRequest,
    sinr: LayerSinr,
    rbgs: _RbgOrder,
    offer: Offer,
    assignment: Assignment,
    trims: bool,
    symbol: int,
    drafts: _Drafts,
    declined: Flags,
) -> bool:
    """Fill the `drafts` of those who need a block. Returns whether any RBG is free again.

    If it `trims`, a user whose wanted bits fit keeps the fewest of its best RBGs that hold them,
    and leaves the offer. Otherwise, one who can use none of its RBGs is `declined`, and loses them.
    """
    user_of_rbg, released = assignment.user, False
    for g, m in enumerate(user_of_rbg):
        if not (is_first_rbg_of_user(user_of_rbg, g) and request.needs_block[m]):
            continue
        (held, kept), wanted = _count_rbgs(offer, user_of_rbg, m), offer.wanted_bits[m]
        _sort_rbgs(rbgs, assignment, offer.free, m)
        # Search between a number of RBGs that is too few and one that is enough.
        too_few, enough = (max(kept - 1, 0) if trims else held - 1), held + 1
        count = too_few + 1
        while True:
            places = rbgs.places[: _list_places(rbgs, count, request.edges)]
            rank, bits = choose_rank(choice, sinr, m, places)
            too_few, enough = (too_few, count) if bits >= wanted else (count, enough)
            if enough - too_few == 1 and count == min(enough, held):
                break
            guess = math.ceil(min(count * wanted / bits, held)) if bits else 2 * count
            count = max(min(guess, enough - 1), too_few + 1)
        if trims and enough > held:
            continue
        fill_rows(choice, sinr, m, places, rank, drafts.rows[:, m])
        drafts.symbol[m] = symbol
        if trims:
            offer.weights[m], offer.is_satisfied[m] = 0.0, True
            released |= enough < held
            for k in range(user_of_rbg.size):
                offer.free[k] &= rbgs.order[k] >= enough
        elif not rank and held > kept:
            declined[m] = released = True
            for k in range(user_of_rbg.size):
                if user_of_rbg[k] == m:
                    user_of_rbg[k], assignment.power[k] = -1, 0.0
    return released


@kernel(allocates=False)
def _sort_rbgs(rbgs: _RbgOrder, assignment: Assignment, is_free: Flags, m: int) -> None:
    """Fill the `order` of user m's RBGs: those that it keeps, then the best, and others' last."""
    user_of_rbg, power = assignment
    (cnr, error_ratio), snr, order = rbgs.rbg_csi, rbgs.snr, rbgs.order
    for g in range(snr.size):
        snr[g] = -1.0
        if user_of_rbg[g] == m:
            # In single precision, equal RBGs tie exactly, and so keep the order of the band.
            own = np.float32(power[g] * (cnr[m, g] + error_ratio[m, g]))
            snr[g] = own if is_free[g] else math.inf
    for g in range(snr.size):
        order[g] = snr.size
        if user_of_rbg[g] == m:
            order[g] = 0
            for other in range(snr.size):
                order[g] += snr[other] > snr[g] or (snr[other] == snr[g] and other < g)


@kernel(allocates=False)
def _list_places(rbgs: _RbgOrder, count: int, edges: Integers) -> int:
    """List the sampled frequencies of the best `count` RBGs. Returns how many there are."""
    size = 0
    for g in range(rbgs.order.size):
        if rbgs.order[g] < count:
            for f in range(edges[g], edges[g + 1]):
                rbgs.places[size], size = f, size + 1
    return size


@kernel(allocates=False)
def _list_rows(assignment: Assignment, drafts: _Drafts, symbol: int, rows: Records) -> int:
    """Copy this slot's `drafts` that have a payload, with their users' RBGs. Returns how many."""
    (user_of_rbg, power), count = assignment, 0
    for g, m in enumerate(user_of_rbg):
        if not (is_first_rbg_of_user(user_of_rbg, g) and drafts.symbol[m] == symbol):
            continue
        for draft in drafts.rows[:, m]:
            if draft.payload > 0.0:
                rows[count] = draft
                row, count = rows[count], count + 1
                row.rbgs = 0
                for held in range(g, user_of_rbg.size):
                    if user_of_rbg[held] == m:
                        row.rbgs |= 1 << held
                        row.power[held] = power[held]
    return count
