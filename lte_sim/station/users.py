"""What the base stations know of each user, whichever cell it is in."""

from typing import NamedTuple

from lte_sim.station.throughput import Throughput
from lte_sim.support.arrays import Flags, Floats, Integers, read_only
from lte_sim.traffic.queues import Queues


class Terms(NamedTuple):
    """What the scenario grants each user."""

    fixed_weights: Floats
    priority: Floats
    promised_bps: Floats  # 0 for none.


class Cells(NamedTuple):
    """Which cell of `total` serves each user."""

    total: int
    serving: Integers
    attached: Flags  # False while a handover interrupts the link.


class UserState:
    """The arrays have a value for each user. The present step starts at `symbol`.

    A step lasts `step` symbols, each of `symbol_s` seconds.
    """

    def __init__(
        self,
        queues: Queues,
        terms: Terms,
        cells: Cells,
        symbol_s: float,
        step: int,
        window_s: float,
    ) -> None:
        self.queues, self.cells, self.count = queues, cells, terms.priority.size
        self.symbol, self.symbol_s, self.step = 0, symbol_s, step
        self.throughput = Throughput(self.count, step * symbol_s, window_s)
        self._fixed_weights = terms.fixed_weights
        self.fixed_weights, self.priority, self.promised_bps = map(read_only, terms)

    def begin_step(self, symbol: int) -> None:
        self.symbol = symbol
        self.queues.begin_step(symbol)

    def set_fixed_weights(self, users: int | slice, weights: float | Floats) -> None:
        self._fixed_weights[users] = weights
