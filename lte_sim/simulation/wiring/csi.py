"""From a policy's `csi` to its source of forecasts. Only here may a forecast read the truth."""

import math

import numpy as np

from lte_sim.phy.csi.forecast import Forecast, Gaussian, Outputs, Samples
from lte_sim.phy.mimo.sinr import every_users_sinr
from lte_sim.phy.standards.numerology import doppler_hz
from lte_sim.radio.fading.channel import Channel
from lte_sim.scenario.schema.policy import Policy
from lte_sim.scenario.schema.settings import Settings
from lte_sim.station.csi.models import PREDICTORS, Setup
from lte_sim.station.csi.own_predictor import OwnPredictor
from lte_sim.station.csi.predictor import Predictor
from lte_sim.support.compiled import bind
from lte_sim.support.plugins import Plugins, is_own

_MOST_ROW_REPORTS, _ROW_MARGIN = 500, 12


def make_predictor(
    settings: Settings, policy: Policy, plugins: Plugins, channel: Channel
) -> Predictor | None:
    """None if the channel is known exactly."""
    speed_kph, carrier_ghz = policy.assumed_speed_kph, settings.carrier.frequency_ghz
    setup = Setup(
        modes=channel.modes,
        arrays=channel.arrays,
        spacing=settings.pilot_spacing,
        order=policy.predictor_order,
        usual_order=settings.csi.predictor_order,
        assumed_doppler_hz=None if speed_kph is None else doppler_hz(speed_kph, carrier_ghz),
        row_reports=_row_reports(settings, policy),
        correlated=channel.arrays.correlation != "low" or _steers_by_rays(settings, policy),
    )
    if is_own(own := policy.csi):
        name = own if isinstance(own, str) else getattr(own, "__name__", type(own).__name__)
        predictor = OwnPredictor(name, plugins.load(own), setup)
        return setup.measuring_correlation(predictor, is_mmse=False)
    return PREDICTORS[policy.csi].make(setup) if channel.modes.fades.any() else None


def correlation_matters(settings: Settings, policy: Policy) -> bool:
    return not settings.arrays.are_independent or _steers_by_rays(settings, policy)


def _steers_by_rays(settings: Settings, policy: Policy) -> bool:
    """A steady ray correlates the antennas, and a channel file may. Diversity ignores that."""
    return policy.transmission != "diversity" and any(
        g.channel_file or g.taps.ray_power or g.k_factor_db is not None for g in settings.users
    )


def _row_reports(settings: Settings, policy: Policy) -> int:
    """The reports that the slowest user makes while it drives the row's length, and a margin."""
    if not (row_m := settings.antennas.row_m):
        return 0
    speeds_kph = [1e-9 if group.has_recorded_speed else group.speed_kph for group in settings.users]
    slowest_mps = min(filter(None, [*speeds_kph, policy.assumed_speed_kph]), default=math.inf) / 3.6
    seconds = (max(row_m) - min(row_m)) / slowest_mps
    interval_s = settings.pilot_spacing * settings.carrier.grid.symbol_s
    return min(math.ceil(seconds / interval_s), _MOST_ROW_REPORTS) + _ROW_MARGIN


class PerfectCsi:
    """A `CsiSource` that gives the truth."""

    is_exact = True

    def __init__(self, channel: Channel) -> None:
        self._channel = channel

    def forecast(self, samples: Samples) -> Forecast:
        channel, offsets = self._channel, np.array(samples.offsets, int)
        basis = channel.modes.basis(samples.subcarriers)
        belief = Gaussian.blank(basis, offsets.size, channel.antennas, channel.snr)
        fill_cnr = bind(every_users_sinr, belief.modes, basis, belief.snr)

        def read_channel(symbol: int, outputs: Outputs) -> None:
            channel.foresee(symbol + offsets, belief.modes)
            fill_cnr(outputs.cnr)

        forecast = Forecast(belief)
        forecast.add_step(read_channel)
        return forecast
