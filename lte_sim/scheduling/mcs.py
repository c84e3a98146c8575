"""One MCS for each user's transport block.

The forecast's error is correlated across the block, so the chance of failure comes from whole
channels drawn from the forecast, each judged as the link will judge the true one.
"""

from typing import NamedTuple

import numpy as np

from lte_sim.arrays import Complexes, Flags, Floats, Integers
from lte_sim.channel.forecast import Forecast
from lte_sim.compiled import inline, kernel
from lte_sim.link.coding import (
    BETA,
    BITS,
    MCS_COUNT,
    THRESHOLD_DB,
    block_error,
    block_formats,
    decibels,
    effective_snr,
)
from lte_sim.link.harq import Subframe
from lte_sim.scheduling.rate_control import RateControl

_DRAWS, _POOLS = 32, 61
_MOST_ERRORS = 0.5  # Chase combining would reward still more, at the price of delay.


class _Belief(NamedTuple):
    """A `Forecast`, with the first sample of each group, and unit normals to draw its error."""

    cnr: Floats
    error_ratio: Floats
    modes: Complexes
    error_roots: Floats
    shapes: Floats
    profile: Integers
    mean_snr: Floats
    edges: Integers
    normals: Floats  # (modes, times, real or imaginary, draws)


class _Rule(NamedTuple):
    formats: Floats
    thresholds_db: Floats  # (resource blocks, MCS)
    blocks: Integers  # Per group.
    gain: Floats
    uses_error: bool
    max_error_rate: float
    backlog: Floats


