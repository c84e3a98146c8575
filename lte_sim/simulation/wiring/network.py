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
    met = ScheduledInterference(
        radio.channel, radio.cells, settings.cell.faded_interferers, streams
    )
    met.move(radio.received, radio.serving)
    radio.listeners.append(lambda: met.move(radio.received, radio.serving))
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
