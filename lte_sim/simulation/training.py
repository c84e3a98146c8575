"""Pilots and true channels as arrays, for training a predictor offline."""

from bisect import bisect_left
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lte_sim.arrays import Complexes, Floats
from lte_sim.channel.pilots import PilotReceiver
from lte_sim.csi.own_predictor import identity
from lte_sim.errors import InputError
from lte_sim.modes.synthesis import responses
from lte_sim.randomness import Streams
from lte_sim.scenario.scenario import Scenario
from lte_sim.scenario.schema.table import MAX_RUNS
from lte_sim.scenario.timing import Timing
from lte_sim.simulation.processes import hand_over
from lte_sim.simulation.radio import Radio
from lte_sim.simulation.wiring.system import make_handovers

_MOST_VALUES = 200_000_000


class TrainingData(NamedTuple):
    """Gains have a mean power of 1, as a predictor's `Reports` do. Here the oldest comes first."""

    pilots: Complexes  # (pilots, users, branches, subcarriers), with their noise.
    channel: Complexes  # (pilots, ages, users, branches, subcarriers): the truth after each pilot.
    ages_s: Floats  # As asked for, rounded to symbols.
    interval_s: float
    noise_variance: Floats  # (pilots, users)


def training_data(scenario: Any, ages_s: Sequence[float] = (0.0,), draw: int = 0) -> TrainingData:
    """The pilots of a scenario's `duration_s`, and the true channel at `ages_s` after each.

    Each `draw` is another set of channels, and none of them is met by any replication of a study.
    """
    checked, ages = Scenario(scenario), np.atleast_1d(ages_s)
    settings, timing = checked.base, Timing.of(checked.base)
    if checked.sweep:
        raise InputError("training_data needs a scenario without a sweep")
    if any(group.channel_file for group in settings.users):
        raise InputError("training_data cannot draw afresh a channel_file; train on another file")
    if (
        ages.ndim > 1
        or ages.dtype.kind not in "iuf"
        or not ages.size
        or not ((ages >= 0) & (ages <= 1)).all()
    ):
        raise InputError(f"ages_s must be a list of times from 0 to 1 s, not {ages_s!r}")
    if not isinstance(draw, int | np.integer) or draw < 0:
        raise InputError(f"draw must be a whole number from 0, not {draw!r}")
    users, subcarriers = len(settings.members), np.arange(settings.carrier.grid.subcarriers)
    sent = range(0, timing.duration, timing.pilot_spacing)
    lags = np.rint(ages / timing.symbol_s).astype(int)
    shape = users, settings.antennas.shape.pairs, subcarriers.size
    if (values := len(sent) * (lags.size + 1) * int(np.prod(shape))) > _MOST_VALUES:
        raise InputError(
            f"that is {values:,} values, and the limit is {_MOST_VALUES:,}; "
            "shorten duration_s, and use several draws"
        )
    streams = [Streams(settings.seed, MAX_RUNS + int(draw), user) for user in range(users)]
    radio = Radio(settings, checked.base_inputs(), streams)
    channel, pilots = radio.channel, (timing.pilot_spacing, settings.csi.pilot_snr_offset_db)
    receiver = PilotReceiver(channel, identity(subcarriers.size, users), streams, *pilots)
    data = TrainingData(
        pilots=np.zeros((len(sent), *shape), np.complex64),
        channel=np.zeros((len(sent), lags.size, *shape), np.complex64),
        ages_s=lags * timing.symbol_s,
        interval_s=timing.pilot_spacing * timing.symbol_s,
        noise_variance=np.zeros((len(sent), users)),
    )
    end, everybody, handovers = 0, np.ones(users, bool), make_handovers(settings, radio)
    while end < timing.duration + lags.max():
        if radio.moves and end and end % radio.update_symbols == 0:
            radio.move_users()
            hand_over(radio, handovers, everybody, end)
            radio.update_channel()
        first, end = end, end + len(channel.ahead(end))
        for row in range(bisect_left(sent, first), bisect_left(sent, end)):
            _, noisy, data.noise_variance[row], _ = receiver.measure(sent[row])
            data.pilots[row] = noisy.reshape(shape)
        for column, lag in enumerate(lags.tolist()):
            for row in range(bisect_left(sent, first - lag), bisect_left(sent, end - lag)):
                truth = responses(channel.at(sent[row] + lag), channel.basis, subcarriers)
                data.channel[row, column] = truth.reshape(shape)
    return data
