"""Which resources are still to be had in one decision, and which users may have them."""

import numpy as np

from lte_sim.allocation.request import Request, Solution
from lte_sim.phy.messages.assignment import Assignment
from lte_sim.station.adaptation.base import Offer
from lte_sim.station.adaptation.objectives import Allocator
from lte_sim.station.schedulers.free_part import FreePart
from lte_sim.station.schedulers.interface import CellView
from lte_sim.station.schedulers.tiers import Tiers
from lte_sim.support.arrays import Flags, Floats
from lte_sim.support.compiled import bind, kernel


def whole_band(view: CellView, weights: Floats) -> Request:
    """A request that follows the cell's forecast and these weights from step to step."""
    (cnr, error_ratio), width = view.link.resource_csi, view.link.width
    return Request(cnr, error_ratio, weights, width, float(width.sum()), np.arange(width.size))


class Offers:
    """`first`, `rest` and `without` give a request for an allocator, or None if there is nothing.

    The resources that are taken keep their users in the `assignment`, and those users get no more.
    """

    def __init__(self, band: Request, assignment: Assignment, tiers: Tiers) -> None:
        self._band, self._assignment, self._tiers = band, assignment, tiers
        self.offer = Offer(
            weights=np.zeros(band.weights.size),
            free=np.ones(band.width.size, bool),
            wanted_bits=tiers.wanted_bits,
            is_satisfied=np.zeros(band.weights.size, bool),
        )
        self._part = FreePart(band, self.offer, assignment)
        self._nobody = self._declined = np.zeros(band.weights.size, bool)
        self._open, self._copy_taken = bind(_open), bind(_copy_taken)

    def first(self, view: CellView) -> Request | None:
        self._declined = self._nobody
        if self._open(self.offer, self._band.weights, view.waiting, view.is_taken):
            return self._band
        self._copy_taken(self.offer, view.taken, self._assignment)
        return self._part.request()

    def rest(self) -> Request | None:
        """What is free in the `offer` now, to those who are in it or have a further tier."""
        self._tiers.advance(self.offer)
        return self._part.request()

    def without(self, view: CellView, declined: Flags) -> Request | None:
        """All that was first offered, to all but these users and those who declined before."""
        self._declined = self._declined | declined
        self._tiers.restart()
        self._open(self.offer, self._band.weights, view.waiting, view.is_taken)
        self._copy_taken(self.offer, view.taken, self._assignment)
        self.offer.weights[self._declined] = 0.0
        return self._part.request()

    def allocate(self, allocator: Allocator, request: Request) -> Solution:
        """Put the allocator's answer to the newest request in the whole band's assignment."""
        if request is self._band:
            return allocator(request, self._assignment)
        solution = allocator(request, self._part.assignment)
        self._part.put_back()
        return solution


@kernel(allocates=False)
def _open(offer: Offer, weights: Floats, waiting: Flags, is_taken: Flags) -> bool:
    """Offer what is not taken. Returns whether that is the whole band, at the weights as given."""
    is_wanted, is_whole = False, True
    for m in range(weights.size):
        offer.weights[m], offer.is_satisfied[m] = weights[m] * waiting[m], False
        is_wanted |= waiting[m]
        is_whole &= offer.weights[m] == weights[m]
    for k in range(is_taken.size):
        offer.free[k] = not is_taken[k]
        is_whole &= not is_taken[k]
    return is_wanted and is_whole


@kernel(allocates=False)
def _copy_taken(offer: Offer, taken: Assignment, assignment: Assignment) -> None:
    for k, m in enumerate(taken.user):
        if not offer.free[k]:
            assignment.user[k], assignment.power[k] = m, taken.power[k]
            if m >= 0:
                offer.weights[m] = 0.0
