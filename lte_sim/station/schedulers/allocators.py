"""The built-in allocators. Each function makes one for a cell."""

from collections.abc import Callable

import numpy as np

from lte_sim.allocation.expected_bits import best_users
from lte_sim.allocation.request import UNSOLVED, Request, Solution
from lte_sim.phy.messages.assignment import Assignment
from lte_sim.station.schedulers.objectives import Objective
from lte_sim.station.schedulers.state import Allocator, CellState
from lte_sim.support.arrays import read_only
from lte_sim.support.compiled import bind, kernel
from lte_sim.support.plugins import BuiltIn
from lte_sim.support.vectormath import multiply


def dual(objective: Objective, cell: CellState) -> Allocator:
    """The best weighted expected bits, given the forecast and its error."""
    return _with_efficiency(objective.solver(), cell)


def waterfilling(objective: Objective, cell: CellState) -> Allocator:
    """The best weighted bits if the estimate were the truth, and rates had no steps."""
    solve = dual(objective.smoothed(), cell)
    return lambda request, assignment: solve(
        request._replace(error_ratio=read_only(np.zeros(request.cnr.shape))), assignment
    )


def equal_power(objective: Objective, cell: CellState) -> Allocator:
    """Each resource to the user with the most weighted expected bits at equal power."""
    surface = objective.surface()
    ceiling = 1.001 * float(surface.max())
    choose = bind(best_users, surface, ceiling, np.empty((2, cell.band.width.size)))

    def allocate(request: Request, assignment: Assignment) -> Solution:
        choose(request, assignment)
        return UNSOLVED

    return _with_efficiency(allocate, cell)


def _with_efficiency(allocator: Allocator, cell: CellState) -> Allocator:
    """Count each user's expected bits at the share of them that the link has been delivering."""
    if (efficiency := cell.efficiency) is None:
        return allocator
    scaled = np.empty(efficiency.size)
    scale = bind(multiply, scaled, efficiency)

    def allocate(request: Request, assignment: Assignment) -> Solution:
        cnr, error_ratio, weights, width, budget, resources = request
        scale(weights)
        return allocator(Request(cnr, error_ratio, scaled, width, budget, resources), assignment)

    return allocate


def round_robin(objective: Objective, cell: CellState) -> Allocator:
    """Equal runs of resources at equal power, moving on by one user each step."""
    deal, users = bind(_deal), cell.users

    def allocate(request: Request, assignment: Assignment) -> Solution:
        deal(request, cell.turn(users.symbol).number, assignment)
        return UNSOLVED

    return allocate


@kernel
def _deal(request: Request, turn: int, assignment: Assignment) -> None:
    eligible, count = np.empty(request.weights.size, np.int64), 0
    for m in range(eligible.size):
        eligible[count] = m
        count += request.weights[m] > 0.0
    level, resources = request.budget / request.width.sum(), assignment.user.size
    for k in range(resources):
        assignment.user[k] = eligible[(k * count // resources + turn) % count]
        assignment.power[k] = level


def time_round_robin(objective: Objective, cell: CellState) -> Allocator:
    """All that is offered goes to one user, at equal power. Users take turns."""
    last: dict[int, int] = {}  # By the kind of slot.

    def allocate(request: Request, assignment: Assignment) -> Solution:
        (waiting,), kind = request.weights.nonzero(), cell.turn(cell.users.symbol).kind
        last[kind] = waiting[waiting.searchsorted(last.get(kind, -1), "right") % waiting.size]
        assignment.user[:], assignment.power[:] = last[kind], request.budget / request.width.sum()
        return UNSOLVED

    return allocate


ALLOCATORS: dict[str, BuiltIn[Callable[[Objective, CellState], Allocator]]] = {
    "dual": BuiltIn(dual, "chooses users and powers together, for the most weighted expected bits"),
    "waterfilling": BuiltIn(
        waterfilling, "chooses users and powers by water-filling, as if its estimate were exact"
    ),
    "equal-power": BuiltIn(
        equal_power, "gives each resource, at equal power, to the user with the most weighted bits"
    ),
    "round-robin": BuiltIn(round_robin, "shares the band equally, whatever the channel"),
    "time-round-robin": BuiltIn(time_round_robin, "gives the whole band to each user in turn"),
    # `adaptation.deadline` serves the users who have deadlines first, and this shares out the rest.
    "deadline": BuiltIn(
        equal_power, "prices the band, and picks resources and rates for the most packets on time"
    ),
}
