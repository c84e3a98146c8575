"""The allocators of `WeightedScheduler`. Each function makes one for a cell."""

import numpy as np

from lte_sim.allocation.expected_bits import best_users
from lte_sim.allocation.request import UNSOLVED, Request, Solution
from lte_sim.phy.messages.assignment import Assignment
from lte_sim.station.adaptation.objectives import Allocator
from lte_sim.station.schedulers.interface import CellView
from lte_sim.support.arrays import read_only
from lte_sim.support.compiled import bind, kernel
from lte_sim.support.vectormath import multiply


def dual(view: CellView) -> Allocator:
    """The best weighted expected bits, given the forecast and its error."""
    return _with_efficiency(view.link.objective.solver(), view)


def waterfilling(view: CellView) -> Allocator:
    """The best weighted bits if the estimate were the truth, and rates had no steps."""
    solve = _with_efficiency(view.link.objective.smoothed().solver(), view)
    return lambda request, assignment: solve(
        request._replace(error_ratio=read_only(np.zeros(request.cnr.shape))), assignment
    )


def equal_power(view: CellView) -> Allocator:
    """Each resource to the user with the most weighted expected bits at equal power."""
    surface = view.link.objective.surface()
    ceiling = 1.001 * float(surface.max())
    choose = bind(best_users, surface, ceiling, np.empty((2, view.link.width.size)))

    def allocate(request: Request, assignment: Assignment) -> Solution:
        choose(request, assignment)
        return UNSOLVED

    return _with_efficiency(allocate, view)


def _with_efficiency(allocator: Allocator, view: CellView) -> Allocator:
    """Count each user's expected bits at the share of them that the link has been delivering."""
    if (efficiency := view.link.efficiency) is None:
        return allocator
    scaled = np.empty(efficiency.size)
    scale = bind(multiply)

    def allocate(request: Request, assignment: Assignment) -> Solution:
        cnr, error_ratio, weights, width, budget, resources = request
        scale(scaled, efficiency, weights)
        return allocator(Request(cnr, error_ratio, scaled, width, budget, resources), assignment)

    return allocate


def round_robin(view: CellView) -> Allocator:
    """Equal runs of resources at equal power, moving on by one user each step."""
    deal = bind(_deal_in_turn)

    def allocate(request: Request, assignment: Assignment) -> Solution:
        deal(request, view.link.turn(view.users.symbol).number, assignment)
        return UNSOLVED

    return allocate


@kernel
def _deal_in_turn(request: Request, turn: int, assignment: Assignment) -> None:
    eligible, count = np.empty(request.weights.size, np.int64), 0
    for m in range(eligible.size):
        eligible[count] = m
        count += request.weights[m] > 0.0
    level, resources = request.budget / request.width.sum(), assignment.user.size
    for k in range(resources):
        assignment.user[k] = eligible[(k * count // resources + turn) % count]
        assignment.power[k] = level


def time_round_robin(view: CellView) -> Allocator:
    """All that is offered goes to one user, at equal power. Users take turns."""
    # Each kind of slot has its own turns, and so has each set of slices that may be served.
    last: dict[tuple[int, int], int] = {}

    def allocate(request: Request, assignment: Assignment) -> Solution:
        waiting = np.flatnonzero(request.weights)
        kind = view.link.turn(view.users.symbol).kind, view.multiplexer.open_slices(view.cell)
        last[kind] = waiting[waiting.searchsorted(last.get(kind, -1), "right") % waiting.size]
        assignment.user[:], assignment.power[:] = last[kind], request.budget / request.width.sum()
        return UNSOLVED

    return allocate
