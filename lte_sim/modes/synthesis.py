"""From modes, as (times, users, branches, modes), to the response at a basis's frequencies."""

import numpy as np

from lte_sim.arrays import Complexes, Floats
from lte_sim.compiled import kernel, stack_array
from lte_sim.modes.decomposition import Basis

SPAN = 128  # So many frequencies at a time keep the shapes in the fastest cache.
_LANES = 4  # The doubles in a vector register.


@kernel
def spread_variances(variances: Floats, basis: Basis, scale: Floats) -> Floats:
    """From (users, modes, times) to scale * the variance at (users, times * frequencies)."""
    (users, modes, times), (shapes, profile) = variances.shape, basis
    frequencies = shapes.shape[3]
    result = np.empty((users, times * frequencies))
    powers, total = np.empty((modes + 2, SPAN)), stack_array(SPAN, np.float64)
    for k in range(SPAN):  # Two empty modes, so that they can be taken three at a time.
        powers[modes, k] = powers[modes + 1, k] = 0.0
    for first in range(0, frequencies, SPAN):
        count = min(frequencies - first, SPAN)
        for m in range(users):
            if m == 0 or profile[m] != profile[m - 1]:
                _mode_powers(shapes[profile[m]], first, count, powers)
            for t in range(times):
                _sum_powers(variances[m, :, t], powers, count, total)
                for k in range(count):
                    result[m, np.uint64(t * frequencies + first + k)] = scale[m] * total[k]
    return result


@kernel(allocates=False)
def _mode_powers(shapes: Floats, first: int, count: int, powers: Floats) -> None:
    for i in range(shapes.shape[1]):
        for k in range(count):
            f = np.uint64(first + k)
            powers[i, k] = shapes[0, i, f] ** 2 + shapes[1, i, f] ** 2


@kernel(allocates=False)
def _sum_powers(variances: Floats, powers: Floats, count: int, total: Floats) -> None:
    for k in range(count):
        total[k] = 0.0
    last = variances.size - 1
    for i in range(0, variances.size, 3):
        a, b, c = variances[i], variances[min(i + 1, last)], variances[min(i + 2, last)]
        for k in range(count):
            total[k] += a * powers[i, k] + b * powers[i + 1, k] + c * powers[i + 2, k]


@kernel(allocates=False)
def _add_mode(total: complex, mode: complex, shapes: Floats, i: int, f: np.uint64) -> complex:
    """total + mode * shape, written out so that it is four fused multiply-adds."""
    real, imaginary = shapes[0, i, f], shapes[1, i, f]
    return complex(
        total.real + mode.real * real - mode.imag * imaginary,
        total.imag + mode.real * imaginary + mode.imag * real,
    )


@kernel(allocates=False)
def _sum_modes(
    modes: Complexes, shapes: Floats, first: int, work: tuple[Floats, Floats], count: int
) -> None:
    """Put the response at `count` frequencies from `first` into work's real and imaginary part."""
    real, imaginary = work
    threes = modes.size - modes.size % 3  # Three at a time saves two thirds of the stores.
    for i in range(0, threes, 3):
        a, b, c = modes[i], modes[i + 1], modes[i + 2]
        for k in range(count):
            f = np.uint64(first + k)
            total = _add_mode(complex(real[k], imaginary[k]) if i else 0j, a, shapes, i, f)
            total = _add_mode(_add_mode(total, b, shapes, i + 1, f), c, shapes, i + 2, f)
            real[k], imaginary[k] = total.real, total.imag
    for i in range(threes, modes.size):
        a = modes[i]
        for k in range(count):
            total = complex(real[k], imaginary[k]) if i else 0j
            total = _add_mode(total, a, shapes, i, np.uint64(first + k))
            real[k], imaginary[k] = total.real, total.imag


@kernel(allocates=False)
def combined_gain(modes: Complexes, shapes: Floats, first: int, scale: float, out: Floats) -> None:
    """Fill `out` with scale * |response|^2, summed over branches, from frequency `first` on.

    `modes` is one user's (branches, modes), and `shapes` is its row of a `Basis`.
    """
    real, imaginary = work = stack_array(SPAN, np.float64), stack_array(SPAN, np.float64)
    for start in range(0, out.size, SPAN):
        count = min(out.size - start, SPAN)
        # A few frequencies too many cost less than a loop's scalar remainder.
        padded = min(count + -count % _LANES, shapes.shape[2] - first - start)
        for branch in range(modes.shape[0]):
            _sum_modes(modes[branch], shapes, first + start, work, padded)
            for k in range(count):
                place, gain = np.uint64(start + k), scale * (real[k] ** 2 + imaginary[k] ** 2)
                out[place] = out[place] + gain if branch else gain


@kernel(allocates=False)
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
