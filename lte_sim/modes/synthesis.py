"""From modes, as (times, users, branches, modes), to the response at a basis's frequencies."""

import numpy as np

from lte_sim.arrays import Complexes, Floats
from lte_sim.compiled import inline, kernel
from lte_sim.modes.decomposition import Basis
from lte_sim.vectormath import stack_array

SPAN = 128  # So many frequencies at a time keep the shapes in the fastest cache.


def responses(modes: Complexes, basis: Basis) -> Complexes:
    """As (times, users, branches, frequencies). For traces, not for speed."""
    return np.stack([modes[:, m] @ basis.of(m) for m in range(basis.profile.size)], axis=1)


@kernel
def spread_variances(variances: Floats, basis: Basis, scale: Floats) -> Floats:
    """From (users, modes, times) to scale * the variance at (users, times * frequencies)."""
    (users, modes, times), (shapes, profile) = variances.shape, basis
    result = np.zeros((users, times, shapes.shape[3]))
    for m in range(users):
        for t in range(times):
            for i in range(modes):
                real, imaginary = shapes[profile[m], 0, i], shapes[profile[m], 1, i]
                variance = scale[m] * variances[m, i, t]
                for k in range(real.size):
                    result[m, t, k] += variance * (real[k] ** 2 + imaginary[k] ** 2)
    return result.reshape(users, -1)


@inline
def _sum_modes(
    modes: Complexes, shapes: Floats, first: int, work: tuple[Floats, Floats], count: int
) -> None:
    """Put the response at `count` frequencies from `first` into work's real and imaginary part."""
    real, imaginary = work
    for k in range(count):
        real[k] = imaginary[k] = 0.0
    threes = modes.size - modes.size % 3  # Three at a time saves two thirds of the stores.
    for i in range(0, threes, 3):
        a, b, c = modes[i], modes[i + 1], modes[i + 2]
        for k in range(count):
            f = np.uint64(first + k)
            total = (
                a * complex(shapes[0, i, f], shapes[1, i, f])
                + b * complex(shapes[0, i + 1, f], shapes[1, i + 1, f])
                + c * complex(shapes[0, i + 2, f], shapes[1, i + 2, f])
            )
            real[k] += total.real
            imaginary[k] += total.imag
    for i in range(threes, modes.size):
        a = modes[i]
        for k in range(count):
            f = np.uint64(first + k)
            term = a * complex(shapes[0, i, f], shapes[1, i, f])
            real[k] += term.real
            imaginary[k] += term.imag


@inline
def combined_gain(modes: Complexes, shapes: Floats, first: int, scale: float, out: Floats) -> None:
    """Fill `out` with scale * |response|^2, summed over branches, from frequency `first` on.

    `modes` is one user's (branches, modes), and `shapes` is its row of a `Basis`.
    """
    real, imaginary = work = stack_array(SPAN, np.float64), stack_array(SPAN, np.float64)
    for start in range(0, out.size, SPAN):
        count = min(out.size - start, SPAN)
        for branch in range(modes.shape[0]):
            _sum_modes(modes[branch], shapes, first + start, work, count)
            for k in range(count):
                place, gain = np.uint64(start + k), scale * (real[k] ** 2 + imaginary[k] ** 2)
                out[place] = out[place] + gain if branch else gain


@inline
def combined_gains(modes: Complexes, basis: Basis, scale: Floats, gains: Floats) -> None:
    """`combined_gain` for everybody, as (users, times * frequencies)."""
    frequencies = basis.shapes.shape[3]
    for first in range(0, frequencies, SPAN):
        count = min(frequencies - first, SPAN)
        for m in range(modes.shape[1]):
            shapes = basis.shapes[basis.profile[m]]
            for t in range(modes.shape[0]):
                start = t * frequencies + first
                combined_gain(modes[t, m], shapes, first, scale[m], gains[m, start : start + count])
