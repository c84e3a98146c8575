"""One scheduling decision: weights, then resources and power, then rates."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from lte_sim.allocation.request import FINAL, UNSOLVED, Request, Solution
from lte_sim.phy.messages.assignment import Assignment
from lte_sim.station.schedulers.offers import Offer, Offers
from lte_sim.station.schedulers.state import Allocator, WeightRule
from lte_sim.support.arrays import Flags

Size = Callable[[Offer, Assignment], bool]
"""Takes each user whose resources would empty its queue off the offer, with the best ones that do
so. Returns whether that left anything to offer again."""

RateChoice = Callable[[Offer, Assignment, Flags], bool]
"""Sets rates, idles what it cannot use, and flags the users who had resources and can use none of
them. Returns whether it flagged any."""


class Claims(Protocol):
    """Serves some `users` by a rule of its own, before an allocator is asked about the others."""

    users: Flags

    def claim(self, cell: int, held: Flags) -> float:
        """Add the resources that it takes to those that are `held`. Returns their price."""


class Scheduler:
    """`decide` fills one cell's assignment. `solution` is the report on the first offer."""

    def __init__(
        self,
        weight_rule: WeightRule,
        allocator: Allocator,
        size: Size,
        choose_rates: RateChoice,
        offers: Offers,
    ) -> None:
        self.cell, self.band, self.solution = offers.cell, offers.band, UNSOLVED
        self._weight_rule = weight_rule
        self._allocator = allocator
        self._size, self._choose_rates = size, choose_rates
        self._offers, self._assignment = offers, offers.assignment
        self._declined, self._nobody = np.zeros((2, offers.band.weights.size), bool)

    def decide(self) -> None:
        """What a user cannot use, for a short queue or too poor a channel, is offered again."""
        offers, self.solution = self._offers, UNSOLVED
        self._weight_rule()
        request, dropped_out = offers.first(), self._nobody
        if not request:  # If one codeword is retransmitted, new data may still go on the other.
            self._choose_rates(offers.offer, self._assignment, self._declined)
        while request:
            if self._allocate(request) is FINAL:
                self._choose_rates(offers.offer, self._assignment, self._declined)
                return
            request = offers.part.request() if self._size(offers.offer, self._assignment) else None
            if not request and self._choose_rates(offers.offer, self._assignment, self._declined):
                dropped_out = dropped_out | self._declined
                request = offers.without(dropped_out)

    def _allocate(self, request: Request) -> Solution:
        if request is self.band:
            solution = self._allocator(request, self._assignment)
        else:
            solution = self._allocator(request, self._offers.part.assignment)
            self._offers.part.put_back()
        if self.solution is UNSOLVED:
            self.solution = solution
        return solution


class ClaimsFirst(Scheduler):
    """Its `solution` has the price of the claims. The link holds `repeats` for HARQ."""

    def __init__(self, claims: Claims, repeats: Flags, held: Flags, *parts: Any) -> None:
        super().__init__(*parts)
        self._claims, self._repeats, self._held = claims, repeats, held

    def decide(self) -> None:
        self._held[:] = self._repeats
        price = self._claims.claim(self.cell.number, self._held)
        super().decide()
        self.solution = price, 1.0, np.nan
