"""The resources that are still free in a decision, as a smaller band that an allocator can fill."""

from typing import NamedTuple

import numpy as np

from lte_sim.allocation.request import Request
from lte_sim.phy.messages.assignment import Assignment
from lte_sim.station.adaptation.base import Offer
from lte_sim.support.arrays import Flags, Floats, Integers, read_only
from lte_sim.support.compiled import bind, kernel


class _Scratch(NamedTuple):
    """Each array is as large as the whole band needs, and a part uses its beginning."""

    cnr: Floats  # (users * resources,)
    error_ratio: Floats  # (users * resources,)
    width: Floats
    resources: Integers
    assignment: Assignment


class FreePart:
    """`request` idles the resources of the `whole` that are free in the `offer`, and offers them.

    An allocator answers in `assignment`, which `put_back` copies to the whole. Each request
    overwrites the one before.
    """

    def __init__(self, band: Request, offer: Offer, whole: Assignment) -> None:
        self._band, self._offer, self._whole = band, offer, whole
        self._scratch = _Scratch(
            cnr=np.zeros(band.cnr.size),
            error_ratio=np.zeros(band.cnr.size),
            width=band.width.copy(),
            resources=band.resources.copy(),
            assignment=Assignment.idle(band.width.size),
        )
        self.assignment = self._scratch.assignment
        self._views: dict[int, tuple[Request, Assignment]] = {}  # By the number of resources.
        self._vacate, self._put_back = bind(_vacate), bind(_put_back)

    def put_back(self) -> None:
        self._put_back(self._scratch.assignment, self._offer.free, self._whole)

    def request(self) -> Request | None:
        """None if nobody can use the part."""
        count, budget = self._vacate(self._band, self._offer, self._whole, self._scratch)
        if not budget:
            return None
        part, self.assignment = self._views.get(count) or self._view(count)
        return Request(part.cnr, part.error_ratio, part.weights, part.width, budget, part.resources)

    def _view(self, count: int) -> tuple[Request, Assignment]:
        scratch, weights = self._scratch, self._offer.weights
        users = weights.size
        cnr, error_ratio = (
            read_only(flat[: users * count].reshape(users, count))
            for flat in (scratch.cnr, scratch.error_ratio)
        )
        width, resources = scratch.width[:count], scratch.resources[:count]
        assignment = Assignment(scratch.assignment.user[:count], scratch.assignment.power[:count])
        request = Request(cnr, error_ratio, weights, width, 0.0, resources)
        self._views[count] = request, assignment
        return self._views[count]


@kernel(allocates=False)
def _vacate(band: Request, offer: Offer, whole: Assignment, scratch: _Scratch) -> tuple[int, float]:
    """Returns the number of free resources, and the power that is left if anybody can use it.

    The weights are scaled to sum to 1, which keeps the last price a good guess.
    """
    weights, free = offer.weights, offer.free
    count, budget = 0, 0.0
    for k in range(free.size):
        if free[k]:
            whole.user[k], whole.power[k] = -1, 0.0
            scratch.assignment.user[count], scratch.assignment.power[count] = -1, 0.0
            scratch.resources[count], scratch.width[count] = k, band.width[k]
            count += 1
        budget += band.width[k] * (1.0 - whole.power[k])
    total = weights.sum()
    for m in range(weights.size):
        if weights[m] > 0.0:  # No allocator reads the other rows.
            weights[m] /= total
            for i in range(count):
                scratch.cnr[m * count + i] = band.cnr[m, scratch.resources[i]]
                scratch.error_ratio[m * count + i] = band.error_ratio[m, scratch.resources[i]]
    return count, budget if count > 0 and budget > 1e-9 and total > 0.0 else 0.0


@kernel(allocates=False)
def _put_back(part: Assignment, free: Flags, whole: Assignment) -> None:
    i = 0
    for k in range(free.size):
        if free[k]:
            whole.user[k], whole.power[k] = part.user[i], part.power[i]
            i += 1
