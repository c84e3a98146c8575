"""Maximise weighted expected capacity over users and powers (equations 9 to 18).

A safeguarded Newton search finds the water level at which the users ask for exactly the budget.
Where no such level exists, because the demand jumps as a subcarrier changes hands, the assignments
on both sides of the jump get their own best powers and the better one is kept.
"""

import math
from typing import NamedTuple

import numpy as np

from lte_sim.allocation.response import TABLE, respond, waterfilling_profit
from lte_sim.allocation.search import TINY, Probe, beats, copy, crossing, describe, rank, spend
from lte_sim.arrays import Floats, Integers
from lte_sim.compiled import inline, kernel
from lte_sim.vectormath import LN2

_TABLE_TOLERANCE, _EXACT_TOLERANCE = 1e-7, 1e-12  # On the relative duality gap.
_WARM_TOLERANCE = 1e-6  # For the table's first try, if that is the last symbol's multiplier.
_MAX_ITERATIONS = 100


class _Problem(NamedTuple):
    inverse_mean: Floats
    log_mean: Floats
    error_ratio: Floats
    weights: Floats
    width: Floats
    budget: float
    method: int
    table: Floats


class _Demand(NamedTuple):
    """Sums over resources at one level: profit, power, d power / d level, and p^2 / that."""

    profit: float
    power: float
    growth: float
    stiffness: float


@inline
def _offer(
    problem: _Problem, m: int, k: int, level: float, bound: float
) -> tuple[float, float, float]:
    """User m's weighted profit, power and d power / d level on resource k (equation 12)."""
    weight, inverse_mean = problem.weights[m], problem.inverse_mean[m, k]
    profit, fill, growth = respond(
        inverse_mean / (weight * level),
        problem.error_ratio[m, k] * inverse_mean,
        bound / weight,
        problem.method,
        problem.table,
    )
    return weight * profit, weight * level * fill, weight * growth


@inline
def _add(demand: _Demand, width: float, offer: tuple[float, float, float]) -> _Demand:
    profit, power, growth = offer
    return _Demand(
        demand.profit + width * profit,
        demand.power + width * power,
        demand.growth + width * growth,
        demand.stiffness + width * power * power / growth,
    )


@inline
def _bound_profits(problem: _Problem, level: float, bounds: Floats) -> None:
    for m in range(bounds.shape[0]):
        weight = problem.weights[m]
        cutoff = 1.0 / (weight * level + TINY)
        log_cutoff = math.log(cutoff)
        for k in range(bounds.shape[1]):
            bounds[m, k] = weight * waterfilling_profit(
                cutoff * problem.inverse_mean[m, k], log_cutoff - problem.log_mean[m, k]
            )


@kernel
def _auction(problem: _Problem, level: float, user: Integers, power: Floats) -> _Demand:
    """Give each resource to the most profitable user (equation 14).

    Only users whose water-filling bound reaches the best profit so far are looked at.
    """
    users, resources = problem.log_mean.shape
    bounds, runner_up = np.empty((users, resources)), np.empty(resources)
    _bound_profits(problem, level, bounds)
    rank(bounds, user, power, runner_up)
    demand = _Demand(0.0, 0.0, 0.0, 0.0)
    for k in range(resources):
        leader = user[k]
        if leader < 0:
            continue
        best = _offer(problem, leader, k, level, bounds[leader, k])
        if runner_up[k] >= best[0]:
            for m in range(users):
                if m != leader and bounds[m, k] >= best[0] and bounds[m, k] > 0.0:
                    offer = _offer(problem, m, k, level, bounds[m, k])
                    if beats(offer[0], m, best[0], user[k], k, users):
                        best, user[k] = offer, m
        power[k] = best[1]
        demand = _add(demand, problem.width[k], best)
    return demand


@inline
def _scaling_loss(demand: _Demand, level: float, budget: float) -> float:
    """Dual minus primal if the powers were scaled to the budget, to second order."""
    if demand.power <= 0.0:
        return math.inf
    return 0.5 * demand.stiffness * ((budget / demand.power - 1.0) / level) ** 2


@kernel
def _fill(problem: _Problem, level: float, user: Integers, power: Floats) -> float:
    """Set the best powers for a fixed assignment, and return its value in nats."""
    for _ in range(_MAX_ITERATIONS):
        demand = _Demand(0.0, 0.0, 0.0, 0.0)
        for k in range(user.size):
            m, power[k] = user[k], 0.0
            if m < 0:
                continue
            cutoff = problem.inverse_mean[m, k] / (problem.weights[m] * level)
            if cutoff < 1.0:
                bound = problem.weights[m] * waterfilling_profit(cutoff, math.log(cutoff))
                offer = _offer(problem, m, k, level, bound)
                power[k] = offer[1]
                demand = _add(demand, problem.width[k], offer)
        dual = demand.profit + problem.budget / level
        loss = _scaling_loss(demand, level, problem.budget)
        if loss <= _EXACT_TOLERANCE * dual:
            return dual - loss
        if demand.power > 0.0:
            level = max(level + (problem.budget - demand.power) / demand.growth, level / 4)
        else:
            level *= 2.0
    return 0.0


