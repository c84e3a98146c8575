"""The files that a scenario names. Their text goes into the manifest, and arrays go to workers."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from lte_sim.scenario.checks.own_code import check_code, code_files
from lte_sim.scenario.checks.problems import Problem
from lte_sim.scenario.files.channels import ChannelFile, channel_reading, channel_text, read_channel
from lte_sim.scenario.files.reading import Reading
from lte_sim.scenario.files.request import FileRequest, Origin, Usage
from lte_sim.scenario.files.sites import Sites, read_sites
from lte_sim.scenario.files.time_series import drive_test, packet_trace, read_series
from lte_sim.scenario.files.track import Track
from lte_sim.scenario.files.tracks import read_tracks, run_tracks, track_reading
from lte_sim.scenario.files.unpacking import read_unpacked
from lte_sim.scenario.roads import group_roads
from lte_sim.scenario.run_inputs import RunInputs, UserInputs
from lte_sim.scenario.schema.cell import Cell
from lte_sim.scenario.schema.flows import FlowKeys
from lte_sim.scenario.schema.settings import Settings
from lte_sim.scenario.schema.users import Users
from lte_sim.support.arrays import Complexes, Floats
from lte_sim.support.errors import InputError
from lte_sim.traffic.models import PacketTrace

TABLE_LIMIT_MB = 50
_SAMPLE_M, _MOST_SAMPLES = 1.0, 20_000  # Along a way.
_TABLE_READINGS = {"snr": drive_test, "packet": packet_trace, "track": track_reading}
Recording = TypeVar("Recording")


class _TraceId(NamedTuple):
    """Flows that agree on all of these have the same packets."""

    file: str
    request: FileRequest
    start_s: float
    user: int  # Among those in the file.


class _NamedFile(NamedTuple):
    """A table names each kind of file as `<kind>_file`."""

    kind: str
    table: FlowKeys  # A group, or one of its flows.
    place: str  # The table's dotted place.


class Gathered(NamedTuple):
    """`settings` has the counts and masts that files supply. `accounts` says what each gave."""

    settings: Settings
    problems: list[Problem]
    warnings: list[Problem]
    accounts: list[str]


def run_inputs(settings: Settings, texts: Mapping[str, str]) -> RunInputs:
    """The arrays of a run, from files that `gather_inputs` has accepted."""
    taken = set[_TraceId]()
    users = [
        user for group in settings.users for user in _group_inputs(settings, texts, group, taken)
    ]
    return RunInputs(users, {file: texts[file] for _, file, _ in code_files(settings)})


def _group_inputs(
    settings: Settings, texts: Mapping[str, str], group: Users, taken: set[_TraceId]
) -> Iterator[UserInputs]:
    """A file holds a user for each of the group's, or one who serves them all."""
    usage = _usage(settings, group)
    drive_tests = _series(texts, group, "snr", group.start_s)
    traces = [_packet_traces(texts, group, flow, taken) for flow in group.own_flows]
    tracks = group_tracks(settings, texts, group)
    for place in range(group.count):
        snr = points = paths = stated_kph = None
        stays_s = [(usage.join_s, usage.leave_s)]
        top_speed_kph = group.speed_kph
        if drive_tests:
            times_s, snr_db, *speeds_kph = drive_tests[place % len(drive_tests)]
            snr = times_s, snr_db
            if speeds_kph:
                stated_kph = speeds_kph[0]
                top_speed_kph = float(stated_kph.max())
        if tracks:
            track = tracks[place % len(tracks)]
            points = (track.times_s, track.x_m, track.y_m)
            stated_kph = track.stated_kph
            stays_s = track.stays_s(usage.join_s, usage.leave_s)
            top_speed_kph = float(track.speeds_kph.max())
        if group.channel_file:
            gains, delays_s, interval_s = channel_paths(texts, group)
            paths = gains[place % len(gains)], delays_s[place % len(gains)], interval_s
        yield UserInputs(
            snr=snr,
            track=points,
            speeds_mps=None if stated_kph is None else stated_kph / 3.6,
            packets=[own[place] for own in traces],
            paths=paths,
            stays_s=stays_s,
            top_speed_kph=top_speed_kph,
        )


