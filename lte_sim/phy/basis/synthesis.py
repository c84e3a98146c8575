"""From modes to the response at a basis's frequencies."""

import numpy as np

from lte_sim.phy.basis.decomposition import Basis
from lte_sim.support.arrays import Complexes, Floats, Integers
from lte_sim.support.compiled import inlined, kernel, stack_array

SPAN = 128  # So many frequencies at a time keep the shapes in the fastest cache.


@kernel
def spread_variances(variances: Floats, basis: Basis, scale: Floats) -> Floats:
    """From (users, modes, times) to scale * the variance at (users, times * frequencies)."""
    users, modes, times = variances.shape
    shapes, profile = basis
    frequencies = shapes.shape[3]
    result = np.empty((users, times * frequencies))
    powers = np.empty((modes + 2, SPAN))
    total = stack_array(SPAN, np.float64)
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


@kernel
def response_at(modes: Complexes, shapes: Floats, places: Integers) -> Floats:
    """From (times, receive, transmit, modes) to (the first three, real or imaginary, places)."""
    chosen = shapes_at(shapes, places)
    result = np.zeros((*modes.shape[:3], 2, places.size))
    for time, r, t in np.ndindex(modes.shape[:3]):
        own = result[time, r, t]
        sum_modes(modes[time, r, t], chosen, 0, places.size, own[0], own[1])
    return result


@kernel
def shapes_at(shapes: Floats, places: Integers) -> Floats:
    """One row of a `Basis`, at some of its frequencies."""
    chosen = np.empty((2, shapes.shape[1], places.size))
    for part in range(2):
        for i in range(shapes.shape[1]):
            for k in range(places.size):
                chosen[part, i, k] = shapes[part, i, np.uint64(places[k])]
    return chosen


@kernel
def as_columns(modes: Complexes, width: int) -> Floats:
    """From (times, receive, transmit, modes) to the `columns` of `Channels`, `width` of them."""
    times, receive, transmit, count = modes.shape
    columns = np.zeros((count, 2, receive, transmit, width), np.float32)
    for time, r, t, i in np.ndindex(times, receive, transmit, count):
        mode = modes[time, r, t, i]
        columns[i, 0, r, t, time], columns[i, 1, r, t, time] = mode.real, mode.imag
    return columns


@inlined
def sum_columns(columns: Floats, shapes: Floats, f: int, response: Floats) -> None:
    """Fill `response`, which has the shape of one mode's columns. One long loop covers them all."""
    real, imaginary, count = response[0].flat, response[1].flat, response[0].size
    for c in range(count):
        real[c] = imaginary[c] = 0.0
    for i in range(0, len(columns), 2):  # Two modes at a time halve the writes.
        j = min(i + 1, len(columns) - 1)
        share = np.float32(j > i)  # An odd last mode has no partner.
        a, b = np.float32(shapes[0, i, f]), np.float32(shapes[1, i, f])
        p, q = share * np.float32(shapes[0, j, f]), share * np.float32(shapes[1, j, f])
        x, y = columns[i, 0].flat, columns[i, 1].flat
        u, v = columns[j, 0].flat, columns[j, 1].flat
        if a == 0.0 and b == 0.0 and p == 0.0 and q == 0.0:
            continue
        for c in range(count):
            real[c] += a * x[c] - b * y[c] + p * u[c] - q * v[c]
            imaginary[c] += a * y[c] + b * x[c] + p * v[c] + q * u[c]
