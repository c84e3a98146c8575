"""SINR under transmit diversity and maximum-ratio combining, where no matrix algebra is needed.

SINR = scale * the sum of |h[r, t]|² over receive and transmit antennas. `scale` is the mean SINR of
one pair of antennas, times the power. It is the case of `layers` with one layer and white noise.
"""

import numpy as np

from lte_sim.phy.basis.decomposition import Basis
from lte_sim.phy.basis.synthesis import shapes_at
from lte_sim.support.arrays import Complexes, Floats, Integers
from lte_sim.support.compiled import inlined, kernel
from lte_sim.support.lanes import LANES, Lanes, load, spread, store, weighted_sum


@kernel(allocates=False)
def _gain(modes: Complexes, shapes: Floats, first: int) -> Lanes:
    """The sum of |h[r, t]|² at the frequencies from `first` on."""
    gain = spread(0.0)
    for r in range(modes.shape[0]):
        for t in range(modes.shape[1]):
            real, imaginary = weighted_sum(modes[r, t], shapes[0], shapes[1], first)
            gain += real * real + imaginary * imaginary
    return gain


@kernel(allocates=False)
def diversity_sinr_of_modes(
    modes: Complexes, shapes: Floats, first: int, scale: float, sinr: Floats
) -> None:
    """Fill `sinr` at the frequencies from `first` on.

    `modes` is one user's (receive, transmit, modes), and `shapes` is its row of a `Basis`.
    """
    for k in range(0, sinr.size, LANES):
        store(sinr, k, scale * _gain(modes, shapes, first + k))


@inlined
def diversity_sinr_at(
    gains: Complexes, shapes: Floats, places: Integers, scale: Floats, sinr: Floats
) -> None:
    """From (times, receive, transmit, modes) to (times * places), with a scale for each place."""
    _fill_rows(gains, shapes_at(shapes, places), scale, sinr)


@kernel(allocates=False)
def _fill_rows(gains: Complexes, shapes: Floats, scale: Floats, sinr: Floats) -> None:
    count = scale.size
    for t in range(len(gains)):
        row = sinr[t * count : (t + 1) * count]
        for k in range(0, count, LANES):
            store(row, k, load(scale, k) * _gain(gains[t], shapes, k))


@kernel(allocates=False)
def every_users_sinr(modes: Complexes, basis: Basis, scale: Floats, sinr: Floats) -> None:
    """From (times, users, receive, transmit, modes) to (users, times * frequencies)."""
    frequencies = basis.shapes.shape[3]
    for m in range(modes.shape[1]):
        shapes = basis.shapes[basis.profile[m]]
        for time in range(modes.shape[0]):
            own = sinr[m, time * frequencies : (time + 1) * frequencies]
            diversity_sinr_of_modes(modes[time, m], shapes, 0, scale[m], own)


def sinr_of_gains(gains: Complexes, scale: Floats) -> Floats:
    """From (times, users, receive, transmit, frequencies) to (users, times, frequencies)."""
    power = (gains.real**2 + gains.imag**2).sum(axis=(2, 3))
    return scale[:, None, None] * np.ascontiguousarray(power.swapaxes(0, 1))
