"""From modes to the response at a basis's frequencies."""

import numpy as np

from lte_sim.arrays import Complexes, Floats, Integers
from lte_sim.compiled import kernel, stack_array
from lte_sim.modes.decomposition import Basis

SPAN = 128  # So many frequencies at a time keep the shapes in the fastest cache.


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
def sum_modes(
    modes: Complexes, shapes: Floats, first: int, count: int, real: Floats, imaginary: Floats
) -> None:
    """The response of one pair of antennas, at `count` frequencies from `first`."""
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


@kernel
def responses(modes: Complexes, basis: Basis, places: Integers) -> Complexes:
    """From (times, users, receive, transmit, modes) to the same with `places` for the modes."""
    result = np.zeros((*modes.shape[:4], places.size), np.complex128)
    for time, m, r, t, i in np.ndindex(modes.shape):
        mode, shapes = modes[time, m, r, t, i], basis.shapes[basis.profile[m]]
        for k, f in enumerate(places):
            result[time, m, r, t, k] += mode * complex(shapes[0, i, f], shapes[1, i, f])
    return result
