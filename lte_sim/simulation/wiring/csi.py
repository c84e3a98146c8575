"""From a policy's `csi` to its source of forecasts. Only here may truth be told to one."""

from collections.abc import Sequence

import numpy as np

from lte_sim.arrays import Floats
from lte_sim.channel.base import Channel
from lte_sim.compiled import specialise
from lte_sim.csi.forecast import Forecast
from lte_sim.csi.predictor import Predictor
from lte_sim.csi.wiener import MeanOnly, Statistics, WienerPredictor
from lte_sim.modes.decomposition import Basis
from lte_sim.modes.synthesis import combined_gains
from lte_sim.scenario.schema.policy import Policy
from lte_sim.scenario.schema.settings import Settings
from lte_sim.simulation.radio import Radio


def make_predictor(settings: Settings, policy: Policy, radio: Radio) -> Predictor | None:
    """None if the channel is known exactly."""
    channel, spacing = radio.channel, settings.csi.pilot_spacing_symbols
    if policy.csi == "perfect" or not channel.modes.fades.any():
        return None
    told = Statistics(channel.modes, channel.branches, channel.doppler_hz, channel.snr)
    radio.listeners.append(lambda: setattr(told, "snr", channel.snr))
    if policy.csi == "none":
        return MeanOnly(told, spacing)
    if policy.csi == "stale":  # The same filter, told that nothing changes.
        told.doppler_hz = 0 * told.doppler_hz
        return WienerPredictor(told, 1, spacing)
    return WienerPredictor(told, settings.csi.predictor_order, spacing)


class PerfectCsi:
    """A `CsiSource` that gives the truth."""

    is_exact = True

    def __init__(self, channel: Channel) -> None:
        self._channel = channel

    def forecast(self, subcarriers: Floats | None, offsets: Sequence[float]) -> Forecast:
        return _PerfectForecast(self._channel, self._channel.modes.basis(subcarriers), offsets)


class _PerfectForecast(Forecast):
    def __init__(self, channel: Channel, basis: Basis, offsets: Sequence[float]) -> None:
        super().__init__(basis, len(offsets), channel.branches)
        self._channel, self._offsets = channel, np.array(offsets, int)
        self._combine = specialise(combined_gains, self.modes, basis, self.snr, self.cnr)

    def update(self, symbol: int) -> None:
        channel, self.snr = self._channel, self._channel.snr
        channel.gains.take(self._offsets + symbol % channel.step, 0, self.modes, "clip")
        self._combine(self.modes, self.basis, self.snr, self.cnr)
