"""The dual function of expected capacity at one water level: who asks for what power."""

import numpy as np

from lte_sim.allocation.capacity.bids import CapacityProblem, PowerDemand, add_up, price
from lte_sim.allocation.capacity.shortlist import Shortlist
from lte_sim.allocation.dual_search import beats
from lte_sim.phy.messages.assignment import Assignment
from lte_sim.support.arrays import Records
from lte_sim.support.compiled import kernel

_ROUNDING = 1e-13  # Equal users tie, though a loop's vector and scalar parts may round differently.


@kernel(allocates=False)
def call_rivals(
    problem: CapacityProblem,
    shortlist: Shortlist,
    rise: float,
    price_drop: float,
    leaders: Records,
    rivals: Records,
) -> np.int64:
    """Enter the users whose bound reaches the leader's profit, and return how many there are.

    A profit grows by at most weight * ln(level), so a shortlist from a nearby level still serves.
    The leader's profit is taken at a price of power that is lower by `price_drop`.
    """
    users = shortlist.users
    count = np.uint64(0)
    per_unit = 1.0 / shortlist.unit
    for k in range(leaders.size):
        profit = (leaders[k].profit + price_drop * leaders[k].power) * per_unit
        if shortlist.runner_up[k] + rise < profit:
            continue
        for row in range(users.size):
            # Entering everybody and counting only some is cheaper than a mispredicted branch.
            m = np.uint32(users[row])
            rivals[count].user, rivals[count].resource = m, k
            bound = shortlist.bounds[row, k] + rise * per_unit * problem.weights[m]
            count += np.uint64((bound >= profit) & (m != leaders[k].user))
    return np.int64(count)


@kernel(allocates=False)
def auction(
    problem: CapacityProblem,
    shortlist: Shortlist,
    level: float,
    rise: float,
    bids: Records,
    assignment: Assignment,
) -> PowerDemand:
    """Give each resource to the most profitable user (equation 14).

    ln(level) is at most `rise` above the shortlist's. `bids` is a scratch array.
    """
    holders, rivals = bids[: assignment.user.size], bids[assignment.user.size :]
    for k in range(holders.size):
        holders[k].user, holders[k].resource = shortlist.leader[k], k
    price(problem, level, holders)
    rivals = rivals[: call_rivals(problem, shortlist, rise, 0.0, holders, rivals)]
    price(problem, level, rivals)
    for rival in rivals:
        m, k = np.int64(rival.user), int(rival.resource)
        holder, held = np.int64(holders[k].user), holders[k].profit
        profit = held if abs(rival.profit - held) <= _ROUNDING * held else rival.profit
        if beats(profit, int(m), held, int(holder), k, problem.weights.size):
            holders[k] = rival
    for k in range(holders.size):
        assignment.power[k] = holders[k].power
        assignment.user[k] = np.int64(holders[k].user) if holders[k].power > 0.0 else -1
    return add_up(holders, problem.width)
