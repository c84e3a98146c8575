"""SINR under transmit diversity and maximum-ratio combining, where no matrix algebra is needed.

SINR = scale * the sum of |h[r, t]|² over receive and transmit antennas. `scale` is the mean SINR of
one pair of antennas, times the power. It is the case of `layers` with one layer and white noise.
"""

from typing import Any

import numpy as np

from lte_sim.phy.basis.decomposition import Basis
from lte_sim.phy.basis.synthesis import SPAN, shapes_at, sum_modes
from lte_sim.support.arrays import Complexes, Floats, Integers
from lte_sim.support.compiled import inlined, kernel, stack_array

_LANES = 4  # The doubles in a vector register.


@kernel(allocates=False)
def _add_pair(real: Floats, imaginary: Floats, scale: float, is_first: bool, sinr: Floats) -> None:
    for k in range(sinr.size):
        gain = scale * (real[k] ** 2 + imaginary[k] ** 2)
        sinr[k] = gain if is_first else sinr[k] + gain


@kernel(allocates=False)
def diversity_sinr(response: Floats, scale: Any, sinr: Floats) -> None:
    """Fill `sinr` (samples) from `response` (real or imaginary, receive, transmit, samples)."""
    for r in range(response.shape[1]):
        for t in range(response.shape[2]):
            _add_pair(response[0, r, t], response[1, r, t], scale, r + t == 0, sinr)


@kernel(allocates=False)
def diversity_sinr_of_modes(
    modes: Complexes, shapes: Floats, first: int, scale: float, sinr: Floats
) -> None:
    """The same at the frequencies from `first` on, without keeping the response.

    `modes` is one user's (receive, transmit, modes), and `shapes` is its row of a `Basis`.
    """
    real, imaginary = stack_array(SPAN, np.float64), stack_array(SPAN, np.float64)
    for start in range(0, sinr.size, SPAN):
        count = min(sinr.size - start, SPAN)
        # A few frequencies too many cost less than a loop's scalar remainder.
        padded = min(count + -count % _LANES, shapes.shape[2] - first - start)
        for r in range(modes.shape[0]):
            for t in range(modes.shape[1]):
                sum_modes(modes[r, t], shapes, first + start, padded, real, imaginary)
                _add_pair(real, imaginary, scale, r + t == 0, sinr[start : start + count])


@inlined
def diversity_sinr_at(
    gains: Complexes, shapes: Floats, places: Integers, scale: Floats, sinr: Floats
) -> None:
    """From (times, receive, transmit, modes) to (times * places), with a scale for each place."""
    _fill_rows(gains, shapes_at(shapes, places), scale, sinr)


@kernel(allocates=False)
def _fill_rows(gains: Complexes, shapes: Floats, scale: Floats, sinr: Floats) -> None:
    count = shapes.shape[2]
    for t in range(len(gains)):
        row = sinr[t * count : (t + 1) * count]
        diversity_sinr_of_modes(gains[t], shapes, 0, 1.0, row)
        for k in range(count):
            row[k] *= scale[k]


@kernel(allocates=False)
def every_users_sinr(modes: Complexes, basis: Basis, scale: Floats, sinr: Floats) -> None:
    """From (times, users, receive, transmit, modes) to (users, times * frequencies)."""
    frequencies = basis.shapes.shape[3]
    for first in range(0, frequencies, SPAN):
        count = min(frequencies - first, SPAN)
        for m in range(modes.shape[1]):
            shapes = basis.shapes[basis.profile[m]]
            for time in range(modes.shape[0]):
                start = time * frequencies + first
                own = sinr[m, start : start + count]
                diversity_sinr_of_modes(modes[time, m], shapes, first, scale[m], own)


def sinr_of_gains(gains: Complexes, scale: Floats) -> Floats:
    """From (times, users, receive, transmit, frequencies) to (users, times, frequencies)."""
    times, users, receive, transmit, frequencies = gains.shape
    parts = np.stack([gains.real, gains.imag]).transpose(0, 3, 4, 2, 1, 5)
    sinr = np.empty(users * times * frequencies)
    diversity_sinr(np.ascontiguousarray(parts).reshape(2, receive, transmit, -1), 1.0, sinr)
    return scale[:, None, None] * sinr.reshape(users, times, frequencies)
