"""The files that a scenario names. Their text travels with it, to workers and into the manifest."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from lte_sim.errors import InputError
from lte_sim.files.channels import ChannelFile, channel_reading, channel_text, read_channel
from lte_sim.files.reading import Reading
from lte_sim.files.request import Request, Usage
from lte_sim.files.text import read_text
from lte_sim.files.time_series import drive_test, packet_trace, read_series
from lte_sim.files.tracks import Track, Tracks, read_tracks, track_reading
from lte_sim.scenario.checks.own_code import check_code, code_files
from lte_sim.scenario.checks.problems import Problem
from lte_sim.scenario.run_inputs import RunInputs, UserInputs
from lte_sim.scenario.schema.settings import Settings
from lte_sim.scenario.schema.users import Users

TABLE_LIMIT_MB = 50
_TABLE_READINGS = {"snr": drive_test, "packet": packet_trace, "track": track_reading}
_KINDS = (*_TABLE_READINGS, "channel")  # A group names each as `<kind>_file`.


class Gathered(NamedTuple):
    """`settings` has the counts that files supply. `accounts` says what each file gave."""

    settings: Settings
    problems: list[Problem]
    warnings: list[Problem]
    accounts: list[str]


def run_inputs(settings: Settings, texts: Mapping[str, str]) -> RunInputs:
    """The arrays of a run, from files that `gather_inputs` has accepted."""
    users = [user for group in settings.users for user in _group_inputs(texts, group)]
    return RunInputs(users, {file: texts[file] for _, file, _ in code_files(settings)})


def _group_inputs(texts: Mapping[str, str], group: Users) -> Iterator[UserInputs]:
    """A file holds a user for each of the group's, or one who serves them all."""
    for place in range(group.count):
        snr = packets = track = paths = None
        stay_s, top_speed_kph = _stay_s(group), group.speed_kph
        if group.snr_file:
            snr = read_series(texts[group.snr_file], _request(group, "snr")).series(place)
        if group.packet_file:
            packets = read_series(texts[group.packet_file], _request(group, "packet")).series(place)
        if group.track_file:
            users = group_tracks(texts, group).samples.users
            track = Track(*users[place % len(users)])
            stay_s, top_speed_kph = track.stay(*stay_s), float(track.speeds_kph.max(initial=0))
        if group.channel_file:
            gains, delays_s, interval_s = channel_paths(texts, group)
            paths = gains[place % len(gains)], delays_s[place % len(gains)], interval_s
        yield UserInputs(snr, track, packets, paths, *stay_s, top_speed_kph)


def group_tracks(texts: Mapping[str, str], group: Users) -> Tracks:
    """The tracks of a group that has a `track_file`."""
    return read_tracks(texts[str(group.track_file)], _request(group, "track"))


def speed_range_kph(texts: Mapping[str, str], group: Users) -> tuple[float, float]:
    return group_tracks(texts, group).speeds_kph if group.track_file else (group.speed_kph,) * 2


def channel_paths(texts: Mapping[str, str], group: Users) -> ChannelFile:
    """The paths of a group that has a `channel_file`, for one user or for each of them."""
    return read_channel(texts[str(group.channel_file)])


def _request(group: Users, kind: str) -> Request:
    columns = getattr(group, f"{kind}_columns") or {}
    filters = [
        (heading, tuple(map(str, wanted if isinstance(wanted, list) else [wanted])))
        for heading, wanted in (getattr(group, f"{kind}_filter") or {}).items()
    ]
    origin = group.track_origin if kind == "track" else None
    return Request(kind, tuple(columns.items()), tuple(filters), origin)


def _stay_s(group: Users) -> tuple[float, float]:
    return group.join_s, math.inf if group.leave_s is None else group.leave_s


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
    found, counts = Gathered(settings, [], [], []), []
    for i, group in enumerate(settings.users):
        count = group.count if "count" in group.model_fields_set else None
        source = "count is"
        for kind in _KINDS:
            key = f"{kind}_file"
            if not (file := getattr(group, key)):
                continue
            place = f"users.{i}.{key}"
            try:
                if file not in texts:
                    texts[file] = _load(kind, find(file))
                reading = _reading(kind, texts[file], group, settings.duration_s)
            except InputError as error:
                reads = f"{kind}_columns", f"{kind}_filter", f"{kind}_origin", "duration_s"
                found.problems.append(Problem(place, f"{file}: {error}", reads))
                continue
            if reading.users > 1 and count is None:
                count, source = reading.users, f"{file} holds"
            elif reading.users not in (1, count):
                text = f"{file} holds {reading.users} users, but {source} {count}"
                hint = "; leave count out to take them all" * (source == "count is")
                found.problems.append(Problem(place, text + hint, ("count",)))
            found.warnings.extend(Problem(f"{place}: {file}", text) for text in reading.warnings)
            found.accounts.append("\n  ".join([f"Read {file} as {key}:", *reading.lines]))
        counts.append(count or group.count)
    if not found.problems:
        found.warnings.extend(_compare_origins(settings, texts))
    found.problems.extend(check_code(settings, find, texts))
    return found._replace(settings=with_counts(settings, counts))


def _load(kind: str, path: Path) -> str:
    return channel_text(path) if kind == "channel" else read_text(path, TABLE_LIMIT_MB).text


def _reading(kind: str, text: str, group: Users, duration_s: float) -> Reading:
    if kind == "channel":
        return channel_reading(text, duration_s)
    usage = Usage(group.count, *_stay_s(group), duration_s)
    return _TABLE_READINGS[kind](text, _request(group, kind), usage)


def _compare_origins(settings: Settings, texts: Mapping[str, str]) -> Iterator[Problem]:
    tracks = [group_tracks(texts, g) for g in settings.users if g.track_file]
    if len({track.origin for track in tracks} - {None}) > 1:
        text = "groups put (0, 0) at different places on the Earth; give them all the same one"
        yield Problem("users.track_origin", text)
