"""The scheduler whose allocator is a user's own code."""

import math

import numpy as np

from lte_sim.allocation.request import UNSOLVED, Request, Solution
from lte_sim.phy.messages.assignment import Assignment
from lte_sim.station.schedulers.interface import CellView, SchedulerOptions
from lte_sim.station.schedulers.own.plugin import Plugin, checked_vector
from lte_sim.station.schedulers.own.view import Decision
from lte_sim.station.schedulers.weighted import WeightedScheduler
from lte_sim.support.arrays import Floats, Integers
from lte_sim.support.compiled import bind, kernel
from lte_sim.support.errors import RunError


class OwnScheduler(WeightedScheduler):
    """A pair of users and powers is treated as a built-in allocator's. A `Decision` stands."""

    def __init__(self, view: CellView, options: SchedulerOptions) -> None:
        super().__init__(view, options, self._ask_allocator)
        self._view, self._is_decided = view, False
        self._plugin = Plugin(options.load_plugin(options.allocator), view, self._rates)
        self._hand_out = bind(_hand_out)

    def _offer_again(self, view: CellView) -> Request | None:
        if not self._is_decided:
            return super()._offer_again(view)
        self._rates.choose(self._offers.offer)
        return None

    def _ask_allocator(self, request: Request, assignment: Assignment) -> Solution:
        users, plugin = np.flatnonzero(request.weights), self._plugin
        answer = plugin.ask(plugin.view(self._view, request, users))
        rows = self._assign(answer, request, users, assignment)
        self._is_decided = isinstance(answer, Decision)
        if self._is_decided:
            is_granted = assignment.power > 0
            if answer.mcs is not None or answer.rank is not None:
                plugin.fix_rates(users, rows[is_granted], answer.mcs, answer.rank)
            if answer.max_transmissions is not None:
                plugin.fix_attempts(users, rows[is_granted], answer.max_transmissions)
            if plugin.link:
                plugin.link.rates.fix().must_send[assignment.user[is_granted]] = True
        return UNSOLVED

    def _assign(
        self, answer: object, request: Request, users: Integers, assignment: Assignment
    ) -> Integers:
        """Check an answer, and fill the assignment from it. Returns each column's row."""
        if hasattr(answer, "user") and hasattr(answer, "power"):
            answer = answer.user, answer.power
        if not isinstance(answer, tuple | list) or len(answer) != 2:
            raise RunError(f"an allocator must return (user, power), not {type(answer).__name__}")
        columns = assignment.user.size
        rows = checked_vector(answer[0], "the allocator's user", columns, whole=True)
        assignment.power[:] = checked_vector(answer[1], "the allocator's power", columns)
        rows = rows.astype(np.int64)
        spent = self._hand_out(rows, users, request.width, request.budget, assignment)
        if math.isnan(spent):
            raise RunError(
                f"the allocator's user must be from -1 to {users.size - 1}: "
                "a row of the view, not a number in the cell"
            )
        if spent > request.budget * (1 + 1e-6):
            raise RunError(f"the allocator spent power {spent:.7g} of {request.budget:.7g}")
        return rows


@kernel(allocates=False)
def _hand_out(
    rows: Integers, users: Integers, width: Floats, budget: float, to: Assignment
) -> float:
    """Fill the users of the `rows` that have power. Any excess over the budget is scaled away.

    Returns the power that was asked for, or NaN for a row that does not exist.
    """
    spent = 0.0
    for k, row in enumerate(rows):
        if not -1 <= row < users.size:
            return math.nan
        spent += width[k] * to.power[k]
    for k, row in enumerate(rows):
        to.power[k] *= (row >= 0) * (budget / spent if spent > budget else 1.0)
        to.user[k] = users[row] if to.power[k] > 0.0 else -1
    return spent