@kernel
def _settle_jump(
    problem: _Problem, level: float, users: Integers, powers: Floats, user: Integers, power: Floats
) -> float:
    """Choose between the assignments under (row 0) and over (row 1) the budget.

    Resources change hands one at a time until the budget is crossed, because on a flat channel
    they all jump at one level and the optimum shares them out.
    """
    spare = problem.budget
    for k in range(user.size):
        spare -= problem.width[k] * powers[0, k]
    copy(users[0], user)
    for k in range(user.size):
        if users[1, k] != user[k]:
            user[k] = users[1, k]
            spare -= problem.width[k] * (powers[1, k] - powers[0, k])
            if spare < 0.0:
                break
            users[0, k] = user[k]
    value = _fill(problem, level, user, power)
    other = _fill(problem, level, users[0], powers[0])
    if other > value:
        copy(users[0], user)
        copy(powers[0], power)
    return max(value, other)


@kernel
def _opening_level(problem: _Problem) -> float:
    """A level at which the keenest user asks for about the whole budget; 0 if none can use any."""
    keenest, level = 0.0, 0.0
    for m in range(problem.log_mean.shape[0]):
        for k in range(problem.log_mean.shape[1]):
            inverse_mean = problem.inverse_mean[m, k]
            if problem.weights[m] / inverse_mean > keenest and inverse_mean < 0.1 / TINY:
                keenest = problem.weights[m] / inverse_mean
                depth = max(problem.budget / problem.width.sum(), 1e-12 * inverse_mean)
                level = (inverse_mean + depth) / problem.weights[m]
    return level


@kernel
def maximise_capacity(
    cnr: Floats,
    error_ratio: Floats,
    weights: Floats,
    width: Floats,
    budget: float,
    start: float,
    method: int,
    table: Floats,
    user: Integers,
    power: Floats,
) -> tuple[float, int, float]:
    """Fill `user` (-1 if idle) and `power`, so that the sum of width * power is the budget.

    `start` is a guess at the multiplier, or 0. Returns the multiplier (bits per unit of power),
    the number of dual evaluations, and the relative duality gap as this method sees it.
    """
    inverse_mean, log_mean = describe(cnr, error_ratio)
    problem = _Problem(inverse_mean, log_mean, error_ratio, weights, width, budget, method, table)
    tolerance = _TABLE_TOLERANCE if method == TABLE else _EXACT_TOLERANCE
    users, powers = np.empty((2, user.size), np.int64), np.empty((2, user.size))
    under, over = Probe(0.0, math.inf, 0.0), Probe(math.inf, math.inf, 0.0)
    level = 1.0 / (start * LN2) if start > 0.0 else _opening_level(problem)
    iterations, gap = 0, 0.0
    while True:
        iterations += 1
        demand = _auction(problem, level, user, power)
        if level == 0.0:
            return 0.0, iterations, 0.0
        probe = Probe(level, demand.profit + budget / level, demand.power)
        loss = _scaling_loss(demand, level, budget)
        warm = method == TABLE and start > 0.0 and iterations == 1
        if loss <= (_WARM_TOLERANCE if warm else tolerance) * probe.dual:
            gap = loss / (probe.dual - loss)
            break
        side = int(demand.power > budget)
        under, over = (under, probe) if side else (probe, over)
        copy(user, users[side])
        copy(power, powers[side])
        if demand.power > 0.0:
            level = max(level + (budget - demand.power) / demand.growth, level / 100)
        else:
            level = _opening_level(problem)
        if under.level > 0.0 and over.level < math.inf:
            best = under if under.dual < over.dual else over
            meeting, floor = crossing(under, over, budget)
            if best.dual - floor <= tolerance * floor or iterations >= _MAX_ITERATIONS:
                level = best.level
                gap = max(
                    best.dual / _settle_jump(problem, level, users, powers, user, power) - 1, 0
                )
                break
            if abs(level - probe.level) > 0.9 * (over.level - under.level):
                level = meeting  # Newton's method is bouncing across a jump.
        elif iterations >= _MAX_ITERATIONS:
            level, gap = probe.level, math.nan
            break
    spend(power, width, budget)
    for k in range(user.size):
        user[k] = user[k] if power[k] > 0.0 else -1
    return 1.0 / (level * LN2), iterations, gap
