"""Which resources are still to be had in one decision, and which users may have them."""

from typing import NamedTuple

import numpy as np

from lte_sim.allocation.request import Request
from lte_sim.phy.messages.assignment import Assignment
from lte_sim.station.schedulers.free_part import FreePart
from lte_sim.station.schedulers.state import CellState
from lte_sim.support.arrays import Flags, Floats, Integers
from lte_sim.support.compiled import bind, kernel


class Offer(NamedTuple):
    weights: Floats  # Of the users who are still in the running.
    free: Flags


class Offers:
    """Each method gives the next request for an allocator, or None if there is nothing to offer.

    The resources that the link `held` for retransmissions stay as they are in the `assignment`, and
    their users get no more. Nor do users who are `excluded`.
    """

    def __init__(
        self, cell: CellState, assignment: Assignment, held: Flags, excluded: Flags
    ) -> None:
        self.band = band = cell.band
        self.cell, self.assignment = cell, assignment
        self.offer = offer = Offer(np.zeros(band.weights.size), np.ones(band.width.size, bool))
        self._open = bind(_open, offer, band.weights, cell.waiting, excluded, held, assignment.user)
        self.part = FreePart(band, offer.weights, offer.free, assignment)

    def first(self) -> Request | None:
        return self.band if self._open() else self.part.request()

    def without(self, declined: Flags) -> Request | None:
        """All that was first offered, to all but these users."""
        self._open()
        self.offer.weights[declined] = 0.0
        return self.part.request()


@kernel(allocates=False)
def _open(
    offer: Offer, weights: Floats, waiting: Flags, excluded: Flags, held: Flags, user: Integers
) -> bool:
    """Offer what is not held. Returns whether that is the whole band, to all who want it."""
    wanted, whole = False, True
    for m in range(weights.size):
        offer.weights[m] = weights[m] * waiting[m] * (not excluded[m])
        wanted |= waiting[m]
        whole &= not (waiting[m] and excluded[m])
    for k in range(held.size):
        offer.free[k] = not held[k]
        whole &= not held[k]
    for k in range(0 if whole else held.size):
        if held[k]:
            offer.weights[user[k]] = 0.0
    return wanted and whole
