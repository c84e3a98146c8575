"""The built-in allocators. Each function makes one for a run."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lte_sim.allocation.capacity.power_table import METHODS, response_table
from lte_sim.allocation.capacity.solver import maximise_capacity
from lte_sim.allocation.expected_bits import best_users, capacity_surface, goodput_surface
from lte_sim.allocation.goodput.headroom_table import GoodputTables, goodput_tables
from lte_sim.allocation.goodput.solver import maximise_goodput
from lte_sim.arrays import Floats, Integers
from lte_sim.compiled import kernel
from lte_sim.scheduling.state import UNSOLVED, Allocator, Request, Solution
from lte_sim.standards.cqi import cqi_rates


@dataclass(frozen=True)
class Objective:
    """What counts as bits: capacity, or goodput if there are CQI thresholds."""

    thresholds: tuple[float, ...] | None
    max_error_rate: float | None
    method: str
    step: int

    def tables(self) -> GoodputTables:
        assert self.thresholds is not None
        return goodput_tables(cqi_rates(), self.thresholds, self.max_error_rate)

    def surface(self) -> Floats:
        if self.thresholds is None:
            return capacity_surface()
        return goodput_surface(cqi_rates(), self.thresholds, self.tables().least_success)


def _dual_search(solver: Callable[..., Solution], *tables: object) -> Allocator:
    """Start each search from the multiplier that the last one found."""
    start = 0.0

    def allocate(r: Request, user: Integers, power: Floats) -> Solution:
        nonlocal start
        found = solver(
            r.cnr, r.error_ratio, r.weights, r.width, r.budget, start, *tables, user, power
        )
        start = found[0]
        return found

    return allocate


def dual(objective: Objective) -> Allocator:
    """The best weighted expected bits, given the forecast and its error."""
    if objective.thresholds is None:
        return _dual_search(maximise_capacity, METHODS[objective.method], response_table())
    return _dual_search(maximise_goodput, *objective.tables())


def waterfilling(objective: Objective) -> Allocator:
    """The best weighted capacity if the estimate were the truth."""
    search = _dual_search(maximise_capacity, METHODS["table"], response_table())

    def allocate(r: Request, user: Integers, power: Floats) -> Solution:
        certain = Request(r.cnr, np.zeros(r.cnr.shape), r.weights, r.width, r.budget, r.resources)
        return search(certain, user, power)

    return allocate


def equal_power(objective: Objective) -> Allocator:
    """Each resource to the user with the most weighted expected bits at equal power."""
    surface = objective.surface()
    ceiling = 1.001 * float(surface.max())

    def allocate(r: Request, user: Integers, power: Floats) -> Solution:
        level = r.budget / r.width.sum()
        best_users(r.cnr, r.error_ratio, r.weights, level, surface, ceiling, user)
        np.multiply(user >= 0, level, out=power)
        return UNSOLVED

    return allocate


def round_robin(objective: Objective) -> Allocator:
    """Equal runs of resources at equal power, moving on by one user each step."""

    def allocate(r: Request, user: Integers, power: Floats) -> Solution:
        _deal(r.weights, r.symbol // objective.step, r.width, r.budget, user, power)
        return UNSOLVED

    return allocate


@kernel
def _deal(
    weights: Floats, turn: int, width: Floats, budget: float, user: Integers, power: Floats
) -> None:
    eligible, count = np.empty(weights.size, np.int64), 0
    for m in range(weights.size):
        eligible[count] = m
        count += weights[m] > 0.0
    level = budget / width.sum()
    for k in range(user.size):
        user[k], power[k] = eligible[(k * count // user.size + turn) % count], level


ALLOCATORS: dict[str, Callable[[Objective], Allocator]] = {
    "dual": dual,
    "waterfilling": waterfilling,
    "equal-power": equal_power,
    "round-robin": round_robin,
}
