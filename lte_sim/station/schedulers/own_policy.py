"""Users' own allocators, weight rules and rate controls, and the checks on their answers."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lte_sim.allocation.request import FINAL, UNSOLVED, Request, Solution
from lte_sim.phy.messages.assignment import Assignment
from lte_sim.station.schedulers.state import Allocator, CellState, WeightRule
from lte_sim.station.schedulers.view import Decision, Station, View, make_view
from lte_sim.station.schedulers.weights import normalise
from lte_sim.support.arrays import Flags, Floats, Integers
from lte_sim.support.compiled import bind, kernel
from lte_sim.support.errors import RunError
from lte_sim.support.plugins import explain

OwnRates = Callable[[Flags, Assignment], None]
"""Orders an MCS and a rank for each user who is flagged, and holds resources of the assignment."""


class Plugin(NamedTuple):
    """One instance of a user's code, in its cell."""

    code: Callable[..., Any]
    cell: CellState
    branches: int
    station: Station | None

    def view(self, request: Request, users: Integers) -> View:
        return make_view(self.cell, request, users, self.branches, self.station)


def _ask(plugin: Plugin, *arguments: Any) -> Any:
    try:
        return plugin.code(*arguments)
    except (Exception, SystemExit) as error:
        raise RunError(f"your code raised {explain(error)}") from error


@kernel(allocates=False)
def _first_wrong(values: Floats) -> int:
    for k, value in enumerate(values):
        if not 0.0 <= value < 1e300:
            return k
    return -1


def _vector(values: Any, name: str, size: int, whole: bool = False, hint: str = "") -> np.ndarray:
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.asarray(None)
    if array.shape != (size,) or array.dtype.kind not in ("iu" if whole else "iufb"):
        kind = "integers" if whole else "numbers"
        raise RunError(f"{name} must be {size} {kind}, not {array.dtype} of shape {array.shape}")
    if not whole and (wrong := _first_wrong(array.astype(float))) >= 0:
        raise RunError(f"{name} must be finite and not negative, not {array[wrong]}{hint}")
    return array


def _for_rows(values: Any, name: str, rows: int, granted: Integers, allowed: range) -> Integers:
    """The entries of the `granted` rows, as (those, 1 or 2). Only an MCS may have 2."""
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.asarray(None)
    shapes = [(rows,), (rows, 1), (rows, 2)] if name == "mcs" else [(rows,)]
    if array.shape not in shapes or array.dtype.kind not in "iu":
        found = f"{array.dtype} of shape {array.shape}"
        raise RunError(f"{name} must be {rows} integers, one for each row, not {found}")
    own = array.reshape(rows, -1)[granted]
    if (wrong := own[(own < allowed[0]) | (own > allowed[-1])]).size:
        limits = " or ".join(map(str, allowed)) if len(allowed) < 3 else f"from 0 to {allowed[-1]}"
        raise RunError(f"{name} must be {limits} here, not {wrong[0]}")
    return own


def _order(plugin: Plugin, users: Integers, granted: Integers, mcs: Any, rank: Any) -> None:
    """An MCS with no rank is meant for the rank that the view showed."""
    if not (station := plugin.station):
        raise RunError('mcs and rank can be decided only with link.model = "transport-block"')
    orders, own = station.orders, users[granted]
    if rank is not None:
        orders.rank[own] = _for_rows(rank, "rank", users.size, granted, station.ranks)[:, 0]
    if mcs is not None:
        orders.mcs[own] = _for_rows(mcs, "mcs", users.size, granted, range(station.mcs_count))
        orders.rank[own] = station.rank_of(own)


@kernel(allocates=False)
def _hand_out(
    rows: Integers, users: Integers, width: Floats, budget: float, to: Assignment
) -> float:
    """Fill the users of the `rows` that have power. Returns the power asked for, or NaN for a row
    that does not exist. Any excess over the budget is scaled away."""
    spent = 0.0
    for k, row in enumerate(rows):
        if not -1 <= row < users.size:
            return math.nan
        spent += width[k] * to.power[k]
    for k, row in enumerate(rows):
        to.power[k] *= (row >= 0) * (budget / spent if spent > budget else 1.0)
        to.user[k] = users[row] if to.power[k] > 0.0 else -1
    return spent


def own_allocator(plugin: Plugin) -> Allocator:
    hand_out = bind(_hand_out)

    def allocate(request: Request, assignment: Assignment) -> Solution:
        users, (user, power) = request.weights.nonzero()[0].copy(), assignment
        answer = decision = _ask(plugin, plugin.view(request, users))
        if hasattr(answer, "user") and hasattr(answer, "power"):
            answer = answer.user, answer.power
        if not isinstance(answer, tuple | list) or len(answer) != 2:
            raise RunError(f"an allocator must return (user, power), not {type(answer).__name__}")
        rows = _vector(answer[0], "the allocator's user", user.size, whole=True)
        power[:] = _vector(answer[1], "the allocator's power", user.size)
        spent = hand_out(rows.astype(np.int64), users, request.width, request.budget, assignment)
        if math.isnan(spent):
            raise RunError(
                f"the allocator's user must be from -1 to {users.size - 1}: "
                "a row of the view, not a number in the cell"
            )
        if spent > request.budget * (1 + 1e-6):
            raise RunError(f"the allocator spent power {spent:.7g} of {request.budget:.7g}")
        if not isinstance(decision, Decision):
            return UNSOLVED
        if decision.mcs is not None or decision.rank is not None:
            _order(plugin, users, rows[power > 0], decision.mcs, decision.rank)
        if plugin.station:
            plugin.station.orders.final[user[power > 0]] = True
        return FINAL

    return allocate


def own_rate_control(plugin: Plugin) -> OwnRates:
    assert plugin.station, "the scenario's checks allow one on transport blocks alone"
    cell, orders = plugin.cell, plugin.station.orders

    def order_rates(asked: Flags, assignment: Assignment) -> None:
        user, users = assignment.user, np.flatnonzero(cell.waiting)
        is_decided = orders.final[user] & (orders.mcs[user, 0] >= 0)
        wanted = (user >= 0) & asked[user] & ~is_decided
        if wanted.any():
            rows = np.where(wanted, users.searchsorted(user), -1)
            view, granted = plugin.view(cell.band, users), rows[wanted]
            mcs = _ask(plugin, view, rows, assignment.power * wanted)
            if mcs is None:
                raise RunError("a rate control must return an mcs for each row, not None")
            _order(plugin, users, granted, mcs, None)

    return order_rates


def own_weight_rule(plugin: Plugin) -> WeightRule:
    cell = plugin.cell

    def weigh() -> None:
        users, raw = np.flatnonzero(cell.waiting), np.zeros(cell.users.count)
        if users.size:
            cell.band.weights[:] = cell.users.fixed_weights
            answer = _ask(plugin, plugin.view(cell.band, users))
            hint = "; average_bps starts at 0, and a full buffer's queue_bits is infinite"
            raw[users] = _vector(answer, "weights", users.size, hint=hint)
            if not raw.any():
                raw[users] = 1.0
            raw[raw < 1e-30 * raw.max()] = 0.0
        normalise(raw, cell.waiting, cell.band.weights)

    return weigh
