"""How a predictor's knowledge reaches the base station: as the channel itself, or as CQI."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from simpy import Environment

from lte_sim.arrays import Integers
from lte_sim.channel.interference import Interference
from lte_sim.channel.pilots import PilotReceiver
from lte_sim.csi.cqi.base_station import ReportedCqi
from lte_sim.csi.cqi.handset import Handsets
from lte_sim.csi.cqi.report import CqiFormat
from lte_sim.csi.forecast import CsiSource, Forecast, Samples
from lte_sim.csi.interference import MeasuredInterference
from lte_sim.csi.predictor import Predictor
from lte_sim.link.transport_block.rbg import FORECAST_SPREAD_S, midpoints, sample_subcarriers
from lte_sim.randomness import Streams
from lte_sim.scenario.schema.policy import Policy
from lte_sim.scenario.schema.settings import Settings
from lte_sim.scenario.timing import Timing
from lte_sim.simulation import processes
from lte_sim.simulation.radio import Radio
from lte_sim.simulation.wiring.csi import PerfectCsi
from lte_sim.standards.cqi import cqi_thresholds
from lte_sim.standards.numerology import SYMBOLS_PER_SUBFRAME

_MOST_TIMES = 5


class Predictions(NamedTuple):
    """A forecast of the complex channel that decisions rest on, and when it is updated."""

    forecast: Forecast
    samples: Samples
    updates: range


class Feedback:
    """Starts `env` early enough for the base station's `csi` to be ready at symbol 0.

    `predictions` are the handsets', if they report CQI.
    """

    def __init__(
        self,
        settings: Settings,
        policy: Policy,
        radio: Radio,
        interference: Interference,
        predictor: Predictor | None,
        streams: Sequence[Streams],
    ) -> None:
        self._timing = timing = Timing.of(settings)
        self._radio, channel = radio, radio.channel
        self._channel, quantised = channel, policy.feedback != "channel"
        self.csi: CsiSource = predictor or PerfectCsi(channel)
        self.predictions: Predictions | None = None
        self.restarts: list[Callable[[Integers], None]] = [predictor.restart] if predictor else []
        period = SYMBOLS_PER_SUBFRAME * settings.csi.report_period_ms
        # A handset has its own pilots at once, and reports on the last symbol of a subframe.
        first_report = -math.ceil(timing.delay / period) * period - 1
        wait, needed = (0, first_report) if quantised else (timing.delay, 0)
        reports = predictor.order if predictor else 1
        first_pilot = (
            (needed - 1 - wait) // timing.pilot_spacing + 1 - reports
        ) * timing.pilot_spacing
        self.env = env = Environment(first_pilot // timing.step * timing.step)
        symbols = range(first_pilot, timing.duration, timing.pilot_spacing)
        if predictor:
            pilots = timing.pilot_spacing, settings.csi.pilot_snr_offset_db
            receiver = PilotReceiver(channel, predictor.pilot_basis, streams, *pilots)
            env.process(processes.send_pilots(env, radio, symbols, wait, receiver, predictor))
        if settings.cell.is_network and policy.csi != "none":  # That knows the mean SINR alone.
            self.csi = measured = MeasuredInterference(self.csi, interference.snr)
            self.restarts.append(measured.restart)
            if policy.csi == "perfect":
                symbols, wait = range(0, timing.duration, timing.step), 0
            env.process(
                processes.report_interference(env, radio, symbols, wait, interference, measured)
            )
        if quantised:
            self._report_cqi(settings, policy, range(first_report, timing.duration, period))

    def _report_cqi(self, settings: Settings, policy: Policy, symbols: range) -> None:
        timing, channel, delay = self._timing, self._channel, self._timing.delay + 1
        blocks = sum(channel.modes.numerology.group_blocks)
        subframes = symbols.step // SYMBOLS_PER_SUBFRAME
        middles = midpoints(symbols.step, min(subframes, _MOST_TIMES))
        offsets = 1 + math.ceil(timing.delay / timing.step) * timing.step + middles
        if policy.csi == "perfect":  # The truth is known for the present alone, so it goes at once.
            symbols, delay = range(0, symbols.stop, symbols.step), 0
            offsets = np.array([timing.step // 2])
        places = sample_subcarriers(channel.modes.profiles, blocks, FORECAST_SPREAD_S)
        samples, mapping = Samples(places, offsets.tolist()), settings.link.cqi_mapping
        has_own = "cqi_mapping" in settings.link.kind.reads or mapping != "bler"
        form = CqiFormat.of(policy.feedback, blocks, cqi_thresholds(mapping) if has_own else None)
        handsets = Handsets(self.csi.forecast(samples), form)
        self.csi = reported = ReportedCqi(form, channel.snr.size, channel.branches)
        self.predictions = Predictions(handsets.forecast, samples, symbols)
        self.restarts.append(reported.restart)
        self.env.process(
            processes.report_cqi(self.env, self._radio, symbols, delay, handsets, reported)
        )
