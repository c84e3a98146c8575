"""Everything that a run's processes act on, built from its scenario."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from lte_sim.phy.standards.numerology import doppler_hz
from lte_sim.radio.environment import Radio
from lte_sim.radio.links.base import Link, Parts
from lte_sim.scenario.run_inputs import RunInputs
from lte_sim.scenario.schema.policy import Policy
from lte_sim.scenario.schema.settings import Settings
from lte_sim.scenario.timing import Timing
from lte_sim.simulation.traffic import Visit, make_queues, make_rlc, make_visits
from lte_sim.simulation.wiring.base_station import link_options, make_schedulers
from lte_sim.simulation.wiring.feedback import Feedback, make_feedback
from lte_sim.station.adaptation.base import Knowledge
from lte_sim.station.handover.procedure import Handovers
from lte_sim.station.handover.rules import EventA3, Rule, own_rule
from lte_sim.station.schedulers.rate_prices import ACCOUNT
from lte_sim.station.schedulers.scheduler import Scheduler
from lte_sim.station.schedulers.state import Cells, Terms, UserState
from lte_sim.support.arrays import Records, read_only
from lte_sim.support.plugins import instantiate
from lte_sim.support.randomness import Streams
from lte_sim.traffic.packet import Packet
from lte_sim.traffic.rlc import Rlc


class RunSpec(NamedTuple):
    settings: Settings
    inputs: RunInputs
    policy: Policy
    replication: int
    features: frozenset[str]  # The optional groups of columns that the study logs.


class System(NamedTuple):
    timing: Timing
    radio: Radio  # The truth.
    handovers: Handovers | None  # In a network.
    feedback: Feedback  # The knowledge.
    users: UserState
    rlc: Rlc
    link: Link
    schedulers: list[Scheduler]  # The decision, in each cell.
    accounts: Records  # Of promised rates.
    visits: list[Visit]
    own_processes: list[Callable[..., Any]]


def make_handovers(
    settings: Settings,
    radio: Radio,
    policy: Policy | None = None,
    sources: Mapping[str, str] | None = None,
) -> Handovers | None:
    """Without a policy, it is A3 with the scenario's keys."""
    if not settings.cell.is_network:
        return None
    keys = (settings.handover_keys(policy) if policy else settings.handover).rules
    rule: Rule = EventA3(keys.offset_db, keys.time_to_trigger_s, radio.update_s)
    if policy and policy.handover_rule is not None:
        rule = own_rule(instantiate(policy.handover_rule, sources or {}))
    level_db, *_ = radio.measure()
    return Handovers(rule, keys, level_db, radio.subcarrier_noise_dbm, radio.update_s)


def make_system(spec: RunSpec, on_close: Callable[[Packet, str, int], None]) -> System:
    """`on_close` hears what becomes of each packet."""
    settings, inputs, policy = spec.settings, spec.inputs, spec.policy
    timing, groups = Timing.of(settings), [group for group, _ in settings.members]
    streams = [Streams(settings.seed, spec.replication, user) for user in range(len(groups))]
    radio = Radio(settings, inputs, streams, policy)
    handovers = make_handovers(settings, radio, policy, inputs.sources)
    total, attached = (settings.cell.sectors, handovers.attached) if handovers else (1, None)
    feedback = make_feedback(settings, policy, inputs.sources, radio, streams)
    queues, frame = make_queues(settings, policy, on_close), settings.frame(policy)
    rlc = make_rlc(settings, policy, queues)
    users = UserState(
        queues=queues,
        terms=Terms(
            fixed_weights=np.array([group.weight for group in groups]),
            priority=np.array([group.priority for group in groups]),
            promised_bps=np.array([1000.0 * (group.min_rate_kbps or 0) for group in groups]),
        ),
        cells=Cells(total, radio.serving, attached),
        symbol_s=timing.symbol_s,
        step=timing.step,
        window_s=settings.window_ms(policy) / 1000,
        harq_processes=frame.harq_processes,
    )
    fastest_kph = max(
        user.top_speed_kph * (group.profile != "awgn")
        for user, group in zip(inputs.users, groups, strict=True)
    )
    knowledge = Knowledge(
        csi=feedback.csi,
        report_age=feedback.report_age,
        users=users,
        frame=frame,
        transmission=settings.transmission(policy),
        options=link_options(settings, policy),
        profiles=radio.channel.modes.profiles,
        top_doppler_hz=doppler_hz(fastest_kph, settings.carrier.frequency_ghz),
    )
    parts = Parts(knowledge, radio.channel, radio.interference, streams, timing.delay, rlc)
    link = settings.link.kind(parts)
    accounts = np.zeros(users.count, ACCOUNT)
    return System(
        timing=timing,
        radio=radio,
        handovers=handovers,
        feedback=feedback,
        users=users,
        rlc=rlc,
        link=link,
        schedulers=make_schedulers(policy, inputs.sources, users, link, accounts),
        accounts=read_only(accounts),
        visits=make_visits(settings, inputs, streams),
        own_processes=[instantiate(process, inputs.sources) for process in settings.processes],
    )
