"""One symbol's allocation without a simulation, with checked arguments and exact values."""

from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from lte_sim.allocation.capacity.power_table import METHODS, response_table
from lte_sim.allocation.capacity.quadrature import best_powers, capacities
from lte_sim.allocation.capacity.solver import maximise_capacity
from lte_sim.allocation.dual_search import TINY
from lte_sim.allocation.goodput.headroom_table import goodput_tables
from lte_sim.allocation.goodput.outage import exact_success
from lte_sim.allocation.goodput.solver import maximise_goodput
from lte_sim.allocation.request import Request
from lte_sim.phy.messages.assignment import Assignment
from lte_sim.phy.standards.cqi import cqi_rates, cqi_thresholds
from lte_sim.support.arrays import Floats, Integers, read_only
from lte_sim.support.errors import InputError
from lte_sim.support.vectormath import LN2

_MOST_BRANCHES = 8


@dataclass(frozen=True, eq=False)
class Allocation:
    """The result of `allocate`.

    `user` (-1 if idle) and `power` are per subcarrier. `multiplier` is the price of power in bits,
    and `iterations` counts evaluations of the dual function. Whatever the method, `value` and
    `dual_bound` are exact, and are computed when first read.
    """

    user: Integers
    power: Floats
    multiplier: float
    iterations: int
    _symbol: Request = field(repr=False)
    _branches: int = field(default=1, repr=False)

    @cached_property
    def value(self) -> float:
        """Weighted expected capacity in bit/s/Hz, summed over subcarriers."""
        cnr, error_ratio, weights, *_ = self._symbol
        chosen = self.user, np.arange(self.user.size)
        bits = expected_capacity(cnr[chosen], error_ratio[chosen], self.power, self._branches)
        return float(weights[self.user] @ bits)

    @cached_property
    def dual_bound(self) -> float:
        """The dual function at `multiplier`. No allocation has a higher value."""
        cnr, error_ratio, weights, _, budget, _ = self._symbol
        if self.multiplier == 0:
            return 0.0
        cutoff = self.multiplier * LN2 / (weights[:, None] + TINY)
        power, capacity = _respond(cnr, error_ratio, cutoff, self._branches, gamma=False)
        profit = weights[:, None] * capacity / LN2 - self.multiplier * power
        return float(self.multiplier * budget + profit.max(axis=0).sum())


@dataclass(frozen=True, eq=False)
class DiscreteAllocation:
    """The result of `allocate_discrete`: as `Allocation`, with a `cqi` (0 if idle) per subcarrier.

    `value`, the weighted expected goodput, and `error_probability` are exact. `dual_bound` comes
    from tables, and is good to a relative 2e-4.
    """

    user: Integers
    power: Floats
    cqi: Integers
    error_probability: Floats
    value: float
    dual_bound: float
    multiplier: float
    iterations: int


def allocate(
    cnr: ArrayLike,
    error_ratio: ArrayLike,
    weights: ArrayLike,
    power_budget: float,
    method: str = "table",
    branches: int = 1,
) -> Allocation:
    """Maximise the sum of weights[m] E log2(1 + power g) with one user per subcarrier.

    `cnr` is |estimate|^2 / noise and `error_ratio` is error variance / noise, both linear and of
    shape (users, subcarriers). Weights are used as given. `method` is "table" (what the simulator
    runs), "exact", or "gamma" (the paper's approximation). With several diversity `branches`, g,
    `cnr` and `error_ratio` are sums over them.
    """
    _require_method(method, list(METHODS))
    symbol = _checked_symbol(cnr, error_ratio, weights, power_budget)
    branches = _checked_branches(branches)
    user, power = assignment = Assignment.idle(symbol.width.size)
    if symbol.budget == 0:
        return Allocation(user, power, 0.0, 0, symbol, branches)
    multiplier, iterations, _ = maximise_capacity(
        symbol, 0.0, METHODS[method], response_table(branches), assignment
    )
    return Allocation(user, power, multiplier, int(iterations), symbol, branches)


