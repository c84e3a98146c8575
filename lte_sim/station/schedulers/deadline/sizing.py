"""The fewest RBGs, and the rank and MCSs, that carry so many bits within a limit on their loss."""

import math
from typing import NamedTuple

import numpy as np

from lte_sim.phy.messages.assignment import Assignment
from lte_sim.phy.messages.grant import NO_OLLA_LOOP, split_layers
from lte_sim.station.adaptation.base import SinrForecast
from lte_sim.station.adaptation.block import (
    BlockTables,
    CandidateBlock,
    failures,
    goodput,
    highest_mcs,
    loss_after,
    places_of,
)
from lte_sim.station.adaptation.layers import LayerSinr, codeword_block
from lte_sim.support.arrays import Flags, Floats, Integers, Records
from lte_sim.support.compiled import inlined, kernel
from lte_sim.support.vectormath import copy

_GOLDEN_RATIO = 0.6180339887  # Its multiples fill an interval evenly, however many are taken.
_HOPELESS_LOSS = 0.7  # The band is better spent on anything else.
# An RBG counts as better only by so much, times the share of the forecast that is error.
_UNCLEAR_DB = 3.0
_CLEARLY_SAFER = 0.99  # Risks that differ by less count as equal, so rounding never picks an MCS.


class Need(NamedTuple):
    """What one user's block is to do."""

    user: int
    wanted_bits: float
    urgent_bits: float  # It must hold these, even at a higher loss.
    packet_bits: float  # 1 if the limit is for the block, however little of a packet it holds.
    most_loss: float  # For a whole packet. A part of one may have only its share.
    most_rbgs: int  # The others are kept for packets that are due in this slot too.
    transmissions: int  # Those that would be on time.
    trusts_forecast: bool  # If not, urgent bits are sent however hopeless they look.
    lowest_rank: int
    highest_rank: int


@kernel
def size_block(
    edges: Integers,
    csi: SinrForecast,
    tables: BlockTables,
    sinr: LayerSinr,
    need: Need,
    to_beat: float,
    is_taken: Flags,
    taken: Assignment,
    rows: Records,
) -> tuple[int, float]:
    """Fill a row for each codeword, on RBGs that are free or the user's own, and take those.

    Returns their number and the payload, which is less than is wanted if not even all of them hold
    it. If it is no more than `to_beat`, nothing is taken, and the number is 0.
    """
    m = need.user
    order = _order_rbgs(csi.cnr[m], csi.error_ratio[m], is_taken, taken.user, m)
    mcs = np.empty((2, 2), np.int64)  # By rank and codeword.
    count, rank, bits = _fewest_rbgs(tables, sinr, edges, order[: need.most_rbgs], need, mcs)
    places = places_of(order[:count], edges)
    if bits < need.urgent_bits:
        rank = _least_risky_rank(tables, sinr, places, need, mcs)
    elif not bits:
        rank = 0
    if not rank:
        return 0, 0.0
    payload = _fill_rows(tables, sinr, places, order[:count], rank, mcs[rank - 1], need, rows)
    if payload <= to_beat:
        return 0, 0.0
    for place, g in enumerate(order):
        is_taken[g] = place < count
        taken.user[g], taken.power[g] = (m, 1.0) if is_taken[g] else (-1, 0.0)
    return count, payload


@kernel
def _order_rbgs(
    cnr: Floats, error_ratio: Floats, is_taken: Flags, user_of_rbg: Integers, m: int
) -> Integers:
    """Those that user m can have, the best first. Those that the forecast cannot tell apart come in
    an order that spreads them over the band, for diversity."""
    best = total = error = 0.0
    for g in range(cnr.size):
        best = max(best, cnr[g] + error_ratio[g])
        total, error = total + cnr[g] + error_ratio[g], error + error_ratio[g]
    step_db = _UNCLEAR_DB * error / total + 0.01
    keys, order, count = np.empty(cnr.size), np.empty(cnr.size, np.int64), 0
    for g in range(cnr.size):
        if not is_taken[g] or user_of_rbg[g] == m:
            below_db = 10.0 * math.log10(best / (cnr[g] + error_ratio[g] + 1e-30))
            key, place = below_db // step_db + g * _GOLDEN_RATIO % 1.0, count
            while place and keys[place - 1] > key:
                keys[place], order[place], place = keys[place - 1], order[place - 1], place - 1
            keys[place], order[place], count = key, g, count + 1
    return order[:count]


@inlined
def _fewest_rbgs(
    tables: BlockTables,
    sinr: LayerSinr,
    edges: Integers,
    order: Integers,
    need: Need,
    mcs: Integers,
) -> tuple[int, int, float]:
    """The number that safely hold the wanted bits, or else all. Also their rank and their bits."""
    # Search between a number that is too few and one that is enough.
    too_few, enough, count = 0, order.size + 1, _first_guess(tables, sinr, edges, order, need)
    found, tried_mcs = (0, 0, 0.0), np.empty_like(mcs)
    while True:
        places = places_of(order[:count], edges)
        rank, bits = need.lowest_rank, -1.0
        for tried in range(need.lowest_rank, need.highest_rank + 1):
            if bits < need.wanted_bits:
                own = _safe_bits(tables, sinr, places, tried, need, tried_mcs[tried - 1])
                rank, bits = (tried, own) if own > bits else (rank, bits)
        too_few, enough = (too_few, count) if bits >= need.wanted_bits else (count, enough)
        if count == min(enough, order.size):
            found = count, rank, bits
            copy(tried_mcs[rank - 1], mcs[rank - 1])
        if enough - too_few == 1:
            return found
        guess = math.ceil(min(count * need.wanted_bits / bits, order.size)) if bits else 2 * count
        count = max(min(guess, enough - 1), too_few + 1)


