"""Weight rules. Each sets a raw weight for every flow, and `normalise` does the rest.

Where a rule speaks of users, it treats each of a user's flows as one.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lte_sim.station.schedulers.interface import CellView, SchedulerOptions
from lte_sim.station.schedulers.rate_prices import RatePrices
from lte_sim.support.arrays import Flags, Floats, Integers, Records
from lte_sim.support.compiled import bind, kernel
from lte_sim.support.plugins import is_own

WeightRule = Callable[[CellView, Floats], None]
"""Fills the weights, which have a value for every flow."""

_LEAST_AVERAGE = 1e-4  # Of the largest, so that a user who gets nothing has a finite weight.
_LEAST_WEIGHT = 1e-90  # Of the largest.
_WIDEST_LOG_GAP = math.log(1e9)  # Between a weight and the next below it.
_MAX_MIN_GAIN = 10.0
_LOG_MISS_RATE = math.log(0.02)  # The share of packets that may miss their deadline.


@kernel(allocates=False)
def normalise(raw: Floats, waiting: Flags, weights: Floats) -> None:
    """Weights sum to 1 over the users who have data. If none has, they are equal."""
    total = 0.0
    for m in range(raw.size):
        total += raw[m] if waiting[m] else 0.0
    for m in range(raw.size):
        if total > 0.0:
            weights[m] = raw[m] / total if waiting[m] else 0.0
        else:
            weights[m] = 1.0 / raw.size


@kernel(allocates=False)
def spread_to_flows(by_user: Floats, user: Integers, waiting: Flags, weights: Floats) -> None:
    """Each flow has its user's weight."""
    for f, m in enumerate(user):
        weights[f] = by_user[m]
    normalise(weights, waiting, weights)


@kernel(allocates=False)
def _inverse_averages(average: Floats, waiting: Flags, weights: Floats) -> float:
    """In proportion to 1 / average, and at most 1. Returns the average whose weight is 1."""
    largest, least = 0.0, math.inf
    for m in range(average.size):
        if waiting[m]:
            largest, least = max(largest, average[m]), min(least, average[m])
    least = max(least, _LEAST_AVERAGE * largest, 1e-30)
    for m in range(average.size):
        weights[m] = least / max(average[m], least) if waiting[m] else 1.0
    return least


@kernel(allocates=False)
def _close_gaps(lead: Floats, widest: float) -> None:
    """Lower the leads, which start from 0, until none is more than `widest` above the next.

    Users far ahead of a very weak one share what it cannot use. A plain cap on the lead would
    make their weights equal, and so hand all of that to the best channel.
    """
    reached = 0.0
    while True:
        within, beyond = reached, math.inf
        for value in lead:
            if value <= reached + widest:
                within = max(within, value)
            else:
                beyond = min(beyond, value)
        if beyond == math.inf:
            return
        if within == reached:
            within += widest
            for m in range(lead.size):
                if lead[m] >= beyond:
                    lead[m] += within - beyond
        reached = within


@kernel(allocates=False)
def _decaying(lead: Floats, unit: float, weights: Floats) -> None:
    """exp(-lead / unit), kept within the range that the allocators can work in."""
    _close_gaps(lead, _WIDEST_LOG_GAP * unit)
    for m in range(lead.size):
        weights[m] = max(math.exp(-lead[m] / unit), _LEAST_WEIGHT)


@kernel(allocates=False)
def _alpha_fair(average: Floats, waiting: Flags, alpha: float, weights: Floats) -> None:
    _inverse_averages(average, waiting, weights)
    if alpha != 1.0:
        for m in range(weights.size):
            weights[m] = -alpha * math.log(weights[m])
        _decaying(weights, 1.0, weights)
    normalise(weights, waiting, weights)


@kernel(allocates=False)
def _priced(average: Floats, waiting: Flags, premium: Floats, weights: Floats) -> None:
    unit_bps = _inverse_averages(average, waiting, weights)
    for m in range(weights.size):
        weights[m] += unit_bps * premium[m]
    normalise(weights, waiting, weights)


@kernel(allocates=False)
def _max_min(
    average: Floats,
    waiting: Flags,
    lead: Floats,
    bits: Floats,
    window_s: float,
    serving: Integers,
    cell: int,
    weights: Floats,
) -> None:
    least, total, count = math.inf, 0.0, 0
    for m in range(lead.size):
        lead[m] = lead[m] + bits[m] if serving[m] == cell else 0.0
        if waiting[m]:
            least, total, count = min(least, lead[m]), total + average[m], count + 1
    for m in range(lead.size):
        lead[m] = max(lead[m] - least, 0.0)
    _decaying(lead, window_s * total / (_MAX_MIN_GAIN * max(count, 1)) + 1e-30, weights)
    normalise(weights, waiting, weights)


@kernel
def _delay_aware(
    average: Floats,
    waiting: Flags,
    head_arrival: Floats,
    deadlines: Floats,
    exponential: bool,
    end: int,
    weights: Floats,
) -> None:
    _inverse_averages(average, waiting, weights)
    urgency, total, count = np.zeros(weights.size), 0.0, 0
    for m in range(weights.size):
        if waiting[m] and deadlines[m] < math.inf:
            urgency[m] = -_LOG_MISS_RATE * (end - head_arrival[m]) / deadlines[m]
            total, count = total + urgency[m], count + 1
    for m in range(weights.size):
        if urgency[m] > 0.0 and exponential:
            mean = total / count
            weights[m] *= math.exp((urgency[m] - mean) / (1.0 + math.sqrt(mean)))
        elif urgency[m] > 0.0:
            weights[m] *= urgency[m]
    normalise(weights, waiting, weights)


