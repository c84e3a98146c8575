"""The files that a scenario names. Their text travels with it, to workers and into the manifest."""

import ast
import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from lte_sim.errors import InputError
from lte_sim.plugins import is_own
from lte_sim.scenario.checks.problems import Problem
from lte_sim.scenario.files.channels import ChannelFile, channel_reading, channel_text, read_channel
from lte_sim.scenario.files.reading import Reading
from lte_sim.scenario.files.tables.request import Request
from lte_sim.scenario.files.text import read_text
from lte_sim.scenario.files.time_series import Series, drive_test, packet_trace, read_series
from lte_sim.scenario.files.tracks import Track, group_tracks, track_reading
from lte_sim.scenario.schema.settings import Settings
from lte_sim.scenario.schema.users import Users
from lte_sim.scenario.validators import did_you_mean

TABLE_LIMIT_MB, CODE_LIMIT_MB = 50, 1


class FileKind(NamedTuple):
    """`load` gives the text that travels. `read` checks it for a group and a run's duration."""

    load: Callable[[Path], str]
    read: Callable[[str, Users, float], Reading]


def _table_text(path: Path) -> str:
    return read_text(path, TABLE_LIMIT_MB).text


def _code_text(path: Path) -> str:
    return read_text(path, CODE_LIMIT_MB).text


FILE_KEYS = {
    "snr_file": FileKind(_table_text, drive_test),
    "packet_file": FileKind(_table_text, packet_trace),
    "track_file": FileKind(_table_text, track_reading),
    "channel_file": FileKind(channel_text, channel_reading),
}


class Gathered(NamedTuple):
    """`settings` has the counts that files supply. `accounts` says what each file gave."""

    settings: Settings
    problems: list[Problem]
    warnings: list[Problem]
    accounts: list[str]


def user_series(inputs: Mapping[str, str], group: Users, key: str, place: int) -> Series:
    """The drive test or packet trace of the user at this place in a group."""
    request = Request.of(group, key.removesuffix("_file"))
    users = read_series(inputs[getattr(group, key)], request).users
    return Series(*users[place % len(users)])


def user_track(inputs: Mapping[str, str], group: Users, place: int) -> Track:
    """The track of the user at this place in a group that has a `track_file`."""
    users = group_tracks(inputs[str(group.track_file)], group).samples.users
    return Track(*users[place % len(users)])


def user_stay(inputs: Mapping[str, str], group: Users, place: int) -> tuple[float, float]:
    """When any user joins and leaves, in seconds: infinity for never, equal if it never comes."""
    if group.track_file:
        return user_track(inputs, group, place).stay(group)
    return group.join_s, math.inf if group.leave_s is None else group.leave_s


def top_speed_kph(inputs: Mapping[str, str], group: Users) -> float:
    if group.track_file:
        return group_tracks(inputs[group.track_file], group).speeds_kph[1]
    return group.speed_kph


def channel_paths(inputs: Mapping[str, str], group: Users) -> ChannelFile:
    """The paths of a group that has a `channel_file`, for one user or for each of them."""
    return read_channel(inputs[str(group.channel_file)])


def with_counts(settings: Settings, counts: Sequence[int]) -> Settings:
    groups = [
        group if count == group.count else group.model_copy(update={"count": count})
        for group, count in zip(settings.users, counts, strict=True)
    ]
    return settings.model_copy(update={"users": groups})


def named_code(settings: Settings) -> Iterator[tuple[str, object]]:
    """Each place that may hold a user's code, and what it holds."""
    for i, policy in enumerate(settings.policies):
        yield f"policies.{i}.allocator", policy.allocator
        yield f"policies.{i}.weights", policy.weights
        yield f"policies.{i}.csi", policy.csi
    for process in settings.processes:
        yield "processes", process


def gather_inputs(
    settings: Settings, find: Callable[[str], Path], inputs: dict[str, str]
) -> Gathered:
    """Add the files that `inputs` lacks, and check them all. No code is run."""
    found, counts = Gathered(settings, [], [], []), []
    for i, group in enumerate(settings.users):
        count = group.count if "count" in group.model_fields_set else None
        source = "count is"
        for key, kind in FILE_KEYS.items():
            if not (file := getattr(group, key)):
                continue
            place, stem = f"users.{i}.{key}", key.removesuffix("file")
            try:
                reading = kind.read(
                    _load(file, find, inputs, kind.load), group, settings.duration_s
                )
            except InputError as error:
                reads = f"{stem}columns", f"{stem}filter", f"{stem}origin", "duration_s"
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
        found.warnings.extend(_compare_origins(settings, inputs))
    found.problems.extend(_check_code(settings, find, inputs))
    return found._replace(settings=with_counts(settings, counts))


def _compare_origins(settings: Settings, inputs: Mapping[str, str]) -> Iterator[Problem]:
    tracks = [group_tracks(inputs[g.track_file], g) for g in settings.users if g.track_file]
    if len({track.origin for track in tracks} - {None}) > 1:
        text = "groups put (0, 0) at different places on the Earth; give them all the same one"
        yield Problem("users.track_origin", text)


def _check_code(
    settings: Settings, find: Callable[[str], Path], inputs: dict[str, str]
) -> Iterator[Problem]:
    for place, part in named_code(settings):
        if isinstance(part, str) and is_own(part):
            file, _, name = part.rpartition(":")
            try:
                fresh = file not in inputs
                _require_name(_load(file, find, inputs, _code_text), name)
                if fresh:
                    _refuse_neighbours(inputs[file], find(file))
            except InputError as error:
                yield Problem(place, f"{file}: {error}")


def _load(
    file: str, find: Callable[[str], Path], inputs: dict[str, str], load: Callable[[Path], str]
) -> str:
    if file not in inputs:
        inputs[file] = load(find(file))
    return inputs[file]


def _refuse_neighbours(source: str, path: Path) -> None:
    """A module beside the file would reach neither the workers nor the manifest."""
    for node in ast.walk(ast.parse(source)):
        modules = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        for module in [node.module] if isinstance(node, ast.ImportFrom) else modules:
            if module != path.stem and os.path.lexists(path.parent / f"{module}.py"):
                raise InputError(
                    f"it imports {module}.py from beside it, but only the named file is recorded "
                    "and sent to workers; move that code into it"
                )


@lru_cache(maxsize=64)
def _require_name(source: str, name: str) -> None:
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except SyntaxError as error:
        raise InputError(f"line {error.lineno}: {error.msg}") from None
    names = [n.name for n in nodes if isinstance(n, ast.FunctionDef | ast.ClassDef)]
    names += [n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)]
    names += [n.asname or n.name for n in nodes if isinstance(n, ast.alias)]
    if name not in names and "*" not in names:
        near = did_you_mean(name, names)
        raise InputError(f"it does not define {name}" + (f"; did you mean {near}?" if near else ""))
