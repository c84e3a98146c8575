"""How knowledge of the channel reaches the base station: as the channel itself, or as CQI."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol, cast

import numpy as np

from lte_sim.phy.csi.forecast import CsiSource, Forecast, Samples
from lte_sim.phy.messages.cqi import CqiFormat
from lte_sim.phy.sampling import FORECAST_SPREAD_S, midpoints, sample_subcarriers
from lte_sim.phy.standards.cqi import cqi_thresholds
from lte_sim.radio.environment import Environment
from lte_sim.radio.fading.channel import Channel
from lte_sim.radio.handset.cqi import Handsets
from lte_sim.radio.handset.pilots import PilotReceiver
from lte_sim.scenario.schema.policy import Policy
from lte_sim.scenario.schema.settings import Settings
from lte_sim.scenario.timing import Timing
from lte_sim.simulation.wiring.csi import PerfectCsi, correlation_matters, make_predictor
from lte_sim.station.csi.cqi import ReportedCqi
from lte_sim.station.csi.interference import MeasuredInterference
from lte_sim.station.csi.interference_forecast import ForecastInterference
from lte_sim.station.csi.predictor import Predictor
from lte_sim.support.arrays import Floats, Integers, read_only
from lte_sim.support.clock import CQI, PILOT
from lte_sim.support.plugins import Plugins
from lte_sim.support.randomness import Streams

_MOST_TIMES = 5  # At which a handset forecasts the channel that its CQI will be used on.


class Recipient(Protocol):
    def receive(self, report: Any) -> None: ...

    def restart(self, users: Integers) -> None:
        """Forget these users' reports: they have a new cell."""


class Reporting(NamedTuple):
    """What `measure(symbol)` gives at each of the `symbols` arrives `delay` symbols later."""

    symbols: range
    phase: float
    delay: int
    measure: Callable[[int], Any]
    recipient: Recipient
    measured_at: Floats  # The symbol of each user's newest report that has arrived, or -inf.

    @classmethod
    def of(cls, users: int, *fields: Any) -> "Reporting":
        return cls._make((*fields, np.full(users, -np.inf)))


class Predictions(NamedTuple):
    """A forecast of the complex channel that decisions rest on, and when it is updated."""

    forecast: Forecast
    samples: Samples
    updates: range


class Feedback(NamedTuple):
    csi: CsiSource  # What the base station has.
    first_symbol: int  # The clock starts here, so that `csi` is ready at symbol 0.
    pilots: Reporting | None  # To the predictor, unless the channel is known exactly.
    interference: Reporting | None  # In a network.
    cqi: Reporting | None
    handsets: Handsets | None  # Which make the CQI.
    handsets_predictions: Predictions | None
    tells_correlation: bool
    wideband_cqi: Floats  # Each user's newest at the base station, or NaN.

    def report_age(self, symbol: int) -> Floats:
        """In symbols, of what the base station decides from."""
        reporting = self.cqi or self.pilots
        return symbol - reporting.measured_at if reporting else np.zeros(self.wideband_cqi.size)

    def tell_statistics(self, channel: Channel) -> None:
        """The paper's predictor is told each user's mean SINR, Doppler and correlation."""
        if self.pilots:
            predictor = cast(Predictor, self.pilots.recipient)
            predictor.tell(channel.snr, channel.doppler_hz)
            if self.tells_correlation:
                predictor.tell_correlation(channel.statistics())

    def restart(self, users: Integers) -> None:
        for reporting in filter(None, (self.pilots, self.interference, self.cqi)):
            reporting.recipient.restart(users)
            reporting.measured_at[users] = -np.inf


