"""Pieces that the capacity and the goodput solver share."""

from typing import NamedTuple

import numpy as np

from lte_sim.support.arrays import Floats, Integers
from lte_sim.support.compiled import kernel
from lte_sim.support.vectormath import log

TINY = 1e-150  # Added to a mean, so that a dead channel has a logarithm and a reciprocal.


class DualProbe(NamedTuple):
    """The dual function at one water level, and the power that is asked for there."""

    level: float
    dual: float
    power: float


@kernel
def describe(cnr: Floats, error_ratio: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The reciprocal and the logarithm of every mean. Rows whose weight is 0 are left unset."""
    inverse_mean, log_mean = np.empty(cnr.shape), np.empty(cnr.shape)
    for m in range(cnr.shape[0]):
        if weights[m] > 0.0:
            for k in range(cnr.shape[1]):
                mean = cnr[m, k] + error_ratio[m, k] + TINY
                inverse_mean[m, k] = 1.0 / mean
                log_mean[m, k] = log(mean)
    return inverse_mean, log_mean


@kernel(allocates=False)
def rank(
    bounds: Floats, weights: Floats, leader: Integers, best: Floats, runner_up: Floats
) -> None:
    """For each resource, find the user with the largest bound and the two largest bounds."""
    for k in range(leader.size):
        leader[k], best[k], runner_up[k] = -1, 0.0, 0.0
    for m in range(bounds.shape[0]):
        if weights[m] > 0.0:
            for k in range(leader.size):
                bound, top, second = bounds[m, k], best[k], runner_up[k]
                lower = top if bound > top else bound
                runner_up[k] = lower if lower > second else second
                leader[k] += (m - leader[k]) * (bound > top)
                best[k] = bound if bound > top else top


@kernel(allocates=False)
def beats(profit: float, m: int, best_profit: float, holder: int, k: int, users: int) -> bool:
    """Whether user m takes resource k from its holder. Ties rotate with k, so equals share."""
    if profit != best_profit or holder < 0:
        return profit > best_profit
    return (m - k) % users < (holder - k) % users


@kernel(allocates=False)
def crossing(under: DualProbe, over: DualProbe, budget: float) -> tuple[float, float]:
    """Where the dual's tangents at two probes meet: the level, and a lower bound on the dual.

    As a function of the price 1 / level the dual is convex, with subgradient budget - power.
    """
    rise, fall = budget - under.power, budget - over.power
    span = 1.0 / under.level - 1.0 / over.level
    reach = min(max((over.dual - under.dual + rise * span) / (rise - fall), 0.0), span)
    return 1.0 / (1.0 / over.level + reach), over.dual + fall * reach


@kernel(allocates=False)
def spend(power: Floats, width: Floats, budget: float) -> None:
    """Scale the powers to use the whole budget (equation 15)."""
    total = 0.0
    for k in range(power.size):
        total += width[k] * power[k]
    if total > 0.0:
        for k in range(power.size):
            power[k] *= budget / total
