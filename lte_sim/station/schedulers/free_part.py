"""The resources that are still free in a decision, as a smaller band that an allocator can fill."""

from typing import NamedTuple

import numpy as np

from lte_sim.allocation.request import Request
from lte_sim.phy.messages.assignment import Assignment
from lte_sim.support.arrays import Flags, Floats, Integers, read_only
from lte_sim.support.compiled import bind, kernel


class _Room(NamedTuple):
    """Each array is as large as the whole band needs, and a part uses its beginning."""

    cnr: Floats  # These two are flat.
    error_ratio: Floats
    width: Floats
    resources: Integers
    assignment: Assignment


class FreePart:
    """`request` idles the `free` resources of the `whole`, and offers them to `weights`.

    An allocator answers in `assignment`, which `put_back` copies to the whole. Each request
    overwrites the one before.
    """

    def __init__(self, band: Request, weights: Floats, free: Flags, whole: Assignment) -> None:
        cnr, error_ratio = np.zeros((2, band.cnr.size))
        room = _Room(
            cnr, error_ratio, band.width.copy(), band.resources.copy(), Assignment.idle(free.size)
        )
        self._room, self._weights, self.assignment = room, weights, room.assignment
        self._views: dict[int, tuple[Request, Assignment]] = {}  # By the number of resources.
        self._vacate = bind(_vacate, band, weights, free, whole, room)
        self.put_back = bind(_put_back, room.assignment, free, whole)

    def request(self) -> Request | None:
        """None if nobody can use the part."""
        count, budget = self._vacate()
        if not budget:
            return None
        part, self.assignment = self._views.get(count) or self._view(count)
        return Request(part.cnr, part.error_ratio, part.weights, part.width, budget, part.resources)

    def _view(self, count: int) -> tuple[Request, Assignment]:
        room, users = self._room, self._weights.size
        cnr, error_ratio = (
            read_only(flat[: users * count].reshape(users, count))
            for flat in (room.cnr, room.error_ratio)
        )
        width, resources = room.width[:count], room.resources[:count]
        assignment = Assignment(room.assignment.user[:count], room.assignment.power[:count])
        request = Request(cnr, error_ratio, self._weights, width, 0.0, resources)
        self._views[count] = request, assignment
        return self._views[count]


@kernel(allocates=False)
def _vacate(
    band: Request, weights: Floats, free: Flags, whole: Assignment, room: _Room
) -> tuple[int, float]:
    """Returns the number of free resources, and the power that is left if anybody can use it.

    The weights are scaled to sum to 1, which keeps the last price a good guess.
    """
    count, budget = 0, 0.0
    for k in range(free.size):
        if free[k]:
            whole.user[k], whole.power[k] = -1, 0.0
            room.assignment.user[count], room.assignment.power[count] = -1, 0.0
            room.resources[count], room.width[count] = k, band.width[k]
            count += 1
        budget += band.width[k] * (1.0 - whole.power[k])
    total = weights.sum()
    for m in range(weights.size):
        if weights[m] > 0.0:  # No allocator reads the other rows.
            weights[m] /= total
            for i in range(count):
                room.cnr[m * count + i] = band.cnr[m, room.resources[i]]
                room.error_ratio[m * count + i] = band.error_ratio[m, room.resources[i]]
    return count, budget if count > 0 and budget > 1e-9 and total > 0.0 else 0.0


@kernel(allocates=False)
def _put_back(part: Assignment, free: Flags, whole: Assignment) -> None:
    i = 0
    for k in range(free.size):
        if free[k]:
            whole.user[k], whole.power[k] = part.user[i], part.power[i]
            i += 1
