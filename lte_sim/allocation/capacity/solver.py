"""Maximise weighted expected capacity over users and powers (equations 9 to 18).

A safeguarded Newton search finds the water level at which the users ask for exactly the budget.
Where no such level exists, because the demand jumps as a subcarrier changes hands, the assignments
on both sides of the jump get their own best powers and the better one is kept.
"""

import math

import numpy as np

from lte_sim.allocation.capacity.auction import auction
from lte_sim.allocation.capacity.bids import BID, CapacityProblem, PowerDemand, add_up, price
from lte_sim.allocation.capacity.look_ahead import look_ahead
from lte_sim.allocation.capacity.power_table import GAMMA, TABLE, ResponseTable
from lte_sim.allocation.capacity.shortlist import Shortlist, empty_shortlist, fill_shortlist
from lte_sim.allocation.dual_search import TINY, DualProbe, crossing, spend
from lte_sim.allocation.request import Request, Solution
from lte_sim.phy.messages.assignment import Assignment
from lte_sim.support.arrays import Floats, Integers, Records
from lte_sim.support.compiled import kernel
from lte_sim.support.vectormath import LN2, copy

_TABLE_TOLERANCE, _EXACT_TOLERANCE = 1e-7, 1e-12  # On the relative duality gap.
_RUNNING_TOLERANCE = 1e-6  # The table's, from one symbol to the next; the mean gap is far lower.
_JUMP_TOLERANCE = 1e-10  # The table's, on the powers of one side of a jump.
_NEARBY = 1.05  # A shortlist serves for levels within this factor of its own.
_SHORT_STEP, _LONG_STEP = 0.01, 0.5  # Relative steps between these are worth looking ahead for.
_SMOOTH_ITERATIONS, _MAX_ITERATIONS = 4, 100


@kernel(allocates=False)
def _scaling_loss(demand: PowerDemand, level: float, budget: float) -> float:
    """Dual minus primal if the powers were scaled to the budget, to second order."""
    if demand.power <= 0.0:
        return math.inf
    return 0.5 * demand.stiffness * ((budget / demand.power - 1.0) / level) ** 2


@kernel(allocates=False)
def _newton_step(probe: DualProbe, last: DualProbe, growth: float, budget: float) -> float:
    """Demand also grows as resources pass to other users, which only the secant sees."""
    if last.power > 0.0 and abs(probe.level - last.level) < 0.2 * probe.level:
        secant = (probe.power - last.power) / (probe.level - last.level + TINY)
        growth = max(growth, secant)
    return max(probe.level + (budget - probe.power) / growth, probe.level / 100)


@kernel(allocates=False)
def _fill(
    problem: CapacityProblem, level: float, bids: Records, user: Integers, power: Floats
) -> float:
    """Set the best powers for a fixed assignment, and return its value in nats."""
    count = 0
    for k in range(user.size):
        power[k] = 0.0
        if user[k] >= 0:
            bids[count].user, bids[count].resource = user[k], k
            count += 1
    for _ in range(_MAX_ITERATIONS):
        price(problem, level, bids[:count])
        demand = add_up(bids[:count], problem.width)
        dual = demand.profit + problem.budget / level
        loss = _scaling_loss(demand, level, problem.budget)
        if loss <= (_EXACT_TOLERANCE if problem.exact else _JUMP_TOLERANCE) * dual:
            for i in range(count):
                power[bids[i].resource] = bids[i].power
                if bids[i].power == 0.0:
                    user[bids[i].resource] = -1
            return dual - loss
        if demand.power > 0.0:
            level = max(level + (problem.budget - demand.power) / demand.growth, level / 4)
        else:
            level *= 2.0
    for k in range(user.size):
        user[k] = -1
    return 0.0


@kernel(allocates=False)
def _settle_jump(
    problem: CapacityProblem,
    level: float,
    bids: Records,
    users: Integers,
    powers: Floats,
    assignment: Assignment,
) -> float:
    """Choose between the assignments under (row 0) and over (row 1) the budget.

    Resources change hands one at a time until the budget is crossed, because on a flat channel
    they all jump at one level and the optimum shares them out.
    """
    spare, best = problem.budget, -1.0
    for k in range(problem.width.size):
        spare -= problem.width[k] * powers[0, k]
    for k in range(problem.width.size):
        if spare < 0.0:
            users[1, k] = users[0, k]
        elif users[1, k] != users[0, k]:
            spare -= problem.width[k] * (powers[1, k] - powers[0, k])
            if spare >= 0.0:
                users[0, k] = users[1, k]
    for side in range(1, -1, -1):
        value = _fill(problem, level, bids, users[side], powers[side])
        if value > best:
            best = value
            copy(users[side], assignment.user)
            copy(powers[side], assignment.power)
    return best


