"""One MCS for each transport block. Blocks are judged as the receiver will judge them."""

from typing import Any, NamedTuple

import numpy as np

from lte_sim.allocation.request import Grant
from lte_sim.arrays import Flags, Floats, Integers, Records
from lte_sim.coding.decoder import code_block_success, first_failure
from lte_sim.coding.forecast_risk import DRAWS, drawn_failures, mean_equivocation
from lte_sim.coding.formats import MCS_COUNT, TARGET_BLER, Code
from lte_sim.coding.grid import Sampling
from lte_sim.coding.information import equivocation_at, fill_equivocation
from lte_sim.compiled import kernel, stack_array
from lte_sim.csi.draws import draw_layers, draw_snr, moments
from lte_sim.csi.forecast import Gaussian
from lte_sim.link.rate_control import Belief
from lte_sim.link.transport_block.harq import codewords_of
from lte_sim.link.transport_block.rbg import block_samples, opens_block
from lte_sim.mimo.transmission import Precoding

_HOPELESS, _NEEDS_HARQ, _USABLE = range(3)
BY_GOODPUT, BY_CURVES, BY_THRESHOLDS, FIXED = range(4)


class Rule(NamedTuple):
    """How an MCS is chosen, and from what."""

    kind: int
    fixed_mcs: int
    max_error_rate: float
    repeats: bool  # Whether HARQ is on.
    fallback_gain: float  # What HARQ can add to the SNR of a block at MCS 0; 0 for no fallback.
    # Equivocations by (resource blocks, MCS): the most that is allowed, and the most that two
    # transmissions can make up for.
    thresholds: Floats
    second_thresholds: Floats
    top_mcs: int  # The highest that can be chosen.
    gain: Floats  # OLLA's, per user.
    known_risk: Floats  # As in `RateControl`.
    backlog: Floats
    rank: Integers
    rank_adapts: bool
    code: Code
    samples: Belief
    sampling: Sampling
    time_weights: Floats
    edges: Integers  # The first sample of each RBG.
    per_block: int  # Samples in a resource block.


class _Block(NamedTuple):
    """The forecast on one user's RBGs. Equivocations are filled in when they are first needed."""

    resource_blocks: int
    backlog: float
    snr: Floats  # The mean, as (times * frequencies).
    drawn: Floats  # As `draw_snr` gives it; empty if the forecast is certain.
    equivocation: Floats  # (modulations, samples) of `snr`, and a row to work in.
    drawn_equivocation: Floats  # (modulations, columns of `drawn`)
    work: Floats  # (2, draws)


@kernel
def _forecast_layers(
    rule: Rule, precoding: Precoding | None, belief: Gaussian, normals: Floats, grant: Grant, m: int
) -> tuple[Floats, Floats]:
    """Each layer's `snr` and `drawn`. With a `precoding` they are worked out from the channel."""
    frequencies, times, rank = rule.edges[-1], rule.sampling.rows, rule.rank[m]
    places, power = np.empty(frequencies, np.int64), np.empty(frequencies)
    count = block_samples(grant, m, rule.edges, places, power)
    is_drawn = belief.error_roots.size > 0
    snr, certain = np.empty((rank, times * count)), np.empty((rank, 0, 1), np.float32)
    if precoding is None:
        cnr, error_ratio = rule.samples
        for layer, t in np.ndindex(rank, times):
            for k in range(count):
                f = np.uint64((layer * times + t) * frequencies + places[k])
                snr[layer, t * count + k] = power[k] * (cnr[m, f] + error_ratio[m, f])
        return snr, draw_snr(belief, normals, m, places[:count], power) if is_drawn else certain
    else:
        ranks = rank, rank
        drawn = draw_layers(belief, precoding, normals, m, ranks, places[:count], power, is_drawn)
        for layer, t, k in np.ndindex(rank, times, count):
            snr[layer, t * count + k], _ = moments(drawn[rank - 1, layer, k], t, times)
        return snr, drawn[rank - 1] if is_drawn else certain


@kernel
def _make_block(rule: Rule, snr: Floats, drawn: Floats, backlog: float) -> _Block:
    equivocation = np.empty((4, snr.size))
    drawn_equivocation = np.empty((3, drawn.shape[1]), np.float32)
    for modulation in range(3):
        equivocation[modulation, 0] = drawn_equivocation[modulation, 0] = -1.0
    blocks, work = snr.size // (rule.sampling.rows * rule.per_block), np.empty((2, DRAWS))
    return _Block(blocks, backlog, snr, drawn, equivocation, drawn_equivocation, work)


@kernel(allocates=False)
def _failures(rule: Rule, block: _Block, mcs: int) -> tuple[float, float]:
    """The chances that the first transmission fails, and that a second one then fails too.

    The second is taken to meet another of the draws.
    """
    form = rule.code.formats[block.resource_blocks, mcs]
    again = rule.second_thresholds[block.resource_blocks, mcs]
    modulation = rule.code.modulations[form.modulation]
    if not block.drawn.size:
        equivocation = block.equivocation[form.modulation]
        if equivocation[0] < 0.0:
            fill_equivocation(block.snr, modulation, equivocation)
        first = first_failure(equivocation, rule.sampling, form)
        return first, first * (equivocation.sum() > again * equivocation.size)
    drawn, worst, failure = block.drawn_equivocation[form.modulation], block.work[0], block.work[1]
    if drawn[0] < 0.0:
        mean_equivocation(block.drawn, modulation, drawn)
    first, second = drawn_failures(drawn, rule.time_weights, form, worst, failure), 0.0
    for s in range(DRAWS):
        second += failure[s] * (worst[s] + worst[s - 1] > 2.0 * again)
    return first, second / DRAWS


