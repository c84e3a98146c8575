"""One MCS for each user's transport block.

The forecast's error is correlated across the block, so the chance of failure comes from whole
channels drawn from the forecast, each judged as the link will judge the true one.
"""

from typing import NamedTuple

import numpy as np

from lte_sim.allocation.request import Grant
from lte_sim.arrays import Complexes, Flags, Floats, Integers, Records
from lte_sim.compiled import inline, kernel, specialise
from lte_sim.csi.forecast import Forecast
from lte_sim.link.base import Parts
from lte_sim.link.rate_control import RateControl
from lte_sim.link.transport_block.coding import (
    BETA,
    BITS,
    MCS_COUNT,
    THRESHOLD_DB,
    block_error,
    block_formats,
    decibels,
    effective_snr,
)
from lte_sim.link.transport_block.harq import BLOCK
from lte_sim.modes.decomposition import Basis
from lte_sim.standards.cqi import cqi_thresholds
from lte_sim.vectormath import log, rough_decay

_DRAWS, _POOLS = 32, 61
_MOST_ERRORS = 0.5  # Chase combining would reward still more, at the price of delay.


class _Belief(NamedTuple):
    """A `Forecast`, with the first sample of each RBG, and unit normals to draw its error."""

    cnr: Floats
    error_ratio: Floats
    modes: Complexes
    error_roots: Floats
    basis: Basis
    mean_snr: Floats
    edges: Integers
    normals: Floats  # (modes, times, real or imaginary, draws)


class _Rule(NamedTuple):
    formats: Floats
    thresholds_db: Floats  # (resource blocks, MCS)
    blocks: Integers  # Per RBG.
    gain: Floats
    uses_error: bool
    max_error_rate: float
    backlog: Floats