@kernel(allocates=False)
def _prioritise(priority: Floats, waiting: Flags, weights: Floats) -> None:
    for m in range(weights.size):
        weights[m] *= priority[m]
    normalise(weights, waiting, weights)


def with_priorities(rule: WeightRule, view: CellView) -> WeightRule:
    """Multiply each of a rule's weights by its flow's priority."""
    if view.users.flows.priority.min() == view.users.flows.priority.max():
        return rule
    prioritise = bind(_prioritise)

    def weigh(view: CellView, weights: Floats) -> None:
        rule(view, weights)
        prioritise(view.users.flows.priority, view.waiting_flows, weights)

    return weigh


def fixed() -> WeightRule:
    fill = bind(spread_to_flows)
    return lambda view, weights: fill(
        view.users.fixed_weights, view.users.flows.user, view.waiting_flows, weights
    )


def alpha_fair(alpha: float) -> WeightRule:
    """The gradient of the alpha-fair utility, average^-alpha. Proportional fair is alpha = 1."""
    fill = bind(_alpha_fair)
    return lambda view, weights: fill(
        view.multiplexer.throughput.average_bps, view.waiting_flows, alpha, weights
    )


def guaranteed_rate(view: CellView, accounts: Records) -> WeightRule:
    """Proportional fair, plus the multiplier of each user's promise."""
    if not view.users.flows.promised_bps.any():
        return alpha_fair(1.0)
    prices, fill = RatePrices(view, accounts), bind(_priced)

    def weigh(view: CellView, weights: Floats) -> None:
        fill(
            view.multiplexer.throughput.average_bps,
            view.waiting_flows,
            prices.update(view),
            weights,
        )

    return weigh


def max_min(view: CellView) -> WeightRule:
    """Weights fall exponentially with a user's lead in bits over the user who is furthest behind.

    A lead stops growing only when the rates are equal, which no finite alpha achieves.
    """
    lead, fill = np.zeros(view.waiting_flows.size), bind(_max_min)

    def weigh(view: CellView, weights: Floats) -> None:
        throughput = view.multiplexer.throughput
        fill(
            throughput.average_bps,
            view.waiting_flows,
            lead,
            throughput.credited_bits,
            throughput.window_s,
            view.multiplexer.serving,
            view.cell,
            weights,
        )

    return weigh


def delay_aware(exponential: bool) -> WeightRule:
    """Proportional fair, times u (M-LWDF) or exp((u - mean u) / (1 + sqrt(mean u))) (EXP/PF).

    u = -ln(0.02) * delay / deadline, with the delay that the oldest packet will have at the end of
    this step. A user without a deadline keeps its proportional-fair weight.
    """
    fill = bind(_delay_aware)

    def weigh(view: CellView, weights: Floats) -> None:
        users = view.users
        fill(
            view.multiplexer.throughput.average_bps,
            view.waiting_flows,
            users.queues.head_arrival,
            users.queues.deadlines,
            exponential,
            users.symbol + users.step,
            weights,
        )

    return weigh


class WeightModel(NamedTuple):
    """An entry says all that the rest of the package needs to know of a weight rule."""

    make: Callable[[CellView, SchedulerOptions], WeightRule]
    description: str  # For the report. It may show the policy's keys, as {p.alpha}.
    reads: tuple[str, ...] = ()  # The keys of a policy or of a user that only some rules use.
    takes_priorities: bool = True  # Whether its weights are then multiplied by users' `priority`.
    uses_averages: bool = True  # Whether it reads the moving average of throughput.
    prices_promises: bool = False  # Whether it keeps users' `min_rate_kbps`.
    only_ranks_deadlines: bool = False  # Whether a deadline counts only against other deadlines.


WEIGHT_RULES = {
    "proportional-fair": WeightModel(
        lambda view, options: alpha_fair(1.0), "weights users for proportional fairness"
    ),
    "fixed": WeightModel(
        lambda view, options: fixed(),
        "keeps users' weights fixed",
        reads=("weight",),
        takes_priorities=False,
        uses_averages=False,
    ),
    "max-rate": WeightModel(
        lambda view, options: alpha_fair(0.0),
        "weights all users alike, for the most throughput (max-rate)",
        uses_averages=False,
    ),
    "max-min": WeightModel(
        lambda view, options: max_min(view), "weights users for equal throughput (max-min)"
    ),
    "alpha-fair": WeightModel(
        lambda view, options: alpha_fair(options.alpha),
        "weights users for alpha-fairness, with alpha = {p.alpha:g}",
        reads=("alpha",),
    ),
    "m-lwdf": WeightModel(
        lambda view, options: delay_aware(exponential=False),
        "raises a user's weight as its deadline nears (M-LWDF)",
    ),
    "exp-pf": WeightModel(
        lambda view, options: delay_aware(exponential=True),
        "raises the weights of the users nearest their deadlines (EXP/PF)",
        only_ranks_deadlines=True,
    ),
    "guaranteed-rate": WeightModel(
        lambda view, options: guaranteed_rate(view, options.accounts),
        "raises a user's proportional-fair weight until it gets its promised rate",
        prices_promises=True,
    ),
}
# A user's own rule is shown the fixed weights. `own.rules` makes it, so this `make` is not called.
_OWN = WeightModel(lambda view, options: fixed(), "", reads=("weight",))


def weight_rule_of(weights: object) -> WeightModel:
    return _OWN if is_own(weights) else WEIGHT_RULES[str(weights)]
