"""One scheduling decision: weights, then resources and power, then rates."""

from collections.abc import Callable

import numpy as np

from lte_sim.allocation.request import UNSOLVED, Grant, Request
from lte_sim.arrays import Flags
from lte_sim.scheduling.offers import Offers
from lte_sim.scheduling.state import Allocator, WeightRule

RateChoice = Callable[[Grant, Flags], bool]
"""Sets rates for a grant, idles what it cannot use, and flags the users who had resources and can
use none of them. Returns whether it flagged any."""


class Scheduler:
    """`decide` fills one cell's grant. `solution` is the allocator's report on the first offer."""

    def __init__(
        self,
        weight_rule: WeightRule,
        allocator: Allocator,
        choose_rates: RateChoice,
        offers: Offers,
    ) -> None:
        self.cell, self.band, self.solution = offers.cell, offers.band, UNSOLVED
        self._weight_rule = weight_rule
        self._allocator = allocator
        self._choose_rates = choose_rates
        self._offers, self._grant = offers, offers.grant
        self._declined, self._nobody = np.zeros((2, offers.band.weights.size), bool)

    def decide(self) -> None:
        """What a user cannot use, for a short queue or too poor a channel, is offered again."""
        offers, self.solution = self._offers, UNSOLVED
        self._weight_rule()
        request, dropped_out = offers.first(), self._nobody
        while request:
            self._allocate(request)
            request = offers.left_by_short_queues()
            if not request and self._choose_rates(self._grant, self._declined):
                dropped_out = dropped_out | self._declined
                request = offers.without(dropped_out)

    def _allocate(self, request: Request) -> None:
        if request is self.band:
            solution = self._allocator(request, self._grant)
        else:
            solution = self._allocator(request, self._offers.part.grant)
            self._offers.part.put_back()
        if self.solution is UNSOLVED:
            self.solution = solution
