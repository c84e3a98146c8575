"""What the parts of a policy share. The arrays have a value for each user."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lte_sim.allocation.request import Request, Solution
from lte_sim.phy.messages.assignment import Assignment
from lte_sim.support.arrays import Flags, Floats, Integers, Records, read_only
from lte_sim.support.compiled import bind, kernel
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
    attached: Flags | None  # False while a handover interrupts the link. None outside a network.


class _Averages(NamedTuple):
    bps: Floats
    credited_bits: Floats
    step_s: float
    smoothing: float


class UserState:
    """What is known of each user, whichever cell it is in. `symbol` starts the present step.

    `waiting` (who is in a cell, has data, and can be sent a new block) and `weights` have a row for
    each cell. Each cell's weight rule is handed its row of `weights` to fill, and the link
    `credited_bits` and `delivered_bits`. Decisions rest on the first: what was sent in the last
    step, less what `take_back` has since heard to have failed. Only logs read the second, and its
    `total_bits`.

    If handsets have a limited number of `harq_processes`, the link keeps the symbol from which each
    can take a new block in `process_free_at`, as (users, processes).
    """

    def __init__(
        self,
        queues: Queues,
        terms: Terms,
        cells: Cells,
        symbol_s: float,
        step: int,
        window_s: float,
        harq_processes: int = 0,
    ) -> None:
        self.queues, self.cells, self.count = queues, cells, terms.priority.size
        self.symbol, self.symbol_s, self.step, self.window_s = 0, symbol_s, step, window_s
        self._fixed_weights = terms.fixed_weights
        self.fixed_weights, self.priority, self.promised_bps = map(read_only, terms)
        self.weights = np.zeros((cells.total, self.count))
        self.credited_bits, self.delivered_bits = np.zeros((2, self.count))
        self.waiting, self._find_waiting = queues.waiting[None], None
        self.process_free_at = np.zeros((self.count, harq_processes))
        if cells.attached is not None or harq_processes:
            waiting = np.zeros(self.weights.shape, bool)
            self.waiting = read_only(waiting)
            attached = queues.present if cells.attached is None else cells.attached
            self._find_waiting = bind(
                _find_waiting,
                queues.waiting,
                attached,
                cells.serving,
                self.process_free_at,
                waiting,
            )
        average, total = sums = np.zeros((2, self.count))
        self.average_bps, self.total_bits = read_only(sums)
        step_s, smoothing = step * symbol_s, min(step * symbol_s / window_s, 1.0)
        averages = _Averages(average, self.credited_bits, step_s, smoothing)
        self.update_averages = bind(_smooth, averages, total, self.delivered_bits)
        self.take_back = bind(_take_back, averages)
        self._smoothing = smoothing

    @property
    def window_filled(self) -> float:
        """The share of a steady rate that an average has reached by now, having started at 0."""
        return 1.0 - (1.0 - self._smoothing) ** (self.symbol // self.step or 1)

    def begin_step(self, symbol: int) -> None:
        self.symbol = symbol
        self.queues.begin_step(symbol)
        if self._find_waiting:
            self._find_waiting(symbol)

    def set_fixed_weights(self, users: int | slice, weights: float | Floats) -> None:
        self._fixed_weights[users] = weights


@kernel(allocates=False)
def _find_waiting(
    has_data: Flags,
    attached: Flags,
    serving: Integers,
    process_free_at: Floats,
    waiting: Flags,
    symbol: int,
) -> None:
    for m, free_at in enumerate(process_free_at):
        has_process = free_at.size == 0
        for own in free_at:
            has_process |= own <= symbol
        for cell in range(len(waiting)):
            waiting[cell, m] = has_data[m] & attached[m] & has_process & (serving[m] == cell)


@kernel(allocates=False)
def _smooth(averages: _Averages, total: Floats, delivered: Floats) -> None:
    average, bits, step_s, smoothing = averages
    for m in range(average.size):
        total[m] += delivered[m]
        moved = average[m] + smoothing * (bits[m] / step_s - average[m])
        average[m] = moved if moved > 1e-100 else 0.0


@kernel(allocates=False)
def _take_back(averages: _Averages, heard: Records, age: int) -> None:
    """Leave the averages as if the failed bits of `age` steps ago had never been counted."""
    average, bits, step_s, smoothing = averages
    share = smoothing * (1.0 - smoothing) ** age / step_s
    for m in range(average.size):
        for record in heard[:, m]:
            bits[m] -= record.failed_bits
            average[m] = max(average[m] - share * record.failed_bits, 0.0)


class Turn(NamedTuple):
    """Slots of each kind are counted apart, so that a round robin leaves nobody the short ones."""

    kind: int
    number: int


class CellState(NamedTuple):
    """One scheduler's view. `band` is the request for the whole band, and holds the weights."""

    users: UserState
    number: int
    band: Request
    efficiency: Floats | None  # Delivered bits over those expected of one layer, if they differ.
    rank: Integers  # Each user's layers. `band` has the SINR of one of them.
    turn: Callable[[int], Turn]  # At a symbol.

    @property
    def waiting(self) -> Flags:
        return self.users.waiting[self.number]


Allocator = Callable[[Request, Assignment], Solution]
"""Fills the assignment, for a request in which some weight is above 0."""

WeightRule = Callable[[], None]
"""Fills its cell's weights."""