def make_feedback(
    settings: Settings,
    policy: Policy,
    plugins: Plugins,
    environment: Environment,
    streams: Sequence[Streams],
) -> Feedback:
    """Pilots feed a predictor, measured interference refines it, and CQI may then quantise it."""
    timing, channel, has_cqi = (
        Timing.of(settings),
        environment.channel,
        policy.feedback != "channel",
    )
    predictor = make_predictor(settings, policy, plugins, channel)
    # A handset that predicts has each pilot on the next symbol. A base station waits for a report.
    delay = 1 if has_cqi else 1 + timing.delay
    cqi_symbols, model = _cqi_symbols(timing), policy.csi_model
    first_forecast = cqi_symbols.start if has_cqi else 0
    one = _handsets_pilot(settings, policy, cqi_symbols.start) if has_cqi else timing.sounding
    symbols = _pilot_symbols(
        timing, one, first_forecast - delay, predictor.order if predictor else 1
    )
    reads_newest_only = predictor and has_cqi and not model.predicts
    if reads_newest_only and cqi_symbols.step % symbols.step == 0:
        symbols = symbols[:: cqi_symbols.step // symbols.step]  # No report reads the others.

    csi: CsiSource = predictor or PerfectCsi(channel)
    pilots = interference = cqi = handsets = predictions = None
    if predictor:
        offset_db = settings.csi.pilot_snr_offset_db
        receiver = PilotReceiver(channel, predictor.pilot_basis, streams, symbols.step, offset_db)
        pilots = Reporting.of(channel.snr.size, symbols, PILOT, delay, receiver.measure, predictor)
    if settings.receiver.is_impaired or (settings.cell.is_network and model.measures):
        truth = environment.interference
        measured = MeasuredInterference(csi, truth.measure(0))
        if settings.cell.is_network and model.foresees and not has_cqi:
            spacing, age = (timing.step, 1) if model.is_instant else (symbols.step, delay)
            stride = max(timing.step // spacing, 1)
            lag = -(-age // (stride * spacing))
            measured = ForecastInterference(csi, truth.measure(0), lag, stride)
        csi = measured
        measure = truth.measure if model.measures else truth.measure_mean
        interference = Reporting.of(channel.snr.size, symbols, PILOT, delay, measure, measured)
        if model.is_instant:
            each_step = range(0, timing.duration, timing.step)
            interference = interference._replace(symbols=each_step, delay=1)
    wideband = read_only(np.full(channel.snr.size, np.nan))
    if has_cqi:
        reports, cqi, handsets, predictions = _through_cqi(
            settings, policy, channel, csi, cqi_symbols
        )
        csi, wideband = reports, reports.wideband
    first_symbol = symbols.start // timing.step * timing.step
    tells = correlation_matters(settings, policy)
    feedback = Feedback(
        csi, first_symbol, pilots, interference, cqi, handsets, predictions, tells, wideband
    )
    feedback.tell_statistics(channel)
    return feedback


def _handsets_pilot(settings: Settings, policy: Policy, report: int) -> int:
    """LTE's are fixed. NR's open the last half slot before a report that always has downlink."""
    if not settings.carrier.is_nr:
        return 0
    frame, half = settings.frame(policy), settings.step // 2

    def has_downlink(symbol: int) -> bool:
        data = frame.kinds[frame.kind_at(symbol)].data
        return not frame.is_uplink(symbol) and bool(data[symbol % settings.step :].any())

    repeats = [n * settings.pilot_spacing for n in range(len(frame.pattern))]
    latest = (report - 1) // half * half
    candidates = range(latest, latest - len(frame.pattern) * settings.step, -half)
    return max(candidates, key=lambda first: sum(has_downlink(first + later) for later in repeats))


def _pilot_symbols(timing: Timing, one: int, latest: int, count: int) -> range:
    """All the pilots, given any `one`, so that `count` of them are sent by the symbol `latest`."""
    spacing = timing.pilot_spacing
    newest = latest - (latest - one) % spacing
    return range(newest - (count - 1) * spacing, timing.duration, spacing)


def _cqi_symbols(timing: Timing) -> range:
    """When reports are made, from the last that arrives by symbol 0.

    In FDD that is the last symbol of each period. In TDD each arrives as the uplink ends.
    """
    period, latest = timing.report_period, -1 - timing.delay
    one = timing.uplink_end + latest if timing.uplink_end else -1
    return range(latest - (latest - one) % period, timing.duration, period)


def _through_cqi(
    settings: Settings,
    policy: Policy,
    channel: Channel,
    handsets_csi: CsiSource,
    symbols: range,
) -> tuple[ReportedCqi, Reporting, Handsets, Predictions]:
    timing, grid = Timing.of(settings), settings.carrier.grid
    transmission = settings.transmission(policy)
    # A report is used for one period, from the first decision after it has arrived.
    delay = 1 + timing.delay
    first_use = delay + -(symbols.start + delay) % timing.step
    if policy.csi_model.is_instant:  # It is reported as each period starts, without delay.
        symbols, delay, first_use = range(0, symbols.stop, symbols.step), 0, 0
    times = min(symbols.step // grid.slot_symbols, _MOST_TIMES)
    offsets = first_use + midpoints(symbols.step, times)
    places = sample_subcarriers(channel.modes.profiles, grid, FORECAST_SPREAD_S, transmission)
    samples, mapping = Samples(places, offsets.tolist()), settings.link.cqi_mapping
    has_own = "cqi_mapping" in settings.link.kind.reads or mapping != "bler"
    forecast, frame = handsets_csi.forecast(samples), settings.frame(policy)
    form = CqiFormat.of(policy.feedback, frame, cqi_thresholds(mapping) if has_own else None)
    reported = ReportedCqi(form, channel.snr.size, transmission)
    handsets = Handsets(forecast, form, transmission, frame, timing.warmup)
    reporting = Reporting.of(channel.snr.size, symbols, CQI, delay, handsets.report, reported)
    return reported, reporting, handsets, Predictions(forecast, samples, symbols)