def _packet_traces(
    texts: Mapping[str, str], group: Users, flow: FlowKeys, taken: set[_TraceId]
) -> Sequence[PacketTrace | None]:
    """For each of the group's users. Packets that an earlier flow has `taken` are shifted."""
    if not (recorded := _series(texts, flow, "packet", group.start_s)):
        return [None] * group.count
    traces = []
    for place in range(group.count):
        number = place % len(recorded)
        times_s, sizes = recorded[number]
        first = times_s.searchsorted(0)
        own = _TraceId(str(flow.packet_file), _request(flow, "packet"), group.start_s, number)
        traces.append(
            PacketTrace(times_s[first:], sizes[first:], own in taken and not flow.in_step)
        )
        taken.add(own)
    return traces


def _series(
    texts: Mapping[str, str], table: FlowKeys, kind: str, start_s: float
) -> list[tuple[Floats, ...]]:
    """Each user's times, counted from the start of the run, and values."""
    if not (file := getattr(table, f"{kind}_file")):
        return []
    users = read_series(texts[file], _request(table, kind)).users
    return [(times_s - start_s, *values) for times_s, *values in users]


def group_tracks(
    settings: Settings, texts: Mapping[str, str], group: Users, was_run: bool = False
) -> list[Track]:
    """In the run's time and metres. A group without a `track_file` has none."""
    if not group.track_file:
        return []
    request = _track_request(settings, group, was_run)
    return _taken(group, run_tracks(texts[group.track_file], request, _usage(settings, group)))


def _taken(group: Users, recorded: list[Recording]) -> list[Recording]:
    """A `count` takes the first of a file's users."""
    return recorded[: group.count] if "count" in group.model_fields_set else recorded


def group_ways(
    settings: Settings, texts: Mapping[str, str], group: Users, was_run: bool = False
) -> list[Complexes]:
    """Places along the driven part of the road, or else along each stay of each track."""
    end_s = min(settings.duration_s, group.leave_s or settings.duration_s)
    if roads := group_roads(group):
        road = roads[0]
        driven_m = group.ground_speed_mps * end_s
        first_m = min(road.speed_mps * group.join_s, driven_m)
        span_m = min(roads[-1].lead_m + driven_m - first_m, road.marks_m[-1])
        samples = min(int(span_m / _SAMPLE_M) + 2, _MOST_SAMPLES)
        return [road.at(first_m + np.linspace(0, span_m, samples))[0]]
    tracks = group_tracks(settings, texts, group, was_run)
    stays = [(track, stay_s) for track in tracks for stay_s in track.stays_s(group.join_s, end_s)]
    samples = _MOST_SAMPLES // max(len(stays), 1) + 2
    return [track.places(np.linspace(*stay_s, samples)) for track, stay_s in stays]


def speed_range_kph(settings: Settings, texts: Mapping[str, str], group: Users) -> list[float]:
    """The lowest and the highest speed during the run."""
    if not group.has_recorded_speed:
        return [group.speed_kph] * 2
    end_s = settings.duration_s
    if tracks := group_tracks(settings, texts, group):
        speeds_kph = [own.during(0, end_s).speeds_kph for own in tracks if own.stays_s(0, end_s)]
    else:
        speeds_kph = [
            np.interp(times_s.clip(0, end_s), times_s, stated_kph)
            for times_s, _, stated_kph in _taken(group, _series(texts, group, "snr", group.start_s))
        ]
    return [min(own.min() for own in speeds_kph), max(own.max() for own in speeds_kph)]


def channel_paths(texts: Mapping[str, str], group: Users) -> ChannelFile:
    """The paths of a group that has a `channel_file`, for one user or for each of them."""
    return read_channel(texts[str(group.channel_file)]).since(group.start_s)


def _request(table: FlowKeys | Cell, kind: str, origin: Origin = None) -> FileRequest:
    columns = getattr(table, f"{kind}_columns") or {}
    filters = [
        (heading, tuple(map(str, wanted if isinstance(wanted, list) else [wanted])))
        for heading, wanted in (getattr(table, f"{kind}_filter") or {}).items()
    ]
    frames_per_s = table.frames_per_s if kind == "track" and isinstance(table, Users) else None
    return FileRequest(kind, tuple(columns.items()), tuple(filters), origin, frames_per_s)


