"""What the base stations know of each user, whichever cell it is in."""

from typing import NamedTuple

from lte_sim.station.flows import FlowTerms
from lte_sim.station.throughput import Throughput
from lte_sim.support.arrays import Flags, Floats, Integers, read_only
from lte_sim.traffic.queues import Queues


class Cells(NamedTuple):
    """Which cell of `total` serves each user."""

    total: int
    serving: Integers
    attached: Flags  # False while a handover interrupts the link.


class UserState:
    """The present step starts at `symbol`, and lasts `step` symbols of `symbol_s` seconds each.

    `queues` and `flows` have a value for each flow, and the other arrays one for each user.
    """

    def __init__(
        self,
        queues: Queues,
        flows: FlowTerms,
        fixed_weights: Floats,
        cells: Cells,
        symbol_s: float,
        step: int,
        window_s: float,
    ) -> None:
        self.queues, self.flows, self.cells = queues, flows, cells
        self.count, self.present = fixed_weights.size, queues.present_users
        self.symbol, self.symbol_s, self.step = 0, symbol_s, step
        self.throughput = Throughput(self.count, step * symbol_s, window_s)
        self._fixed_weights, self.fixed_weights = fixed_weights, read_only(fixed_weights)

    def begin_step(self, symbol: int) -> None:
        self.symbol = symbol
        self.queues.begin_step(symbol)

    def set_fixed_weights(self, users: int | slice, weights: float | Floats) -> None:
        self._fixed_weights[users] = weights
