"""What follows from a scenario, in words."""

from collections.abc import Iterable, Mapping

from lte_sim.phy.standards.numerology import doppler_hz
from lte_sim.scenario.schema.settings import Settings
from lte_sim.scenario.timing import Timing, log_rows
from lte_sim.scenario.user_files import speed_range_kph

_TIMELINE_ROW_BYTES, _TRACE_ROW_BYTES = 45, 40


def describe(
    base: Settings, points: Iterable[Settings], inputs: Mapping[str, str]
) -> dict[str, str]:
    """A value that differs between users or across the sweep is given as a range."""
    ranges: dict[tuple[str, str], tuple[float, float]] = {}
    timeline = trace = point_count = 0
    policies = len(base.policies)
    replications = base.replications
    for settings in points:
        point_count += 1
        for key, values in _quantities(settings, inputs).items():
            values += ranges.get(key, ())
            if values:
                ranges[key] = min(values), max(values)
        rows = log_rows(settings)
        timeline += rows[0] * policies * replications
        trace += rows[1] * policies * replications
    derived = {}
    for (name, unit), ends in ranges.items():
        texts = dict.fromkeys(f"{x:,}" if isinstance(x, int) else f"{x:.4g}" for x in ends)
        derived[name] = f"{' to '.join(texts)} {unit}".strip()
    runs = point_count * policies * replications
    factors = f"{point_count} x {policies} x {replications}"
    derived["Runs"] = f"{runs:,} (sweep points x policies x replications = {factors})"
    megabytes = (timeline * _TIMELINE_ROW_BYTES + trace * _TRACE_ROW_BYTES) / 1e6 + runs / 50
    traced = f" and {trace:,} trace rows" if trace else ""
    derived["Log size"] = f"about {megabytes:,.1f} MB: {timeline:,} timeline rows{traced}"
    return derived


def _quantities(
    settings: Settings, inputs: Mapping[str, str]
) -> dict[tuple[str, str], list[float]]:
    timing = Timing.of(settings)
    carrier = settings.carrier
    newest = timing.newest_age
    row_m = settings.antennas.row_m or ()
    speeds_kph = [kph for g in settings.users for kph in speed_range_kph(settings, inputs, g)]
    return {
        ("Users", ""): [sum(group.count for group in settings.users)],
        ("Subcarriers", ""): [carrier.grid.subcarriers],
        ("Symbol time", "us"): [timing.symbol_s * 1e6],
        ("Symbols per run", ""): [timing.duration],
        ("Doppler", "Hz"): [doppler_hz(speed, carrier.frequency_ghz) for speed in speeds_kph],
        ("Delay spread", "ns rms"): [
            g.taps_with_ray.delay_spread_s * 1e9 for g in settings.users if not g.channel_file
        ],
        ("Age of the CSI", "symbols at a decision"): [
            newest,
            newest + timing.pilot_spacing - timing.stride,
        ],
        ("The row sees", "ms ahead"): [
            3600 * (max(row_m) - min(row_m)) / speed for speed in speeds_kph if speed and row_m
        ],
        ("Log interval", "symbols"): [timing.interval],
    }
