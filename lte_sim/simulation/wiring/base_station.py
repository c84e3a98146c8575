"""From a policy's keys to a link, and to the base station that decides on it."""

from collections.abc import Mapping
from dataclasses import fields

import numpy as np

from lte_sim.allocation.request import Request
from lte_sim.radio.links.base import Link
from lte_sim.scenario.schema.policy import Policy
from lte_sim.scenario.schema.settings import Settings
from lte_sim.station.adaptation.base import Options
from lte_sim.station.adaptation.station import BlockStation
from lte_sim.station.adaptation.transport_blocks import BlockAdaptation
from lte_sim.station.schedulers.allocators import ALLOCATORS
from lte_sim.station.schedulers.deadline.planner import DeadlinePlanner
from lte_sim.station.schedulers.offers import Offers
from lte_sim.station.schedulers.own_policy import (
    Plugin,
    own_allocator,
    own_rate_control,
    own_weight_rule,
)
from lte_sim.station.schedulers.scheduler import Claims, ClaimsFirst, Scheduler
from lte_sim.station.schedulers.state import CellState, UserState
from lte_sim.station.schedulers.weights import WEIGHT_RULES, with_priorities
from lte_sim.support.arrays import Records
from lte_sim.support.plugins import instantiate, is_own


def link_options(settings: Settings, policy: Policy) -> Options:
    keys = dict(settings.link) | dict(policy)
    return Options(**{field.name: keys[field.name] for field in fields(Options)})


def make_schedulers(
    policy: Policy, sources: Mapping[str, str], users: UserState, link: Link, accounts: Records
) -> list[Scheduler]:
    claims = None
    if policy.allocator == "deadline" and isinstance(link.adaptation, BlockAdaptation):
        claims = DeadlinePlanner(link.adaptation)
    cells = range(users.cells.total)
    return [_scheduler(policy, sources, users, link, n, accounts, claims) for n in cells]


def _scheduler(
    policy: Policy,
    sources: Mapping[str, str],
    users: UserState,
    link: Link,
    number: int,
    accounts: Records,
    claims: Claims | None,
) -> Scheduler:
    """Cell `number`'s scheduler, with an instance of its own of any code that a user brings."""
    adaptation, weights, width = link.adaptation, users.weights[number], link.adaptation.width
    budget, resources = float(width.sum()), np.arange(width.size)
    band = Request(*adaptation.shown, weights, width, budget, resources)
    cell = CellState(users, number, band, adaptation.efficiency, adaptation.rank, adaptation.turn)
    blocks = adaptation if isinstance(adaptation, BlockAdaptation) else None

    def plugin(code: object) -> Plugin:
        station = BlockStation(blocks, number) if blocks else None
        return Plugin(instantiate(code, sources), cell, adaptation.objective.branches, station)

    if is_own(policy.allocator):
        allocator = own_allocator(plugin(policy.allocator))
    else:
        allocator = ALLOCATORS[policy.allocator].make(adaptation.objective, cell)
    if is_own(policy.weights):
        weight_rule = own_weight_rule(plugin(policy.weights))
    else:
        weight_rule = WEIGHT_RULES[policy.weights].make(cell, policy.alpha, accounts)
    if policy.weights != "fixed":  # Fixed weights are priorities already.
        weight_rule = with_priorities(weight_rule, cell)
    size, choose_rates = adaptation.size, adaptation.choose_rates
    if blocks and is_own(policy.rate_control):
        size, choose_rates = blocks.steps(own_rate_control(plugin(policy.rate_control)))
    parts = weight_rule, allocator, size, choose_rates
    assignment, repeats = adaptation.assignment.of(number), link.held[number]
    if not claims:
        return Scheduler(*parts, Offers(cell, assignment, repeats, np.zeros(users.count, bool)))
    held = repeats.copy()
    return ClaimsFirst(claims, repeats, held, *parts, Offers(cell, assignment, held, claims.users))
