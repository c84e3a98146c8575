"""The cell or network, its users and its runs. What a sweep varies is a range or a choice."""

from collections.abc import Iterator, Sequence

from lte_sim.report.opening.phrases import counted, listed, span
from lte_sim.report.study_facts import Point, cell_count, user_count
from lte_sim.results.reader import Results
from lte_sim.scenario.schema.settings import Settings
from lte_sim.scenario.schema.users import Users

_PLACES = {
    "random_drop": "are dropped at random",
    "road_m": "follow roads",
    "track_file": "follow recorded tracks",
    "position_m": "start at given places",
    "snr_file": "take their mean SNR from a file",
}
_CORRELATIONS = {
    "low": "with low correlation",
    "medium": "with medium correlation",
    "high": "with high correlation",
    "cross-polarised": "in cross-polarised pairs",
    "array": "in half-wavelength arrays",
}


def describe_setting(results: Results, points: Sequence[Point]) -> str:
    every = [point.settings for point in points]
    groups = [group for settings in every for group in settings.users]
    users = counted((_user_count(results, point) for point in points), "user")
    band = listed(map(_band, every), "or")
    carrier = span((settings.carrier.frequency_ghz for settings in every), "GHz")
    traffic = _mixture([[f.model.description for f in s.flow_tables.values()] for s in every])
    fading = _mixture([[_fading(group) for group in s.users] for s in every])
    link = listed((settings.link.kind.description for settings in every), "or")
    return " ".join(
        [
            f"This study has {users}{_speeds(groups)} in {_cells(every)}, on {band} at {carrier}.",
            f"Users {_places(groups)}. They have {traffic}, and meet {fading}.",
            *_flows(every),
            *_antennas(every),
            f"Throughput is that of {link}.",
            *_runs(results, points),
        ]
    )


def _user_count(results: Results, point: Point) -> int:
    if all("count" in group.model_fields_set for group in point.settings.users):
        return len(point.settings.members)
    return user_count(results.select(point.labels))


def _speeds(groups: Sequence[Users]) -> str:
    given = [g.speed_kph for g in groups if not (g.has_recorded_speed or g.channel_file)]
    if not given:
        return ""
    recorded = " or at recorded speeds" if len(given) < len(groups) else ""
    return f" at {span(given, 'km/h')}{recorded}"


def _cells(every: Sequence[Settings]) -> str:
    kinds = []
    if any(cell_count(settings) == 1 for settings in every):
        kinds.append("one cell")
    if networks := [settings.cell for settings in every if cell_count(settings) > 1]:
        cells = counted((cell.sectors for cell in networks), "cell")
        masts = counted((cell.site_count for cell in networks), "mast")
        wrapped = " with wrap-around" if all(cell.wrap_around for cell in networks) else ""
        kinds.append(f"a network of {cells} ({masts}{wrapped})")
    return listed(kinds, "or")


def _flows(every: Sequence[Settings]) -> Iterator[str]:
    groups = [group for settings in every for group in settings.users]
    if (most := max(len(group.own_flows) for group in groups)) > 1:
        yield f"A user has up to {most} flows, which share its channel and its transmissions."
    for name in dict.fromkeys(name for settings in every for name in settings.slices):
        slices = [settings.slices[name] for settings in every if name in settings.slices]
        dedicated = span((100 * own.dedicated_share for own in slices), "%")
        least = span((100 * own.least_share for own in slices), "%")
        most_share = span((100 * own.max_share for own in slices), "%")
        yield (
            f"The slice {name} has {dedicated} of the band to itself, at least {least} when it "
            f"needs that, and at most {most_share}."
        )


def _antennas(every: Sequence[Settings]) -> Iterator[str]:
    tables = [settings.antennas for settings in every]
    if all(keys.shape.pairs == 1 for keys in tables):
        return
    mast = counted((keys.transmit for keys in tables), "antenna")
    handset = counted((keys.receive for keys in tables), "antenna")
    alike = listed((_CORRELATIONS[keys.correlation] for keys in tables), "or")
    yield f"A cell sends from {mast}, and a handset receives on {handset}, {alike}."
    if lengths_m := [max(keys.row_m) - min(keys.row_m) for keys in tables if keys.row_m]:
        yield f"Those stand in a row of {span(lengths_m, 'm')} along the car."


def _band(settings: Settings) -> str:
    carrier = settings.carrier
    if carrier.numerology == "paper":
        return f"{carrier.grid.subcarriers} subcarriers of {carrier.grid.spacing_hz / 1e3:g} kHz"
    size = f"{carrier.bandwidth_mhz or 10:g} MHz"
    if carrier.resource_blocks:
        size = counted([carrier.resource_blocks], "resource block")
    if not carrier.is_nr:
        return size
    duplex = f"TDD, {carrier.tdd_pattern}" if carrier.tdd_pattern else "FDD"
    return f"{size} of NR ({carrier.subcarrier_spacing_khz} kHz, {duplex})"


def _places(groups: Sequence[Users]) -> str:
    keys = [next((key for key in _PLACES if getattr(group, key)), None) for group in groups]
    ways = [_PLACES[key] for key in keys if key]
    if fixed := [group.snr_db for group, key in zip(groups, keys, strict=True) if not key]:
        ways.append(f"keep a mean SNR of {span(fixed, 'dB')}")
    return listed(ways, "or")


def _fading(group: Users) -> str:
    if group.channel_file:
        return "recorded fading"
    if not group.taps.fades:
        return "no fading"
    name = group.profile if isinstance(group.profile, str) else "custom"
    if group.k_factor_db is None:
        return f"{name} fading"
    when = " in line of sight" if group.k_factor_db == "from-path-loss" else ""
    return f"{name} fading with a steady ray{when}"


def _mixture(by_point: Sequence[Sequence[str]]) -> str:
    """With "and" if every point of the sweep has them all."""
    same = len({frozenset(kinds) for kinds in by_point}) == 1
    return listed((kind for kinds in by_point for kind in kinds), "and" if same else "or")


def _runs(results: Results, points: Sequence[Point]) -> Iterator[str]:
    sizes = results.summary.groupby([*results.sweep_keys, "policy"]).size()
    length = span((point.settings.duration_s for point in points), "s")
    warmups = [point.settings.warmup_s for point in points]
    warmup = ""
    if any(warmups):
        warmup = f", including a warm-up of {span(warmups, 's')} that is not counted"
    where = " at each point" if results.sweep_keys else ""
    for key in results.sweep_keys:
        yield f"The sweep sets {key} to {listed(point.labels[key] for point in points)}."
    yield f"A policy has {counted(sizes, 'replication')} of {length}{where}{warmup}."
