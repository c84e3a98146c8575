"""One scheduling decision: weights, then resources and power, then rates."""

import math
from collections.abc import Callable

import numpy as np

from lte_sim.allocation.expected_bits import expected_bits
from lte_sim.arrays import Flags, Floats, Integers
from lte_sim.compiled import inline, kernel
from lte_sim.scheduling.state import UNSOLVED, Allocator, Request, State, WeightRule

_MOST_BITS = 50.0  # More than any resource element carries.

RateChoice = Callable[[Integers, Floats, Flags], bool]
"""Sets rates for (user, power), idles what it cannot use, and flags the users who had resources
and can use none of them. Returns whether it flagged any."""


class Scheduler:
    """Offers again whatever a user cannot use, be it for a short queue or too poor a channel.

    `surface()` gives the expected bits per resource element, and `elements` is how many of those
    carry data in a resource of width 1. `solution` is the allocator's report on the first offer.
    """

    def __init__(
        self,
        state: State,
        allocator: Allocator,
        weight_rule: WeightRule,
        surface: Callable[[], Floats],
        elements: float,
    ) -> None:
        self.state, self.solution = state, UNSOLVED
        self._allocator, self._weight_rule, self._elements = allocator, weight_rule, elements
        self._surface = surface() if state.queues.any_finite else None
        self._long_bits = _MOST_BITS * elements * state.band.width.size
        self._declined = np.zeros(state.weights.size, np.bool_)
        self._whole_band = np.ones(state.band.width.size, np.bool_)

    def decide(
        self,
        user: Integers,
        power: Floats,
        choose_rates: RateChoice | None = None,
        held: Flags | None = None,
    ) -> None:
        """Fill `user` and `power`. Resources that are `held` stay, and their users get no more."""
        state, self.solution = self.state, UNSOLVED
        if not self._weight_rule(state):
            weights = np.zeros(state.weights.size)
        elif held is None:  # Usually one offer of the whole band settles everything.
            self.solution = self._allocator(state.band, user, power)
            if self._surface is not None and _any_short(state.queues.backlog, self._long_bits):
                weights, free = state.weights.copy(), self._whole_band.copy()
                if self._settle(weights, free, user, power):
                    self._share(weights, free, user, power)
            if not (choose_rates and choose_rates(user, power, self._declined)):
                return
            weights = state.weights * ~self._declined
        else:
            weights = state.weights.copy()
            weights[user[held]] = 0.0
        free = self._whole_band if held is None else ~held
        self._share(weights.copy(), free.copy(), user, power)
        while choose_rates and choose_rates(user, power, self._declined):
            weights[self._declined] = 0.0
            self._share(weights.copy(), free.copy(), user, power)

    def _share(self, weights: Floats, free: Flags, user: Integers, power: Floats) -> None:
        while True:
            resources, budget = _vacate(weights, free, self.state.band.width, user, power)
            if not budget:
                return
            self._offer(weights, resources, budget, user, power)
            if not self._settle(weights, free, user, power):
                return

    def _settle(self, weights: Floats, free: Flags, user: Integers, power: Floats) -> bool:
        if self._surface is None:
            return False
        band, backlog = self.state.band, self.state.queues.backlog
        worth = band.cnr, band.error_ratio, band.width, self._surface
        return _trim(*worth, backlog, self._elements, weights, free, user, power)

    def _offer(
        self, weights: Floats, resources: Integers, budget: float, user: Integers, power: Floats
    ) -> None:
        band = self.state.band
        cnr, error_ratio, width = band.cnr, band.error_ratio, band.width
        chosen, levels = user, power
        whole = resources.size == user.size
        if not whole:
            cnr, error_ratio = cnr.take(resources, 1), error_ratio.take(resources, 1)
            width, chosen, levels = width[resources], user[resources], power[resources]
        request = Request(cnr, error_ratio, weights, width, budget, resources, band.symbol)
        solution = self._allocator(request, chosen, levels)
        if self.solution is UNSOLVED:
            self.solution = solution
        if not whole:
            user[resources], power[resources] = chosen, levels


@inline
def _any_short(backlog: Floats, long_bits: float) -> bool:
    short = False
    for bits in backlog:
        short |= 0.0 < bits < long_bits
    return short


@kernel
def _vacate(
    weights: Floats, free: Flags, width: Floats, user: Integers, power: Floats
) -> tuple[Integers, float]:
    """Idle the free resources. Returns them and the power left, which is 0 if nobody can use it.

    The weights that are left are scaled to sum to 1, which keeps the last price a good guess.
    """
    resources, count, budget = np.empty(free.size, np.int64), 0, 0.0
    for k in range(free.size):
        if free[k]:
            user[k], power[k], resources[count] = -1, 0.0, k
            count += 1
        budget += width[k] * (1.0 - power[k])
    total = weights.sum()
    for m in range(weights.size if total > 0.0 else 0):
        weights[m] /= total
    usable = count > 0 and budget > 1e-9 and total > 0.0
    return resources[:count], budget if usable else 0.0


@kernel
def _trim(
    cnr: Floats,
    error_ratio: Floats,
    width: Floats,
    surface: Floats,
    backlog: Floats,
    elements: float,
    weights: Floats,
    free: Flags,
    user: Integers,
    power: Floats,
) -> bool:
    """Settle each user whose grant would empty its queue, on the best resources that do so.

    Returns whether that left anything to offer again.
    """
    bits, totals = np.zeros(user.size), np.zeros(weights.size)
    for k in range(user.size):
        m = user[k]
        if free[k] and m >= 0 and backlog[m] < math.inf:
            each = expected_bits(power[k], cnr[m, k], error_ratio[m, k], surface)
            bits[k] = elements * width[k] * each
            totals[m] += bits[k]
    released = False
    for m in range(weights.size):
        if totals[m] == 0.0 or totals[m] < backlog[m]:
            continue
        weights[m] = 0.0
        # Bisect for the poorest resource that is needed; sorting would compile far more slowly.
        low, high = 0.0, totals[m]
        for _ in range(16):
            middle, kept = (low + high) / 2, 0.0
            for k in range(user.size):
                kept += bits[k] if user[k] == m and bits[k] >= middle else 0.0
            low, high = (middle, high) if kept >= backlog[m] else (low, middle)
        needed = backlog[m]
        for least in (high, low):
            for k in range(user.size):
                if user[k] == m and free[k] and bits[k] >= least and needed > 0.0:
                    free[k], needed = False, needed - bits[k]
        for k in range(user.size):
            released |= user[k] == m and free[k]
    return released
