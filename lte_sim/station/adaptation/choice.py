"""One user's rank, size and MCS, all from one estimate of what its RBGs would deliver."""

from typing import Any, NamedTuple

import numpy as np

from lte_sim.phy.messages.grant import NO_OLLA_LOOP, codewords_of, split_layers
from lte_sim.station.adaptation.block import NO_MCS, BlockTables, Rule, failures, goodput
from lte_sim.station.adaptation.layers import LayerSinr, codeword_block
from lte_sim.station.adaptation.olla import Loops, loop_of
from lte_sim.station.rows import DEFAULT_ATTEMPTS
from lte_sim.support.arrays import Flags, Floats, Integers, Records, record_type
from lte_sim.support.compiled import inlined, kernel

# What one codeword would be, if there were data to fill it.
CANDIDATE = record_type(
    mcs=int,  # Or `LAST_RESORT` or `NO_MCS`.
    bits=float,
    risk=float,  # The BLER of its first transmission.
    goodput=float,  # Bits per transmission, by which ranks are compared.
    olla_loop=int,  # NO_OLLA_LOOP if the scheduler has fixed its MCS.
)
NO_RANK, NO_FIXED_MCS = 0, -1


class FixedRates(NamedTuple):
    """What a scheduler has decided for each user, in place of the rate control."""

    must_send: Flags  # However unlikely its blocks are to be decoded.
    rank: Integers  # Or NO_RANK.
    mcs: Integers  # (users, 2 codewords), or NO_FIXED_MCS.
    attempts: Integers  # The most that HARQ is to make, or DEFAULT_ATTEMPTS.

    @classmethod
    def none(cls, users: int) -> "FixedRates":
        return cls(
            must_send=np.zeros(users, bool),
            rank=np.full(users, NO_RANK),
            mcs=np.full((users, 2), NO_FIXED_MCS),
            attempts=np.full(users, DEFAULT_ATTEMPTS),
        )

    def clear(self) -> None:
        self.must_send.fill(False)
        self.rank.fill(NO_RANK)
        self.attempts.fill(DEFAULT_ATTEMPTS)
        self.mcs.fill(NO_FIXED_MCS)


class ChoiceInputs(NamedTuple):
    """What ranks and MCSs are chosen by, in one kind of slot."""

    rule: Rule
    tables: BlockTables
    loops: Loops
    uses_olla: bool  # Whether the outer loop holds each block's errors at its target.
    weighs_risk: bool  # Whether a short queue's grant is made larger for its risk.
    keeps_mcs: bool  # Whether the MCS stands even if a lower one holds the whole queue.
    risk_is_measured: bool  # Whether a block's risk is its loop's error rate, and not a forecast.
    lowest_rank: Integers  # (users,)
    highest_rank: Integers  # (users,)
    preferred_rank: Integers  # (users,). It is set whenever both ranks have been compared.
    backlog: Floats  # (users,), in bits.
    retransmitted: Records  # (codewords, users): the blocks that HARQ repeats in this slot.
    fixed: FixedRates
    candidates: Records  # (2 ranks, 2 codewords): a scratch array of `CANDIDATE`.


class _RankValue(NamedTuple):
    """What a rank's new codewords would bring."""

    rank: int  # NO_RANK if they would not get through.
    bits: float  # The bits that they can be counted on for.
    goodput: float


@inlined
def choose_rank(
    choice: ChoiceInputs, sinr: LayerSinr, m: int, places: Integers
) -> tuple[int, float]:
    """The rank with the most goodput on these `places`, and the bits that it can be counted on for.

    One layer is enough if it holds the whole queue. The rank is 0 if nothing would get through.
    A rank or an MCS that the scheduler has fixed comes before all that.
    """
    fixed_rank, backlog = choice.fixed.rank[m], choice.backlog[m]
    lowest = min(choice.lowest_rank[m], fixed_rank) if fixed_rank else choice.lowest_rank[m]
    if codewords_of(choice.retransmitted, m):  # A new codeword would go beside a repeat.
        lowest = 2
    best = _RankValue(NO_RANK, 0.0, 0.0)
    for rank in range(lowest, max(choice.highest_rank[m], fixed_rank) + 1):
        own = _judge_rank(choice, sinr, m, places, rank, rank > lowest)
        if not best.rank or own.goodput > best.goodput or own.bits >= backlog:
            best = own
        if rank > lowest:
            choice.preferred_rank[m] = max(best.rank, lowest)
        if best.bits >= backlog and not fixed_rank:
            break
    if fixed_rank or (choice.fixed.must_send[m] and not best.rank):
        return max(fixed_rank, lowest), _apply_fixed_mcs(choice, m, places, max(fixed_rank, lowest))
    return best.rank, best.bits


@inlined
def _judge_rank(
    choice: ChoiceInputs, sinr: LayerSinr, m: int, places: Integers, rank: int, needs_both: bool
) -> _RankValue:
    usable, bits, expected = 0, 0.0, 0.0
    codewords, _ = split_layers(rank, choice.tables.codewords)
    for codeword in range(codewords):
        if choice.retransmitted[codeword, m].attempt:  # It is a retransmission.
            continue
        own = choice.candidates[rank - 1, codeword]
        _judge_codeword(choice, sinr, m, places, rank, codeword, own)
        if own.mcs != NO_MCS:
            usable += 1
            bits += own.bits * (1.0 - own.risk * choice.weighs_risk)
            expected += own.goodput
    if usable < (codewords if needs_both else 1):
        return _RankValue(NO_RANK, 0.0, 0.0)
    return _RankValue(rank, bits, expected)


