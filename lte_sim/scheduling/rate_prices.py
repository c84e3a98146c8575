"""The multipliers of promised rates.

The problem is the most sum of priority * ln(rate), with each rate at least its promise. Its
Lagrangian gives a user the weight priority / rate + price / promise, where the price is the
multiplier of rate / promise >= 1. A price climbs while its user is behind, and falls while it is
ahead, so it settles where the promise is just kept, or at 0.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lte_sim.arrays import Flags, Floats, Integers, Records, read_only
from lte_sim.compiled import bind, kernel
from lte_sim.scheduling.state import CellState

# Debts and credits are given here in seconds of the promised rate.
_GROWTH_S = 0.025  # So much more debt multiplies priority + price by e.
_BINDING_S = 0.005  # Less priced debt than this may be only the wait for a turn.
_CREDIT_S = 0.35  # The most that a user can be ahead.
_OVERDRAFT_S = 0.6  # The most debt that is remembered beyond the ceiling, to outlast a fade.
_RECORD_S = 1.0  # The memory of an account's averages: longer than a fade, shorter than a hole.
_SWING_S, _SWING_SHARE = 0.025, 0.88  # See `_follow_swing`.
_CLEARING_S = 1.0  # A user's demand includes enough to clear its queue in this time.
_FORGIVEN = 0.005  # Dropped bits are written off at this share of the rate.
_LACKING_IN_A_HOLE = 0.1  # And faster, by as much as a user has lately lacked beyond this share.
_LEAST_BPS = 1e-3  # A smaller demand is none.
_MOST_SPENT = 9.0  # On promises, over the cell's priorities. It leaves a tenth of the cell free.


class _Users(NamedTuple):
    """What is read of each user. `accounts` is as in `UserState`."""

    accounts: Records
    promised_bps: Floats
    priority: Floats
    average_bps: Floats
    delivered_bits: Floats
    total_offered: Floats
    backlog: Floats
    in_flight: Floats
    present: Flags
    serving: Integers


def rate_prices(cell: CellState) -> tuple[Callable[[], None], Floats]:
    """A function that prices the cell's promises once a step, and what they add to 1 / average."""
    state, queues = cell.users, cell.users.queues
    users = _Users(
        accounts=state.accounts,
        promised_bps=state.promised_bps,
        priority=state.priority,
        average_bps=state.average_bps,
        delivered_bits=state.delivered_bits,
        total_offered=queues.total_offered,
        backlog=queues.backlog,
        in_flight=queues.in_flight,
        present=queues.present,
        serving=state.cells.serving,
    )
    premium = np.zeros(state.count)
    update = bind(_update, users, cell.number, state.step * state.symbol_s, premium)
    return lambda: update(state.window_filled), read_only(premium)


@kernel(allocates=False)
def _update(users: _Users, cell: int, step_s: float, premium: Floats, filled: float) -> None:
    """`filled` is the share of a steady rate that the averages have reached."""
    ceiling = _ceiling(users, cell, filled)
    for m, own in enumerate(users.accounts):
        if users.serving[m] != cell or users.promised_bps[m] == 0.0:
            continue
        rate_bps, priority, last_debt = users.average_bps[m] / filled, users.priority[m], own.debt
        top_s = _GROWTH_S * math.log1p(ceiling / priority)  # The debt that reaches the ceiling.
        _count_step(users, m, step_s, top_s)
        demand_bps = max(rate_bps, own.offered_bps) + own.unserved / _CLEARING_S
        own.owed_bps = min(users.promised_bps[m], demand_bps)
        if own.owed_bps < _LEAST_BPS or not users.present[m]:
            own.debt = own.swing_s = own.price = own.capped = premium[m] = 0.0
            continue
        _limit_debt(own, rate_bps, step_s, top_s)
        _follow_swing(own, own.debt - last_debt)
        debt_s = own.debt / own.owed_bps - own.swing_s
        own.binding = 1.0 if debt_s > _BINDING_S else own.binding * (1.0 - step_s / _RECORD_S)
        debt_s *= own.binding
        own.capped = debt_s >= top_s
        own.price = priority * math.expm1(min(max(debt_s, 0.0), top_s) / _GROWTH_S)
        premium[m] = own.price / (priority * own.owed_bps * filled)


@kernel(allocates=False)
def _count_step(users: _Users, m: int, step_s: float, top_s: float) -> None:
    """Add the last step to a user's debt, which is never more than it offered and did not get.

    Dropped bits can never be repaid. They count only as far as they can raise the price, and are
    slowly forgiven, so the price stays just high enough to make drops rare. What was dropped in a
    hole is forgiven quickly, since it says nothing of the price that is needed afterwards.
    """
    own, bits = users.accounts[m], users.delivered_bits[m]
    queued = users.backlog[m] + users.in_flight[m]
    arrived = users.total_offered[m] - own.offered
    own.offered = users.total_offered[m]
    own.offered_bps += (arrived - own.offered_bps * step_s) / _RECORD_S
    forgiven = _FORGIVEN + max(own.lacking - _LACKING_IN_A_HOLE, 0.0)
    unserved = own.unserved + arrived - bits - forgiven * own.owed_bps * step_s
    most_dropped = min(own.debt + _CREDIT_S * own.owed_bps, (top_s + _SWING_S) * own.owed_bps)
    own.unserved = max(min(unserved, queued + most_dropped), queued)
    own.debt = min(own.debt + users.promised_bps[m] * step_s - bits, own.unserved)


@kernel(allocates=False)
def _limit_debt(own: Any, rate_bps: float, step_s: float, top_s: float) -> None:
    """Debt and credit even out fades, but must not carry one place's luck on to the next.

    The overdraft shrinks while a user goes without, so it returns from a hole owed little. Credit
    lapses while the promise costs nothing, so the price rises as soon as it must.
    """
    fading = step_s / _RECORD_S
    own.lacking = max(own.lacking + fading * (1.0 - rate_bps / own.owed_bps - own.lacking), 0.0)
    least_s = -_CREDIT_S * own.binding
    most_s = top_s + _SWING_S + _OVERDRAFT_S * (1.0 - own.lacking) ** 2
    own.debt = min(max(own.debt, least_s * own.owed_bps), most_s * own.owed_bps)


@kernel(allocates=False)
def _follow_swing(own: Any, change: float) -> None:
    """Keep most of the debt's small swings out of the price. They are fast fading, and a
    price that chased them would serve the user just when its channel is poor."""
    least_s = -min(_SWING_S, max(own.debt, 0.0) / own.owed_bps)  # No price without a debt.
    own.swing_s = min(max(own.swing_s + _SWING_SHARE * change / own.owed_bps, least_s), _SWING_S)


@kernel(allocates=False)
def _ceiling(users: _Users, cell: int, filled: float) -> float:
    """The highest price in a cell. It is the lower of two limits.

    The first is the cell's whole weighted rate. The allocator maximises that, so only a promise
    that would not fit in the cell by itself can be priced so high. The second brings the highest
    prices down until the promises together spend no more than their part of that weighted rate.
    """
    priorities = spent = highest = 0.0
    for m, own in enumerate(users.accounts):
        if users.present[m] and users.serving[m] == cell:
            priorities += users.priority[m]
            if own.price > 0.0:
                spent += own.price * users.average_bps[m] / (filled * own.owed_bps)
                highest = max(highest, own.price)
    most = _MOST_SPENT * priorities
    if spent == 0.0:
        return priorities
    return min(priorities + min(spent, most), highest * most / spent)
