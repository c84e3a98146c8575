"""Pilots and true channels as arrays, for training a predictor offline."""

from bisect import bisect_left
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from lte_sim.phy.basis.synthesis import responses
from lte_sim.phy.standards.numerology import doppler_hz
from lte_sim.radio.handset.pilots import PilotReceiver
from lte_sim.scenario.scenario import Scenario
from lte_sim.scenario.schema.table import MAX_RUNS
from lte_sim.scenario.timing import Timing
from lte_sim.simulation.processes import hand_over
from lte_sim.simulation.wiring.environment import make_environment
from lte_sim.simulation.wiring.system import make_handovers
from lte_sim.station.csi.own_predictor import identity
from lte_sim.support.arrays import Complexes, Floats, Integers
from lte_sim.support.errors import InputError
from lte_sim.support.randomness import Streams

_MOST_VALUES = 200_000_000


@dataclass(frozen=True)
class TrainingData:
    """Gains have a mean power of 1, as a predictor's `Reports` do. Here the oldest comes first."""

    pilots: Complexes  # (pilots, users, branches, subcarriers), with their noise.
    channel: Complexes  # (pilots, ages, users, branches, subcarriers): the truth after each pilot.
    ages_s: Floats  # As asked for, rounded to symbols.
    interval_s: float
    noise_variance: Floats  # (pilots, users), as are the next two.
    speed_kph: Floats
    sinr_db: Floats


def training_data(
    scenario: Any, ages_s: Sequence[float] = (0.0,), draw: int = 0, *, piece_s: float | None = None
) -> Any:
    """The pilots of a scenario's `duration_s`, and the true channel at `ages_s` after each.

    Each `draw` is another set of channels, and none of them is met by any replication of a study.
    With `piece_s` it gives an iterator of `TrainingData`, each of which covers so many seconds.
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
    if piece_s is not None and not (isinstance(piece_s, Real) and 0 < float(piece_s) < np.inf):
        raise InputError(f"piece_s must be a time above 0, not {piece_s!r}")
    sent, lags = (
        range(0, timing.duration, timing.pilot_spacing),
        np.rint(ages / timing.symbol_s).astype(int),
    )
    size = max(round(piece_s / timing.symbol_s / sent.step), 1) if piece_s else len(sent)
    gains = (
        len(settings.members) * settings.antennas.shape.pairs * settings.carrier.grid.subcarriers
    )
    held = min(size + int(lags.max()) // sent.step, len(sent))  # Pilots wait for their truth.
    if (values := held * (lags.size + 1) * gains) > _MOST_VALUES:
        raise InputError(
            f"that is {values:,} values at once, and the limit is {_MOST_VALUES:,}; "
            "take them in pieces, with a shorter piece_s"
        )
    pieces = _pieces(
        checked, [sent[i : i + size] for i in range(0, len(sent), size)], lags, int(draw)
    )
    return pieces if piece_s else next(pieces)


def _pieces(
    scenario: Scenario, pilots: list[range], lags: Integers, draw: int
) -> Iterator[TrainingData]:
    """One for each range of `pilots`, as soon as the channel has passed the last of its ages."""
    settings, users = scenario.base, len(scenario.base.members)
    grid, subcarriers = settings.carrier.grid, np.arange(settings.carrier.grid.subcarriers)
    streams = [Streams(settings.seed, MAX_RUNS + draw, user) for user in range(users)]
    environment = make_environment(settings, scenario.base_inputs(), streams)
    channel, shape = environment.channel, (users, settings.antennas.shape.pairs, subcarriers.size)
    keys = settings.pilot_spacing, settings.csi.pilot_snr_offset_db
    receiver = PilotReceiver(channel, identity(subcarriers.size, users), streams, *keys)
    hz_per_kph = doppler_hz(1.0, settings.carrier.frequency_ghz)

    def blank(count: int) -> TrainingData:
        return TrainingData(
            pilots=np.zeros((count, *shape), np.complex64),
            channel=np.zeros((count, lags.size, *shape), np.complex64),
            ages_s=lags * grid.symbol_s,
            interval_s=settings.pilot_spacing * grid.symbol_s,
            noise_variance=np.zeros((count, users)),
            speed_kph=np.zeros((count, users)),
            sinr_db=np.zeros((count, users)),
        )

    def fill(data: TrainingData, sent: range, first: int, end: int) -> None:
        for row in range(bisect_left(sent, first), bisect_left(sent, end)):
            _, noisy, data.noise_variance[row], _ = receiver.measure(sent[row])
            data.pilots[row] = noisy.reshape(shape)
            data.speed_kph[row], data.sinr_db[row] = (
                channel.doppler_hz / hz_per_kph,
                environment.sinr_db,
            )
        for column, lag in enumerate(lags.tolist()):
            for row in range(bisect_left(sent, first - lag), bisect_left(sent, end - lag)):
                truth = responses(channel.at(sent[row] + lag), channel.basis, subcarriers)
                data.channel[row, column] = truth.reshape(shape)

    end, everybody, handovers = 0, np.ones(users, bool), make_handovers(settings, environment)
    coming, begun = deque(pilots), deque[tuple[TrainingData, range]]()
    while coming or begun:
        if environment.moves and end and end % environment.update_symbols == 0:
            environment.move_users()
            hand_over(environment, handovers, everybody, end)
            environment.update_channel()
        first, end = end, end + len(channel.ahead(end))
        while coming and coming[0].start < end:
            begun.append((blank(len(coming[0])), coming.popleft()))
        for data, sent in begun:
            fill(data, sent, first, end)
        while begun and begun[0][1][-1] + lags.max() < end:
            yield begun.popleft()[0]
