"""From modes to the response at a basis's frequencies."""

import numpy as np

from lte_sim.phy.basis.decomposition import Basis
from lte_sim.support.arrays import Complexes, Floats, Integers
from lte_sim.support.compiled import kernel
from lte_sim.support.lanes import LANES, Lanes, load, spread, store, weighted_sum


@kernel
def spread_variances(variances: Floats, basis: Basis, scale: Floats) -> Floats:
    """From (users, modes, times) to scale * the variance at (users, times * frequencies)."""
    users, modes, times = variances.shape
    frequencies = basis.shapes.shape[3]
    result = np.empty((users, times, frequencies))
    for m, t in np.ndindex(users, times):
        shapes = basis.shapes[basis.profile[m]]
        for f in range(0, frequencies, LANES):
            total = spread(0.0)
            for i in range(modes):
                real, imaginary = load(shapes[0, i], f), load(shapes[1, i], f)
                total += variances[m, i, t] * (real * real + imaginary * imaginary)
            store(result[m, t], f, scale[m] * total)
    return result.reshape(users, times * frequencies)


@kernel
def responses(modes: Complexes, basis: Basis, places: Integers) -> Complexes:
    """From (times, users, receive, transmit, modes) to the same with `places` for the modes."""
    result = np.empty((*modes.shape[:4], places.size), np.complex128)
    for time, m, r, t in np.ndindex(modes.shape[:4]):
        shapes = basis.shapes[basis.profile[m]]
        for k, f in enumerate(places):
            total = 0j
            for i in range(modes.shape[4]):
                total += modes[time, m, r, t, i] * complex(shapes[0, i, f], shapes[1, i, f])
            result[time, m, r, t, k] = total
    return result


@kernel
def response_at(modes: Complexes, shapes: Floats, places: Integers) -> Floats:
    """From (times, receive, transmit, modes) to (the first three, real or imaginary, places)."""
    chosen = shapes_at(shapes, places)
    result = np.zeros((*modes.shape[:3], 2, places.size))
    for time, r, t in np.ndindex(modes.shape[:3]):
        for k in range(0, places.size, LANES):
            real, imaginary = weighted_sum(modes[time, r, t], chosen[0], chosen[1], k)
            store(result[time, r, t, 0], k, real)
            store(result[time, r, t, 1], k, imaginary)
    return result


@kernel
def shapes_at(shapes: Floats, places: Integers) -> Floats:
    """One row of a `Basis`, at some frequencies, in single precision and padded to whole lanes."""
    chosen = np.empty((2, shapes.shape[1], -(-places.size // LANES) * LANES), np.float32)
    for part in range(2):
        for i in range(shapes.shape[1]):
            row, own = shapes[part, i], chosen[part, i]
            for k in range(0, own.size, LANES):
                store(own, k, spread(np.float32(0.0)))
            for k in range(places.size):
                own[k] = row[np.uint64(places[k])]
    return chosen


@kernel
def as_columns(modes: Complexes) -> Floats:
    """From (times, receive, transmit, modes) to the `columns` of `Channels`, one for each time."""
    times, receive, transmit, count = modes.shape
    width = -(-times // LANES) * LANES  # Whole lanes are quicker to load.
    columns = np.zeros((count, 2, receive, transmit, width), np.float32)
    for r, t in np.ndindex(receive, transmit):
        for time in range(times):
            for i in range(count):
                mode = modes[time, r, t, i]
                columns[i, 0, r, t, time], columns[i, 1, r, t, time] = mode.real, mode.imag
    return columns


@kernel(allocates=False)
def sum_columns(
    columns: Floats, shapes: Floats, f: int, r: int, t: int, first: int
) -> tuple[Lanes, Lanes]:
    """The real and imaginary response of one pair of antennas at frequency f, from a column on."""
    ax = by = ay = bx = spread(np.float32(0.0))
    for i in range(len(columns)):
        a, b = np.float32(shapes[0, i, f]), np.float32(shapes[1, i, f])
        x, y = load(columns[i, 0, r, t], first), load(columns[i, 1, r, t], first)
        ax, by, ay, bx = ax + a * x, by + b * y, ay + a * y, bx + b * x
    return ax - by, ay + bx
