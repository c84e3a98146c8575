"""The chance that a committed rate gets through: Marcum's Q function of order `branches`.

`headroom` is the mean SNR over the SNR that the rate needs. An amplitude is the root of the
gain, in units that give the error, summed over branches, a variance of 2.
"""

import math
from functools import cache

import numpy as np
from scipy.special import chndtr, i0e, i1e, ive

from lte_sim.support.arrays import Floats
from lte_sim.support.compiled import kernel
from lte_sim.support.vectormath import bilinear, locate

ON_THRESHOLD = 1.0 - 1e-10  # An SNR on a threshold reaches it, whatever rounding has done.
_ROWS = 257
_COLUMNS = 701
_REACH = 7.0


def exact_success(headroom: Floats, uncertainty: Floats, branches: int) -> Floats:
    """P(headroom g >= 1) for a gain g of mean 1."""
    certain = uncertainty < 1e-10
    spread = np.where(certain, 1.0, uncertainty) / (2 * branches)
    need = 1 / (spread * np.maximum(headroom, 1e-30))
    chance = 1 - chndtr(need, 2 * branches, (1 - uncertainty) / spread)
    return np.where(certain, headroom >= ON_THRESHOLD, chance)


def _bessel_factor(a: Floats, b: Floats, order: int) -> Floats:
    """(b / a)^order I_order(a b) exp(-a b)."""
    if order == 0:
        return i0e(a * b)
    a = np.maximum(a, 1e-9)
    z = a * b
    # The recurrence is stable where z exceeds the order. SciPy's `ive` is slow, and fails by 1e10.
    large = np.maximum(z, order)
    below = i0e(large)
    scaled = i1e(large)
    for n in range(1, order):
        below, scaled = scaled, below - 2 * n / large * scaled
    scaled[z < order] = ive(order, z[z < order])
    return (b / a) ** order * scaled


def rice_tail(centre: Floats, amplitude: Floats, branches: int) -> tuple[Floats, Floats]:
    """The amplitude's density (Rice's, with 2 axes for each branch), and the mass above each.

    Each row of `amplitude` rises in small steps and must span all the mass that matters.
    """
    positive = np.maximum(amplitude, 0.0)
    a, b = np.broadcast_arrays(math.sqrt(branches) * centre, math.sqrt(branches) * positive)
    density = math.sqrt(branches) * b * np.exp(-((b - a) ** 2) / 2)
    matters = density > 1e-40
    density[matters] *= _bessel_factor(a[matters], b[matters], branches - 1)
    density[~matters] = 1e-300  # Not 0, so that it has a logarithm.
    slices = (density[:, 1:] + density[:, :-1]) / 2 * np.diff(positive)
    tail = np.pad(np.cumsum(slices[:, ::-1], axis=1)[:, ::-1], ((0, 0), (0, 1)))
    return density, tail / tail[:, :1]


def gain_distribution(uncertainty: Floats, branches: int) -> tuple[Floats, Floats]:
    """Gains of mean 1 and their chances, as (uncertainties, gains), to take expectations over."""
    spread = uncertainty[:, None] / 2
    middle = np.sqrt(1 / spread - 1 / branches)
    reach = 5 / math.sqrt(branches)
    lowest = np.maximum(middle - reach, 0)
    amplitude = lowest + (middle + reach - lowest) * np.linspace(0, 1, 81)[1:] ** 1.5
    density, _ = rice_tail(np.sqrt(1 / spread - 2), amplitude, branches)
    mass = density * np.gradient(amplitude, axis=1)
    return spread * amplitude**2, mass / mass.sum(axis=1, keepdims=True)


@cache
def success_table(branches: int = 1) -> Floats:
    """The mass above amplitude b, for an estimate of amplitude a, over 1 / (1 + a) and b - a.

    More branches make it fall more steeply, so they get more columns.
    """
    centre = 1 / np.maximum(np.linspace(0, 1, _ROWS), 1e-7)[:, None] - 1
    steps = 2 * round((_COLUMNS - 1) * math.sqrt(branches))
    tail = rice_tail(centre, centre + np.linspace(-_REACH, _REACH, steps + 1), branches)[1]
    return np.ascontiguousarray(tail[:, ::2, None], dtype=np.float32)


@kernel(allocates=False)
def success(headroom: float, uncertainty: float, table: Floats) -> float:
    """`exact_success` from the table, to within 1e-4."""
    if uncertainty < 1e-14 or headroom <= 0.0:
        return 1.0 if headroom >= ON_THRESHOLD else 0.0
    scale = 2.0 / uncertainty
    centre = math.sqrt(max(scale - 2.0, 0.0))
    excess = math.sqrt(scale / headroom) - centre
    columns = table.shape[1]
    row = locate((_ROWS - 1) / (1.0 + centre), _ROWS)
    return bilinear(table, row, locate((excess / _REACH + 1.0) * (columns - 1) / 2, columns), 0)


@kernel(allocates=False)
def best_rate(
    snr: float, uncertainty: float, ladder: Floats, least_success: float, table: Floats
) -> tuple[int, float]:
    """The CQI with the best expected goodput (0 for none) and its chance of success.

    `ladder` holds the rates in row 0 and their thresholds in row 1.
    """
    reach = snr * (1.0 + 1.5 * math.sqrt(uncertainty)) / ON_THRESHOLD  # Higher rates never pay.
    top = 1
    for j in range(1, ladder.shape[1]):
        top += ladder[1, j] <= reach
    best, best_goodput, best_chance = 0, 0.0, 0.0
    for j in range(top - 1, -1, -1):
        if ladder[0, j] <= best_goodput:
            break
        chance = success(snr / ladder[1, j], uncertainty, table)
        if chance >= least_success and ladder[0, j] * chance > best_goodput:
            best = j + 1
            best_goodput = ladder[0, j] * chance
            best_chance = chance
    return best, best_chance
