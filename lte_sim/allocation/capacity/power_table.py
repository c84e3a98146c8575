"""One user's best response to a price on one subcarrier, as a table.

The problem is scale-free: it depends on `cutoff / mean` and `uncertainty` alone, both in [0, 1].
So one table of the departure from water-filling serves every scenario with as many branches.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from lte_sim.allocation.capacity.quadrature import best_powers
from lte_sim.support.arrays import Floats
from lte_sim.support.compiled import kernel

TABLE, EXACT, GAMMA = 0, 1, 2
METHODS = {"table": TABLE, "exact": EXACT, "gamma": GAMMA}
_ROWS = 129
_COLUMNS = 65
_LAYERS = 3
_POWER, _LOSS, _GROWTH = 0, 1, 2


class ResponseTable(NamedTuple):
    corrections: Floats  # (rows, columns, layers), flattened so that the strides are constants.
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
    return ResponseTable(table.ravel(), branches)


@kernel(allocates=False)
def waterfilling_profit(cutoff: float, log_cutoff: float) -> float:
    """ln(1 + p) - cutoff p at its best. By Jensen's inequality no uncertain channel does better."""
    depth = 1.0 - cutoff
    series = depth * depth * (1 / 2 + depth * (1 / 3 + depth * (1 / 4)))
    return series if depth < 1e-3 else -log_cutoff - depth


@kernel(allocates=False)
def place(cutoff: float, uncertainty: float) -> tuple[np.int32, float, float]:
    """The table's cell, and how far down and across it. Unlike `locate`, this vectorises."""
    down, across = uncertainty * (_ROWS - 1), math.sqrt(cutoff) * (_COLUMNS - 1)
    row = np.int32(down if down < _ROWS - 2.0 else _ROWS - 2.0)
    column = np.int32(across if across < _COLUMNS - 2.0 else _COLUMNS - 2.0)
    return np.int32((row * _COLUMNS + column) * _LAYERS), down - row, across - column


@kernel(allocates=False)
def _blend(values: Floats, corner: int, down: float, across: float) -> float:
    right, below = _LAYERS, _COLUMNS * _LAYERS
    top, bottom = values[np.uint64(corner)], values[np.uint64(corner + below)]
    top += across * (values[np.uint64(corner + right)] - top)
    bottom += across * (values[np.uint64(corner + below + right)] - bottom)
    return top + down * (bottom - top)


@kernel(allocates=False)
def look_up(
    table: ResponseTable, cell: int, down: float, across: float
) -> tuple[float, float, float]:
    """Power over water-filling's, lost profit over (1 - cutoff)^2, and dp / d(1 / cutoff)."""
    return (
        _blend(table.corrections, cell + _POWER, down, across),
        _blend(table.corrections, cell + _LOSS, down, across),
        table.corrections[np.uint64(cell + _GROWTH)],
    )
