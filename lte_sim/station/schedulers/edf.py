"""Earliest deadline first (EDF), after Liu and Layland (1973)."""

import numpy as np

from lte_sim.allocation.request import UNSOLVED, Request, Solution
from lte_sim.phy.messages.assignment import Assignment
from lte_sim.station.schedulers.allocators import equal_power
from lte_sim.station.schedulers.interface import CellView, SchedulerOptions
from lte_sim.station.schedulers.weighted import WeightedScheduler

_FIRST_TIER = 1e6  # A user's flows with a deadline weigh so much, which sets them apart in a tier.


class EdfScheduler(WeightedScheduler):
    """The user whose oldest packet is due first is offered all that is free, at equal power.

    It keeps the best resources that hold its packets, and the rest go to the next. Of users who are
    due together, the lowest number is first. Flows without a deadline then share what is left by
    their weights.
    """

    def __init__(self, view: CellView, options: SchedulerOptions) -> None:
        super().__init__(view, options, self._allocate)
        self._buffers, self._by_weight = view.multiplexer.buffers, equal_power(view)
        self._is_timed = np.isfinite(view.users.queues.deadlines)

    def weigh(self, view: CellView) -> None:
        weights = self._tiers.flow_weights
        self._weight_rule(view, weights)
        if view.multiplexer.is_shared:
            weights[self._is_timed] = _FIRST_TIER
        else:  # A user's own rule may give a weight of 0, which would take it off the offer.
            np.maximum(weights, 1e-30, out=weights, where=self._is_timed & view.waiting)
        self._tiers.rank(view)

    def _allocate(self, request: Request, assignment: Assignment) -> Solution:
        due = self._buffers.head_arrival + self._buffers.deadline
        due[request.weights == 0] = np.inf
        served = self._rates.assignment.user[~self._offers.offer.free]
        due[served[served >= 0]] = np.inf
        if due[first := due.argmin()] == np.inf:
            return self._by_weight(request, assignment)
        assignment.user[:], assignment.power[:] = first, request.budget / request.width.sum()
        return UNSOLVED