@kernel(allocates=False)
def _apply_fixed_mcs(choice: ChoiceInputs, m: int, places: Integers, rank: int) -> float:
    """Give this rank's candidates any MCS that was fixed, and return the bits that they hold."""
    (codewords, layers), bits = split_layers(rank, choice.tables.codewords), 0.0
    formats = choice.tables.code.formats[layers * places.size // choice.tables.samples_per_rb]
    for codeword in range(codewords):
        own, mcs = choice.candidates[rank - 1, codeword], choice.fixed.mcs[m, codeword]
        if mcs >= 0:
            own.mcs, own.bits, own.olla_loop = mcs, formats[mcs].bits, NO_OLLA_LOOP
        if not choice.retransmitted[codeword, m].attempt:
            bits += own.bits
    return bits


@inlined
def _judge_codeword(
    choice: ChoiceInputs,
    sinr: LayerSinr,
    m: int,
    places: Integers,
    rank: int,
    codeword: int,
    own: Any,
) -> None:
    """Fill the candidate `own`, at the MCS that the rule picks."""
    own.olla_loop = loop_of(rank, codeword)
    loop = choice.loops.loops[m, own.olla_loop]
    tables, measured = choice.tables, choice.risk_is_measured
    size = split_layers(rank, tables.codewords)[1] * places.size // tables.samples_per_rb
    # Ranks are compared without their offsets, as a handset does. An offset that had dipped would
    # otherwise keep its rank unused, and so could never recover. That takes a second pass.
    compares_ranks = choice.uses_olla and choice.lowest_rank[m] < choice.highest_rank[m]
    for is_comparison in range(1 + compares_ranks):
        gain, mcs_only = (1.0, True) if is_comparison else (loop.gain, measured)
        mcs, first, second = _apply_rule(
            choice.rule, tables, sinr, rank, codeword, places, gain, mcs_only
        )
        bits = tables.code.formats[size, max(mcs, 0)].bits
        if is_comparison:
            own.goodput = bits
        else:
            own.mcs, own.bits, own.risk = mcs, bits, loop.error_rate if measured else first
            own.goodput = goodput(tables, bits, first, second)


@kernel
def _apply_rule(
    rule: Rule,
    tables: BlockTables,
    sinr: LayerSinr,
    rank: int,
    codeword: int,
    places: Integers,
    gain: float,
    mcs_only: bool,
) -> tuple[int, float, float]:
    """Its MCS, and the two chances of `failures`."""
    block = codeword_block(tables, sinr, rank, codeword, places, gain)
    mcs = rule.choose_mcs(block)
    first, second = (0.0, 0.0) if mcs_only else failures(block, max(mcs, 0))
    return mcs, first, second


@inlined
def fill_rows(
    choice: ChoiceInputs, sinr: LayerSinr, m: int, places: Integers, rank: int, rows: Records
) -> None:
    """Fill user m's row for each codeword, but for its RBGs, from the candidates of this rank.

    They share a short queue by their sizes. Each then takes the lowest MCS that holds its share.
    A codeword that is not to have a new block gets no payload.
    """
    candidates, tables = choice.candidates[rank - 1], choice.tables
    codewords, layers = split_layers(max(rank, 1), tables.codewords)
    size = layers * places.size // tables.samples_per_rb
    backlog, capacity = choice.backlog[m], 0.0
    for codeword, row in enumerate(rows):
        is_new = codeword < rank and not choice.retransmitted[codeword, m].attempt
        row.payload = candidates[codeword].bits if is_new else 0.0
        capacity += row.payload
    for codeword, row in enumerate(rows):
        if not row.payload:
            continue
        own = candidates[codeword]
        row.payload = min(own.bits, np.ceil(backlog * own.bits / capacity), backlog)
        backlog, capacity = backlog - row.payload, capacity - own.bits
        row.user, row.codeword, row.rank = m, codeword, rank
        row.mcs, row.risk, row.olla_loop = max(own.mcs, 0), own.risk, own.olla_loop
        row.most_attempts = choice.fixed.attempts[m]
        row.at_highest = row.mcs >= tables.top_mcs[size]
        is_fixed = own.olla_loop == NO_OLLA_LOOP
        row.allows_pairing = codewords == 2 and not (is_fixed and choice.fixed.must_send[m])
        if row.payload < own.bits and not (choice.keeps_mcs or is_fixed):
            for mcs in range(row.mcs - 1, -1, -1):
                holds = tables.code.formats[size, mcs].bits >= row.payload
                row.mcs = mcs if holds and tables.thresholds[size, mcs] > 0.0 else row.mcs
        if is_fixed or (row.mcs < own.mcs and not choice.risk_is_measured):
            row.risk = risk_at(tables, sinr, rank, codeword, places, row.mcs)


@kernel
def risk_at(
    tables: BlockTables, sinr: LayerSinr, rank: int, codeword: int, places: Integers, mcs: int
) -> float:
    return failures(codeword_block(tables, sinr, rank, codeword, places, 1.0), mcs)[0]