@kernel(allocates=False)
def _by_threshold(rule: Rule, block: _Block, gain: float) -> int:
    """The lowest MCS that carries the most data among those that meet the target, or -1."""
    equivocation, modulation, mean = block.equivocation[3], -1, 0.0
    best, most = -1, 0.0
    for mcs in range(MCS_COUNT - 1, -1, -1):
        form = rule.code.formats[block.resource_blocks, mcs]
        bits = min(form.bits, block.backlog)
        if bits < most:
            break
        if form.modulation != modulation:
            modulation, mean = form.modulation, 0.0
            constellation = rule.code.modulations[modulation]
            for i in range(equivocation.size):
                equivocation[i] = equivocation_at(gain * block.snr[i], constellation)
                mean += equivocation[i] / equivocation.size
        if mean <= rule.thresholds[block.resource_blocks, mcs] * (1.0 + 1e-9) and (
            rule.kind != BY_CURVES
            or first_failure(equivocation, rule.sampling, form) <= TARGET_BLER + 1e-6
        ):
            best, most = mcs, bits
    return best


@kernel(allocates=False)
def _by_goodput(rule: Rule, block: _Block, start: int) -> int:
    """The MCS with the most expected bits per transmission, or -1."""
    formats = rule.code.formats[block.resource_blocks]
    best, best_goodput, too_risky = -1, 0.0, False
    for direction in (-1, 1):
        mcs = start + (direction > 0)
        while 0 <= mcs < MCS_COUNT and not (too_risky and direction > 0):
            bits = min(formats[mcs].bits, block.backlog)
            if bits < best_goodput or (direction > 0 and formats[mcs - 1].bits >= block.backlog):
                break
            first, second = _failures(rule, block, mcs)
            goodput = bits * (1.0 - second) / (1.0 + first * rule.repeats)
            if first > rule.max_error_rate:
                too_risky = True  # And so is every higher MCS.
            elif goodput >= best_goodput:
                best, best_goodput = mcs, goodput
            mcs += direction
    return best


@kernel(allocates=False)
def _can_fall_back(rule: Rule, block: _Block) -> bool:
    """Whether HARQ is likely to get MCS 0 through. OLLA's offset has no say in that."""
    form, mean = rule.code.formats[block.resource_blocks, 0], 0.0
    for snr in block.snr:
        mean += equivocation_at(rule.fallback_gain * snr, rule.code.modulations[0]) / block.snr.size
    return code_block_success(mean, form) >= 0.5


@kernel(allocates=False)
def _fill_block(rule: Rule, block: _Block, m: int, new: Any) -> int:
    """Set the record `new`, and return the block's prospects."""
    mcs = rule.fixed_mcs if rule.kind == FIXED else _by_threshold(rule, block, rule.gain[m])
    if rule.kind == BY_GOODPUT:
        mcs = _by_goodput(rule, block, max(mcs, 0))
    new.mcs = max(mcs, 0)
    new.payload = min(rule.code.formats[block.resource_blocks, new.mcs].bits, block.backlog)
    new.at_highest = new.mcs >= rule.top_mcs or new.payload == block.backlog
    new.risk = rule.known_risk[m] if rule.known_risk.size else _failures(rule, block, new.mcs)[0]
    return _USABLE if mcs >= 0 else _NEEDS_HARQ if _can_fall_back(rule, block) else _HOPELESS


@kernel
def _fill_codewords(
    rule: Rule,
    precoding: Precoding | None,
    belief: Gaussian,
    normals: Floats,
    blocks: Records,
    grant: Grant,
    m: int,
) -> int:
    """Fill user m's new `blocks`, and return the prospects of its better codeword.

    Two codewords share a short queue. A user at rank 2 who repeats one gets new data on the other.
    Unless the rank is fixed, a codeword with worse prospects than the other gets no payload.
    """
    snr, drawn = _forecast_layers(rule, precoding, belief, normals, grant, m)
    backlog, unfilled = rule.backlog[m], len(snr) - codewords_of(blocks, m)
    prospects = stack_array(2, np.int64)
    for codeword in range(len(snr)):
        new: Any = blocks[codeword, m]
        prospects[codeword] = _USABLE
        if not new.attempt:
            share = min(np.ceil(backlog / unfilled), backlog)
            block = _make_block(rule, snr[codeword], drawn[codeword], share)
            prospects[codeword] = _fill_block(rule, block, m, new)
            backlog, unfilled = backlog - new.payload, unfilled - 1
    best = max(prospects[0], prospects[len(snr) - 1])
    for codeword in range(len(snr)):
        if rule.rank_adapts and prospects[codeword] < best:
            blocks[codeword][m].payload = 0.0
    return best


@kernel(allocates=False)
def choose_mcs(
    rule: Rule,
    precoding: Precoding | None,
    belief: Gaussian,
    normals: Floats,
    blocks: Records,
    grant: Grant,
    declined: Flags,
) -> bool:
    """A `RateChoice` for one cell, which fills the users' new `blocks`."""
    for m in range(declined.size):
        declined[m] = False
    any_declined = False
    for g, m in enumerate(grant.user):
        if not opens_block(grant.user, g):
            continue
        repeats = codewords_of(blocks, m)
        if repeats >= rule.rank[m] or (repeats and rule.backlog[m] == 0.0):
            continue
        prospects = _fill_codewords(rule, precoding, belief, normals, blocks, grant, m)
        declined[m] = prospects == _HOPELESS
        any_declined |= declined[m]
    for g, m in enumerate(grant.user):
        if m >= 0 and declined[m]:
            grant.user[g], grant.power[g] = -1, 0.0
    return any_declined
