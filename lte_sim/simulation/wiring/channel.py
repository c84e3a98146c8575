"""From a scenario's users to their fast fading."""

from collections.abc import Callable, Sequence

import numpy as np

from lte_sim.phy.basis.decomposition import Modes
from lte_sim.radio.fading.channel import Channel, Fading, Motion, UserGroup
from lte_sim.radio.fading.clarke import ClarkeFading
from lte_sim.radio.fading.clusters import ClusterFading
from lte_sim.radio.fading.recorded import RecordedChannel, RecordedFading
from lte_sim.radio.fading.steady import NoFading, SteadyRay
from lte_sim.radio.handset.impairments import Impairments
from lte_sim.radio.interference.base import Interference
from lte_sim.radio.interference.combined import CombinedInterference
from lte_sim.radio.interference.matrix import MatrixInterference
from lte_sim.scenario.run_inputs import RunInputs
from lte_sim.scenario.schema.policy import Policy
from lte_sim.scenario.schema.settings import Settings
from lte_sim.support.arrays import Flags
from lte_sim.support.randomness import Streams


def make_channel(settings: Settings, inputs: RunInputs, streams: Sequence[Streams]) -> Channel:
    groups = [group for group, _ in settings.members]
    arrays = settings.arrays
    recordings = {}
    for user, own in enumerate(inputs.users):
        if own.paths:
            gains, delays_s, interval_s = own.paths
            recordings[user] = RecordedChannel(gains, delays_s, interval_s)
    profiles = [
        recordings[user].profile() if user in recordings else group.taps_with_ray
        for user, group in enumerate(groups)
    ]
    modes = Modes(profiles, settings.carrier.grid)
    recorded = np.array([user in recordings for user in range(len(groups))])
    clustered = np.array([profile.clusters is not None for profile in profiles])
    follow_los = modes.fades & ~recorded & [g.k_factor_db == "from-path-loss" for g in groups]
    has_ray = follow_los | [profile.ray_power > 0 for profile in profiles]
    kinds: list[tuple[Flags, Callable[[UserGroup], Fading]]] = [
        (~modes.fades, NoFading),
        (modes.fades & ~clustered & ~recorded, ClarkeFading),
        (clustered, ClusterFading),
        (recorded, lambda group: RecordedFading(group, [recordings[m] for m in group.users])),
        (has_ray, lambda group: SteadyRay(group, follow_los[group.users])),
    ]
    fadings = [
        kind(UserGroup(np.flatnonzero(members), modes, streams, arrays))
        for members, kind in kinds
        if members.any()
    ]
    carrier_hz = settings.carrier.frequency_ghz * 1e9
    step = settings.step
    channel = Channel(modes, fadings, carrier_hz, step, arrays)
    channel.move(Motion.without_places(np.array([group.speed_kph / 3.6 for group in groups])))
    return channel


def make_interference(
    settings: Settings, policy: Policy, channel: Channel, streams: Sequence[Streams]
) -> Interference:
    cell = settings.cell
    receiver = settings.receiver
    impairments = None
    if receiver.is_impaired:
        estimates = settings.frame(policy).pilots if receiver.estimation == "pilots" else None
        impairments = Impairments(channel, estimates, receiver.inter_carrier_interference)
    if not cell.is_network:
        return Interference(channel, impairments)
    follow_los = np.array([group.k_factor_db == "from-path-loss" for group, _ in settings.members])
    transmission = settings.transmission(policy)
    faded = cell.faded_interferers
    kind = CombinedInterference if transmission.is_summed else MatrixInterference
    return kind(channel, impairments, cell.sectors, faded, follow_los, streams, transmission)
