"""Maximise weighted expected capacity over users and powers (equations 9 to 18).

A safeguarded Newton search finds the water level at which the users ask for exactly the budget.
Where no such level exists, because the demand jumps as a subcarrier changes hands, the assignments
on both sides of the jump get their own best powers and the better one is kept.
"""

import math

import numpy as np

from lte_sim.allocation.capacity.auction import (
    Demand,
    Problem,
    add_offer,
    auction,
    best_offer,
    make_shortlist,
    user_cutoffs,
)
from lte_sim.allocation.capacity.power_table import TABLE, ResponseTable
from lte_sim.allocation.dual_search import TINY, Probe, copy, crossing, describe, spend
from lte_sim.allocation.request import Grant, Request, Solution
from lte_sim.arrays import Floats, Integers
from lte_sim.compiled import inline, kernel
from lte_sim.vectormath import LN2

_TABLE_TOLERANCE, _EXACT_TOLERANCE = 1e-7, 1e-12  # On the relative duality gap.
_RUNNING_TOLERANCE = 1e-6  # The table's, from one symbol to the next; the mean gap is far lower.
_NEARBY = 1.05
_SMOOTH_ITERATIONS, _MAX_ITERATIONS = 4, 100


@inline
def _scaling_loss(demand: Demand, level: float, budget: float) -> float:
    """Dual minus primal if the powers were scaled to the budget, to second order."""
    if demand.power <= 0.0:
        return math.inf
    return 0.5 * demand.stiffness * ((budget / demand.power - 1.0) / level) ** 2


@inline
def _newton_step(probe: Probe, last: Probe, growth: float, budget: float) -> float:
    """Demand also grows as resources pass to keener users, which only the secant sees."""
    if last.power > 0.0 and abs(probe.level - last.level) < 0.2 * probe.level:
        secant = (probe.power - last.power) / (probe.level - last.level + TINY)
        growth = max(growth, secant)
    return max(probe.level + (budget - probe.power) / growth, probe.level / 100)


@kernel
def _fill(problem: Problem, level: float, user: Integers, power: Floats) -> float:
    """Set the best powers for a fixed assignment, and return its value in nats."""
    for _ in range(_MAX_ITERATIONS):
        demand, cutoffs = Demand(0.0, 0.0, 0.0, 0.0), user_cutoffs(problem, level)
        for k in range(user.size):
            if user[k] >= 0:
                offer = best_offer(problem, user[k], k, level, cutoffs)
                power[k], demand = offer[1], add_offer(demand, problem.width[k], offer)
            else:
                power[k] = 0.0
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
    problem: Problem, level: float, users: Integers, powers: Floats, user: Integers, power: Floats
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
def _opening_level(problem: Problem) -> float:
    """A level at which the keenest user asks for about the whole budget; 0 if none can use any."""
    keenest, level = 0.0, 0.0
    for m in range(problem.log_mean.shape[0]):
        for k in range(problem.log_mean.shape[1] if problem.weights[m] > 0.0 else 0):
            inverse_mean = problem.inverse_mean[m, k]
            if problem.weights[m] / inverse_mean > keenest and inverse_mean < 0.1 / TINY:
                keenest = problem.weights[m] / inverse_mean
                depth = max(problem.budget / problem.width.sum(), 1e-12 * inverse_mean)
                level = (inverse_mean + depth) / problem.weights[m]
    return level


@kernel
def maximise_capacity(
    request: Request, start: float, method: int, table: ResponseTable, grant: Grant
) -> Solution:
    """Fill the grant, so that the sum of width * power is the budget.

    `start` is a guess at the multiplier, or 0. Returns the multiplier (bits per unit of power),
    the number of dual evaluations, and the relative duality gap as this method sees it.
    """
    (cnr, error_ratio, weights, width, budget, _), (user, power) = request, grant
    inverse_mean, log_mean = describe(cnr, error_ratio, weights)
    problem = Problem(inverse_mean, log_mean, error_ratio, weights, width, budget, method, table)
    tolerance = _RUNNING_TOLERANCE if start > 0.0 else _TABLE_TOLERANCE
    tolerance = tolerance if method == TABLE else _EXACT_TOLERANCE
    users, powers = np.empty((2, user.size), np.int64), np.empty((2, user.size))
    under, over = Probe(0.0, math.inf, 0.0), Probe(math.inf, math.inf, 0.0)
    level = 1.0 / (start * LN2) if start > 0.0 else _opening_level(problem)
    iterations, gap, last, shortlist = 0, 0.0, under, make_shortlist(problem, level)
    while True:
        iterations += 1
        if not 1 / _NEARBY < level / shortlist.level < _NEARBY:
            shortlist = make_shortlist(problem, level)
        demand = auction(problem, shortlist, level, user, power)
        if level == 0.0:
            return 0.0, float(iterations), 0.0
        probe = Probe(level, demand.profit + budget / level, demand.power)
        loss = _scaling_loss(demand, level, budget)
        if loss <= tolerance * probe.dual:
            gap = loss / (probe.dual - loss)
            break
        side = int(demand.power > budget)
        under, over = (under, probe) if side else (probe, over)
        copy(user, users[side])
        copy(power, powers[side])
        if demand.power > 0.0:
            level = _newton_step(probe, last, demand.growth, budget)
        else:
            level = _opening_level(problem)
        last = probe
        if under.level > 0.0 and over.level < math.inf:
            best = under if under.dual < over.dual else over
            meeting, floor = crossing(under, over, budget)
            if best.dual - floor <= tolerance * floor or iterations >= _MAX_ITERATIONS:
                level = best.level
                gap = max(
                    best.dual / _settle_jump(problem, level, users, powers, user, power) - 1, 0
                )
                break
            if iterations > _SMOOTH_ITERATIONS or not under.level < level < over.level:
                level = meeting  # The demand jumps across the budget.
        elif iterations >= _MAX_ITERATIONS:
            level, gap = probe.level, math.nan
            break
    spend(power, width, budget)
    for k in range(user.size):
        user[k] = user[k] if power[k] > 0.0 else -1
    return 1.0 / (level * LN2), float(iterations), gap
