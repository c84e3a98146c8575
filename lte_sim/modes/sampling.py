"""The complex response at a few places, for logs."""

import numpy as np

from lte_sim.arrays import Complexes, Floats, Integers
from lte_sim.compiled import kernel
from lte_sim.modes.decomposition import Basis


def responses(modes: Complexes, basis: Basis, places: Integers) -> Complexes:
    """From (times, users, branches, modes) to (times, users, branches, places)."""
    result = np.zeros((*modes.shape[:3], places.size), np.complex128)
    _add_responses(modes, basis.shapes, basis.profile, places, result)
    return result


@kernel(allocates=False)
def _add_responses(
    modes: Complexes, shapes: Floats, profile: Integers, places: Integers, result: Complexes
) -> None:
    times, users, branches, count = modes.shape
    for m in range(users):
        for i in range(count):
            real, imaginary = shapes[profile[m], 0, i], shapes[profile[m], 1, i]
            for k in range(places.size):
                shape = complex(real[places[k]], imaginary[places[k]])
                for t in range(times):
                    for b in range(branches):
                        result[t, m, b, k] += modes[t, m, b, i] * shape
