"""Settings that run, but take the model past what it represents."""

from collections.abc import Iterator, Mapping

from lte_sim.phy.standards.numerology import doppler_hz
from lte_sim.scenario.checks.antennas import antenna_warnings
from lte_sim.scenario.checks.carrier import carrier_warnings
from lte_sim.scenario.checks.fading import fading_warnings
from lte_sim.scenario.checks.flows import flow_warnings
from lte_sim.scenario.checks.geometry import geometry_limits
from lte_sim.scenario.checks.policies import policy_slips
from lte_sim.scenario.checks.problems import Problem
from lte_sim.scenario.schema.settings import Settings
from lte_sim.scenario.schema.users import Users
from lte_sim.scenario.user_files import channel_paths, speed_range_kph


def model_limits(settings: Settings, inputs: Mapping[str, str]) -> Iterator[Problem]:
    yield from geometry_limits(settings, inputs)
    yield from fading_warnings(settings, inputs)
    yield from policy_slips(settings)
    speeds_kph = [v for group in settings.users for v in speed_range_kph(settings, inputs, group)]
    yield from antenna_warnings(settings, speeds_kph)
    yield from carrier_warnings(settings)
    yield from flow_warnings(settings)
    for i, group in enumerate(settings.users):
        for key, text in (
            *_radio(settings, inputs, group),
            *_stays(settings, group),
        ):
            yield Problem(f"users.{i}.{key}", text)


def _radio(
    settings: Settings, inputs: Mapping[str, str], group: Users
) -> Iterator[tuple[str, str]]:
    grid, taps = settings.carrier.grid, group.taps
    span_s = max(taps.delays_s) - min(taps.delays_s)
    if isinstance(group.profile, dict) and 0 < span_s < 25e-9:
        yield (
            "profile",
            f"delays span only {span_s * 1e9:.3g} ns, so the channel is flat. If they are in "
            "microseconds (us), multiply delays_ns by 1000",
        )
    if group.channel_file:
        span_s = channel_paths(inputs, group).span_s
    if span_s > grid.cyclic_prefix_s:
        yield (
            "channel_file" if group.channel_file else "profile",
            f"delays span {span_s * 1e6:.3g} us, beyond the cyclic prefix of "
            f"{grid.cyclic_prefix_s * 1e6:.3g} us. The model leaves out the inter-symbol "
            "interference that follows, so throughput is overstated",
        )
    speed_kph = max(speed_range_kph(settings, inputs, group))
    doppler = doppler_hz(speed_kph, settings.carrier.frequency_ghz) * taps.fades
    if doppler > 0.1 * grid.spacing_hz and not settings.receiver.inter_carrier_interference:
        yield (
            "speed_kph",
            f"a Doppler of {doppler:.0f} Hz is over a tenth of the subcarrier spacing. The model "
            "leaves out inter-carrier interference, so throughput is overstated; on transport "
            "blocks, set receiver.inter_carrier_interference = true",
        )
    pilot_rate_hz = 1 / (settings.pilot_spacing * grid.symbol_s)
    if pilot_rate_hz < 2 * doppler and any(p.csi_model.predicts for p in settings.policies):
        yield (
            "speed_kph",
            f"pilots at {pilot_rate_hz:.0f} Hz are too sparse for a Doppler of {doppler:.0f} Hz, "
            "and alias (see csi.pilot_spacing_symbols). Predictions are poor",
        )


def _stays(settings: Settings, group: Users) -> Iterator[tuple[str, str]]:
    if group.join_s >= settings.duration_s:
        yield "join_s", "these users join after the run has ended"
    if group.leave_s is not None and group.leave_s <= settings.warmup_s:
        yield "leave_s", "these users leave during the warm-up, so no metric counts them"
