"""The one model of a block's risk: its chance of failure, given a forecast and that one's error.

Whole channels are drawn from the forecast. Each leaves the block's worst code block with some
equivocation, and the block fails if that is above what its format can decode. Few draws fail when
the risk is small, so they are not counted. A beta distribution is fitted to them by its mean and
variance, and the risk is its tail. `analysis/risk.py` checks it against the failures that follow.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lte_sim.phy.coding.information import equivocation_of_lanes
from lte_sim.support.arrays import Flags, Floats, Integers
from lte_sim.support.beta import beta_tail
from lte_sim.support.compiled import kernel, stack_array
from lte_sim.support.lanes import LANES, at_least, load, spread, store

PAIRS = LANES  # Each error is also used with its sign reversed, which costs next to nothing.
DRAWS = 2 * PAIRS  # In one set.
MOST_SETS = 61
_ONE_SET_RISK = 0.05  # One set has a draw or two that fail at this risk.


def sets_for(risk: float) -> int:
    """The sets of draws that it takes to judge so small a risk."""
    return min(math.ceil(_ONE_SET_RISK / max(risk, 1e-9) - 1e-9), MOST_SETS)


def time_weights(times: Sequence[float], data: Flags, most_code_blocks: int) -> Floats:
    """From values at these symbols to each code block's mean, along straight lines between them.

    The result is (code blocks in all, code block, times).
    """
    symbols = np.nonzero(data)[0].repeat(most_code_blocks)
    count = len(times)
    share = np.ones((symbols.size, 1))
    if count > 1:
        left = np.clip(np.searchsorted(times, symbols) - 1, 0, count - 2)
        part = ((symbols - np.take(times, left)) / np.diff(times)[left])[:, None]
        share = (1 - part) * np.eye(count)[left] + part * np.eye(count)[left + 1]
    weights = np.zeros((most_code_blocks + 1, most_code_blocks, count))
    for total in range(1, most_code_blocks + 1):
        weights[total, :total] = [own.mean(axis=0) for own in np.array_split(share, total)]
    return weights


@kernel(allocates=False)
def mean_equivocation(snr: Floats, rows: Integers, modulation: Any, out: Floats) -> None:
    """Average `snr`, (layers, frequencies, columns), over its layers and these frequencies."""
    share = np.float32(1.0 / (len(snr) * rows.size))
    for c in range(0, out.size, LANES):
        total = spread(np.float32(0.0))
        for layer in range(len(snr)):
            for row in rows:
                total += equivocation_of_lanes(load(snr[layer, row], c), modulation)
        store(out, c, share * total)


class Moments(NamedTuple):
    """The moments over the draws of y, which is the worst code block's equivocation e, to the 1.75.

    Against brute force on faded channels, the beta's tail at a risk of 1e-3 is up to three times
    too heavy with e itself, and up to twice too light with its square.
    """

    mean: float
    variance: float
    slope_squared: float  # The mean square of y's slope against the log-odds of e.


_POWER = 1.75


@kernel(allocates=False)
def _to_the_power(e: float) -> float:
    """e ** _POWER, by roots, which are much faster."""
    return e * math.sqrt(e * math.sqrt(e))


@kernel(allocates=False)
def worst_moments(equivocation: Floats, weights: Floats, symbols: int, code_blocks: int) -> Moments:
    """`equivocation` is (sets, slices of the block's band, sign * times * pairs).

    If there are more code blocks than `symbols`, each meets only some of those slices.
    """
    sets, slices, _ = equivocation.shape
    times, stride = weights.shape[2], slices * symbols / code_blocks
    met = min(max(round(stride), 1), slices)
    worst = stack_array(DRAWS, np.float32)
    total = squares = slopes = 0.0
    for number in range(sets):
        for sign in range(2):
            highest = spread(np.float32(0.0))
            for c in range(code_blocks):
                mean = spread(np.float32(0.0))
                for nth in range(met):
                    own = equivocation[number, (int(c * stride) + nth) % slices]
                    for t in range(times):
                        weight = np.float32(weights[code_blocks, c, t] / met)
                        mean += weight * load(own, (sign * times + t) * PAIRS)
                highest = at_least(mean, highest)
            store(worst, sign * PAIRS, highest)
        for draw in range(DRAWS):
            e = min(np.float64(worst[draw]), 1.0)
            y = _to_the_power(e)
            total, squares = total + y, squares + y * y
            slopes += (_POWER * y * (1.0 - e)) ** 2
    draws = sets * DRAWS
    unbiased = draws / (draws - 2.0)  # The two draws of a pair are not independent.
    variance = unbiased * max(squares / draws - (total / draws) ** 2, 0.0)
    return Moments(total / draws, variance, slopes / draws)


@kernel(allocates=False)
def failure_chance(moments: Moments, limit: float, deviation: float, transmissions: int) -> float:
    """The chance that the mean of so many independent draws has an equivocation above `limit`.

    The decoder's own curve has this `deviation` in the log-odds, which adds to the draws' variance.
    """
    variance = moments.variance / transmissions + deviation**2 * moments.slope_squared
    return beta_tail(moments.mean, variance, _to_the_power(limit))
