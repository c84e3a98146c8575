"""One user's best response to a price on one subcarrier, by each of the three methods.

The problem is scale-free: it depends on `cutoff / mean` and `uncertainty` alone, both in [0, 1].
So one table of the departure from water-filling serves every scenario with as many branches.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from lte_sim.allocation.capacity.quadrature import best_power, best_powers
from lte_sim.arrays import Floats
from lte_sim.compiled import inline
from lte_sim.vectormath import bilinear, locate

TABLE, EXACT, GAMMA = 0, 1, 2
METHODS = {"table": TABLE, "exact": EXACT, "gamma": GAMMA}
_ROWS, _COLUMNS = 129, 65
_POWER, _LOSS, _GROWTH = 0, 1, 2


class ResponseTable(NamedTuple):
    corrections: Floats
    branches: int


@cache
def response_table(branches: int = 1) -> ResponseTable:
    """Corrections to water-filling over (uncertainty, sqrt(cutoff)).

    They are divided by powers of 1 - cutoff, which keeps their relative accuracy at low SNR.
    """
    uncertainty, root = np.meshgrid(
        np.linspace(0, 1, _ROWS), np.linspace(0, 1, _COLUMNS)[:-1], indexing="ij"
    )
    cutoff = np.maximum(root**2, 1e-10)
    responses = best_powers(cutoff.ravel(), uncertainty.ravel(), False, branches)
    power, capacity, growth = responses.T.reshape(3, *cutoff.shape)
    depth = 1 - cutoff
    loss = (-np.log(cutoff) - depth) - (capacity - cutoff * power)
    inner = np.stack([power * cutoff / depth, loss / depth**2, growth], axis=-1)
    limit = 1 / (1 + uncertainty[:, :1] * (2 - uncertainty[:, :1]) / branches)  # 1 / E[g^2]
    table = np.concatenate([inner, np.stack([limit, (1 - limit) / 2, limit], axis=-1)], axis=1)
    table[0] = 1, 0, 1
    return ResponseTable(table, branches)


@inline
def waterfilling_profit(cutoff: float, log_cutoff: float) -> float:
    """ln(1 + p) - cutoff p at its best. By Jensen's inequality no uncertain channel does better."""
    depth = 1.0 - cutoff
    depth = depth if depth > 0.0 else 0.0
    series = depth * depth * (1 / 2 + depth * (1 / 3 + depth * (1 / 4)))
    return series if depth < 1e-3 else -log_cutoff - depth


@inline
def respond(
    cutoff: float, uncertainty: float, bound: float, method: int, table: ResponseTable
) -> tuple[float, float, float]:
    """Profit in nats, power times cutoff, and dp / d(1 / cutoff), for a channel of mean 1.

    `bound` is `waterfilling_profit` at this cutoff, which must be below 1.
    """
    if method != TABLE:
        power, capacity, growth = best_power(cutoff, uncertainty, method == GAMMA, table.branches)
        return capacity - cutoff * power, cutoff * power, growth
    row = locate(uncertainty * (_ROWS - 1), _ROWS)
    column = locate(math.sqrt(cutoff) * (_COLUMNS - 1), _COLUMNS)
    depth = 1.0 - cutoff
    return (
        bound - depth * depth * bilinear(table.corrections, row, column, _LOSS),
        depth * bilinear(table.corrections, row, column, _POWER),
        table.corrections[row[0], column[0], _GROWTH],
    )
