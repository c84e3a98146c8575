"""What the parts of a policy share. The arrays are per user, and change in place."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lte_sim.allocation.request import Grant, Request, Solution
from lte_sim.arrays import Flags, Floats
from lte_sim.compiled import bind, inline
from lte_sim.traffic.queues import Queues


class UserState:
    """What is known of each user, whichever cell it is in. `symbol` starts the present step."""

    def __init__(
        self, queues: Queues, fixed_weights: Floats, symbol_s: float, step: int, window_s: float
    ) -> None:
        self.queues, self.fixed_weights, self.count = queues, fixed_weights, fixed_weights.size
        self.symbol, self.symbol_s, self.step, self.window_s = 0, symbol_s, step, window_s
        self.average_bps, self.delivered_bits = np.zeros((2, self.count))
        smoothing = min(step * symbol_s / window_s, 1.0)
        self.update_averages = bind(
            _smooth, self.average_bps, self.delivered_bits, step * symbol_s, smoothing
        )


@inline
def _smooth(average: Floats, bits: Floats, step_s: float, smoothing: float) -> None:
    for m in range(average.size):
        moved = average[m] + smoothing * (bits[m] / step_s - average[m])
        average[m] = moved if moved > 1e-100 else 0.0


class CellState(NamedTuple):
    """One scheduler's view. `band` is the request for the whole band, and holds the weights."""

    users: UserState
    waiting: Flags  # Who is in this cell, and has data.
    band: Request


Allocator = Callable[[Request, Grant], Solution]
"""Fills the grant, for a request in which some weight is above 0."""

WeightRule = Callable[[], bool]
"""Fills its cell's weights, and returns whether any user has something to send."""
