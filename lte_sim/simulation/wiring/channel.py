"""From a scenario's users to their fast fading."""

from collections.abc import Sequence

import numpy as np

from lte_sim.channel.base import Channel
from lte_sim.channel.clarke import ClarkeFading
from lte_sim.modes.decomposition import Modes
from lte_sim.randomness import Streams
from lte_sim.scenario.schema.settings import Settings
from lte_sim.standards.numerology import doppler_hz


def make_channel(settings: Settings, streams: Sequence[Streams]) -> Channel:
    groups, frequency_ghz = [group for group, _ in settings.members], settings.carrier.frequency_ghz
    modes = Modes([group.taps for group in groups], settings.carrier.grid)
    doppler = np.array([doppler_hz(g.speed_kph, frequency_ghz) for g in groups]) * modes.fades
    antennas = settings.antennas
    fading = ClarkeFading(modes, doppler, streams, antennas.branches)
    return Channel(
        modes, doppler, fading, settings.link.kind.step, (antennas.transmit, antennas.receive)
    )
