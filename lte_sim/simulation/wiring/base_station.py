"""From a policy's keys to the base station that follows it."""

from collections.abc import Callable, Sequence

import numpy as np

from lte_sim.phy.standards.numerology import doppler_hz
from lte_sim.phy.standards.profiles import Profile
from lte_sim.scenario.run_inputs import RunInputs
from lte_sim.scenario.schema.policy import Policy
from lte_sim.scenario.schema.settings import Settings
from lte_sim.simulation.wiring.feedback import Feedback
from lte_sim.simulation.wiring.traffic import make_flow_terms
from lte_sim.station.adaptation.base import Knowledge, Options
from lte_sim.station.decisions import Decisions
from lte_sim.station.multiplexing.base import Multiplexer
from lte_sim.station.multiplexing.shared import SharedMultiplexer
from lte_sim.station.schedulers.interface import CellView, Scheduler, SchedulerOptions
from lte_sim.station.users import Cells, UserState
from lte_sim.support.arrays import Records
from lte_sim.support.plugins import Plugins
from lte_sim.traffic.queues import Queues


def make_user_state(settings: Settings, policy: Policy, queues: Queues, cells: Cells) -> UserState:
    return UserState(
        queues=queues,
        flows=make_flow_terms(settings),
        fixed_weights=np.array([group.weight for group, _ in settings.members]),
        cells=cells,
        symbol_s=settings.carrier.grid.symbol_s,
        step=settings.step,
        window_s=settings.window_ms(policy) / 1000,
    )


def _make_multiplexer(settings: Settings, policy: Policy, users: UserState) -> Multiplexer:
    frame = settings.frame(policy)
    if users.flows.is_one_each:
        return Multiplexer(users, frame.harq_processes)
    codewords = min(settings.transmission(policy).ranks[-1], frame.codewords)
    return SharedMultiplexer(users, frame, codewords)


def make_knowledge(
    settings: Settings,
    inputs: RunInputs,
    policy: Policy,
    feedback: Feedback,
    users: UserState,
    profiles: Sequence[Profile],
    decisions: Decisions,
) -> Knowledge:
    fading_speeds_kph = [
        user.top_speed_kph
        for user, (group, _) in zip(inputs.users, settings.members, strict=True)
        if group.profile != "awgn"
    ]
    options = Options(
        cqi_mapping=settings.link.cqi_mapping,
        harq=settings.link.harq,
        max_transmissions=settings.link.max_transmissions,
        rate_control=policy.rate_control,
        mcs=policy.mcs,
        target_error_rate=policy.target_error_rate,
        olla_step_db=policy.olla_step_db,
        max_error_rate=policy.max_error_rate,
        method=policy.method,
        states_error=(
            policy.feedback == "channel"
            and policy.csi_model.states_error
            and (policy.csi_model.foresees or not settings.cell.is_network)
        ),
    )
    top_speed_kph = max(fading_speeds_kph, default=0.0)
    return Knowledge(
        csi=feedback.csi,
        report_age=feedback.report_age,
        users=users,
        multiplexer=_make_multiplexer(settings, policy, users),
        frame=settings.frame(policy),
        transmission=settings.transmission(policy),
        options=options,
        profiles=profiles,
        top_doppler_hz=doppler_hz(top_speed_kph, settings.carrier.frequency_ghz),
        decisions=decisions,
    )


def scheduler_maker(
    settings: Settings, policy: Policy, plugins: Plugins, accounts: Records
) -> Callable[[Sequence[CellView]], Sequence[Scheduler]]:
    options = SchedulerOptions(
        allocator=policy.allocator,
        weights=policy.weights,
        rate_control=policy.rate_control,
        alpha=policy.alpha,
        uses_weights=settings.uses_weights(policy),
        splits_flows=policy.scheduler.uses_weights,
        load_plugin=plugins.load,
        accounts=accounts,
    )
    return lambda views: policy.scheduler.make(views, options)
