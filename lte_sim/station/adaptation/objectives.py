"""What counts as bits. Each link gives its allocators one of these objectives."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from lte_sim.allocation.capacity.power_table import METHODS, response_table
from lte_sim.allocation.capacity.solver import maximise_capacity
from lte_sim.allocation.expected_bits import capacity_surface, goodput_surface
from lte_sim.allocation.goodput.headroom_table import GoodputTables, goodput_tables
from lte_sim.allocation.goodput.solver import maximise_curve_bits, maximise_goodput
from lte_sim.allocation.rate_curve import RateCurve, curve_surface, curve_tables
from lte_sim.allocation.request import Request, Solution
from lte_sim.phy.messages.assignment import Assignment
from lte_sim.phy.standards.cqi import cqi_rates
from lte_sim.support.arrays import Floats
from lte_sim.support.compiled import bind

Allocator = Callable[[Request, Assignment], Solution]
"""Fills the assignment, for a request in which some weight is above 0."""


class Objective(Protocol):
    @property
    def branches(self) -> int:
        """How many diversity branches `cnr` and `error_ratio` are summed over."""

    def surface(self) -> Floats:
        """Bits per resource element, for `expected_bits`."""

    def solver(self) -> Allocator:
        """Finds the users and powers with the most weighted expected bits."""

    def smoothed(self) -> "Objective":
        """The objective that water-filling pursues in its place."""


@dataclass(frozen=True)
class Capacity:
    """Shannon's rate, as in the paper."""

    branches: int
    method: str = "table"

    def surface(self) -> Floats:
        return capacity_surface(self.branches)

    def solver(self) -> Allocator:
        table = response_table(self.branches)
        return _warm_started(maximise_capacity, METHODS[self.method], table)

    def smoothed(self) -> Objective:
        return Capacity(self.branches)


@dataclass(frozen=True)
class CurveBits:
    """The link's own `RateCurve`."""

    branches: int
    curve: RateCurve

    def surface(self) -> Floats:
        return curve_surface(self.curve, self.branches)

    def solver(self) -> Allocator:
        return _warm_started(maximise_curve_bits, curve_tables(self.curve, self.branches))

    def smoothed(self) -> Objective:
        return self


@dataclass(frozen=True)
class Goodput:
    """A CQI's rate on each resource, times the chance that the SNR reaches its threshold."""

    branches: int
    thresholds: tuple[float, ...]
    max_error_rate: float | None

    def tables(self) -> GoodputTables:
        return goodput_tables(cqi_rates(), self.thresholds, self.max_error_rate, self.branches)

    def surface(self) -> Floats:
        least_success = self.tables().least_success
        return goodput_surface(cqi_rates(), self.thresholds, least_success, self.branches)

    def solver(self) -> Allocator:
        return _warm_started(maximise_goodput, self.tables())

    def smoothed(self) -> Objective:
        return CurveBits(self.branches, RateCurve.through(cqi_rates(), self.thresholds))


def _warm_started(solver: Callable[..., Solution], *tables: object) -> Allocator:
    """Start each search from the multiplier that the last one found."""
    start, solve = 0.0, bind(solver)

    def allocate(request: Request, assignment: Assignment) -> Solution:
        nonlocal start
        start, _, _ = found = solve(request, start, *tables, assignment)
        return found

    return allocate
