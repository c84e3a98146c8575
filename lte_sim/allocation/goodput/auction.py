"""Maximise weighted expected goodput over users, rates and powers, by the dual method.

Demand for power is a staircase in the water level, since rates come in steps. The search brackets
the budget, then moves resources from the choice under it to the choice over it until it is spent.
A choice is one integer, `user * rates + rate`, or -1 for an idle resource.
"""

import math
from typing import NamedTuple

import numpy as np

from lte_sim.allocation.dual_search import TINY, DualProbe, beats, crossing, describe, rank, spend
from lte_sim.allocation.expected_bits import expected_bits
from lte_sim.allocation.goodput.headroom_table import (
    BOUND,
    FIRST_RATE,
    HEADROOM,
    LAST_RATE,
    SUCCESS,
    GoodputTables,
    column_of,
    row_of,
)
from lte_sim.allocation.goodput.outage import success
from lte_sim.allocation.request import Request
from lte_sim.support.arrays import Floats, Integers
from lte_sim.support.compiled import kernel
from lte_sim.support.vectormath import bilinear, copy

TOLERANCE = 1e-4  # On the relative duality gap.
_MAX_ITERATIONS = 60
_ROUNDING = 1e-9  # Steps of power that differ by a smaller share are equal.


class GoodputProblem(NamedTuple):
    inverse_mean: Floats
    log_mean: Floats
    error_ratio: Floats
    weights: Floats
    log_weights: Floats
    width: Floats
    budget: float
    tables: GoodputTables
    # Scratch arrays for `auction`.
    bounds: Floats  # (users and one more, resources)
    cells: np.ndarray  # (2, resources)


@kernel
def make_problem(request: Request, tables: GoodputTables) -> GoodputProblem:
    cnr, error_ratio, weights, width, budget, _ = request
    inverse_mean, log_mean = describe(cnr, error_ratio, weights)
    log_weights = np.empty(weights.size)
    for m in range(weights.size):
        log_weights[m] = math.log(weights[m] + TINY)
    bounds, cells = np.empty((weights.size + 1, width.size)), np.empty((2, width.size), np.uint32)
    return GoodputProblem(
        inverse_mean,
        log_mean,
        error_ratio,
        weights,
        log_weights,
        width,
        budget,
        tables,
        bounds,
        cells,
    )


@kernel(allocates=False)
def bid(problem: GoodputProblem, m: int, k: int, j: int, log_level: float) -> tuple[float, float]:
    """The weighted goodput of rate j for user m on resource k, and the power that it is worth."""
    ladder, margins = problem.tables.ladder, problem.tables.margins
    inverse_mean = problem.inverse_mean[m, k]
    row = row_of(problem.error_ratio[m, k] * inverse_mean)
    column = column_of(ladder[2, j] - problem.log_mean[m, k] - problem.log_weights[m] - log_level)
    return (
        problem.weights[m] * ladder[0, j] * bilinear(margins, row, column, SUCCESS),
        ladder[1, j] * inverse_mean * bilinear(margins, row, column, HEADROOM),
    )


@kernel(allocates=False)
def _cell(problem: GoodputProblem, m: int, k: int, log_level: float) -> tuple[np.uint64, np.uint64]:
    row = row_of(problem.error_ratio[m, k] * problem.inverse_mean[m, k])
    return row[0], column_of(-problem.log_mean[m, k] - problem.log_weights[m] - log_level)[0]


@kernel(allocates=False)
def _offer(
    problem: GoodputProblem, m: int, k: int, level: float, log_level: float
) -> tuple[float, float, int]:
    """User m's best profit on resource k, with its power and its choice."""
    row, column = _cell(problem, m, k, log_level)
    profit_bounds = problem.tables.profit_bounds
    rates = problem.tables.ladder.shape[1]
    best = (0.0, 0.0, -1)
    for j in range(
        int(profit_bounds[row, column, FIRST_RATE]), int(profit_bounds[row, column, LAST_RATE]) + 1
    ):
        goodput, power = bid(problem, m, k, j, log_level)
        if goodput - power / level > best[0]:
            best = (goodput - power / level, power, m * rates + j)
    return best


@kernel(allocates=False)
def auction(problem: GoodputProblem, level: float, choice: Integers, power: Floats) -> DualProbe:
    """Give each resource to the most profitable user and rate."""
    users, resources = problem.log_mean.shape
    log_level = math.log(level)
    bounds, runner_up = problem.bounds[:users], problem.bounds[users]
    rows, columns = problem.cells[0], problem.cells[1]
    for m in range(users):
        if problem.weights[m] == 0.0:
            continue
        for k in range(resources):  # Apart from the look-up, so that this loop vectorises.
            rows[k], columns[k] = _cell(problem, m, k, log_level)
        for k in range(resources):
            bounds[m, k] = (
                problem.weights[m] * problem.tables.profit_bounds[rows[k], columns[k], BOUND]
            )
    rank(bounds, problem.weights, choice, power, runner_up)
    dual, total = problem.budget / level, 0.0
    for k in range(resources):
        leader = holder = choice[k]
        if leader < 0:
            continue
        best = _offer(problem, leader, k, level, log_level)
        if runner_up[k] >= best[0]:
            for m in range(users):
                rival = m != leader and problem.weights[m] > 0.0
                if rival and bounds[m, k] >= best[0] and bounds[m, k] > 0.0:
                    offer = _offer(problem, m, k, level, log_level)
                    if beats(offer[0], m, best[0], holder, k, users):
                        best, holder = offer, m
        power[k], choice[k] = best[1], best[2]
        dual += problem.width[k] * best[0]
        total += problem.width[k] * best[1]
    return DualProbe(level, dual, total)


