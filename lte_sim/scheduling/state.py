"""What the parts of a policy share."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lte_sim.arrays import Floats, Integers
from lte_sim.compiled import inline
from lte_sim.traffic.queues import Queues


@dataclass(slots=True, eq=False)
class Request:
    """Resources to share out. A resource is a subcarrier, or a group of resource blocks.

    `width` is 1, or less for a short last group. The sum of width * power may reach `budget`.
    A user whose weight is 0 must get nothing.
    """

    cnr: Floats  # (users, resources), as the rate control believes it.
    error_ratio: Floats
    weights: Floats
    width: Floats
    budget: float
    resources: Integers  # Their places in the whole band.
    symbol: int = 0


class State:
    """The base station's knowledge. The arrays are per user, and change in place."""

    def __init__(
        self,
        queues: Queues,
        fixed_weights: Floats,
        width: Floats,
        symbol_s: float,
        step: int,
        window_s: float,
    ) -> None:
        self.queues, self.fixed_weights = queues, fixed_weights
        self.symbol_s, self.step, self.window_s = symbol_s, step, window_s
        self.weights, self.average_bps, self.delivered_bits = np.zeros((3, fixed_weights.size))
        unknown = np.zeros((fixed_weights.size, width.size))
        budget, resources = float(width.sum()), np.arange(width.size)
        self.band = Request(unknown, unknown, self.weights, width, budget, resources)
        self._smoothing = min(step * symbol_s / window_s, 1.0)

    def learn(self) -> None:
        """Move the averages towards the rate that `delivered_bits` shows."""
        _smooth(self.average_bps, self.delivered_bits, self.step * self.symbol_s, self._smoothing)


@inline
def _smooth(average: Floats, bits: Floats, step_s: float, smoothing: float) -> None:
    for m in range(average.size):
        moved = average[m] + smoothing * (bits[m] / step_s - average[m])
        average[m] = moved if moved > 1e-100 else 0.0


Solution = tuple[float, float, float]  # Multiplier, iterations and relative duality gap.
UNSOLVED: Solution = (np.nan, np.nan, np.nan)

Allocator = Callable[[Request, Integers, Floats], Solution]
"""Fills `user` (-1 if idle) and `power` for a request in which some weight is above 0."""

WeightRule = Callable[[State], bool]
"""Fills `state.weights`, and returns whether any user has something to send."""
