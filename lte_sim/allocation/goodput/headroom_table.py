"""Tables for the goodput solver: how much headroom is worth buying at a given price.

Sending rate r with threshold t to a user of weight w earns w r (success(headroom) - cost headroom),
where cost = t / (w r mean level). The best headroom depends on cost and uncertainty alone.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lte_sim.allocation.goodput.outage import rice_tail, success_table
from lte_sim.support.arrays import Floats
from lte_sim.support.compiled import kernel
from lte_sim.support.vectormath import locate

ROWS, COLUMNS = 129, 521
_LOWEST_LOG_COST, _LOG_STEP = -22.0, 0.05
LOG_COSTS = _LOWEST_LOG_COST + _LOG_STEP * np.arange(COLUMNS)
_LEAST_SUCCESS = 1e-3  # Below this, nothing is sent.
SUCCESS, HEADROOM = 0, 1
BOUND, FIRST_RATE, LAST_RATE = 0, 1, 2


class GoodputTables(NamedTuple):
    """Everything that the solver looks up. Rows are sqrt(uncertainty); columns are ln cost."""

    ladder: Floats  # Rates, thresholds and ln(threshold / rate), as three rows.
    margins: Floats  # The best headroom, and its success.
    # Per cell, at t / r = 1: a bound on profit / w, and the rates worth trying.
    profit_bounds: Floats
    success: Floats
    least_success: float
    surface: Floats = np.zeros((0, 0, 0))  # A smooth `RateCurve` has this in place of `success`.


@kernel(allocates=False)
def row_of(uncertainty: float) -> tuple[np.uint64, float]:
    return locate(math.sqrt(uncertainty) * (ROWS - 1), ROWS)


@kernel(allocates=False)
def column_of(log_cost: float) -> tuple[np.uint64, float]:
    return locate((log_cost - _LOWEST_LOG_COST) / _LOG_STEP, COLUMNS)


@lru_cache(maxsize=8)
def goodput_tables(
    rates: tuple[float, ...],
    thresholds: tuple[float, ...],
    max_error_rate: float | None,
    branches: int = 1,
) -> GoodputTables:
    """Build the tables for a ladder of rates, and an optional cap on the chance of failure."""
    ladder = np.array([rates, thresholds, np.log(np.divide(thresholds, rates))])
    # Aim a little inside the cap, so that interpolation never carries a choice across it.
    aim = 0.0 if max_error_rate is None else 1 - 0.998 * max_error_rate + 1e-4
    margins = _margins(aim, branches)
    least_success = _LEAST_SUCCESS if max_error_rate is None else 1 - max_error_rate
    best = profit_bounds(ladder, margins)
    return GoodputTables(ladder, margins, best, success_table(branches), least_success)


def _margins(least_success: float, branches: int) -> Floats:
    """Follow the stationary points, cost = density(y) y^2 at y = 1 / headroom, while they rise."""
    spread = np.linspace(0, 1, ROWS)[1:, None] ** 2 / 2
    centre = np.sqrt(1 / spread - 2)
    steps = np.concatenate([np.geomspace(1e-7, 0.01, 200)[:-1], np.linspace(0.01, 1, 1000)])
    middle = np.sqrt(1 / spread - 2 / branches)
    deviation = 1 / math.sqrt(branches)
    lowest = np.maximum(middle - 8 * deviation, 0)
    amplitude = lowest + (middle + 7 * deviation - lowest) * steps
    density, tail = rice_tail(centre, amplitude, branches)
    need = spread * amplitude**2
    stationary = np.log(density * amplitude * need / 2)
    margins = np.ones((ROWS, COLUMNS, 2))
    for row in range(ROWS - 1):
        rising = slice(stationary[row].argmax() + 1)
        chosen = np.interp(LOG_COSTS, stationary[row, rising], need[row, rising])
        chosen = np.minimum(chosen, np.interp(-least_success, -tail[row], need[row]))
        margins[row + 1, :, SUCCESS] = np.interp(chosen, need[row], tail[row])
        margins[row + 1, :, HEADROOM] = 1 / chosen
    return margins


def profit_bounds(ladder: Floats, margins: Floats) -> Floats:
    profits = np.empty((ladder.shape[1], ROWS, COLUMNS))
    for j, (rate, _, shift) in enumerate(ladder.T):
        for row in range(ROWS):
            chance, headroom = (np.interp(LOG_COSTS + shift, LOG_COSTS, c) for c in margins[row].T)
            profits[j, row] = rate * (chance - np.exp(LOG_COSTS + shift) * headroom)

    def corners(values: np.ndarray) -> np.ndarray:
        return np.stack([values[:-1, :-1], values[:-1, 1:], values[1:, :-1], values[1:, 1:]])

    best = corners(profits.argmax(axis=0))
    bound = corners(np.maximum(profits.max(axis=0), 0)).max(axis=0) * (1 + 1e-6)
    return np.stack([bound, best.min(axis=0), best.max(axis=0)], axis=-1).astype(np.float32)
