"""Weight rules. Each sets raw weights, and `normalise` does the rest."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lte_sim.station.schedulers.rate_prices import rate_prices
from lte_sim.station.schedulers.state import CellState, WeightRule
from lte_sim.support.arrays import Flags, Floats, Integers, Records
from lte_sim.support.compiled import bind, kernel
from lte_sim.support.plugins import BuiltIn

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


class _Shares(NamedTuple):
    """What every fair rule reads, and the weights that it fills."""

    average_bps: Floats
    waiting: Flags
    weights: Floats

    @classmethod
    def of(cls, cell: CellState) -> "_Shares":
        return cls(cell.users.average_bps, cell.waiting, cell.band.weights)


@kernel(allocates=False)
def _alpha_fair(shares: _Shares, alpha: float) -> None:
    average, waiting, weights = shares
    _inverse_averages(average, waiting, weights)
    if alpha != 1.0:
        for m in range(weights.size):
            weights[m] = -alpha * math.log(weights[m])
        _decaying(weights, 1.0, weights)
    normalise(weights, waiting, weights)


@kernel(allocates=False)
def _priced(shares: _Shares, premium: Floats) -> None:
    average, waiting, weights = shares
    unit_bps = _inverse_averages(average, waiting, weights)
    for m in range(weights.size):
        weights[m] += unit_bps * premium[m]
    normalise(weights, waiting, weights)


@kernel(allocates=False)
def _max_min(
    shares: _Shares, lead: Floats, bits: Floats, window_s: float, serving: Integers, cell: int
) -> None:
    average, waiting, weights = shares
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
    shares: _Shares, head_arrival: Floats, deadlines: Floats, exponential: bool, end: int
) -> None:
    average, waiting, weights = shares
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


def _in_turn(first: Callable[[], None], second: Callable[[], None]) -> WeightRule:
    def weigh() -> None:
        first()
        second()

    return weigh


def with_priorities(rule: WeightRule, cell: CellState) -> WeightRule:
    """Multiply each of a rule's weights by its user's priority."""
    priority = cell.users.priority
    if priority.min() == priority.max():
        return rule
    return _in_turn(rule, bind(_prioritise, priority, cell.waiting, cell.band.weights))


def fixed(cell: CellState) -> WeightRule:
    return bind(normalise, cell.users.fixed_weights, cell.waiting, cell.band.weights)


def alpha_fair(cell: CellState, alpha: float) -> WeightRule:
    """The gradient of the alpha-fair utility, average^-alpha. Proportional fair is alpha = 1."""
    return bind(_alpha_fair, _Shares.of(cell), alpha)


def guaranteed_rate(cell: CellState, accounts: Records) -> WeightRule:
    """Proportional fair, plus the multiplier of each user's promise."""
    if not cell.users.promised_bps.any():
        return alpha_fair(cell, 1.0)
    update_prices, premium = rate_prices(cell, accounts)
    return _in_turn(update_prices, bind(_priced, _Shares.of(cell), premium))


def max_min(cell: CellState) -> WeightRule:
    """Weights fall exponentially with a user's lead in bits over the user who is furthest behind.

    A lead stops growing only when the rates are equal, which no finite alpha achieves.
    """
    users = cell.users
    lead = np.zeros(users.count)
    return bind(
        _max_min,
        _Shares.of(cell),
        lead,
        users.credited_bits,
        users.window_s,
        users.cells.serving,
        cell.number,
    )


def delay_aware(cell: CellState, exponential: bool) -> WeightRule:
    """Proportional fair, times u (M-LWDF) or exp((u - mean u) / (1 + sqrt(mean u))) (EXP/PF).

    u = -ln(0.02) * delay / deadline, with the delay that the oldest packet will have at the end of
    this step. A user without a deadline keeps its proportional-fair weight.
    """
    users, queues = cell.users, cell.users.queues
    weigh = bind(_delay_aware, _Shares.of(cell), queues.head_arrival, queues.deadlines, exponential)
    return lambda: weigh(users.symbol + users.step)


# A rule is made from a cell, the policy's `alpha` and the users' accounts of promised rates.
# A description may show the policy's keys.
WEIGHT_RULES: dict[str, BuiltIn[Callable[[CellState, float, Records], WeightRule]]] = {
    "proportional-fair": BuiltIn(
        lambda cell, *_: alpha_fair(cell, 1.0), "weights users for proportional fairness"
    ),
    "fixed": BuiltIn(lambda cell, *_: fixed(cell), "keeps users' weights fixed"),
    "max-min": BuiltIn(
        lambda cell, *_: max_min(cell), "weights users for equal throughput (max-min)"
    ),
    "alpha-fair": BuiltIn(
        lambda cell, alpha, _: alpha_fair(cell, alpha),
        "weights users for alpha-fairness, with alpha = {p.alpha:g}",
    ),
    "m-lwdf": BuiltIn(
        lambda cell, *_: delay_aware(cell, exponential=False),
        "raises a user's weight as its deadline nears (M-LWDF)",
    ),
    "exp-pf": BuiltIn(
        lambda cell, *_: delay_aware(cell, exponential=True),
        "raises the weights of the users nearest their deadlines (EXP/PF)",
    ),
    "guaranteed-rate": BuiltIn(
        lambda cell, _, accounts: guaranteed_rate(cell, accounts),
        "raises a user's proportional-fair weight until it gets its promised rate",
    ),
}
