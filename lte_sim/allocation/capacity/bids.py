"""What a user would pay for a resource at one water level, and the power it asks (equation 12)."""

from typing import NamedTuple

import numpy as np

from lte_sim.allocation.capacity.power_table import (
    ResponseTable,
    look_up,
    place,
    waterfilling_profit,
)
from lte_sim.allocation.capacity.quadrature import best_power
from lte_sim.allocation.dual_search import TINY
from lte_sim.support.arrays import Floats, Records, record_type
from lte_sim.support.compiled import kernel, stack_array
from lte_sim.support.vectormath import log

# `profit` is weighted and in nats, and `growth` is d power / d level.
BID = record_type(user="u4", resource="u4", profit=float, power=float, growth=float)
_BATCH = 128


class CapacityProblem(NamedTuple):
    cnr: Floats
    error_ratio: Floats
    weights: Floats
    width: Floats
    budget: float
    gamma: bool
    exact: bool
    table: ResponseTable


class PowerDemand(NamedTuple):
    """Sums over resources at one level: profit, power, d power / d level, and p^2 / that."""

    profit: float
    power: float
    growth: float
    stiffness: float


@kernel(allocates=False)
def price(problem: CapacityProblem, level: float, bids: Records) -> None:
    """Work out each bid, from its user and its resource."""
    if problem.exact:
        _integrate(problem, level, bids)
    else:
        for first in range(0, bids.size, _BATCH):
            _interpolate(problem, level, bids[first : first + _BATCH])


@kernel(allocates=False)
def _integrate(problem: CapacityProblem, level: float, bids: Records) -> None:
    for bid in bids:
        weight, error = problem.weights[bid.user], problem.error_ratio[bid.user, bid.resource]
        mean = problem.cnr[bid.user, bid.resource] + error + TINY
        cutoff = 1.0 / (weight * level * mean + TINY)
        snr, nats, growth = best_power(cutoff, error / mean, problem.gamma, problem.table.branches)
        bid.profit = weight * (nats - cutoff * snr)
        bid.power, bid.growth = snr / mean, weight * growth


@kernel(allocates=False)
def _interpolate(problem: CapacityProblem, level: float, bids: Records) -> None:
    """Price one batch. The divisions and logarithms have a loop to themselves, which vectorises."""
    mean, error = stack_array(_BATCH, np.float64), stack_array(_BATCH, np.float64)
    depth, bound = stack_array(_BATCH, np.float64), stack_array(_BATCH, np.float64)
    down, across = stack_array(_BATCH, np.float64), stack_array(_BATCH, np.float64)
    cell = stack_array(_BATCH, np.int32)
    for i in range(bids.size):  # In units of the user's cut-off.
        m, k = bids[i].user, bids[i].resource
        scale = problem.weights[m] * level
        error[i] = scale * problem.error_ratio[m, k]
        mean[i] = scale * (problem.cnr[m, k] + problem.error_ratio[m, k])
    for i in range(bids.size):
        height = mean[i] if mean[i] > 1.0 else 1.0
        cutoff = 1.0 / height
        depth[i], bound[i] = 1.0 - cutoff, waterfilling_profit(cutoff, -log(height))
        cell[i], down[i], across[i] = place(cutoff, error[i] * cutoff)
    for i in range(bids.size):
        bid, weight = bids[i], problem.weights[bids[i].user]
        fill, loss, growth = look_up(problem.table, cell[i], down[i], across[i])
        bid.profit = weight * (bound[i] - depth[i] * depth[i] * loss)
        bid.power = weight * level * depth[i] * fill
        bid.growth = weight * growth * (depth[i] > 0.0)


@kernel(allocates=False)
def add_up(bids: Records, width: Floats) -> PowerDemand:
    profit = power = growth = stiffness = 0.0
    for i in range(bids.size):
        bid, share = bids[i], width[bids[i].resource]
        profit += share * bid.profit
        power += share * bid.power
        growth += share * bid.growth
        stiffness += share * bid.power * bid.power / (bid.growth + TINY)
    return PowerDemand(profit, power, growth, stiffness)
