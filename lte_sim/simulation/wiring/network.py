"""What ties cells together: each one's transmissions are the others' interference."""

from collections.abc import Callable, Sequence

import numpy as np

from lte_sim.arrays import Floats
from lte_sim.channel.interference import Interference, ScheduledInterference
from lte_sim.randomness import Streams
from lte_sim.scenario.schema.settings import Settings
from lte_sim.simulation.radio import Radio


def make_interference(
    settings: Settings, radio: Radio, streams: Sequence[Streams]
) -> tuple[Interference, Callable[[], Floats]]:
    """Also returns what gives the mean SINR in dB for the log, when an interval ends."""
    if not settings.cell.is_network:
        return Interference(radio.channel), lambda: radio.sinr_db
    follow_los = np.array([group.k_factor_db == "from-path-loss" for group, _ in settings.members])
    met = ScheduledInterference(
        radio.channel, radio.cells, settings.cell.faded_interferers, follow_los, streams
    )

    def move() -> None:
        sites = np.arange(radio.cells) // settings.cell.pattern.sectors
        rays = radio.site_k_factor.take(sites, axis=1), radio.site_azimuth.take(sites, axis=1)
        met.move(radio.received, radio.serving, *rays)

    move()
    radio.listeners.append(move)
    radio.measure_load, logged_load = _load_meter(met), _load_meter(met)
    return met, lambda: 10 * np.log10(radio.sinr(logged_load()))


def _load_meter(met: ScheduledInterference) -> Callable[[], Floats]:
    """Each call gives the cells' mean loads since the last one."""
    sent, subframes = met.sent.copy(), 0

    def measure() -> Floats:
        nonlocal sent, subframes
        load = (met.sent - sent) / (met.subframes - subframes)
        sent, subframes = met.sent.copy(), met.subframes
        return load

    return measure
