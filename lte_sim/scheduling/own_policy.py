"""Users' own allocators and weight rules: what they are shown, and the checks on their answers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lte_sim.allocation.request import UNSOLVED, Assignment, Request, Solution
from lte_sim.arrays import Floats, Integers
from lte_sim.errors import RunError
from lte_sim.plugins import explain
from lte_sim.scheduling.state import Allocator, CellState, WeightRule
from lte_sim.scheduling.weights import normalise


@dataclass(frozen=True, slots=True, eq=False)
class View:
    """What your allocator or weight rule is shown. The arrays are copies, and yours to change.

    Rows are the users who can be served now, and columns the resources that are free: subcarriers,
    or resource-block groups on transport blocks. `users` and `resources` give their numbers in the
    cell. An allocator returns a row (or -1) and a power for each column, with the sum of
    `width * power` at most `power_budget`. A weight rule returns a weight for each row.
    """

    symbol: int
    time_s: float
    users: Integers
    resources: Integers
    cnr: Floats
    error_ratio: Floats
    width: Floats
    power_budget: float
    weights: Floats  # For a weight rule, the scenario's fixed weights.
    average_bps: Floats
    queue_bits: Floats  # Infinite for a full buffer.
    delay_s: Floats  # The age of the oldest packet; 0 for a full buffer.
    deadline_s: Floats  # Infinite if there is none.
    branches: int = 1  # `cnr` and `error_ratio` are sums over so many diversity branches.
    cell: int = 0  # The number of the cell that is deciding.


def make_view(cell: CellState, request: Request, users: Integers, branches: int) -> View:
    state, queues = cell.users, cell.users.queues
    cnr, error_ratio = request.cnr[users], request.error_ratio[users]
    two = cell.rank[users] == 2
    if two.any():  # (1 + s)² = 1 + s (2 + s), so one layer at that SINR has the same capacity.
        gain = 2 + cnr[two] + error_ratio[two]
        cnr[two], error_ratio[two] = gain * cnr[two], gain * error_ratio[two]
    return View(
        symbol=state.symbol,
        time_s=state.symbol * state.symbol_s,
        users=users.copy(),
        resources=request.resources.copy(),
        cnr=cnr,
        error_ratio=error_ratio,
        width=request.width.copy(),
        power_budget=request.budget,
        weights=request.weights[users],
        average_bps=state.average_bps[users],
        queue_bits=queues.backlog[users],
        delay_s=np.maximum(state.symbol - queues.head_arrival[users], 0) * state.symbol_s,
        deadline_s=queues.deadlines[users] * state.symbol_s,
        branches=branches,
        cell=cell.number,
    )


def _ask(plugin: Callable[[View], Any], view: View) -> Any:
    try:
        return plugin(view)
    except (Exception, SystemExit) as error:
        raise RunError(f"your code raised {explain(error)}") from error


def _vector(values: Any, name: str, size: int, whole: bool = False, hint: str = "") -> np.ndarray:
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.asarray(None)
    if array.shape != (size,) or array.dtype.kind not in ("iu" if whole else "iufb"):
        kind = "integers" if whole else "numbers"
        raise RunError(f"{name} must be {size} {kind}, not {array.dtype} of shape {array.shape}")
    if not whole and not (array.min() >= 0 and array.max() < 1e300):
        wrong = array[~((array >= 0) & (array < 1e300))][0]
        raise RunError(f"{name} must be finite and not negative, not {wrong}{hint}")
    return array


def own_allocator(plugin: Callable[[View], Any], cell: CellState, branches: int) -> Allocator:
    def allocate(request: Request, assignment: Assignment) -> Solution:
        users, (user, power) = np.flatnonzero(request.weights), assignment
        answer = _ask(plugin, make_view(cell, request, users, branches))
        if hasattr(answer, "user") and hasattr(answer, "power"):
            answer = answer.user, answer.power
        if not isinstance(answer, tuple | list) or len(answer) != 2:
            raise RunError(f"an allocator must return (user, power), not {type(answer).__name__}")
        rows = _vector(answer[0], "the allocator's user", user.size, whole=True)
        power[:] = _vector(answer[1], "the allocator's power", user.size)
        if rows.min() < -1 or rows.max() >= users.size:
            raise RunError(
                f"the allocator's user must be from -1 to {users.size - 1}: "
                "a row of the view, not a number in the cell"
            )
        spent = float(request.width @ power)
        if spent > request.budget * (1 + 1e-6):
            raise RunError(f"the allocator spent power {spent:.7g} of {request.budget:.7g}")
        if spent > request.budget:
            power *= request.budget / spent
        power[rows < 0] = 0.0
        user[:] = np.where(power > 0, users[rows], -1)
        return UNSOLVED

    return allocate


def own_weight_rule(plugin: Callable[[View], Any], cell: CellState, branches: int) -> WeightRule:
    def weigh() -> None:
        users, raw = np.flatnonzero(cell.waiting), np.zeros(cell.users.count)
        if users.size:
            cell.band.weights[:] = cell.users.fixed_weights
            answer = _ask(plugin, make_view(cell, cell.band, users, branches))
            hint = "; average_bps starts at 0, and a full buffer's queue_bits is infinite"
            raw[users] = _vector(answer, "weights", users.size, hint=hint)
            if not raw.any():
                raw[users] = 1.0
            raw[raw < 1e-30 * raw.max()] = 0.0
        normalise(raw, cell.waiting, cell.band.weights)

    return weigh
