"""Close the duality gap of a small goodput problem by a bounded search.

A solution falls short of the dual bound by at least the profit that its choices give up at the
dual's price. So only sets of changes that give up less than the present gap can improve on it.
"""

import math

import numpy as np

from lte_sim.allocation.dual_search import DualProbe
from lte_sim.allocation.goodput.auction import (
    TOLERANCE,
    GoodputProblem,
    auction,
    bid,
    make_problem,
    search,
    settle,
)
from lte_sim.allocation.goodput.headroom_table import GoodputTables
from lte_sim.allocation.request import Request, Solution
from lte_sim.phy.messages.assignment import Assignment
from lte_sim.support.arrays import Floats, Integers
from lte_sim.support.compiled import kernel
from lte_sim.support.vectormath import copy

_SMALL_PROBLEM = 128  # Users times resources.
_EFFORT = 200_000  # Solutions tried, times resources cubed.
_MAX_CHANGES = 256


@kernel(allocates=False)
def _bid_for(problem: GoodputProblem, choice: int, k: int, log_level: float) -> tuple[float, float]:
    if choice < 0:
        return 0.0, 0.0
    m, j = divmod(choice, problem.tables.ladder.shape[1])
    return bid(problem, m, k, j, log_level) if problem.weights[m] > 0.0 else (0.0, 0.0)


@kernel(allocates=False)
def _fill(problem: GoodputProblem, level: float, choice: Integers, power: Floats) -> float:
    """Set the best powers for fixed users and rates, by bisection, and return the value."""
    log_level, stride = math.log(level), 4.0
    for _ in range(10):
        total = 0.0
        for k in range(choice.size):
            power[k] = _bid_for(problem, choice[k], k, log_level)[1]
            total += problem.width[k] * power[k]
        if abs(total - problem.budget) < 2e-3 * problem.budget and total <= problem.budget:
            break
        log_level += stride if total < problem.budget else -stride
        stride /= 2.0
    return settle(problem, choice, power)


@kernel
def _cheap_changes(problem: GoodputProblem, level: float, base: Integers, limit: float) -> Floats:
    """Rows of (profit given up, resource, choice), cheapest first, that give up less than limit."""
    changes, count = np.empty((_MAX_CHANGES + 1, 3)), 0
    log_level = math.log(level)
    for k in range(base.size):
        base_goodput, base_power = _bid_for(problem, base[k], k, log_level)
        for choice in range(-1, problem.weights.size * problem.tables.ladder.shape[1]):
            goodput, power = _bid_for(problem, choice, k, log_level)
            loss = problem.width[k] * (base_goodput - goodput - (base_power - power) / level)
            if choice == base[k] or loss >= limit or (choice >= 0 and goodput == 0.0):
                continue
            place = count
            while place > 0 and changes[place - 1, 0] > loss:
                copy(changes[place - 1], changes[place])
                place -= 1
            changes[place, 0], changes[place, 1], changes[place, 2] = loss, k, choice
            count = min(count + 1, _MAX_CHANGES)
    return changes[:count]


@kernel
def _refine(
    problem: GoodputProblem, probe: DualProbe, value: float, choice: Integers, power: Floats
) -> float:
    """Try sets of changes to the dual's own choice, depth first. Keep the best."""
    resources = choice.size
    base, trial_power = np.empty(resources, np.int64), np.empty(resources)
    auction(problem, probe.level, base, trial_power)
    changes = _cheap_changes(problem, probe.level, base, probe.dual - value)
    trial, taken = base.copy(), np.empty(resources, np.int64)
    depth, following, loss = 0, 0, 0.0
    for _ in range(_EFFORT // resources**3 + 1):
        trial_value = _fill(problem, probe.level, trial, trial_power)
        if trial_value > value:
            value = trial_value
            copy(trial, choice)
            copy(trial_power, power)
        while True:
            if following < len(changes) and loss + changes[following, 0] < probe.dual - value:
                k = int(changes[following, 1])
                following += 1
                if trial[k] == base[k]:
                    trial[k], taken[depth] = changes[following - 1, 2], following - 1
                    depth, loss = depth + 1, loss + changes[following - 1, 0]
                    break
            elif depth == 0:
                return value
            else:
                depth -= 1
                k = int(changes[taken[depth], 1])
                trial[k], following = base[k], taken[depth] + 1
                loss -= changes[taken[depth], 0]
    return value


@kernel
def maximise_goodput(
    request: Request, start: float, tables: GoodputTables, assignment: Assignment
) -> Solution:
    """As `maximise_capacity`, for expected goodput.

    Rates are not returned: `best_rate` at these powers is at least as good as the search's own.
    """
    problem = make_problem(request, tables)
    user, power = assignment
    probe, iterations, value = search(problem, start, user, power)
    if request.cnr.size <= _SMALL_PROBLEM and probe.dual - value > 2 * TOLERANCE * value:
        value = _refine(problem, probe, value, user, power)
    return _finish(tables, probe, iterations, value, assignment)


@kernel
def maximise_curve_bits(
    request: Request, start: float, tables: GoodputTables, assignment: Assignment
) -> Solution:
    """The same for a smooth curve of rates, which leaves little gap to close."""
    problem = make_problem(request, tables)
    probe, iterations, value = search(problem, start, assignment.user, assignment.power)
    return _finish(tables, probe, iterations, value, assignment)


@kernel(allocates=False)
def _finish(
    tables: GoodputTables, probe: DualProbe, iterations: int, value: float, assignment: Assignment
) -> Solution:
    """Turn the choices in the `assignment` into users."""
    user, power = assignment
    for k in range(user.size):
        if value > 0.0 and user[k] >= 0:
            user[k] //= tables.ladder.shape[1]
        else:
            user[k], power[k] = -1, 0.0
    gap = max(probe.dual / value - 1.0, 0.0) if value > 0.0 else 0.0
    return 1.0 / probe.level, float(iterations), gap