@inlined
def _first_guess(
    tables: BlockTables, sinr: LayerSinr, edges: Integers, order: Integers, need: Need
) -> int:
    """The RBGs that would do if the best one's mean SINR were certain."""
    block = codeword_block(tables, sinr, need.lowest_rank, 0, places_of(order[:1], edges), 1.0)
    bits = block.formats[max(highest_mcs(block, 1.0, False), 0)].bits
    return max(math.ceil(min(need.wanted_bits / bits, order.size)), 1)


@kernel
def _safe_bits(
    tables: BlockTables, sinr: LayerSinr, places: Integers, rank: int, need: Need, mcs: Integers
) -> float:
    """Fill each codeword's `mcs`, and return their bits. They are 0 if one has no safe MCS."""
    bits = 0.0
    for codeword in range(split_layers(rank, tables.codewords)[0]):
        block = codeword_block(tables, sinr, rank, codeword, places, 1.0)
        mcs[codeword] = _safe_mcs(block, need)
        if mcs[codeword] < 0:
            return 0.0
        bits += block.formats[mcs[codeword]].bits
    return bits


@kernel(allocates=False)
def _safe_mcs(block: CandidateBlock, need: Need) -> int:
    """Of those within the limit, the one with the most bits for its band and its repeats'."""
    best, most = -1, 0.0
    highest = min(highest_mcs(block, 1.0, False) + 1, block.formats.size - 1)
    for mcs in range(min(highest, _lowest_holding(block, need.wanted_bits)), -1, -1):
        bits = block.formats[mcs].bits
        if bits < most:
            break
        limit = need.most_loss * min(bits / need.packet_bits, 1.0)
        if loss_after(block, mcs, need.transmissions) <= limit:
            first, second = failures(block, mcs)
            own = goodput(block.tables, bits, first, second) if need.transmissions > 1 else bits
            best, most = (mcs, own) if own > most else (best, most)
    return best


@kernel(allocates=False)
def _lowest_holding(block: CandidateBlock, bits: float) -> int:
    """The highest MCS, if none holds them."""
    for mcs, form in enumerate(block.formats):
        if form.bits >= bits and form.midpoint < math.inf:
            return mcs
    return block.tables.top_mcs[block.resource_blocks]


@kernel(allocates=False)
def _safer(block: CandidateBlock, lower: int, higher: int) -> tuple[int, float]:
    """One of two MCSs, and its risk. On a selective channel, a high code rate can be riskier than a
    low one with the next modulation."""
    risk, _ = failures(block, lower)
    if block.formats[lower].modulation == block.formats[higher].modulation:
        return lower, risk
    other, _ = failures(block, higher)
    return (higher, other) if other < _CLEARLY_SAFER * risk else (lower, risk)


@inlined
def _least_risky_rank(
    tables: BlockTables, sinr: LayerSinr, places: Integers, need: Need, mcs: Integers
) -> int:
    """For the urgent bits, with each codeword at the lowest `mcs` that holds its part, or 0."""
    best, most = 0, 1.0 - _HOPELESS_LOSS if need.trusts_forecast else -0.5
    for rank in range(need.lowest_rank, need.highest_rank + 1):
        codewords, success = split_layers(rank, tables.codewords)[0], 1.0
        for codeword in range(codewords):
            block = codeword_block(tables, sinr, rank, codeword, places, 1.0)
            own = mcs[rank - 1, codeword] = _lowest_holding(block, need.urgent_bits / codewords)
            if block.formats[own].bits * codewords < need.urgent_bits:
                success = -1.0
                break
            success *= 1.0 - loss_after(block, own, need.transmissions)
        best, most = (rank, success) if success > most else (best, most)
    return best


@inlined
def _fill_rows(
    tables: BlockTables,
    sinr: LayerSinr,
    places: Integers,
    rbgs: Integers,
    rank: int,
    mcs: Integers,
    need: Need,
    rows: Records,
) -> float:
    """Codewords share the bits by their sizes. Each drops to the lowest MCS that holds its share,
    unless that is riskier."""
    codewords, layers = split_layers(rank, tables.codewords)
    formats = tables.code.formats[layers * places.size // tables.samples_per_rb]
    capacity = 0.0
    for codeword in range(codewords):
        capacity += formats[mcs[codeword]].bits
    total = min(need.wanted_bits, capacity)
    for codeword, row in enumerate(rows):
        row.payload = 0.0
        if codeword < codewords:
            block = codeword_block(tables, sinr, rank, codeword, places, 1.0)
            size = formats[mcs[codeword]].bits
            row.payload = min(total * size / capacity, size)
            lowest = min(_lowest_holding(block, row.payload), mcs[codeword])
            row.mcs, row.risk = _safer(block, lowest, mcs[codeword])
            row.user, row.codeword, row.rank = need.user, codeword, rank
            row.olla_loop, row.rbgs = NO_OLLA_LOOP, 0
            for g in rbgs:
                row.rbgs, row.power[g] = row.rbgs | 1 << g, 1.0
    return total
