"""The dual function of expected capacity at one water level: who asks for what power."""

import math
from typing import NamedTuple

import numpy as np

from lte_sim.allocation.capacity.power_table import ResponseTable, respond, waterfilling_profit
from lte_sim.allocation.dual_search import TINY, beats, rank
from lte_sim.arrays import Floats, Integers
from lte_sim.compiled import inline, kernel


class Problem(NamedTuple):
    inverse_mean: Floats
    log_mean: Floats
    error_ratio: Floats
    weights: Floats
    width: Floats
    budget: float
    method: int
    table: ResponseTable


class Demand(NamedTuple):
    """Sums over resources at one level: profit, power, d power / d level, and p^2 / that."""

    profit: float
    power: float
    growth: float
    stiffness: float


class Shortlist(NamedTuple):
    """Water-filling's bound on each profit at one level; each resource's best, and second best."""

    level: float
    bounds: Floats
    leader: Integers
    runner_up: Floats


@kernel
def user_cutoffs(problem: Problem, level: float) -> Floats:
    """Each user's cut-off, and its logarithm."""
    cutoffs = np.empty((problem.weights.size, 2))
    for m in range(problem.weights.size):
        cutoffs[m, 0] = 1.0 / (problem.weights[m] * level + TINY)
        cutoffs[m, 1] = math.log(cutoffs[m, 0])
    return cutoffs


@inline
def best_offer(
    problem: Problem, m: int, k: int, level: float, cutoffs: Floats
) -> tuple[float, float, float]:
    """User m's weighted profit, power and d power / d level on resource k (equation 12)."""
    user, resource = np.uint64(m), np.uint64(k)
    weight, inverse_mean = problem.weights[user], problem.inverse_mean[user, resource]
    cutoff = cutoffs[user, 0] * inverse_mean
    if cutoff >= 1.0:
        return 0.0, 0.0, 0.0
    profit, fill, growth = respond(
        cutoff,
        problem.error_ratio[user, resource] * inverse_mean,
        waterfilling_profit(cutoff, cutoffs[user, 1] - problem.log_mean[user, resource]),
        problem.method,
        problem.table,
    )
    return weight * profit, weight * level * fill, weight * growth


@inline
def add_offer(demand: Demand, width: float, offer: tuple[float, float, float]) -> Demand:
    profit, power, growth = offer
    return Demand(
        demand.profit + width * profit,
        demand.power + width * power,
        demand.growth + width * growth,
        demand.stiffness + width * power * power / (growth + TINY),
    )


@kernel
def make_shortlist(problem: Problem, level: float) -> Shortlist:
    users, resources = problem.log_mean.shape
    bounds, cutoffs = np.empty((users, resources)), user_cutoffs(problem, level)
    for m in range(users):
        weight, cutoff, log_cutoff = problem.weights[m], cutoffs[m, 0], cutoffs[m, 1]
        for k in range(resources if weight > 0.0 else 0):
            bounds[m, k] = weight * waterfilling_profit(
                cutoff * problem.inverse_mean[m, k], log_cutoff - problem.log_mean[m, k]
            )
    leader, runner_up = np.empty(resources, np.int64), np.empty(resources)
    rank(bounds, problem.weights, leader, np.empty(resources), runner_up)
    return Shortlist(level, bounds, leader, runner_up)


@kernel
def auction(
    problem: Problem, shortlist: Shortlist, level: float, user: Integers, power: Floats
) -> Demand:
    """Give each resource to the most profitable user (equation 14).

    Only users whose bound reaches the best profit so far are looked at. A profit grows by at most
    weight * ln(level), so a shortlist from a nearby level still gives bounds.
    """
    weights, cutoffs = problem.weights, user_cutoffs(problem, level)
    rise = max(math.log(level / shortlist.level), 0.0) + 1e-14
    slack, demand = rise * weights.max(), Demand(0.0, 0.0, 0.0, 0.0)
    for k in range(user.size):
        leader = holder = shortlist.leader[k]
        best = best_offer(problem, leader, k, level, cutoffs) if leader >= 0 else (0.0, 0.0, 0.0)
        if shortlist.runner_up[k] + slack >= best[0]:
            for m in range(weights.size):
                rival = m != leader and weights[m] > 0.0
                if rival and shortlist.bounds[m, k] + rise * weights[m] >= best[0]:
                    offer = best_offer(problem, m, k, level, cutoffs)
                    if beats(offer[0], m, best[0], holder, k, weights.size):
                        best, holder = offer, m
        user[k], power[k] = holder if best[1] > 0.0 else -1, best[1]
        demand = add_offer(demand, problem.width[k], best)
    return demand