def _usage(settings: Settings, group: Users) -> Usage:
    return Usage(
        users=group.count,
        join_s=group.join_s,
        leave_s=math.inf if group.leave_s is None else group.leave_s,
        duration_s=settings.duration_s,
        start_s=group.start_s,
        origin_m=group.track_origin_m,
        sets_speed="speed_kph" in group.model_fields_set,
    )


def _track_origin(settings: Settings, group: Users) -> Origin:
    return _masts_origin(settings.cell) or group.track_origin


def _track_request(settings: Settings, group: Users, was_run: bool) -> FileRequest:
    return _request(group, "track", _track_origin(settings, group))._replace(was_run=was_run)


def _origin_used(
    settings: Settings, texts: Mapping[str, str], group: Users, was_run: bool = False
) -> Origin:
    """None for a group whose places are in metres."""
    request = _track_request(settings, group, was_run)
    return read_tracks(texts[group.track_file], request).origin if group.track_file else None


def _masts_origin(cell: Cell) -> Origin:
    return None if cell.is_unread or not cell.cell_list else cell.cell_list.origin


def with_masts(settings: Settings, texts: Mapping[str, str], was_run: bool = False) -> Settings:
    """Settings that know what their `sites_file` holds."""
    if not (cell := settings.cell).sites_file:
        return settings
    cell = cell.with_cell_list(_sites(settings, texts, was_run).cell_list)
    return settings.model_copy(update={"cell": cell})


def _sites(settings: Settings, texts: Mapping[str, str], was_run: bool = False) -> Sites:
    cell = settings.cell
    ways = []
    for group in settings.users if cell.sites_within_m else ():
        if places := group_ways(settings, texts, group, was_run):
            origin = _origin_used(settings, texts, group, was_run)
            ways.append((origin, tuple(np.concatenate(places).tolist())))
    text = texts[str(cell.sites_file)]
    request = _request(cell, "sites")._replace(was_run=was_run)
    return read_sites(text, request, cell.sites_within_m, tuple(ways))


def with_counts(settings: Settings, counts: Sequence[int]) -> Settings:
    groups = [
        group if count == group.count else group.model_copy(update={"count": count})
        for group, count in zip(settings.users, counts, strict=True)
    ]
    return settings.model_copy(update={"users": groups})


def gather_inputs(
    settings: Settings, find: Callable[[str], Path], texts: dict[str, str]
) -> Gathered:
    """Add the files that `texts` lacks, and check them all. No code is run."""
    found = _gather_masts(settings, find, texts)
    counts = []
    settings = found.settings
    for i, group in enumerate(settings.users):
        count = group.count if "count" in group.model_fields_set else None
        if group.per_cell and not count and not settings.cell.is_unread:
            count = group.per_cell * settings.cell.sectors
        source = "count is"
        for kind, table, table_place in _named_files(group, f"users.{i}"):
            if not (file := getattr(table, f"{kind}_file")):
                continue
            place = f"{table_place}.{kind}_file"
            try:
                _load(kind, file, find, texts)
                reading = _reading(kind, texts[file], settings, group, table)
            except InputError as error:
                own_keys = (f"{kind}_{word}" for word in ("columns", "filter", "origin"))
                reads = *own_keys, "duration_s", "start_s", "frames_per_s"
                found.problems.append(Problem(place, f"{file}: {error}", reads))
                continue
            if reading.users > 1 and count is None:
                count = reading.users
                source = f"{file} holds"
            elif count and source == "count is" and count < reading.users:
                reading = reading._replace(lines=[*reading.lines, f"count takes the first {count}"])
            elif reading.users not in (1, count):
                text = f"{file} holds {reading.users} users, but {source} {count}"
                if source == "count is":
                    text += "; lower count, or leave it out to take them all"
                found.problems.append(Problem(place, text, ("count",)))
            _record(found, place, file, reading)
        counts.append(count or group.count)
    if not found.problems:
        _check_origins(found, texts)
    found.problems.extend(check_code(settings, find, texts))
    return found._replace(settings=with_counts(settings, counts))


