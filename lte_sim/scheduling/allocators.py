"""The built-in allocators. Each function makes one for a cell."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lte_sim.allocation.capacity.power_table import METHODS, response_table
from lte_sim.allocation.capacity.solver import maximise_capacity
from lte_sim.allocation.expected_bits import best_users, capacity_surface, goodput_surface
from lte_sim.allocation.goodput.headroom_table import GoodputTables, goodput_tables
from lte_sim.allocation.goodput.solver import maximise_goodput
from lte_sim.allocation.request import UNSOLVED, Grant, Request, Solution
from lte_sim.arrays import Floats
from lte_sim.compiled import kernel, specialise
from lte_sim.scheduling.state import Allocator, CellState
from lte_sim.standards.cqi import cqi_rates


@dataclass(frozen=True)
class Objective:
    """What counts as bits: capacity, or goodput if there are CQI thresholds."""

    thresholds: tuple[float, ...] | None
    max_error_rate: float | None
    method: str
    branches: int

    def tables(self) -> GoodputTables:
        assert self.thresholds is not None
        return goodput_tables(cqi_rates(), self.thresholds, self.max_error_rate, self.branches)

    def surface(self) -> Floats:
        if self.thresholds is None:
            return capacity_surface(self.branches)
        least_success = self.tables().least_success
        return goodput_surface(cqi_rates(), self.thresholds, least_success, self.branches)


def _dual_search(solver: Callable[..., Solution], band: Request, *tables: object) -> Allocator:
    """Start each search from the multiplier that the last one found."""
    start, solve = 0.0, specialise(solver, band, 0.0, *tables, Grant.idle(0))

    def allocate(request: Request, grant: Grant) -> Solution:
        nonlocal start
        start, _, _ = found = solve(request, start, *tables, grant)
        return found

    return allocate


def dual(objective: Objective, cell: CellState) -> Allocator:
    """The best weighted expected bits, given the forecast and its error."""
    if objective.thresholds is None:
        method = METHODS[objective.method]
        return _dual_search(
            maximise_capacity, cell.band, method, response_table(objective.branches)
        )
    return _dual_search(maximise_goodput, cell.band, objective.tables())


def waterfilling(objective: Objective, cell: CellState) -> Allocator:
    """The best weighted capacity if the estimate were the truth."""
    table = response_table(objective.branches)
    search = _dual_search(maximise_capacity, cell.band, METHODS["table"], table)
    return lambda request, grant: search(
        request._replace(error_ratio=np.zeros(request.cnr.shape)), grant
    )


def equal_power(objective: Objective, cell: CellState) -> Allocator:
    """Each resource to the user with the most weighted expected bits at equal power."""
    surface = objective.surface()
    ceiling = 1.001 * float(surface.max())
    choose = specialise(best_users, cell.band, surface, ceiling, Grant.idle(0))

    def allocate(request: Request, grant: Grant) -> Solution:
        choose(request, surface, ceiling, grant)
        return UNSOLVED

    return allocate


def round_robin(objective: Objective, cell: CellState) -> Allocator:
    """Equal runs of resources at equal power, moving on by one user each step."""
    deal, users = specialise(_deal, cell.band, 0, Grant.idle(0)), cell.users

    def allocate(request: Request, grant: Grant) -> Solution:
        deal(request, users.symbol // users.step, grant)
        return UNSOLVED

    return allocate


@kernel
def _deal(request: Request, turn: int, grant: Grant) -> None:
    eligible, count = np.empty(request.weights.size, np.int64), 0
    for m in range(eligible.size):
        eligible[count] = m
        count += request.weights[m] > 0.0
    level, resources = request.budget / request.width.sum(), grant.user.size
    for k in range(resources):
        grant.user[k], grant.power[k] = eligible[(k * count // resources + turn) % count], level


def time_round_robin(objective: Objective, cell: CellState) -> Allocator:
    """All that is offered goes to one user, at equal power. Users take turns."""
    last = -1

    def allocate(request: Request, grant: Grant) -> Solution:
        nonlocal last
        (waiting,) = request.weights.nonzero()
        last = waiting[waiting.searchsorted(last, "right") % waiting.size]
        grant.user[:], grant.power[:] = last, request.budget / request.width.sum()
        return UNSOLVED

    return allocate


ALLOCATORS: dict[str, Callable[[Objective, CellState], Allocator]] = {
    "dual": dual,
    "waterfilling": waterfilling,
    "equal-power": equal_power,
    "round-robin": round_robin,
    "time-round-robin": time_round_robin,
}
