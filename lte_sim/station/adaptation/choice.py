"""One user's rank, size and MCS, all from one estimate of what its RBGs would deliver."""

import math
from typing import Any, NamedTuple

import numpy as np

from lte_sim.phy.messages.grant import Orders, codewords_of, split_layers
from lte_sim.station.adaptation.block import NO_MCS, Rule, Tables, failures, goodput
from lte_sim.station.adaptation.layers import Estimate, codeword_block
from lte_sim.station.adaptation.olla import Loops, loop_of, optimism
from lte_sim.support.arrays import Floats, Integers, Records, record_type
from lte_sim.support.compiled import inlined, kernel

# What one codeword would be, if there were data to fill it.
CANDIDATE = record_type(
    mcs=int,  # Or `LAST_RESORT` or `NO_MCS`.
    bits=float,
    risk=float,  # That its first transmission fails.
    goodput=float,  # Bits per transmission, with HARQ counted. Under OLLA it is optimistic.
    loop=int,
    excess=float,  # By how much its errors pass an outer loop's target, at the lowest rate.
)


class Choice(NamedTuple):
    """What blocks are chosen by, and the `blocks` of the grant."""

    rule: Rule
    tables: Tables
    loops: Loops
    listens: bool  # These three are as in `RateControl`, and the next as in `Trust`.
    weighs_risk: bool
    keeps_mcs: bool
    risk_is_measured: bool
    lowest_rank: int
    highest_rank: Integers  # These three have a value for each user.
    preferred_rank: Integers
    backlog: Floats
    orders: Orders
    candidates: Records  # (2 ranks, 2 codewords): room to work in.
    blocks: Records


class _Prospect(NamedTuple):
    """What a rank's new codewords would bring."""

    rank: int  # 0 if they would not get through.
    bits: float  # That they can be counted on for.
    goodput: float


@inlined
def choose_rank(choice: Choice, estimate: Estimate, m: int, places: Integers) -> tuple[int, float]:
    """The rank with the most goodput on these `places`, and the bits that it can be counted on for.

    One layer is enough if it holds the whole queue. The rank is 0 if nothing would get through.
    Users' own orders come before all that.
    """
    ordered, backlog = choice.orders.rank[m], choice.backlog[m]
    lowest = 2 if codewords_of(choice.blocks, m) else choice.lowest_rank  # Beside a repeat.
    best = _Prospect(0, 0.0, 0.0)
    for rank in range(lowest, max(choice.highest_rank[m], ordered) + 1):
        own = _judge_rank(choice, estimate, m, places, rank, rank > lowest)
        if not best.rank or own.goodput > best.goodput or own.bits >= backlog:
            best = own
        if rank > lowest:
            choice.preferred_rank[m] = max(best.rank, lowest)
        if best.bits >= backlog and not ordered:
            break
    if ordered or (choice.orders.final[m] and not best.rank):
        return max(ordered, lowest), _obey(choice, m, places, max(ordered, lowest))
    return best.rank, best.bits


@inlined
def _judge_rank(
    choice: Choice, estimate: Estimate, m: int, places: Integers, rank: int, needs_both: bool
) -> _Prospect:
    usable, bits, expected, excess = 0, 0.0, 0.0, 0.0
    codewords, _ = split_layers(rank, choice.tables.codewords)
    for codeword in range(codewords):
        if choice.blocks[codeword, m].attempt:  # It is a retransmission.
            continue
        own = choice.candidates[rank - 1, codeword]
        _judge(choice, estimate, m, places, rank, codeword, own)
        if own.mcs != NO_MCS:
            usable += 1
            bits += own.bits * (1.0 - own.risk * choice.weighs_risk)
            expected, excess = expected + own.goodput, max(excess, own.excess)
    if usable < (codewords if needs_both else 1):
        return _Prospect(0, 0.0, 0.0)
    # The repeats of a codeword that keeps failing hold the other one's RBGs too.
    return _Prospect(rank, bits, expected / (1.0 + excess * (codewords - 1)))


