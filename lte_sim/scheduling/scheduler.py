"""One scheduling decision: weights, then resources and power, then rates."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lte_sim.allocation.expected_bits import expected_bits
from lte_sim.allocation.request import UNSOLVED, Grant, Request
from lte_sim.arrays import Flags, Floats, Integers
from lte_sim.compiled import bind, kernel, specialise
from lte_sim.scheduling.state import Allocator, CellState, WeightRule

_MOST_BITS = 50.0  # More than any resource element carries.

RateChoice = Callable[[Grant, Flags], bool]
"""Sets rates for a grant, idles what it cannot use, and flags the users who had resources and can
use none of them. Returns whether it flagged any."""


class Yield(NamedTuple):
    """What a grant is expected to carry, for sizing it to a short queue."""

    surface: Callable[[], Floats]  # Bits per resource element, for `expected_bits`.
    elements: float  # The data elements in a resource of width 1.


class _Offer(NamedTuple):
    """Who is still in the running, and which resources are still to be had."""

    weights: Floats
    free: Flags


class Scheduler:
    """Offers again whatever a user cannot use, be it for a short queue or too poor a channel.

    `decide` fills `weights` and `grant`. `solution` is the allocator's report on the first offer.
    """

    def __init__(
        self,
        cell: CellState,
        allocator: Allocator,
        weight_rule: WeightRule,
        expected: Yield,
        grant: Grant,
    ) -> None:
        self.cell = cell.number
        self.grant, self.weights, self.solution = grant, cell.band.weights, UNSOLVED
        self.band, self._allocator, self._weight_rule = cell.band, allocator, weight_rule
        band, queues = cell.band, cell.users.queues
        self._declined = np.zeros(band.weights.size, np.bool_)
        self._offer = offer = _Offer(np.zeros(band.weights.size), np.ones(band.width.size, bool))
        self._vacate, self._none_held = (
            bind(_vacate, band, offer, grant),
            np.zeros(band.width.size, bool),
        )
        self._open = specialise(_open, offer, band.weights, self._none_held, grant.user)
        self._any_short: Callable[[], bool] | None = None
        self._trim: Callable[[], bool] = lambda: False
        if queues.any_finite:
            surface, elements = expected.surface(), expected.elements
            long_bits = _MOST_BITS * elements * band.width.size
            self._any_short = bind(_any_short, queues.backlog, long_bits)
            self._trim = bind(_trim, band, surface, queues.backlog, elements, offer, grant)

    def decide(self, choose_rates: RateChoice | None, held: Flags | None) -> None:
        """Resources that are `held` stay as they are, and their users get no more."""
        grant, declined, weights = self.grant, self._declined, self.weights
        self.solution = UNSOLVED
        if not self._weight_rule():
            weights = np.zeros(weights.size)
        elif held is None:  # Usually one offer of the whole band settles everything.
            self.solution = self._allocator(self.band, grant)
            if self._any_short and self._any_short():
                self._open(self._offer, weights, self._none_held, grant.user)
                if self._trim():
                    self._share()
            if not (choose_rates and choose_rates(grant, declined)):
                return
            weights = weights * ~declined
        while True:
            self._open(self._offer, weights, self._none_held if held is None else held, grant.user)
            self._share()
            if not (choose_rates and choose_rates(grant, declined)):
                return
            weights = weights * ~declined

    def _share(self) -> None:
        """Offer what is free to those who are still in the running, until nothing is spare."""
        while True:
            cnr, error_ratio, width, budget, resources = self._vacate()
            if not budget:
                return
            part = Grant(self.grant.user[resources], self.grant.power[resources])
            request = Request(cnr, error_ratio, self._offer.weights, width, budget, resources)
            solution = self._allocator(request, part)
            if self.solution is UNSOLVED:
                self.solution = solution
            self.grant.user[resources], self.grant.power[resources] = part
            if not self._trim():
                return


@kernel(allocates=False)
def _any_short(backlog: Floats, long_bits: float) -> bool:
    short = False
    for bits in backlog:
        short |= 0.0 < bits < long_bits
    return short


@kernel(allocates=False)
def _open(offer: _Offer, weights: Floats, held: Flags, user: Integers) -> None:
    for m in range(weights.size):
        offer.weights[m] = weights[m]
    for k in range(held.size):
        offer.free[k] = not held[k]
        if held[k]:
            offer.weights[user[k]] = 0.0


@kernel
def _vacate(
    band: Request, offer: _Offer, grant: Grant
) -> tuple[Floats, Floats, Floats, float, Integers]:
    """Idle the free resources, and return their part of the band, with the power that is left.

    That is 0 if nobody can use it. The weights are scaled to sum to 1, which keeps the last price
    a good guess.
    """
    (weights, free), (user, power) = offer, grant
    resources, count, budget = np.empty(free.size, np.int64), 0, 0.0
    for k in range(free.size):
        if free[k]:
            user[k], power[k], resources[count] = -1, 0.0, k
            count += 1
        budget += band.width[k] * (1.0 - power[k])
    total, width = weights.sum(), np.empty(count)
    cnr, error_ratio = np.empty((weights.size, count)), np.empty((weights.size, count))
    for i in range(count):
        width[i] = band.width[resources[i]]
    for m in range(weights.size):
        if weights[m] > 0.0:  # No allocator reads the other rows.
            weights[m] /= total
            for i in range(count):
                cnr[m, i] = band.cnr[m, resources[i]]
                error_ratio[m, i] = band.error_ratio[m, resources[i]]
    usable = count > 0 and budget > 1e-9 and total > 0.0
    return cnr, error_ratio, width, budget if usable else 0.0, resources[:count]


@kernel
def _trim(
    band: Request, surface: Floats, backlog: Floats, elements: float, offer: _Offer, grant: Grant
) -> bool:
    """Settle each user whose grant would empty its queue, on the best resources that do so.

    Returns whether that left anything to offer again.
    """
    (weights, free), (user, power) = offer, grant
    bits, totals = np.zeros(user.size), np.zeros(weights.size)
    for k in range(user.size):
        m = user[k]
        if free[k] and m >= 0 and backlog[m] < math.inf:
            each = expected_bits(power[k], band.cnr[m, k], band.error_ratio[m, k], surface)
            bits[k] = elements * band.width[k] * each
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
