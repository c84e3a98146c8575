"""A quick bound on every profit, so that only the users who might win a resource are priced.

This is the one pass over all users and resources, so it runs in single precision. It decides
nothing: each bound is raised by more than its own error.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lte_sim.allocation.capacity.bids import CapacityProblem
from lte_sim.support.arrays import Floats
from lte_sim.support.compiled import kernel

_ONE_BITS, _FRACTION_BITS = 0x3F800000, 0x007FFFFF
_MARGIN = 1e-3  # In nats. The rough logarithm is within 6e-4.
_MOST_NATS = 710.0  # The logarithm of the largest double.


class Shortlist(NamedTuple):
    """Bounds on profit, in units of the largest weight. Users whose weight is 0 have no row."""

    users: NDArray[np.int32]  # Each row's user.
    bounds: Floats  # (rows, resources)
    leader: NDArray[np.int32]  # For each resource, the user with the largest bound.
    best: Floats  # For each resource, the largest bound, or 0 if it is negative.
    runner_up: Floats  # For each resource, the second largest bound, or 0 if it is negative.
    unit: float  # The largest weight.


@kernel
def empty_shortlist(weights: Floats, resources: int) -> Shortlist:
    users = np.empty(weights.size + resources, np.int32)
    rows = 0
    unit = 0.0
    for m in range(weights.size):
        if weights[m] > 0.0:
            users[rows], unit = m, max(unit, weights[m])
            rows += 1
    table = np.empty((rows + 2, resources), np.float32)
    return Shortlist(users[:rows], table[:rows], users[weights.size :], table[-2], table[-1], unit)


@kernel(allocates=False)
def _rough_log(x: np.float32) -> np.float32:
    """A float's bits, read as an integer, are a piecewise linear log2. A cubic adds the bulge."""
    single, bits = np.float32, np.float32(x).view(np.int32)
    fraction = single(np.int32(bits & _FRACTION_BITS)) * single(2.0**-23)
    bulge = fraction * (single(1) - fraction) * (single(0.2931) - single(0.1103) * fraction)
    return single(np.int32(bits - _ONE_BITS)) * single(np.log(2.0) * 2.0**-23) + bulge


@kernel(allocates=False)
def profit_bound(height: np.float32) -> np.float32:
    """At least water-filling's profit, for a mean that is `height` times the cut-off.

    Below the cut-off it is negative, and says by how much ln(level) must rise before any profit.
    """
    single, log = np.float32, _rough_log(height)
    depth = single(1) - single(1) / height
    bound = log + single(_MARGIN) - (depth if depth > single(0) else single(0))
    return bound if height < single(1e38) else single(_MOST_NATS)


@kernel(allocates=False)
def fill_shortlist(shortlist: Shortlist, problem: CapacityProblem, level: float) -> None:
    """Fill the shortlist for this level."""
    users, bounds, leader, best, runner_up, unit = shortlist
    for k in range(best.size):
        leader[k], best[k], runner_up[k] = users[0], 0.0, 0.0
    for row in range(users.size):
        user, m = users[row], np.uint64(users[row])
        scale = problem.weights[m] * level
        weight = np.float32(max(problem.weights[m] / unit, 1e-30))
        for k in range(best.size):  # Apart, so that the next loop has twice the lanes.
            bounds[row, k] = scale * (problem.cnr[m, k] + problem.error_ratio[m, k])
        for k in range(best.size):
            bound = bounds[row, k] = weight * profit_bound(bounds[row, k])
            leader[k] += (user - leader[k]) * (bound > best[k])  # An `if` would be far slower.
        for k in range(best.size):
            top, bound = best[k], bounds[row, k]
            best[k], runner_up[k] = np.fmax(top, bound), np.fmax(runner_up[k], np.fmin(top, bound))