class McsChoice:
    """A `RateChoice` that fills the blocks given to `begin`.

    With another `cqi_mapping`, `olla` and `none` use that and even MCSs, not the error curves.
    """

    def __init__(
        self, parts: Parts, forecast: Forecast, control: RateControl, edges: Integers
    ) -> None:
        formats, options = block_formats(), parts.options
        thresholds_db = formats[:, :, THRESHOLD_DB].copy()
        if options.cqi_mapping != "bler":
            thresholds_db[:] = np.inf
            thresholds_db[:, ::2] = 10 * np.log10(cqi_thresholds(options.cqi_mapping))
        self._rule = _Rule(
            formats=formats,
            thresholds_db=thresholds_db,
            blocks=np.array(parts.channel.modes.numerology.group_blocks),
            gain=control.gain,
            uses_error=control.uses_error,
            max_error_rate=options.max_error_rate or _MOST_ERRORS,
            backlog=parts.users.queues.backlog,
        )
        self._forecast, self._edges = forecast, edges
        times, _, _, modes = forecast.modes.shape
        # A fixed rule of integration, not part of the run's randomness. Draws come in +/- pairs.
        half = np.random.default_rng(0).normal(0, 0.5**0.5, (_POOLS, modes, times, 2, _DRAWS // 2))
        draws = 1 if parts.csi.is_exact else _DRAWS
        self._normals = np.concatenate([half, -half], axis=-1)[..., :draws].astype(np.float32)
        self.begin(np.zeros(0, BLOCK), 0)
        self._choose = specialise(
            _choose, self._belief, self._rule, self._blocks, Grant.idle(0), np.zeros(0, bool)
        )

    def begin(self, blocks: Records, subframe: int) -> None:
        f, normals, self._blocks = self._forecast, self._normals[subframe % _POOLS], blocks
        self._belief = _Belief(
            f.cnr, f.error_ratio, f.modes, f.error_roots, f.basis, f.snr, self._edges, normals
        )

    def __call__(self, grant: Grant, declined: Flags) -> bool:
        return self._choose(self._belief, self._rule, self._blocks, grant, declined)


@kernel
def _mean_snr(belief: _Belief, m: int, user: Integers, power: Floats) -> Floats:
    """The expected SNR at each sample of user m's RBGs."""
    snr, count, frequencies = np.empty(belief.cnr.shape[1]), 0, belief.edges[-1]
    for g in range(user.size):
        if user[g] == m:
            for first in range(0, snr.size, frequencies):
                for i in range(first + belief.edges[g], first + belief.edges[g + 1]):
                    snr[count] = power[g] * (belief.cnr[m, i] + belief.error_ratio[m, i])
                    count += 1
    return snr[:count]


class _Draws(NamedTuple):
    """SNRs drawn for one block, in single precision. Column t * draws + s is draw s at time t."""

    excess: Floats  # (frequencies, times * draws), above the draw's least SNR.
    least: Floats  # (draws,)
    work: Floats  # (times * draws,)


@kernel
def _draw_modes(belief: _Belief, m: int) -> Floats:
    """Estimate plus error, as (modes, real or imaginary, times * draws)."""
    (times, _, _, modes), draws = belief.modes.shape, belief.normals.shape[3]
    drawn = np.empty((modes, 2, times * draws), np.float32)
    for i in range(modes):
        for t in range(times):
            estimate = belief.modes[t, m, 0, i]
            for part in range(2):
                for s in range(draws):
                    drawn[i, part, np.uint64(t * draws + s)] = (
                        estimate.imag if part else estimate.real
                    )
                for earlier in range(min(t + 1, belief.error_roots.shape[3])):
                    root = np.float32(belief.error_roots[m, i, t, earlier])
                    for s in range(draws):
                        error = root * belief.normals[i, earlier, part, s]
                        drawn[i, part, np.uint64(t * draws + s)] += error
    return drawn


@kernel
def _draw_snr(belief: _Belief, m: int, user: Integers, power: Floats, frequencies: int) -> _Draws:
    drawn, shapes = _draw_modes(belief, m), belief.basis.shapes[belief.basis.profile[m]]
    columns, draws, row = drawn.shape[2], belief.normals.shape[3], 0
    snr, real = np.empty((frequencies, columns), np.float32), np.empty(columns, np.float32)
    imaginary, least = np.empty(columns, np.float32), np.full(columns, np.inf, np.float32)
    for g in range(user.size):
        level = np.float32(power[g] * belief.mean_snr[m])
        for f in range(belief.edges[g], belief.edges[g + 1] if user[g] == m else 0):
            for c in range(columns):
                real[c] = imaginary[c] = 0.0
            for i in range(drawn.shape[0]):
                a, b = np.float32(shapes[0, i, f]), np.float32(shapes[1, i, f])
                for c in range(columns):
                    real[c] += a * drawn[i, 0, c] - b * drawn[i, 1, c]
                    imaginary[c] += a * drawn[i, 1, c] + b * drawn[i, 0, c]
            for c in range(columns):
                snr[row, c] = value = level * (real[c] * real[c] + imaginary[c] * imaginary[c])
                least[c] = value if value < least[c] else least[c]
            row += 1
    for c in range(columns - draws - 1, -1, -1):
        least[c] = min(least[c], least[c + draws])
    for c in range(draws, columns):
        least[c] = least[c - draws]
    for row in range(frequencies):
        for c in range(columns):
            snr[row, c] -= least[c]
    return _Draws(snr, least[:draws], real)


@kernel
def _failures(drawn: _Draws, block_format: Floats) -> tuple[float, float]:
    """The chances that the first transmission fails, and that a second one then fails too.

    The second is taken to meet another of the draws, and to add its effective SNR to the first's.
    """
    excess, least, work = drawn
    draws, beta, rate = least.size, block_format[BETA], np.float32(1.0 / block_format[BETA])
    for c in range(work.size):
        work[c] = 0.0
    for row in range(excess.shape[0]):
        for c in range(work.size):
            work[c] += rough_decay(rate * excess[row, c])
    for c in range(work.size - draws - 1, -1, -1):
        work[c] += work[c + draws]
    for s in range(draws):
        work[s] = least[s] - beta * log(work[s] * draws / excess.size)
    first = second = 0.0
    for s in range(draws):
        chance = block_error(work[s], block_format)
        if chance > 0.0:
            first += chance
            second += chance * block_error(work[s] + work[s - 1 if s else draws - 1], block_format)
    return first / draws, second / draws


@inline
def _by_threshold(
    snr: Floats, gain: float, formats: Floats, thresholds_db: Floats, backlog: float
) -> int:
    """The lowest MCS that carries the most data among those whose threshold is met, or -1."""
    mean_db, best, most = decibels(gain * snr.sum() / snr.size) + 1e-9, -1, 0.0
    for mcs in range(MCS_COUNT - 1, -1, -1):
        bits = min(formats[mcs, BITS], backlog)
        if bits < most:
            break
        if thresholds_db[mcs] <= mean_db:  # The effective SNR is never above the mean.
            effective = effective_snr(snr, formats[mcs, BETA])
            if thresholds_db[mcs] <= decibels(gain * effective) + 1e-9:
                best, most = mcs, bits
    return best


@kernel
def _by_goodput(
    drawn: _Draws, start: int, formats: Floats, max_error_rate: float, backlog: float
) -> tuple[int, float]:
    """The MCS with the most expected bits per transmission (or -1), and its chance of failure."""
    best, best_goodput, best_risk, too_risky = -1, 0.0, 0.0, False
    for direction in (-1, 1):
        if too_risky:
            break
        mcs = start + (direction > 0)
        while 0 <= mcs < MCS_COUNT:
            bits = min(formats[mcs, BITS], backlog)
            if bits < best_goodput or (direction > 0 and formats[mcs - 1, BITS] >= backlog):
                break
            first, second = _failures(drawn, formats[mcs])
            goodput = bits * (1.0 - second) / (1.0 + first)
            if first > max_error_rate:
                too_risky = True  # And so is every higher MCS.
                if direction > 0:
                    break
            elif goodput >= best_goodput:
                best, best_goodput, best_risk = mcs, goodput, first
            mcs += direction
    return best, best_risk


@kernel
def _choose(belief: _Belief, rule: _Rule, sent: Records, grant: Grant, declined: Flags) -> bool:
    user, power = grant
    for m, block in enumerate(sent):
        declined[m], blocks = False, 0
        if block.attempt > 1:
            continue
        for g in range(user.size):
            blocks += rule.blocks[g] * (user[g] == m)
        block.attempt = 0
        if blocks == 0:
            continue
        formats, backlog = rule.formats[blocks], rule.backlog[m]
        mean = _mean_snr(belief, m, user, power)
        chosen = _by_threshold(mean, rule.gain[m], formats, rule.thresholds_db[blocks], backlog)
        drawn = _draw_snr(belief, m, user, power, mean.size // len(belief.modes))
        if rule.uses_error:
            chosen, block.risk = _by_goodput(
                drawn, max(chosen, 0), formats, rule.max_error_rate, backlog
            )
        elif chosen >= 0:
            block.risk = _failures(drawn, formats[chosen])[0]
        if chosen >= 0:
            block.mcs, block.payload, block.attempt = chosen, min(formats[chosen, BITS], backlog), 1
        declined[m] = chosen < 0
    for g in range(user.size):
        if user[g] >= 0 and declined[user[g]]:
            user[g], power[g] = -1, 0.0
    return bool(declined.any())
