"""Everything that a run's processes act on, built from its scenario."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from lte_sim.radio.environment import Environment
from lte_sim.radio.links.base import Radio, RadioParts
from lte_sim.results.decisions import DecisionLog
from lte_sim.scenario.run_inputs import RunInputs
from lte_sim.scenario.schema.policy import Policy
from lte_sim.scenario.schema.settings import Settings
from lte_sim.scenario.timing import Timing
from lte_sim.simulation.wiring.base_station import make_knowledge, make_user_state, scheduler_maker
from lte_sim.simulation.wiring.environment import make_environment
from lte_sim.simulation.wiring.feedback import Feedback, make_feedback
from lte_sim.simulation.wiring.traffic import Visit, make_bearers, make_queues, make_visits
from lte_sim.station.base_station import BaseStation, StationParts
from lte_sim.station.handover.procedure import Handovers
from lte_sim.station.handover.rules import EventA3, Rule, own_rule
from lte_sim.station.schedulers.rate_prices import ACCOUNT
from lte_sim.station.users import Cells, UserState
from lte_sim.support.arrays import Records, read_only
from lte_sim.support.clock import Clock
from lte_sim.support.plugins import Plugins
from lte_sim.support.randomness import Streams
from lte_sim.traffic.packet import Packet
from lte_sim.traffic.payloads import PayloadParts, Payloads
from lte_sim.traffic.rlc import Bearer


class RunSpec(NamedTuple):
    settings: Settings
    inputs: RunInputs
    policy: Policy
    replication: int
    features: frozenset[str]  # The optional groups of columns that the study logs.


class System(NamedTuple):
    clock: Clock
    timing: Timing
    # The truth.
    environment: Environment
    radio: Radio
    # The reports, and those who decide from them.
    feedback: Feedback
    station: BaseStation
    handovers: Handovers | None  # In a network.
    users: UserState
    accounts: Records  # The account of each flow's promised rate.
    decisions: DecisionLog
    # The data.
    visits: list[Visit]  # One for each flow, as are the bearers.
    bearers: list[Bearer]
    payloads: Payloads
    own_processes: list[Callable[..., Any]]


def make_system(spec: RunSpec, on_close: Callable[[Packet, str, int], None]) -> System:
    """`on_close` hears what becomes of each packet."""
    settings, inputs, policy = spec.settings, spec.inputs, spec.policy
    model, user_count = settings.link.kind, len(settings.members)
    streams = [Streams(settings.seed, spec.replication, user) for user in range(user_count)]
    environment = make_environment(settings, inputs, streams, policy)
    plugins = Plugins(inputs.sources, policy.parameters)
    handovers = make_handovers(settings, environment, policy, plugins)
    feedback = make_feedback(settings, policy, plugins, environment, streams)
    clock = Clock(feedback.first_symbol)  # Before symbol 0, so that the first decision has reports.

    queues = make_queues(settings, policy, on_close)
    bearers = make_bearers(settings, policy, queues, clock)
    payloads = model.payloads(PayloadParts(clock, queues, bearers, settings.step))

    if handovers:
        cells = Cells(settings.cell.sectors, environment.serving, handovers.attached)
    else:
        cells = Cells(1, environment.serving, read_only(np.ones(user_count, bool)))
    users = make_user_state(settings, policy, queues, cells)
    profiles = environment.channel.modes.profiles
    accounts = np.zeros(queues.user.size, ACCOUNT)
    decisions = DecisionLog(are_wanted=settings.log.blocks)
    station_parts = StationParts(
        knowledge=make_knowledge(settings, inputs, policy, feedback, users, profiles, decisions),
        clock=clock,
        make_schedulers=scheduler_maker(settings, policy, plugins, accounts),
        on_abandon=payloads.abandon,
    )
    station = model.station(station_parts)
    plugins.refuse_unused_parameters()
    return System(
        clock=clock,
        timing=Timing.of(settings),
        environment=environment,
        radio=_make_radio(settings, policy, environment, streams, cells.total),
        feedback=feedback,
        station=station,
        handovers=handovers,
        users=users,
        accounts=read_only(accounts),
        decisions=decisions,
        visits=make_visits(settings, inputs, streams),
        bearers=bearers,
        payloads=payloads,
        own_processes=[Plugins(inputs.sources).load(process) for process in settings.processes],
    )


def make_handovers(
    settings: Settings,
    environment: Environment,
    policy: Policy | None = None,
    plugins: Plugins | None = None,
) -> Handovers | None:
    """Without a policy, it is A3 with the scenario's keys."""
    if not settings.cell.is_network:
        return None
    keys = (settings.handover_keys(policy) if policy else settings.handover).rules
    rule: Rule = EventA3(keys.offset_db, keys.time_to_trigger_s, environment.update_s)
    if policy and policy.handover_rule is not None:
        rule = own_rule((plugins or Plugins({})).load(policy.handover_rule))
    level_db, *_ = environment.measure()
    return Handovers(rule, keys, level_db, environment.subcarrier_noise_dbm, environment.update_s)


def _make_radio(
    settings: Settings,
    policy: Policy,
    environment: Environment,
    streams: Sequence[Streams],
    cells: int,
) -> Radio:
    parts = RadioParts(
        channel=environment.channel,
        interference=environment.interference,
        streams=streams,
        frame=settings.frame(policy),
        transmission=settings.transmission(policy),
        cells=cells,
        feedback_delay=Timing.of(settings).delay,
        cqi_mapping=settings.link.cqi_mapping,
        harq=settings.link.harq,
        max_transmissions=settings.link.max_transmissions,
    )
    return settings.link.kind.radio(parts)
