"""A quick bound on every profit, so that only the users who might win a resource are priced.

This is the one pass over all users and resources, so it runs in single precision. It decides
nothing: each bound is raised by more than its own error.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lte_sim.allocation.capacity.bids import Problem
from lte_sim.arrays import Floats
from lte_sim.compiled import kernel

_ONE_BITS, _FRACTION_BITS = 0x3F800000, 0x007FFFFF
_MARGIN = 1e-3  # In nats. The rough logarithm is within 6e-4.
_MOST_NATS = 710.0  # The logarithm of the largest double.


class Shortlist(NamedTuple):
    """Bounds on profit, in units of the largest weight. Users whose weight is 0 have no row.

    A key is a bound's bits, with its row in the lowest of them. Positive floats sort as their bits
    do, so a resource's largest key names its leader, and ranking needs no conditional store.
    """

    users: NDArray[np.int32]  # Each row's user.
    bounds: Floats  # (rows, resources)
    best_key: NDArray[np.int32]
    second_key: NDArray[np.int32]
    row_bits: int
    unit: float


@kernel
def empty_shortlist(weights: Floats, resources: int) -> Shortlist:
    space = np.empty(2 * resources + weights.size, np.int32)
    best, second, users = space[:resources], space[resources:], space[2 * resources :]
    rows, row_bits, unit = 0, 0, 0.0
    for m in range(weights.size):
        if weights[m] > 0.0:
            users[rows], row_bits, unit = m, row_bits | rows, max(unit, weights[m])
            rows += 1
    bounds = np.empty((rows, resources), np.float32)
    return Shortlist(users[:rows], bounds, best, second[:resources], row_bits, unit)


@kernel(allocates=False)
def leader(shortlist: Shortlist, k: int) -> int:
    """The user with the largest bound on resource k, or very nearly."""
    return int(shortlist.users[np.uint64(shortlist.best_key[k] & shortlist.row_bits)])


@kernel(allocates=False)
def runner_up(shortlist: Shortlist, k: int) -> np.float32:
    """At least the bound of every user but the leader."""
    return np.int32(shortlist.second_key[k] | shortlist.row_bits).view(np.float32)


@kernel(allocates=False)
def profit_bound(height: np.float32) -> np.float32:
    """At least water-filling's profit, for a mean that is `height` times the cut-off.

    Below the cut-off it is negative, and says by how much ln(level) must rise before any profit.
    """
    single, bits = np.float32, np.float32(height).view(np.int32)
    fraction = single(np.int32(bits & _FRACTION_BITS)) * single(2.0**-23)
    bulge = fraction * (single(1) - fraction) * (single(0.2931) - single(0.1103) * fraction)
    log = single(np.int32(bits - _ONE_BITS)) * single(np.log(2.0) * 2.0**-23) + bulge
    depth = single(1) - single(1) / height
    bound = log + single(_MARGIN) - (depth if depth > single(0) else single(0))
    return bound if height < single(1e38) else single(_MOST_NATS)


@kernel(allocates=False)
def draw_up(shortlist: Shortlist, problem: Problem, level: float) -> None:
    """Fill the shortlist for this level."""
    users, bounds, best, second, row_bits, unit = shortlist
    for k in range(best.size):
        best[k] = second[k] = 0
    for row in range(users.size):
        m = np.uint64(users[row])
        scale = problem.weights[m] * level
        weight = np.float32(max(problem.weights[m] / unit, 1e-30))
        for k in range(best.size):  # Apart, so that the next loop has twice the lanes.
            bounds[row, k] = scale * (problem.cnr[m, k] + problem.error_ratio[m, k])
        for k in range(best.size):
            bound = bounds[row, k] = weight * profit_bound(bounds[row, k])
            key = np.int32(np.float32(bound).view(np.int32) & ~row_bits | row)
            top = best[k]
            best[k], second[k] = max(top, key), max(second[k], min(top, key))
