"""One user's rank, size and MCS, all from one estimate of what its RBGs would deliver."""

from typing import Any, NamedTuple

import numpy as np

from lte_sim.adaptation.block import NO_MCS, Rule, Tables, failures, goodput, make_block
from lte_sim.adaptation.layers import Estimate
from lte_sim.adaptation.olla import Loops, loop_of, optimism
from lte_sim.arrays import Floats, Integers, Records, record_type
from lte_sim.compiled import kernel
from lte_sim.grant import codewords_of

# What one codeword would be, if there were data to fill it.
CANDIDATE = record_type(
    mcs=int,  # Or `LAST_RESORT` or `NO_MCS`.
    bits=float,
    risk=float,  # That its first transmission fails.
    goodput=float,  # Bits per transmission, with HARQ counted.
    loop=int,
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
    candidates: Records  # (2 ranks, 2 codewords): room to work in.
    blocks: Records


@kernel
def choose_rank(choice: Choice, estimate: Estimate, m: int, places: Integers) -> tuple[int, float]:
    """The rank with the most goodput on these `places`, and the bits that it can be counted on for.

    One layer is enough if it holds the whole queue. Under OLLA, a rank that is little known is
    tried now and then. The rank is 0 if nothing would get through.
    """
    highest, is_repeating = choice.highest_rank[m], codewords_of(choice.blocks, m) > 0
    lowest = 2 if is_repeating else choice.lowest_rank  # New data goes beside the repeat.
    chosen, counted, most_hoped, most = 0, 0.0, 0.0, 0.0
    for rank in range(lowest, highest + 1):
        usable, bits, expected, hoped = 0, 0.0, 0.0, 0.0
        for codeword in range(rank):
            if choice.blocks[codeword, m].attempt:
                continue
            own = choice.candidates[rank - 1, codeword]
            _judge(choice, estimate, m, places, rank, codeword, own)
            if own.mcs != NO_MCS:
                loop, usable = choice.loops.loops[m, own.loop], usable + 1
                bits += own.bits * (1.0 - own.risk * choice.weighs_risk)
                expected += own.goodput
                hoped += own.goodput * (optimism(choice.loops, loop) if choice.listens else 1.0)
        if not usable or (rank > lowest and usable < rank):
            continue
        if not chosen or hoped > most_hoped:
            chosen, counted, most_hoped = rank, bits, hoped
        if lowest < highest and (rank == highest or bits < choice.backlog[m]):
            choice.preferred_rank[m], most = rank if expected > most else lowest, expected
        if bits >= choice.backlog[m]:
            return rank, bits
    return chosen, counted


@kernel
def _judge(
    choice: Choice, estimate: Estimate, m: int, places: Integers, rank: int, codeword: int, own: Any
) -> None:
    """Fill the candidate `own`, at the MCS that the rule picks."""
    own.loop = loop_of(choice.highest_rank[m], rank, codeword)
    loop = choice.loops.loops[m, own.loop]
    mean, drawn = estimate.mean[rank - 1, codeword], estimate.drawn[rank - 1, codeword]
    block = make_block(choice.tables, mean, drawn, places, loop.gain)
    own.mcs = choice.rule.choose_mcs(block)
    mcs = max(own.mcs, 0)
    own.bits, own.risk, second = block.formats[mcs].bits, loop.error_rate, 0.0
    if not choice.risk_is_measured:
        own.risk, second = failures(block, mcs)
    first = own.risk
    if choice.listens:  # The loop holds its target, unless it has run out of rates.
        in_range = 0 < mcs < choice.tables.top_mcs[block.resource_blocks]
        first = choice.loops.target if in_range else loop.error_rate
        second = 0.0 if choice.tables.transmissions > 1 else first
    own.goodput = goodput(block, mcs, first, second)


@kernel
def fill_blocks(choice: Choice, estimate: Estimate, m: int, places: Integers, rank: int) -> None:
    """Make user m's new blocks from the candidates of this rank.

    They share a short queue by their sizes. Each then takes the lowest MCS that holds its share.
    """
    blocks, candidates, tables = choice.blocks[:, m], choice.candidates[rank - 1], choice.tables
    backlog, room, size = choice.backlog[m], 0.0, places.size // tables.per_block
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
        new.at_highest = new.mcs >= tables.top_mcs[size] or new.payload < own.bits
        if new.payload == own.bits or choice.keeps_mcs:
            continue
        for mcs in range(new.mcs - 1, -1, -1):
            if (
                tables.thresholds[size, mcs] > 0.0
                and tables.code.formats[size, mcs].bits >= new.payload
            ):
                new.mcs = mcs
        if not choice.risk_is_measured:
            mean, drawn = estimate.mean[rank - 1, codeword], estimate.drawn[rank - 1, codeword]
            new.risk, _ = failures(make_block(tables, mean, drawn, places, 1.0), new.mcs)