class McsChoice:
    """A `RateChoice` for the subframe given to `begin`. It also fills `risk`, per user.

    With `cqi_thresholds`, `olla` and `none` use those and even MCSs, not the error curves.
    """

    def __init__(
        self,
        forecast: Forecast,
        control: RateControl,
        blocks: Integers,
        backlog: Floats,
        cqi_thresholds: tuple[float, ...] | None,
        max_error_rate: float | None,
    ) -> None:
        formats = block_formats()
        thresholds_db = formats[:, :, THRESHOLD_DB].copy()
        if cqi_thresholds:
            thresholds_db[:] = np.inf
            thresholds_db[:, ::2] = 10 * np.log10(cqi_thresholds)
        cap = max_error_rate or _MOST_ERRORS
        self._rule = formats, thresholds_db, blocks, control.gain, control.uses_error, cap, backlog
        self._forecast, self.risk = forecast, np.zeros(backlog.size)
        per_block = forecast.basis.shapes.shape[3] // blocks.sum()
        self.edges = per_block * np.concatenate([[0], np.cumsum(blocks)])
        times, _, modes = forecast.modes.shape
        # A fixed rule of integration, not part of the run's randomness. Draws come in +/- pairs.
        half = np.random.default_rng(0).normal(0, 0.5**0.5, (_POOLS, modes, times, 2, _DRAWS // 2))
        self._normals = np.concatenate([half, -half], axis=-1)

    def begin(self, subframe: Subframe, number: int, mean_snr: Floats) -> None:
        forecast = self._forecast
        self._subframe = subframe
        self._belief = (
            *(forecast.cnr, forecast.error_ratio, forecast.modes, forecast.error_roots),
            *(*forecast.basis, mean_snr, self.edges, self._normals[number % _POOLS]),
        )

    def __call__(self, user: Integers, power: Floats, declined: Flags) -> bool:
        subframe = self._subframe
        blocks = subframe.mcs, subframe.payload, subframe.attempt
        return _choose(self._belief, self._rule, user, power, *blocks, self.risk, declined)


@kernel
def _mean_snr(belief: _Belief, m: int, user: Integers, power: Floats) -> Floats:
    """The expected SNR at each sample of user m's groups."""
    snr, count, frequencies = np.empty(belief.cnr.shape[1]), 0, belief.edges[-1]
    for g in range(user.size):
        if user[g] == m:
            for first in range(0, snr.size, frequencies):
                for i in range(first + belief.edges[g], first + belief.edges[g + 1]):
                    snr[count] = power[g] * (belief.cnr[m, i] + belief.error_ratio[m, i])
                    count += 1
    return snr[:count]


@kernel
def _draw_modes(belief: _Belief, m: int) -> Floats:
    """Estimate plus error, as (times, modes, real or imaginary, draws)."""
    times, _, modes = belief.modes.shape
    drawn = np.empty((times, modes, 2, _DRAWS))
    for t in range(times):
        for i in range(modes):
            for s in range(_DRAWS):
                drawn[t, i, 0, s] = belief.modes[t, m, i].real
                drawn[t, i, 1, s] = belief.modes[t, m, i].imag
            for earlier in range(t + 1):
                root = belief.error_roots[m, i, t, earlier]
                for part in range(2):
                    for s in range(_DRAWS):
                        drawn[t, i, part, s] += root * belief.normals[i, earlier, part, s]
    return drawn


@kernel
def _draw_snr(belief: _Belief, m: int, user: Integers, power: Floats, samples: int) -> Floats:
    """The SNR as (draws, samples of user m's groups)."""
    drawn, shapes = _draw_modes(belief, m), belief.shapes[belief.profile[m]]
    snr, real, imaginary = np.empty((_DRAWS, samples)), np.empty(_DRAWS), np.empty(_DRAWS)
    count = 0
    for g in range(user.size):
        for f in range(belief.edges[g], belief.edges[g + 1] if user[g] == m else 0):
            for t in range(drawn.shape[0]):
                for s in range(_DRAWS):
                    real[s] = imaginary[s] = 0.0
                for i in range(drawn.shape[1]):
                    a, b = shapes[0, i, f], shapes[1, i, f]
                    for s in range(drawn.shape[3]):
                        real[s] += a * drawn[t, i, 0, s] - b * drawn[t, i, 1, s]
                        imaginary[s] += a * drawn[t, i, 1, s] + b * drawn[t, i, 0, s]
                level = power[g] * belief.mean_snr[m]
                for s in range(_DRAWS):
                    snr[s, count] = level * (real[s] ** 2 + imaginary[s] ** 2)
                count += 1
    return snr


@kernel
def _failures(snr: Floats, block_format: Floats) -> tuple[float, float]:
    """The chances that the first transmission fails, and that a second one then fails too.

    The second is taken to meet another of the draws, and to add its effective SNR to the first's.
    """
    first = second = 0.0
    previous = effective_snr(snr[-1], block_format[BETA])
    for s in range(snr.shape[0]):
        effective = effective_snr(snr[s], block_format[BETA])
        chance = block_error(decibels(effective), block_format)
        if chance > 0.0:
            first += chance
            second += chance * block_error(decibels(effective + previous), block_format)
        previous = effective
    return first / snr.shape[0], second / snr.shape[0]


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
    snr: Floats, start: int, formats: Floats, max_error_rate: float, backlog: float
) -> tuple[int, float]:
    """The MCS with the most expected bits per transmission (or -1), and its chance of failure."""
    best, best_goodput, best_risk = -1, 0.0, 0.0
    for direction in (-1, 1):
        mcs = start + (direction > 0)
        while 0 <= mcs < MCS_COUNT:
            bits = min(formats[mcs, BITS], backlog)
            if bits < best_goodput or (direction > 0 and formats[mcs - 1, BITS] >= backlog):
                break
            first, second = _failures(snr, formats[mcs])
            goodput = bits * (1.0 - second) / (1.0 + first)
            if first > max_error_rate:
                start = MCS_COUNT  # No higher MCS can pass.
                if direction > 0:
                    break
            elif goodput >= best_goodput:
                best, best_goodput, best_risk = mcs, goodput, first
            mcs += direction
    return best, best_risk


@kernel
def _choose(
    belief_fields: tuple,
    rule_fields: tuple,
    user: Integers,
    power: Floats,
    mcs: Integers,
    payload: Floats,
    attempt: Integers,
    risk: Floats,
    declined: Flags,
) -> bool:
    belief, rule = _Belief(*belief_fields), _Rule(*rule_fields)  # Plain tuples pass faster.
    for m in range(mcs.size):
        declined[m], blocks = False, 0
        if attempt[m] > 1:
            continue
        for g in range(user.size):
            blocks += rule.blocks[g] * (user[g] == m)
        attempt[m] = 0
        if blocks == 0:
            continue
        formats, backlog, mean = (
            rule.formats[blocks],
            rule.backlog[m],
            _mean_snr(belief, m, user, power),
        )
        chosen = _by_threshold(mean, rule.gain[m], formats, rule.thresholds_db[blocks], backlog)
        if belief.error_roots.size:
            snr = _draw_snr(belief, m, user, power, mean.size)
        else:
            snr = mean.reshape(1, mean.size)
        if rule.uses_error:
            chosen, risk[m] = _by_goodput(
                snr, max(chosen, 0), formats, rule.max_error_rate, backlog
            )
        elif chosen >= 0:
            risk[m] = _failures(snr, formats[chosen])[0]
        if chosen >= 0:
            mcs[m], payload[m], attempt[m] = chosen, min(formats[chosen, BITS], backlog), 1
        declined[m] = chosen < 0
    for g in range(user.size):
        if user[g] >= 0 and declined[user[g]]:
            user[g], power[g] = -1, 0.0
    return declined.any()
