"""Settings that run, but take the model past what it represents."""

from collections.abc import Iterator, Mapping

from lte_sim.scenario.checks.problems import Problem
from lte_sim.scenario.schema.settings import Settings
from lte_sim.scenario.schema.users import Users
from lte_sim.standards.numerology import doppler_hz


def model_limits(settings: Settings, inputs: Mapping[str, str]) -> Iterator[Problem]:
    placed = any(group.placed for group in settings.users)
    if placed and settings.cell.path_loss == "macro" and settings.carrier.frequency_ghz != 2:
        text = "the macro model is a fit for 2 GHz, so frequency_ghz changes the Doppler only"
        yield Problem("cell.path_loss", text)
    for i, group in enumerate(settings.users):
        for key, text in (*_radio(settings, group), *_coverage(settings, group, inputs)):
            yield Problem(f"users.{i}.{key}", text)


def _radio(settings: Settings, group: Users) -> Iterator[tuple[str, str]]:
    grid, taps = settings.carrier.grid, group.taps
    span_s = max(taps.delays_s) - min(taps.delays_s)
    if span_s > grid.cyclic_prefix_s:
        yield (
            "profile",
            f"delays span {span_s * 1e6:.3g} us, beyond the cyclic prefix of "
            f"{grid.cyclic_prefix_s * 1e6:.3g} us. The model leaves out the inter-symbol "
            "interference that follows, so throughput is overstated",
        )
    doppler = doppler_hz(group.speed_kph, settings.carrier.frequency_ghz) * taps.fades
    if doppler > 0.1 * grid.spacing_hz:
        yield (
            "speed_kph",
            f"a Doppler of {doppler:.0f} Hz is over a tenth of the subcarrier spacing. The model "
            "leaves out inter-carrier interference, so throughput is overstated",
        )
    if all(policy.csi == "perfect" for policy in settings.policies) or not taps.fades:
        return
    pilot_rate_hz = 1 / (settings.csi.pilot_spacing_symbols * grid.symbol_s)
    if pilot_rate_hz < 2 * doppler:
        yield (
            "speed_kph",
            f"pilots at {pilot_rate_hz:.0f} Hz are too sparse for a Doppler of {doppler:.0f} Hz, "
            "and alias (see csi.pilot_spacing_symbols). The predictor states its larger error, but "
            "the model leaves out the receiver's own estimation error: it decodes as if it knew "
            "the channel",
        )
    if group.snr_db + settings.csi.pilot_snr_offset_db > 70:
        yield "snr_db", "the pilot SNR is held at 70 dB, which keeps the predictor well conditioned"


def _coverage(
    settings: Settings, group: Users, inputs: Mapping[str, str]
) -> Iterator[tuple[str, str]]:
    end_s = min(settings.duration_s, group.leave_s or settings.duration_s)
    driven_m = group.speed_kph / 3.6 * end_s
    neighbours = settings.cell.sites > 1 and group.position_m
    if (group.random_drop or neighbours) and driven_m > settings.cell.site_distance_m / 4:
        yield (
            "speed_kph",
            f"users drive {driven_m:.0f} m and may leave the cell. The model leaves out handover, "
            "so they stay on this one; prefer more replications to a longer run",
        )
    if group.join_s >= settings.duration_s:
        yield "join_s", "these users join after the run has ended"
    if group.leave_s is not None and group.leave_s <= settings.warmup_s:
        yield "leave_s", "these users leave during the warm-up, so no metric counts them"