@kernel(allocates=False)
def _opening_level(problem: CapacityProblem, shortlist: Shortlist) -> float:
    """A level at which the user of the best weighted gain asks for about the whole budget.

    It is 0 if no user can use any power.
    """
    best_gain = 0.0
    level = 0.0
    even_power = problem.budget / problem.width.sum()
    for m in shortlist.users:
        for k in range(problem.width.size):
            mean = problem.cnr[m, k] + problem.error_ratio[m, k]
            if problem.weights[m] * mean > best_gain and mean > 10 * TINY:
                best_gain = problem.weights[m] * mean
                level = (1.0 / mean + max(even_power, 1e-12 / mean)) / problem.weights[m]
    return level


@kernel(allocates=False)
def _search(
    problem: CapacityProblem,
    shortlist: Shortlist,
    start: float,
    scratch: tuple[Records, Integers, Floats],
    assignment: Assignment,
) -> Solution:
    budget = problem.budget
    bids, users, powers = scratch
    tolerance = _RUNNING_TOLERANCE if start > 0.0 else _TABLE_TOLERANCE
    tolerance = _EXACT_TOLERANCE if problem.exact else tolerance
    under, over = DualProbe(0.0, math.inf, 0.0), DualProbe(math.inf, math.inf, 0.0)
    warm = start > 0.0 and shortlist.users.size > 0
    level = 1.0 / (start * LN2) if warm else _opening_level(problem, shortlist)
    iterations = 0
    gap = 0.0
    last = under
    listed_level = 0.0
    while True:
        iterations += 1
        if level == 0.0:
            for k in range(assignment.user.size):
                assignment.user[k], assignment.power[k] = -1, 0.0
            return 0.0, float(iterations), 0.0
        if not listed_level / _NEARBY < level < listed_level * _NEARBY:
            fill_shortlist(shortlist, problem, level)
            listed_level = level
        rise = max(level / listed_level - 1, 0.0)
        demand = auction(problem, shortlist, level, rise, bids, assignment)
        probe = DualProbe(level, demand.profit + budget / level, demand.power)
        loss = _scaling_loss(demand, level, budget)
        if loss <= tolerance * probe.dual:
            gap = loss / (probe.dual - loss)
            break
        side = int(demand.power > budget)
        under, over = (under, probe) if side else (probe, over)
        copy(assignment.user, users[side])
        copy(assignment.power, powers[side])
        if warm and _SHORT_STEP < abs(budget - demand.power) / (demand.growth * level) < _LONG_STEP:
            level = look_ahead(problem, shortlist, level, rise, demand, bids)
        elif demand.power > 0.0:
            level = _newton_step(probe, last, demand.growth, budget)
        else:
            level = _opening_level(problem, shortlist)
        last = probe
        if under.level > 0.0 and over.level < math.inf:
            best = under if under.dual < over.dual else over
            meeting, floor = crossing(under, over, budget)
            if best.dual - floor <= tolerance * floor or iterations >= _MAX_ITERATIONS:
                level = best.level
                value = _settle_jump(problem, level, bids, users, powers, assignment)
                gap = max(best.dual / value - 1, 0)
                break
            if iterations > _SMOOTH_ITERATIONS or not under.level < level < over.level:
                level = meeting  # The demand jumps across the budget.
        elif iterations >= _MAX_ITERATIONS:
            level, gap = probe.level, math.nan
            break
    spend(assignment.power, problem.width, budget)
    return 1.0 / (level * LN2), float(iterations), gap


@kernel
def maximise_capacity(
    request: Request, start: float, method: int, table: ResponseTable, assignment: Assignment
) -> Solution:
    """Fill the assignment, so that the sum of width * power is the budget.

    `start` is a guess at the multiplier, or 0. Returns the multiplier (bits per unit of power),
    the number of dual evaluations, and the relative duality gap as this method sees it.
    """
    cnr, error_ratio, weights, width, budget, _ = request
    problem = CapacityProblem(
        cnr, error_ratio, weights, width, budget, method == GAMMA, method != TABLE, table
    )
    # Every array is made here, so that the search counts no references.
    shortlist = empty_shortlist(weights, width.size)
    sides = (2, width.size)
    scratch = np.empty(shortlist.bounds.size + 1, BID), np.empty(sides, np.int64), np.empty(sides)
    return _search(problem, shortlist, start, scratch, assignment)
