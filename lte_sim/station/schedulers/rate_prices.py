"""The prices of promised rates, and the account of each user from which they follow.

Maximise the sum of priority * ln(rate), with each rate at least its promise. The Lagrangian gives a
user the weight priority / rate + price / promise, where the price is the multiplier of
rate / promise >= 1. The price follows the user's debt, the bits promised less the bits delivered:

    price = priority * (exp(debt_s / _GROWTH_S) - 1),   debt_s = debt / promised rate

So it settles where the promise is just kept, or at 0. The rest adapts this rule to short queues,
to fading, and to promises that cannot be kept. Each step's constants stand above it. Each of a
user's flows counts as a user here.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from lte_sim.station.schedulers.interface import CellView
from lte_sim.support.arrays import Flags, Floats, Integers, Records, record_type
from lte_sim.support.compiled import bind, kernel

# All cells share one array of these. The serving cell writes a user's, so it survives a handover.
ACCOUNT = record_type(
    price=float,
    has_joined=bool,
    capped=float,  # 1 while the price is at its ceiling, and otherwise 0.
    owed_bps=float,  # The promise, or the user's demand if that is less.
    shortfall=float,  # The share of `owed_bps` not delivered, as a moving average.
    offered_bps=float,  # A moving average.
    binding=float,  # 1 while the promise needs a price. Then it decays to 0.
    swing_s=float,  # The part of the debt that is put down to fast fading.
    debt=float,  # In bits, like the next two. It is negative while the user is ahead.
    offered=float,  # Since the start.
    unserved=float,  # Queued, or failed or dropped and not yet forgiven.
)


class _Users(NamedTuple):
    accounts: Records
    promised_bps: Floats
    priority: Floats
    average_bps: Floats
    credited_bits: Floats
    total_offered: Floats
    backlog: Floats
    present: Flags
    serving: Integers


class RatePrices:
    """The prices of one cell's promises."""

    def __init__(self, view: CellView, accounts: Records) -> None:
        terms, queues, multiplexer = view.users.flows, view.users.queues, view.multiplexer
        self._users = _Users(
            accounts=accounts,
            promised_bps=terms.promised_bps,
            priority=terms.priority,
            average_bps=multiplexer.throughput.average_bps,
            credited_bits=multiplexer.throughput.credited_bits,
            total_offered=queues.total_offered,
            backlog=queues.backlog,
            present=queues.present,
            serving=multiplexer.serving,
        )
        self._premium, self._update = np.zeros(accounts.size), bind(_update)

    def update(self, view: CellView) -> Floats:
        """Call it once in each step. Returns what each user's price adds to 1 / average."""
        state = view.users
        filled = state.throughput.window_filled(state.symbol // state.step)
        self._update(self._users, view.cell, state.step * state.symbol_s, self._premium, filled)
        return self._premium


_GROWTH_S = 0.025  # Each such debt multiplies priority + price by e.
_AVERAGING_S = 1.0  # An account's averages smooth out fast fading, but follow gaps in coverage.
_LEAST_BPS = 1e-3  # A user who is owed less is owed nothing.


@kernel(allocates=False)
def _update(users: _Users, cell: int, step_s: float, premium: Floats, filled: float) -> None:
    """`filled` is the share of a steady rate that the averages have reached since the start."""
    ceiling = _price_ceiling(users, cell, filled)
    for m, account in enumerate(users.accounts):
        if users.serving[m] != cell or users.promised_bps[m] == 0.0:
            continue
        rate_bps, priority = users.average_bps[m] / filled, users.priority[m]
        ceiling_s = _GROWTH_S * math.log1p(ceiling / priority)  # The debt that has that price.
        if users.present[m] and not account.has_joined:
            # The debt that sets a price is never repaid, so a newcomer starts with it on paper.
            account.debt = ceiling_s * users.promised_bps[m]
        last_debt, account.has_joined = account.debt, users.present[m]
        _book_step(users, m, rate_bps, step_s, ceiling_s)
        if account.owed_bps < _LEAST_BPS or not users.present[m]:
            account.debt = account.swing_s = account.price = account.capped = premium[m] = 0.0
            continue
        _limit_debt(account, rate_bps, step_s, ceiling_s)
        debt_s = _steady_debt_s(account, account.debt - last_debt, step_s)
        account.capped = debt_s >= ceiling_s
        account.price = priority * math.expm1(min(max(debt_s, 0.0), ceiling_s) / _GROWTH_S)
        premium[m] = account.price / (priority * account.owed_bps * filled)


_FORGIVEN = 0.005  # Dropped bits are written off at this share of the owed rate,
_USUAL_SHORTFALL = 0.1  # plus any shortfall above this one, which marks a gap in coverage.
_CLEARING_S = 1.0  # A user's demand includes enough to clear its queue in this time.


@kernel(allocates=False)
def _book_step(users: _Users, m: int, rate_bps: float, step_s: float, ceiling_s: float) -> None:
    """Add the last step to a user's debt, which is never more than it offered and did not get.

    Dropped bits can never be delivered. They count up to the debt that reaches the ceiling, and are
    slowly forgiven, so the price stays just high enough to make drops rare.
    """
    account, bits = users.accounts[m], users.credited_bits[m]
    queued, owed_bps = users.backlog[m], account.owed_bps
    arrived = users.total_offered[m] - account.offered
    account.offered = users.total_offered[m]
    account.offered_bps += (arrived - account.offered_bps * step_s) / _AVERAGING_S
    forgiven = _FORGIVEN + max(account.shortfall - _USUAL_SHORTFALL, 0.0)
    unserved = account.unserved + arrived - bits - forgiven * owed_bps * step_s
    most_dropped = min(account.debt + _CREDIT_S * owed_bps, (ceiling_s + _SWING_S) * owed_bps)
    account.unserved = max(min(unserved, queued + most_dropped), queued)
    account.debt = min(account.debt + users.promised_bps[m] * step_s - bits, account.unserved)
    demand_bps = max(rate_bps, account.offered_bps) + account.unserved / _CLEARING_S
    account.owed_bps = min(users.promised_bps[m], demand_bps)


_CREDIT_S = 0.35  # The most that a user can be ahead, which pays for its next fade.
_OVERDRAFT_S = 0.6  # The most debt that is kept beyond the ceiling, to be repaid after a fade.


@kernel(allocates=False)
def _limit_debt(account: Any, rate_bps: float, step_s: float, ceiling_s: float) -> None:
    """The overdraft shrinks as the shortfall grows, so little is owed after a gap in coverage.
    Credit lapses while the promise needs no price, so the price rises as soon as it must."""
    change = step_s / _AVERAGING_S * (1.0 - rate_bps / account.owed_bps - account.shortfall)
    account.shortfall = max(account.shortfall + change, 0.0)
    least_s = -_CREDIT_S * account.binding
    most_s = ceiling_s + _SWING_S + _OVERDRAFT_S * (1.0 - account.shortfall) ** 2
    account.debt = min(max(account.debt, least_s * account.owed_bps), most_s * account.owed_bps)


_SWING_S, _SWING_SHARE = 0.025, 0.88  # This share of the debt's changes is ignored, up to this.
_BINDING_S = 0.005  # A smaller debt may be only the wait for the user's turn.


@kernel(allocates=False)
def _steady_debt_s(account: Any, change: float, step_s: float) -> float:
    """The debt without its small swings, which are fast fading. A price that followed them would
    serve the user just when its channel is poor."""
    least_s = -min(_SWING_S, max(account.debt, 0.0) / account.owed_bps)  # No price without a debt.
    swing_s = account.swing_s + _SWING_SHARE * change / account.owed_bps
    account.swing_s = min(max(swing_s, least_s), _SWING_S)
    debt_s = account.debt / account.owed_bps - account.swing_s
    decayed = account.binding * (1.0 - step_s / _AVERAGING_S)
    account.binding = 1.0 if debt_s > _BINDING_S else decayed
    return debt_s * account.binding


_BACKLOGGED_S = 0.1  # A user whose queue would last so long wants its whole share of the cell.
_MOST_SPENT = 9.0  # On promises, over the sum of priorities. It leaves a tenth of the cell free.


@kernel(allocates=False)
def _price_ceiling(users: _Users, cell: int, filled: float) -> float:
    """The highest price in a cell. It is the lower of two limits.

    The first is the cell's whole weighted rate, which only a promise too large for the cell can
    reach. The second lowers the highest prices until all promises together spend `_MOST_SPENT`.
    A user without a promise counts only as far as it has data waiting.
    """
    priorities = spent = highest = 0.0
    for m, account in enumerate(users.accounts):
        if users.present[m] and users.serving[m] == cell:
            window_bits = _BACKLOGGED_S * users.average_bps[m] / filled
            share = min(users.backlog[m] / (window_bits + 1.0), 1.0)
            priorities += users.priority[m] * (1.0 if account.owed_bps >= _LEAST_BPS else share)
            if account.price > 0.0:
                spent += account.price * users.average_bps[m] / (filled * account.owed_bps)
                highest = max(highest, account.price)
    most = _MOST_SPENT * priorities
    if spent == 0.0:
        return priorities
    return min(priorities + min(spent, most), highest * most / spent)
