"""The paper's scheduler: weights, then resources and power, then rates."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lte_sim.allocation.request import UNSOLVED, Request
from lte_sim.station.adaptation.base import RateChooser
from lte_sim.station.adaptation.objectives import Allocator
from lte_sim.station.schedulers.interface import (
    CellView,
    MakeSchedulers,
    Scheduler,
    SchedulerOptions,
    in_each_cell,
)
from lte_sim.station.schedulers.offers import Offers, whole_band
from lte_sim.station.schedulers.own.rules import OwnRates, own_weight_rule
from lte_sim.station.schedulers.tiers import make_tiers
from lte_sim.station.schedulers.weights import WEIGHT_RULES, weight_rule_of, with_priorities
from lte_sim.support.plugins import is_own


class WeightedScheduler(Scheduler):
    """What a user cannot use, for a short queue or too poor a channel, is offered again.

    Its `solution` is the allocator's on the first offer. It shows no `weights` that it ignores.
    """

    def __init__(self, view: CellView, options: SchedulerOptions, allocator: Allocator) -> None:
        weights = np.zeros(view.users.count)
        self.weights = weights if options.uses_weights else None
        self._allocator = allocator
        band = whole_band(view, weights)
        self._rates: RateChooser
        if is_own(options.rate_control):
            self._rates = OwnRates(view, options.load_plugin(options.rate_control), band)
        else:
            self._rates = view.link.rate_chooser(view.retransmitted)
        if is_own(options.weights):
            self._weight_rule = own_weight_rule(
                view, options.load_plugin(options.weights), self._rates
            )
        else:
            self._weight_rule = WEIGHT_RULES[options.weights].make(view, options)
        if weight_rule_of(options.weights).takes_priorities:
            self._weight_rule = with_priorities(self._weight_rule, view)
        self._tiers = make_tiers(view, weights, splits=options.splits_flows)
        self._offers = Offers(band, self._rates.assignment, self._tiers)

    def schedule(self, view: CellView) -> Any:
        self.weigh(view)
        return self.share_out(view)

    def weigh(self, view: CellView) -> None:
        """The rule weighs each flow, and users' weights follow from its flows'."""
        self._weight_rule(view, self._tiers.flow_weights)
        self._tiers.rank(view)

    def share_out(self, view: CellView) -> Any:
        """The rows, at the present weights."""
        self.solution = UNSOLVED
        request = self._offers.first(view)
        if not request:  # If one codeword is retransmitted, new data may still go on the other.
            self._rates.choose(self._offers.offer)
        while request:
            solution = self._offers.allocate(self._allocator, request)
            if self.solution is UNSOLVED:
                self.solution = solution
            request = self._offer_again(view)
        return self._rates.rows()

    def _offer_again(self, view: CellView) -> Request | None:
        """First what short queues leave. Then all but the users who could use no rate try again."""
        offers = self._offers
        if self._rates.trim(offers.offer) and (request := offers.rest()):
            return request
        declined = self._rates.choose(offers.offer)
        return None if declined is None else offers.without(view, declined)


def weighted_by(make_allocator: Callable[[CellView], Allocator]) -> MakeSchedulers:
    return in_each_cell(
        lambda view, options: WeightedScheduler(view, options, make_allocator(view))
    )