def _named_files(group: Users, place: str) -> list[_NamedFile]:
    return [
        _NamedFile("snr", group, place),
        *(_NamedFile("packet", flow, own) for own, flow in group.flow_places(place).items()),
        _NamedFile("track", group, place),
        _NamedFile("channel", group, place),
    ]


def _gather_masts(
    settings: Settings, find: Callable[[str], Path], texts: dict[str, str]
) -> Gathered:
    found = Gathered(settings, [], [], [])
    place = "cell.sites_file"
    if not (file := settings.cell.sites_file):
        return found
    try:
        for group in settings.users if settings.cell.sites_within_m else ():
            if group.track_file:
                _load("track", group.track_file, find, texts)
                group_tracks(settings, texts, group)
    except InputError:
        return found  # The track is read again with its group, and refused there.
    try:
        _load("sites", file, find, texts)
        _record(found, place, file, _sites(settings, texts))
    except InputError as error:
        found.problems.append(Problem(place, f"{file}: {error}", ("sites_columns", "sites_filter")))
        return found
    return found._replace(settings=with_masts(settings, texts))


def _record(found: Gathered, place: str, file: str, reading: Reading | Sites) -> None:
    key = place.rpartition(".")[2]
    found.warnings.extend(Problem(f"{place}: {file}", text) for text in reading.warnings)
    found.accounts.append("\n  ".join([f"Read {file} as {key}:", *reading.lines]))


def _load(kind: str, file: str, find: Callable[[str], Path], texts: dict[str, str]) -> None:
    """Unless `texts` has it. A workbook's name may end in a sheet's, as in masts.xlsx#LTE."""
    name, *sheet = re.split(r"(?i)(?<=\.xls[xm])#", file, maxsplit=1)
    if file not in texts and kind == "channel":
        texts[file] = channel_text(find(file))
    elif file not in texts:
        texts[file] = read_unpacked(find(name), TABLE_LIMIT_MB, *sheet)


def _reading(kind: str, text: str, settings: Settings, group: Users, table: FlowKeys) -> Reading:
    usage = _usage(settings, group)
    if kind == "channel":
        return channel_reading(text, usage)
    origin = _track_origin(settings, group) if kind == "track" else None
    return _TABLE_READINGS[kind](text, _request(table, kind, origin), usage)


def _check_origins(found: Gathered, texts: Mapping[str, str]) -> None:
    """Masts and tracks must agree on where (0, 0) is."""
    settings = found.settings
    origins = set()
    masts_origin = _masts_origin(settings.cell)
    for i, group in enumerate(settings.users):
        if not group.track_file:
            continue
        place = f"users.{i}.track_origin"
        asked = _track_origin(settings, group)
        origin = _origin_used(settings, texts, group)
        origins.add(origin)
        if group.track_origin and not origin:
            text = f"has no effect, as {group.track_file} is in metres; see track_origin_m"
            found.problems.append(Problem(place, text))
        elif masts_origin and group.track_origin not in (None, masts_origin):
            text = "cannot go with a sites_file in degrees, whose first mast is the origin"
            found.problems.append(Problem(place, text))
        elif origin and not asked and not any(group.track_origin_m):
            text = (
                f"is not set, so {group.track_file} starts at (0, 0), which is under the mast "
                "unless [cell] puts that elsewhere. Set it to the mast's [latitude, longitude], "
                "or give a sites_file in degrees"
            )
            found.warnings.append(Problem(place, text))
        elif masts_origin and not origin and not any(group.track_origin_m):
            text = (
                f"is not set, so the x and y of {group.track_file} are taken as metres east and "
                "north of the first mast. Set it to that mast's x and y in the track's frame"
            )
            found.warnings.append(Problem(f"{place}_m", text))
    if len(origins - {None}) > 1:
        text = "groups put (0, 0) at different places on the Earth; give them all the same one"
        found.warnings.append(Problem("users.track_origin", text))
