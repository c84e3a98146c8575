"""From a policy's `csi` to its source of forecasts. Only here may truth be told to one."""

import math

import numpy as np

from lte_sim.channel.base import Channel
from lte_sim.compiled import specialise
from lte_sim.csi.forecast import Forecast, Samples
from lte_sim.csi.learned.predictor import DEFAULT_ORDER, LearnedPredictor
from lte_sim.csi.own_predictor import OwnPredictor
from lte_sim.csi.predictor import Predictor
from lte_sim.csi.wiener import MeanOnly, Stale, Statistics, WienerPredictor
from lte_sim.modes.synthesis import combined_gains
from lte_sim.plugins import instantiate, is_own
from lte_sim.scenario.run_inputs import RunInputs
from lte_sim.scenario.schema.policy import Policy
from lte_sim.scenario.schema.settings import Settings
from lte_sim.simulation.radio import Radio
from lte_sim.standards.numerology import doppler_hz


def make_predictor(
    settings: Settings, policy: Policy, inputs: RunInputs, radio: Radio
) -> Predictor | None:
    """None if the channel is known exactly."""
    channel, grid, spacing = (
        radio.channel,
        settings.carrier.grid,
        settings.csi.pilot_spacing_symbols,
    )
    shape, order = (channel.snr.size, channel.branches), policy.predictor_order
    if is_own(policy.csi):
        name = (
            policy.csi
            if isinstance(policy.csi, str)
            else getattr(policy.csi, "__name__", type(policy.csi).__name__)
        )
        plugin = name, instantiate(policy.csi, inputs.sources)
        return OwnPredictor(plugin, grid, shape, order or settings.csi.predictor_order, spacing)
    if policy.csi == "perfect" or not channel.modes.fades.any():
        return None
    if policy.csi == "learned":
        # Reports hold the cyclic prefix and a tenth more, or as many times that as loses nothing.
        unit_s, longest_s = (
            1.1 * grid.cyclic_prefix_s,
            max(max(p.delays_s) for p in channel.modes.profiles),
        )
        span_s = unit_s * max(math.ceil(longest_s / unit_s), 1)
        return LearnedPredictor(grid, span_s, shape, order or DEFAULT_ORDER, spacing)
    kind = {"predicted": WienerPredictor, "stale": Stale, "none": MeanOnly}[policy.csi]
    order = (order or settings.csi.predictor_order) if kind is WienerPredictor else 1
    speed_kph = {WienerPredictor: policy.assumed_speed_kph, Stale: 0.0}.get(kind)
    assumed_hz = (
        None if speed_kph is None else doppler_hz(speed_kph, settings.carrier.frequency_ghz)
    )
    return kind(_tell(radio, assumed_hz), order, spacing)


def _tell(radio: Radio, assumed_hz: float | None) -> Statistics:
    """The delay profiles, the mean SNRs, and the true Doppler unless another is assumed."""
    channel = radio.channel
    assumed = None if assumed_hz is None else assumed_hz * channel.modes.fades

    def update() -> None:
        told.snr, told.doppler_hz = channel.snr, channel.doppler_hz if assumed is None else assumed

    told = Statistics(channel.modes, channel.branches, channel.doppler_hz, channel.snr)
    radio.listeners.append(update)
    update()
    return told


class PerfectCsi:
    """A `CsiSource` that gives the truth."""

    is_exact = True

    def __init__(self, channel: Channel) -> None:
        self._channel = channel

    def forecast(self, samples: Samples) -> Forecast:
        return _PerfectForecast(self._channel, samples)


class _PerfectForecast(Forecast):
    def __init__(self, channel: Channel, samples: Samples) -> None:
        super().__init__(
            channel.modes.basis(samples.subcarriers), len(samples.offsets), channel.branches
        )
        self._channel, self._offsets = channel, np.array(samples.offsets, int)
        self._combine = specialise(combined_gains, self.modes, self.basis, self.snr, self.cnr)

    def update(self, symbol: int) -> None:
        channel, self.snr = self._channel, self._channel.snr
        channel.gains.take(self._offsets + (symbol - channel.first), 0, self.modes, "clip")
        self._combine(self.modes, self.basis, self.snr, self.cnr)
