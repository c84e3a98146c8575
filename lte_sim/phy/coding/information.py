"""A coded bit's equivocation: 1 - I, where I is the mutual information of BICM at its SNR."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lte_sim.support.arrays import Floats
from lte_sim.support.compiled import kernel
from lte_sim.support.lanes import LANES, Lanes, at_most, load, store

_HIGHEST_SNR = np.float32(1e6)


@kernel(allocates=False)
def equivocation_at(snr: Any, modulation: Any) -> Any:
    """1 / (1 + odds), where the odds I / (1 - I) are a rational function of the linear SNR.

    It is within 0.004 of the exact value, and keeps the precision of its argument.
    """
    return _rational(snr if snr < _HIGHEST_SNR else _HIGHEST_SNR, modulation)


@kernel(allocates=False)
def equivocation_of_lanes(snr: Lanes, modulation: Any) -> Lanes:
    return _rational(at_most(snr, _HIGHEST_SNR), modulation)


@kernel(allocates=False)
def _rational(s: Any, m: Any) -> Any:
    below = np.float32(1.0) + m.b1 * s
    return below / (below + s * (m.a1 + s * (m.a2 + s * (m.a3 + s * s * m.a5))))


@kernel(allocates=False)
def fill_equivocation(snr: Floats, modulation: Any, out: Floats) -> None:
    for i in range(0, snr.size, LANES):
        store(out, i, equivocation_of_lanes(load(snr, i), modulation))


def snr_at(equivocation: ArrayLike, modulation: Any) -> Floats:
    """The linear SNR, from -40 to 60 dB, that leaves each equivocation."""
    grid = np.geomspace(1e-4, 1e6, 2000)
    curve = np.empty(grid.size)
    fill_equivocation(grid, modulation, curve)
    return np.exp(np.interp(-np.log(equivocation), -np.log(curve), np.log(grid)))
