"""What a link delivers at each SNR, as a smooth curve that ends at its highest rate.

A transport block has one rate for all its resources, so no resource has a rate of its own. This
curve stands for what a resource adds to its block. Allocators rank users and load power by it.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lte_sim.allocation.expected_bits import SURFACE_SNR, SURFACE_UNCERTAINTY, as_surface
from lte_sim.allocation.goodput.headroom_table import (
    HEADROOM,
    LOG_COSTS,
    ROWS,
    SUCCESS,
    GoodputTables,
    profit_bounds,
)
from lte_sim.allocation.goodput.outage import gain_distribution
from lte_sim.support.arrays import Floats

_SHARPNESS = 10  # Of the corner. The curve is 7 % short of the top there, and 2 % at 3 dB more.


class RateCurve(NamedTuple):
    """scale * log2(1 + snr / gap) bits per resource element, levelling off at `top`.

    The corner is rounded, because a channel varies within a resource and needs some headroom.
    """

    scale: float
    gap: float
    top: float

    @classmethod
    def through(cls, rates: Sequence[float], thresholds: Sequence[float]) -> "RateCurve":
        """The least relative error from rates and the SNRs that they need. It meets the highest."""
        gaps = np.geomspace(0.5, 50, 200)[:, None]
        bits = np.log2(1 + np.array(thresholds) / gaps)
        scales = rates[-1] / bits[:, -1:]
        best = (np.log(scales * bits / rates) ** 2).sum(axis=1).argmin()
        return cls(float(scales[best, 0]), float(gaps[best, 0]), float(rates[-1]))

    def bits(self, snr: Floats) -> Floats:
        share = self.scale * np.log2(1 + snr / self.gap) / self.top
        return self.top * share / (1 + share**_SHARPNESS) ** (1 / _SHARPNESS)


@lru_cache(maxsize=8)
def _mean_bits(curve: RateCurve, branches: int) -> Floats:
    """The curve's mean over the forecast's error, as (uncertainties, mean SNRs)."""
    gains, chances = gain_distribution(SURFACE_UNCERTAINTY[1:], branches)
    uncertain = np.einsum("ug,ugs->us", chances, curve.bits(gains[..., None] * SURFACE_SNR))
    return np.vstack([curve.bits(SURFACE_SNR), uncertain])


def curve_surface(curve: RateCurve, branches: int) -> Floats:
    return as_surface(_mean_bits(curve, branches))


@lru_cache(maxsize=8)
def curve_tables(curve: RateCurve, branches: int) -> GoodputTables:
    """For the goodput solver, as a table of one rate whose "chance of success" is the bits.

    The curve is concave, so the SNR worth buying is the one at which its slope equals the cost.
    """
    bits = _mean_bits(curve, branches)
    slopes = np.minimum.accumulate(np.diff(bits) / np.diff(SURFACE_SNR), axis=1)
    between = np.sqrt(SURFACE_SNR[1:] * SURFACE_SNR[:-1])
    coarse = np.zeros((len(bits), LOG_COSTS.size, 2))
    for row, slope, own_bits in zip(coarse, slopes, bits, strict=True):
        snr = np.interp(-LOG_COSTS, -np.log(np.maximum(slope, 1e-12)), between, left=0.0)
        row[:, HEADROOM], row[:, SUCCESS] = snr, np.interp(snr, SURFACE_SNR, own_bits, left=0.0)
    # The solver's rows lie closer together than the surface's.
    below, part = np.divmod(np.linspace(0, len(bits) - 1 - 1e-9, ROWS), 1)
    lower, upper = coarse[below.astype(int)], coarse[below.astype(int) + 1]
    margins = lower + part[:, None, None] * (upper - lower)
    ladder = np.array([[1.0], [1.0], [0.0]])
    no_table = np.zeros((0, 0, 0), np.float32)
    surface = curve_surface(curve, branches)
    return GoodputTables(ladder, margins, profit_bounds(ladder, margins), no_table, 0.0, surface)
