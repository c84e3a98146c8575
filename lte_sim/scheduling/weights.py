"""Weight rules. Each sets raw weights, and `normalise` does the rest."""

import math
from collections.abc import Callable

import numpy as np

from lte_sim.arrays import Flags, Floats
from lte_sim.compiled import inline, kernel
from lte_sim.scheduling.state import State, WeightRule

_LEAST_AVERAGE = 1e-4  # Of the largest, so that a user who gets nothing has a finite weight.
_LEAST_WEIGHT = 1e-90  # Of the largest.
_WIDEST_LOG_GAP = math.log(1e9)  # Between a weight and the next below it.
_MAX_MIN_GAIN = 10.0
_LOG_MISS_RATE = math.log(0.02)  # The share of packets that may miss their deadline.


@inline
def normalise(raw: Floats, waiting: Flags, weights: Floats) -> bool:
    """Weights sum to 1 over the users who have data. If none has, they are equal."""
    total = 0.0
    for m in range(raw.size):
        total += raw[m] if waiting[m] else 0.0
    for m in range(raw.size):
        if total > 0.0:
            weights[m] = raw[m] / total if waiting[m] else 0.0
        else:
            weights[m] = 1.0 / raw.size
    return total > 0.0


@inline
def _inverse_averages(average: Floats, waiting: Flags, weights: Floats) -> None:
    """In proportion to 1 / average, and at most 1."""
    largest, least = 0.0, math.inf
    for m in range(average.size):
        if waiting[m]:
            largest, least = max(largest, average[m]), min(least, average[m])
    least = max(least, _LEAST_AVERAGE * largest, 1e-30)
    for m in range(average.size):
        weights[m] = least / max(average[m], least) if waiting[m] else 1.0


@inline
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


@inline
def _decaying(lead: Floats, unit: float, weights: Floats) -> None:
    """exp(-lead / unit), kept within the range that the allocators can work in."""
    _close_gaps(lead, _WIDEST_LOG_GAP * unit)
    for m in range(lead.size):
        weights[m] = max(math.exp(-lead[m] / unit), _LEAST_WEIGHT)


@inline
def _alpha_fair(average: Floats, waiting: Flags, alpha: float, weights: Floats) -> bool:
    _inverse_averages(average, waiting, weights)
    if alpha != 1.0:
        for m in range(weights.size):
            weights[m] = -alpha * math.log(weights[m])
        _decaying(weights, 1.0, weights)
    return normalise(weights, waiting, weights)


@inline
def _max_min(
    lead: Floats, bits: Floats, average: Floats, waiting: Flags, window_s: float, weights: Floats
) -> bool:
    least, total, count = math.inf, 0.0, 0
    for m in range(lead.size):
        lead[m] += bits[m]
        if waiting[m]:
            least, total, count = min(least, lead[m]), total + average[m], count + 1
    for m in range(lead.size):
        lead[m] = max(lead[m] - least, 0.0)
    _decaying(lead, window_s * total / (_MAX_MIN_GAIN * max(count, 1)) + 1e-30, weights)
    return normalise(weights, waiting, weights)


@kernel
def _delay_aware(
    average: Floats,
    waiting: Flags,
    head_arrival: Floats,
    deadlines: Floats,
    end: int,
    exponential: bool,
    weights: Floats,
) -> bool:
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
    return normalise(weights, waiting, weights)


def fixed(state: State) -> bool:
    return normalise(state.fixed_weights, state.queues.waiting, state.weights)


def alpha_fair(alpha: float) -> WeightRule:
    """The gradient of the alpha-fair utility, average^-alpha. Proportional fair is alpha = 1."""
    return lambda state: _alpha_fair(state.average_bps, state.queues.waiting, alpha, state.weights)


def max_min(users: int) -> WeightRule:
    """Weights fall exponentially with a user's lead in bits over the user who is furthest behind.

    A lead stops growing only when the rates are equal, which no finite alpha achieves.
    """
    lead = np.zeros(users)
    return lambda state: _max_min(
        lead,
        state.delivered_bits,
        state.average_bps,
        state.queues.waiting,
        state.window_s,
        state.weights,
    )


def delay_aware(exponential: bool) -> WeightRule:
    """Proportional fair, times u (M-LWDF) or exp((u - mean u) / (1 + sqrt(mean u))) (EXP/PF).

    u = -ln(0.02) * delay / deadline, with the delay that the oldest packet will have at the end of
    this step. A user without a deadline keeps its proportional-fair weight.
    """
    return lambda state: _delay_aware(
        state.average_bps,
        state.queues.waiting,
        state.queues.head_arrival,
        state.queues.deadlines,
        state.band.symbol + state.step,
        exponential,
        state.weights,
    )


WEIGHT_RULES: dict[str, Callable[[int, float], WeightRule]] = {
    "proportional-fair": lambda users, alpha: alpha_fair(1.0),
    "fixed": lambda users, alpha: fixed,
    "max-min": lambda users, alpha: max_min(users),
    "alpha-fair": lambda users, alpha: alpha_fair(alpha),
    "m-lwdf": lambda users, alpha: delay_aware(exponential=False),
    "exp-pf": lambda users, alpha: delay_aware(exponential=True),
}
