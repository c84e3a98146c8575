"""From a policy's keys to a link, and to the base station that decides on it."""

from collections.abc import Mapping
from dataclasses import fields

import numpy as np

from lte_sim.allocation.request import Grant, Request
from lte_sim.arrays import Records
from lte_sim.link.base import Link, Options
from lte_sim.mimo.transmission import Transmission
from lte_sim.plugins import instantiate, is_own
from lte_sim.scenario.schema.policy import Policy
from lte_sim.scenario.schema.settings import Settings
from lte_sim.scheduling.allocators import ALLOCATORS
from lte_sim.scheduling.offers import Offers
from lte_sim.scheduling.own_policy import own_allocator, own_weight_rule
from lte_sim.scheduling.scheduler import Scheduler
from lte_sim.scheduling.state import CellState, UserState
from lte_sim.scheduling.weights import WEIGHT_RULES, with_priorities


def link_options(settings: Settings, policy: Policy) -> Options:
    keys = dict(settings.carrier) | dict(settings.link) | dict(policy)
    return Options(**{field.name: keys[field.name] for field in fields(Options)})


def make_transmission(settings: Settings, policy: Policy) -> Transmission | None:
    """None where the SINR is a plain sum over the antennas, and needs no matrices."""
    arrays, is_network = settings.arrays, settings.cell.is_network
    rejects = is_network and settings.receiver.rejects_interference
    is_white = not is_network or (arrays.are_independent and not rejects)
    if policy.transmission == "diversity" and arrays.antennas.transmit <= 2 and is_white:
        return None
    keys = policy.transmission, policy.rank, policy.pmi
    return Transmission.of(*keys, arrays.antennas, settings.carrier.grid, rejects)


def make_scheduler(
    policy: Policy,
    sources: Mapping[str, str],
    users: UserState,
    link: Link,
    number: int,
    accounts: Records,
) -> Scheduler:
    """Cell `number`'s scheduler, with an instance of its own of any code that a user brings."""
    width, weights = link.width, users.weights[number]
    budget, resources = float(width.sum()), np.arange(width.size)
    band = Request(link.cnr, link.error_ratio, weights, width, budget, resources)
    cell = CellState(users, number, band, link.efficiency, link.forecast.rank)
    branches = link.objective.branches
    if is_own(policy.allocator):
        allocator = own_allocator(instantiate(policy.allocator, sources), cell, branches)
    else:
        allocator = ALLOCATORS[policy.allocator].make(link.objective, cell)
    if is_own(policy.weights):
        weight_rule = own_weight_rule(instantiate(policy.weights, sources), cell, branches)
    else:
        weight_rule = WEIGHT_RULES[policy.weights].make(cell, policy.alpha, accounts)
    if policy.weights != "fixed":  # Fixed weights are priorities already.
        weight_rule = with_priorities(weight_rule, cell)
    grant = Grant(link.grant.user[number], link.grant.power[number])
    offers = Offers(cell, grant, link.held[number], link.expected)
    return Scheduler(weight_rule, allocator, link.choose_rates, offers)