def allocate_discrete(
    cnr: ArrayLike,
    error_ratio: ArrayLike,
    weights: ArrayLike,
    power_budget: float,
    max_error_rate: float | None = None,
    branches: int = 1,
) -> DiscreteAllocation:
    """As `allocate`, but commit to a CQI on each subcarrier and maximise expected goodput.

    `max_error_rate`, from 0.01 to 0.9, caps each subcarrier's chance of failure.
    """
    if max_error_rate is not None and not 0.01 <= max_error_rate <= 0.9:
        raise InputError(f"max_error_rate must be from 0.01 to 0.9, not {max_error_rate}")
    symbol = _checked_symbol(cnr, error_ratio, weights, power_budget)
    branches = _checked_branches(branches)
    tables = goodput_tables(cqi_rates(), cqi_thresholds(), max_error_rate, branches)
    user, power = assignment = Assignment.idle(symbol.width.size)
    multiplier, iterations, gap = 0.0, 0.0, 0.0
    if symbol.budget > 0 and symbol.weights.any():
        multiplier, iterations, gap = maximise_goodput(symbol, 0.0, tables, assignment)
    chosen = user, np.arange(user.size)
    mean = symbol.cnr[chosen] + symbol.error_ratio[chosen] + TINY
    rates, thresholds = tables.ladder[:2, :, None]
    chance = exact_success(power * mean / thresholds, symbol.error_ratio[chosen] / mean, branches)
    goodput = rates * np.where(chance >= tables.least_success, chance, 0.0)
    best = goodput.argmax(axis=0), chosen[1]
    sent = goodput[best] > 0
    value = float(symbol.weights[user] @ goodput[best])
    return DiscreteAllocation(
        user=np.where(sent, user, -1),
        power=power * sent,
        cqi=(best[0] + 1) * sent,
        error_probability=(1 - chance[best]) * sent,
        value=value,
        dual_bound=value * (1 + gap),
        multiplier=multiplier,
        iterations=int(iterations),
    )


def expected_capacity(
    cnr: ArrayLike, error_ratio: ArrayLike, power: ArrayLike, branches: int = 1
) -> Floats:
    """E log2(1 + power g), exactly. The arguments broadcast."""
    known, error, level = _checked(cnr=cnr, error_ratio=error_ratio, power=power)
    mean = known + error + TINY
    nats = capacities(np.ravel(level * mean), np.ravel(error / mean), _checked_branches(branches))
    return nats.reshape(mean.shape) / LN2


def optimal_power(
    cnr: ArrayLike,
    error_ratio: ArrayLike,
    cutoff: ArrayLike,
    method: str = "exact",
    branches: int = 1,
) -> Floats:
    """The power p at which E[g / (1 + p g)] = cutoff, or 0 (equation 12). The arguments broadcast.

    `method` is "exact" or "gamma".
    """
    _require_method(method, ["exact", "gamma"])
    known, error, cut = _checked(cnr=cnr, error_ratio=error_ratio, cutoff=cutoff)
    if (cut < 1e-30).any():
        raise InputError("cutoff must be at least 1e-30")
    return _respond(known, error, cut, _checked_branches(branches), gamma=method == "gamma")[0]


def _respond(
    cnr: Floats, error_ratio: Floats, cutoff: Floats, branches: int, gamma: bool
) -> tuple[Floats, Floats]:
    mean = cnr + error_ratio + TINY
    scaled = np.minimum(cutoff, mean) / mean
    power, capacity, _ = best_powers(
        np.ravel(scaled), np.ravel(error_ratio / mean), gamma, branches
    ).T
    return power.reshape(mean.shape) / mean, capacity.reshape(mean.shape)


def _require_method(method: str, allowed: list[str]) -> None:
    if method not in allowed:
        raise InputError(f"method must be one of {', '.join(allowed)}, not {method!r}")


def _checked_branches(branches: int) -> int:
    is_number = isinstance(branches, Real) and not isinstance(branches, bool)
    if not (is_number and branches in range(1, _MOST_BRANCHES + 1)):
        raise InputError(
            f"branches must be a whole number from 1 to {_MOST_BRANCHES}, not {branches!r}"
        )
    return int(branches)


def _checked(**arguments: ArrayLike) -> list[Floats]:
    """Copies of the arguments, broadcast together."""
    arrays = []
    for name, argument in arguments.items():
        array = np.asarray(argument)
        if array.dtype.kind not in "iuf" or not ((array >= 0) & (array <= 1e30)).all():
            raise InputError(f"{name} must hold real numbers from 0 to 1e30 (linear, not dB)")
        arrays.append(array)
    try:
        return [np.array(a, dtype=np.float64, order="C") for a in np.broadcast_arrays(*arrays)]
    except ValueError:
        shapes = ", ".join(f"{name} {a.shape}" for name, a in zip(arguments, arrays, strict=True))
        raise InputError(f"the shapes do not match: {shapes}") from None


def _checked_symbol(
    cnr: ArrayLike, error_ratio: ArrayLike, weights: ArrayLike, power_budget: float
) -> Request:
    known, error = _checked(cnr=cnr, error_ratio=error_ratio)
    if known.ndim != 2 or known.size == 0 or np.shape(cnr) != known.shape:
        raise InputError(f"cnr must have shape (users, subcarriers), not {np.shape(cnr)}")
    (priorities,) = _checked(weights=weights)
    (budget,) = _checked(power_budget=power_budget)
    if priorities.shape != known.shape[:1]:
        raise InputError(f"weights must have shape {known.shape[:1]}, not {priorities.shape}")
    if budget.ndim:
        raise InputError("power_budget must be one number")
    count = known.shape[1]
    known, error = read_only(known), read_only(error)
    return Request(known, error, priorities, np.ones(count), float(budget), np.arange(count))
