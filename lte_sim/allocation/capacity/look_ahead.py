"""A better guess at the next water level, for users of very unequal weights.

Newton's step sees each holder ask for more as the level rises. It does not see resources pass to
users who ask for several times as much, and so it overshoots.
"""

from lte_sim.allocation.capacity.auction import call_rivals
from lte_sim.allocation.capacity.bids import CapacityProblem, PowerDemand, price
from lte_sim.allocation.capacity.shortlist import Shortlist
from lte_sim.support.arrays import Records
from lte_sim.support.compiled import kernel

_HALVINGS = 7
_REACH = 0.5  # Rivals are sought this far along the step. Missing one costs only an evaluation.


@kernel(allocates=False)
def _power_from_reassignment(
    problem: CapacityProblem, level: float, trial: float, holders: Records, rivals: Records
) -> float:
    """The power that changes of holder add at a trial level, if each bid's power is linear."""
    step = trial - level
    price_drop = 1.0 / level - 1.0 / trial
    total = 0.0
    for rival in rivals:
        holder = holders[rival.resource]
        power, growth = rival.power - holder.power, rival.growth - holder.growth
        lead = rival.profit - holder.profit + price_drop * (power + growth * step / 2)
        total += (lead > 0.0) * problem.width[rival.resource] * (power + growth * step)
    return total


@kernel(allocates=False)
def look_ahead(
    problem: CapacityProblem,
    shortlist: Shortlist,
    level: float,
    rise: float,
    demand: PowerDemand,
    bids: Records,
) -> float:
    """Where demand should meet the budget, from the `auction` that has just left these bids."""
    holders, rivals = bids[: problem.width.size], bids[problem.width.size :]
    spare = problem.budget - demand.power
    near, far = level, level + spare / demand.growth
    rise += _REACH * max(far / level - 1.0, 0.0)
    price_drop = _REACH * (1.0 / level - 1.0 / far)
    rivals = rivals[: call_rivals(problem, shortlist, rise, price_drop, holders, rivals)]
    price(problem, level, rivals)
    for _ in range(_HALVINGS):
        trial = (near + far) / 2
        more = demand.growth * (trial - level)
        more += _power_from_reassignment(problem, level, trial, holders, rivals)
        near, far = (trial, far) if more / spare < 1.0 else (near, trial)
    return far
