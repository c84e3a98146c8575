"""What the parts of a policy share. The arrays are per user, and change in place."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lte_sim.allocation.request import Grant, Request, Solution
from lte_sim.arrays import Flags, Floats, Integers
from lte_sim.compiled import bind, kernel
from lte_sim.traffic.queues import Queues


class Cells(NamedTuple):
    """Which cell of `total` each user is in, and whether its link is up. They change in place."""

    total: int
    serving: Integers
    attached: Flags


class UserState:
    """What is known of each user, whichever cell it is in. `symbol` starts the present step.

    `weights` and `waiting` (who is in a cell, and has data) have a row for each cell.
    """

    def __init__(
        self,
        queues: Queues,
        fixed_weights: Floats,
        cells: Cells,
        symbol_s: float,
        step: int,
        window_s: float,
    ) -> None:
        self.queues, self.fixed_weights, self.count = queues, fixed_weights, fixed_weights.size
        self.cells, self.weights = cells, np.zeros((cells.total, self.count))
        self.waiting = np.zeros(self.weights.shape, bool)
        self.find_waiting = bind(_find_waiting, queues.waiting, cells, self.waiting)
        self.symbol, self.symbol_s, self.step, self.window_s = 0, symbol_s, step, window_s
        self.average_bps, self.delivered_bits, self.total_bits = np.zeros((3, self.count))
        smoothing = min(step * symbol_s / window_s, 1.0)
        self.update_averages = bind(
            _smooth,
            self.average_bps,
            self.total_bits,
            self.delivered_bits,
            step * symbol_s,
            smoothing,
        )


@kernel(allocates=False)
def _find_waiting(has_data: Flags, cells: Cells, waiting: Flags) -> None:
    for cell in range(cells.total):
        for m in range(has_data.size):
            waiting[cell, m] = has_data[m] & cells.attached[m] & (cells.serving[m] == cell)


@kernel(allocates=False)
def _smooth(average: Floats, total: Floats, bits: Floats, step_s: float, smoothing: float) -> None:
    for m in range(average.size):
        total[m] += bits[m]
        moved = average[m] + smoothing * (bits[m] / step_s - average[m])
        average[m] = moved if moved > 1e-100 else 0.0


class CellState(NamedTuple):
    """One scheduler's view. `band` is the request for the whole band, and holds the weights."""

    users: UserState
    number: int
    band: Request
    efficiency: Floats | None  # Delivered over expected bits, on a link where they can differ.

    @property
    def waiting(self) -> Flags:
        return self.users.waiting[self.number]


Allocator = Callable[[Request, Grant], Solution]
"""Fills the grant, for a request in which some weight is above 0."""

WeightRule = Callable[[], bool]
"""Fills its cell's weights, and returns whether any user has something to send."""