@kernel(allocates=False)
def settle(problem: GoodputProblem, choice: Integers, power: Floats) -> float:
    """Scale the powers to the budget, and return the weighted expected goodput."""
    spend(power, problem.width, problem.budget)
    tables, value = problem.tables, 0.0
    for k in range(choice.size):
        if choice[k] >= 0:
            m, j = divmod(np.uint32(choice[k]), np.uint32(tables.ladder.shape[1]))
            inverse_mean = problem.inverse_mean[m, k]
            snr, uncertainty = power[k] / inverse_mean, problem.error_ratio[m, k] * inverse_mean
            if tables.surface.size:
                bits = expected_bits(snr, 1.0 - uncertainty, uncertainty, tables.surface)
            else:
                chance = success(snr / tables.ladder[1, j], uncertainty, tables.success)
                bits = tables.ladder[0, j] * chance * (chance >= tables.least_success)
            value += problem.width[k] * problem.weights[m] * bits
    return value


@kernel(allocates=False)
def _mix(
    problem: GoodputProblem,
    under: DualProbe,
    dual: float,
    choices: Integers,
    powers: Floats,
    choice: Integers,
    power: Floats,
) -> float:
    """From the choice under the budget (row 0), take every step towards row 1 that fits.

    If that leaves a gap, try the smallest step that did not fit, with all powers scaled down.
    """
    spare = problem.budget - under.power
    nearest = -1
    nearest_step = math.inf
    for k in range(choice.size):
        step = problem.width[k] * (powers[1, k] - powers[0, k])
        if problem.tables.surface.size and choices[1, k] == choices[0, k]:
            continue  # On a smooth curve, scaling all powers alike does better.
        if step <= spare:
            choices[0, k], powers[0, k] = choices[1, k], powers[1, k]
            spare -= step
        elif choices[1, k] != choices[0, k] and step < (1.0 - _ROUNDING) * nearest_step:
            nearest, nearest_step = k, step
    copy(choices[0], choice)
    copy(powers[0], power)
    value = settle(problem, choice, power)
    if nearest >= 0 and dual - value > TOLERANCE * value:
        choices[0, nearest], powers[0, nearest] = choices[1, nearest], powers[1, nearest]
        other = settle(problem, choices[0], powers[0])
        if other > value:
            copy(choices[0], choice)
            copy(powers[0], power)
            return other
    return value


@kernel
def search(
    problem: GoodputProblem, start: float, choice: Integers, power: Floats
) -> tuple[DualProbe, int, float]:
    """Fill `choice` and `power`. Returns the lowest probe, the number of probes and the value."""
    budget = problem.budget
    choices, powers = np.empty((2, choice.size), np.int64), np.empty((2, choice.size))
    under, over = DualProbe(0.0, math.inf, 0.0), DualProbe(math.inf, math.inf, 0.0)
    level = 1.0 / start if start > 0.0 else budget / (problem.width.sum() * problem.weights.max())
    step_factor, last_side = 1.0, -1
    for iterations in range(1, _MAX_ITERATIONS + 1):
        probe = auction(problem, level, choice, power)
        side = int(probe.power > budget)
        if not side and (budget - probe.power) / level <= TOLERANCE * probe.dual:
            return probe, iterations, settle(problem, choice, power)
        under, over = (under, probe) if side else (probe, over)
        copy(choice, choices[side])
        copy(power, powers[side])
        if under.level == 0.0 or over.level == math.inf:
            # Demand is roughly proportional to the level. Overshoot a little, to get a bracket.
            stride = min(abs(math.log(budget / (probe.power + TINY))), 2.0) + 0.01
            level *= math.exp(min(step_factor * stride, 10.0) * (1 - 2 * side))
            step_factor *= 2.0
            if level > 1e60:
                break
            continue
        best = under if under.dual < over.dual else over
        level, floor = crossing(under, over, budget)
        if best.dual - floor <= TOLERANCE * floor or iterations == _MAX_ITERATIONS:
            return best, iterations, _mix(problem, under, best.dual, choices, powers, choice, power)
        if side != last_side and under.power > 0.0:
            share = math.log(budget / under.power) / math.log(over.power / under.power)
            level = under.level * (over.level / under.level) ** min(max(share, 0.1), 0.9)
        last_side = side
    return DualProbe(math.inf, 0.0, 0.0), iterations, settle(problem, choice, power)
