"""From a scenario's users to their fast fading."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from lte_sim.arrays import Flags
from lte_sim.channel.base import Channel, Cohort, Fading, Motion
from lte_sim.channel.clarke import ClarkeFading
from lte_sim.channel.clusters import ClusterFading
from lte_sim.channel.recorded import RecordedFading, Recording
from lte_sim.channel.steady import NoFading, SteadyRay
from lte_sim.modes.decomposition import Modes
from lte_sim.randomness import Streams
from lte_sim.scenario.files.inputs import channel_paths
from lte_sim.scenario.schema.settings import Settings
from lte_sim.scenario.schema.users import Users


def make_channel(
    settings: Settings, inputs: Mapping[str, str], streams: Sequence[Streams]
) -> Channel:
    groups, antennas = [group for group, _ in settings.members], settings.antennas
    recordings = {
        user: _recording(inputs, group, place)
        for user, (group, place) in enumerate(settings.members)
        if group.channel_file
    }
    profiles = [
        recordings[user].profile() if user in recordings else group.taps_with_ray
        for user, group in enumerate(groups)
    ]
    modes = Modes(profiles, settings.carrier.grid)
    recorded = np.array([user in recordings for user in range(len(groups))])
    clustered = np.array([profile.clusters is not None for profile in profiles])
    follow_los = modes.fades & ~recorded & [g.k_factor_db == "from-path-loss" for g in groups]
    has_ray = follow_los | [profile.ray_power > 0 for profile in profiles]
    kinds: list[tuple[Flags, Callable[[Cohort], Fading]]] = [
        (~modes.fades, NoFading),
        (modes.fades & ~clustered & ~recorded, ClarkeFading),
        (clustered, ClusterFading),
        (recorded, lambda cohort: RecordedFading(cohort, [recordings[m] for m in cohort.users])),
        (has_ray, lambda cohort: SteadyRay(cohort, follow_los[cohort.users])),
    ]
    fadings = [
        kind(Cohort(np.flatnonzero(members), modes, streams, antennas.branches))
        for members, kind in kinds
        if members.any()
    ]
    carrier_hz, step = settings.carrier.frequency_ghz * 1e9, settings.link.kind.step
    channel = Channel(modes, fadings, carrier_hz, step, (antennas.transmit, antennas.receive))
    channel.move(Motion.without_places(np.array([group.speed_kph / 3.6 for group in groups])))
    return channel


def _recording(inputs: Mapping[str, str], group: Users, place: int) -> Recording:
    gains, delays_s, interval_s = channel_paths(inputs, group)
    return Recording(gains[place % len(gains)], delays_s[place % len(gains)], interval_s)
