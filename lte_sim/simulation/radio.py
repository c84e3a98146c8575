"""The channel's processes: motion, fading, pilots, and their delayed reports."""

from collections.abc import Mapping, Sequence

import numpy as np
import simpy

from lte_sim.arrays import Floats
from lte_sim.channel.fading import Fading
from lte_sim.channel.forecast import Forecast, PerfectForecast, PredictedForecast, TrueChannel
from lte_sim.channel.mobility import UPDATE_S
from lte_sim.channel.modes import Basis, Modes
from lte_sim.channel.prediction import PilotReceiver, Predictor
from lte_sim.randomness import Streams
from lte_sim.scenario.schema.settings import Settings
from lte_sim.scenario.timing import Timing
from lte_sim.simulation.clock import FADING, MOTION, PILOT, REPORTS, Process, Tick, later
from lte_sim.simulation.tracks import make_tracks
from lte_sim.standards.numerology import doppler_hz

_BLOCK_VALUES = 1 << 15  # Fading is computed this many gains ahead, and released when due.


def describe_channel(settings: Settings) -> tuple[Modes, Floats]:
    """Each user's modes, and its Doppler in Hz."""
    groups, frequency_ghz = [group for group, _ in settings.members], settings.carrier.frequency_ghz
    modes = Modes([group.taps for group in groups], settings.carrier.grid)
    return modes, np.array([doppler_hz(g.speed_kph, frequency_ghz) for g in groups]) * modes.fades


class Radio:
    """Keeps `channel` and `whereabouts` (users; x, y and SINR in dB) current, and makes forecasts.

    Its clock, `env`, starts early enough for the predictor's history to be full at symbol 0.
    """

    def __init__(
        self, settings: Settings, inputs: Mapping[str, str], csi: str, streams: Sequence[Streams]
    ) -> None:
        timing, spacing = Timing.of(settings), settings.csi.pilot_spacing_symbols
        self.modes, self.doppler_hz = describe_channel(settings)
        self.basis = self.modes.basis()
        self.csi = csi if self.modes.fades.any() else "perfect"
        order = settings.csi.predictor_order if csi == "predicted" else 1
        first_pilot = -(timing.delay // spacing + order) * spacing
        self.env = env = simpy.Environment(first_pilot // timing.step * timing.step)
        self.channel = TrueChannel(np.zeros((timing.step, 0, 0), complex), np.zeros(0))

        update = self.modes.numerology.symbols(UPDATE_S)
        self._tracks = make_tracks(settings, inputs, streams, update * timing.symbol_s)
        self._take_batch()
        self._stand_at(0)
        if any(group.snr_file or (group.placed and group.speed_kph) for group in settings.users):
            env.process(self._move(update))
        env.process(self._fade(Fading(self.modes, self.doppler_hz, streams), timing.step))
        if self.csi != "perfect":
            assumed_hz = self.doppler_hz * (csi == "predicted")  # Stale CSI assumes no change.
            self._predictor = Predictor(self.modes, assumed_hz, order, spacing)
            receiver = PilotReceiver(self.modes, streams, spacing, settings.csi.pilot_snr_offset_db)
            env.process(self._send_pilots(receiver, first_pilot, spacing, timing))

    def forecast(self, basis: Basis, offsets: Sequence[float]) -> Forecast:
        """The policy's view. Perfect CSI has every symbol of the step, and stale CSI just one."""
        if self.csi == "perfect":
            return PerfectForecast(basis, self.channel)
        return PredictedForecast(
            basis, self._predictor, offsets if self.csi == "predicted" else [0]
        )

    def _take_batch(self) -> None:
        self._batch = np.stack([next(track) for track in self._tracks], axis=1)

    def _stand_at(self, index: int) -> None:
        self.whereabouts = self._batch[index]
        self.channel.mean_snr = 10 ** (self.whereabouts[:, 2] / 10)

    def _move(self, update: int) -> Process:
        yield Tick(self.env, -int(self.env.now), MOTION)
        while True:
            for index in range(len(self._batch)):
                self._stand_at(index)
                yield Tick(self.env, update, MOTION)
            self._take_batch()

    def _fade(self, fading: Fading, step: int) -> Process:
        env, channel = self.env, self.channel
        steps = min(max(_BLOCK_VALUES // (step * self.modes.variances.size), 4), 512)
        while True:
            block = fading.block(int(env.now), steps * step)
            for channel.gains in block.reshape(steps, step, *block.shape[1:]):
                yield Tick(env, step, FADING)

    def _send_pilots(
        self, receiver: PilotReceiver, symbol: int, spacing: int, timing: Timing
    ) -> Process:
        env, channel = self.env, self.channel
        yield Tick(env, symbol - int(env.now), PILOT)
        while True:
            report = receiver.measure(symbol, channel.gains[symbol % timing.step], channel.mean_snr)
            later(env, timing.delay + 1, REPORTS, self._predictor.receive, report)
            yield Tick(env, spacing, PILOT)
            symbol += spacing