@kernel(allocates=False)
def _obey(choice: Choice, m: int, places: Integers, rank: int) -> float:
    """Give this rank's candidates any MCS that was ordered, and return the bits that they hold."""
    (codewords, layers), bits = split_layers(rank, choice.tables.codewords), 0.0
    formats = choice.tables.code.formats[layers * places.size // choice.tables.per_block]
    for codeword in range(codewords):
        own, mcs = choice.candidates[rank - 1, codeword], choice.orders.mcs[m, codeword]
        if mcs >= 0:
            own.mcs, own.bits, own.loop = mcs, formats[mcs].bits, -1
        bits += own.bits * (not choice.blocks[codeword, m].attempt)
    return bits


@inlined
def _judge(
    choice: Choice, estimate: Estimate, m: int, places: Integers, rank: int, codeword: int, own: Any
) -> None:
    """Fill the candidate `own`, at the MCS that the rule picks."""
    own.loop = loop_of(choice.highest_rank[m], rank, codeword)
    loop = choice.loops.loops[m, own.loop]
    tables, measured = choice.tables, choice.risk_is_measured
    size = split_layers(rank, tables.codewords)[1] * places.size // tables.per_block
    own.mcs, first, second = _ask_rule(
        choice.rule, tables, estimate, rank, codeword, places, loop.gain, measured
    )
    own.bits = tables.code.formats[size, max(own.mcs, 0)].bits
    own.risk = loop.error_rate if measured else first
    bits, own.excess = own.bits, 0.0
    if choice.listens:  # The loop holds its target, unless it has run out of rates.
        first = choice.loops.target if 0 < own.mcs < tables.top_mcs[size] else loop.error_rate
        own.excess = max(first - choice.loops.target, 0.0) * (tables.transmissions > 1)
        second = 0.0 if tables.transmissions > 1 else first
        bits = _bits_at(optimism(choice.loops, m, own.loop), tables, size, max(own.mcs, 0))
    own.goodput = goodput(tables, bits, first, second)


@kernel(allocates=False)
def _bits_at(gain: float, tables: Tables, size: int, mcs: int) -> float:
    """What a block's bits would become at `gain` times its SINR, by Shannon's curve."""
    form, top = tables.code.formats[size, mcs], tables.code.formats[size, tables.top_mcs[size]]
    rate = form.code_rate * tables.code.modulations[form.modulation].order
    return min(form.bits * math.log2(1.0 + gain * (2.0**rate - 1.0)) / rate, top.bits)


@kernel
def _ask_rule(
    rule: Rule,
    tables: Tables,
    estimate: Estimate,
    rank: int,
    codeword: int,
    places: Integers,
    gain: float,
    mcs_only: bool,
) -> tuple[int, float, float]:
    """Its MCS, and the two chances of `failures`."""
    block = codeword_block(tables, estimate, rank, codeword, places, gain)
    mcs = rule.choose_mcs(block)
    first, second = (0.0, 0.0) if mcs_only else failures(block, max(mcs, 0))
    return mcs, first, second


@inlined
def fill_blocks(choice: Choice, estimate: Estimate, m: int, places: Integers, rank: int) -> None:
    """Make user m's new blocks from the candidates of this rank.

    They share a short queue by their sizes. Each then takes the lowest MCS that holds its share.
    """
    blocks, candidates, tables = choice.blocks[:, m], choice.candidates[rank - 1], choice.tables
    codewords, layers = split_layers(max(rank, 1), tables.codewords)
    backlog, room, size = choice.backlog[m], 0.0, layers * places.size // tables.per_block
    for codeword, new in enumerate(blocks):
        if not new.attempt:
            new.payload = candidates[codeword].bits if codeword < rank else 0.0
            room += new.payload
    for codeword, new in enumerate(blocks):
        if new.attempt or not new.payload:
            continue
        own = candidates[codeword]
        new.payload = min(own.bits, np.ceil(backlog * own.bits / room), backlog)
        backlog, room = backlog - new.payload, room - own.bits
        new.mcs, new.risk, new.loop = max(own.mcs, 0), own.risk, own.loop
        new.most_attempts, new.layers = tables.transmissions, layers
        new.at_highest = new.mcs >= tables.top_mcs[size] or new.payload < own.bits
        is_ordered = own.loop < 0
        new.pairs = codewords == 2 and not (is_ordered and choice.orders.final[m])
        if new.payload < own.bits and not (choice.keeps_mcs or is_ordered):
            for mcs in range(new.mcs - 1, -1, -1):
                holds = tables.code.formats[size, mcs].bits >= new.payload
                new.mcs = mcs if holds and tables.thresholds[size, mcs] > 0.0 else new.mcs
        if is_ordered or (new.mcs < own.mcs and not choice.risk_is_measured):
            new.risk = risk_at(tables, estimate, rank, codeword, places, new.mcs)


@kernel
def risk_at(
    tables: Tables, estimate: Estimate, rank: int, codeword: int, places: Integers, mcs: int
) -> float:
    return failures(codeword_block(tables, estimate, rank, codeword, places, 1.0), mcs)[0]
