"""Where users drive, from SUMO, GPX, KML or a table."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lte_sim.scenario.files import reading
from lte_sim.scenario.files.local_plane import may_be_degrees, origin_text, to_metres
from lte_sim.scenario.files.reading import Reading, between, cached, counted, span
from lte_sim.scenario.files.request import METRES, FileRequest, Origin, Usage
from lte_sim.scenario.files.samples import Rows, UserSamples, by_user, usual_step_s
from lte_sim.scenario.files.sumo import SumoReader
from lte_sim.scenario.files.track import Track
from lte_sim.scenario.files.xml_reader import root_element
from lte_sim.support.arrays import Floats
from lte_sim.support.errors import InputError
from lte_sim.support.limits import MAX_USERS

_FASTEST_KPH = 600  # Beyond any train.
_LONGEST_FIX_S = 2.0  # A place that is held for longer is a stop.
_STEADY_SHARE = 0.75  # Of a table's steps, if its users are recorded on one clock.
_LEAST_COMPARED_M, _MOST_DISAGREEMENT = 30, 1.5  # Between stated speeds and the places.


class Tracks(NamedTuple):
    """In the file's own time and metres. `origin` is where (0, 0) is, for a file in degrees."""

    users: list[Track]
    holes_s: list[Floats]
    samples: UserSamples
    origin: Origin


@cached
def read_tracks(text: str, request: FileRequest) -> Tracks:
    """`request.origin` is the one to use if the file is in degrees."""
    rows = _read_rows(text, request)
    origin = None
    if "latitude" in rows.values:
        latitude, longitude = rows.values.pop("latitude"), rows.values.pop("longitude")
        origin = request.origin or (float(latitude[0]), float(longitude[0]))
        places = dict(zip(METRES, to_metres(latitude, longitude, origin), strict=True))
        rows.values = places | rows.values
        source = "" if request.origin else ": the file's first point"
        rows.tally.notes.append(f"x is east and y is north of {origin_text(origin)}{source}")
    elif not set(METRES) <= dict(request.columns).keys() and may_be_degrees(
        rows.values["x_m"], rows.values["y_m"], least_span_m=1
    ):
        raise InputError(
            "nobody moves as much as 1 in x or y, so they may be degrees. In track_columns, name "
            "them as longitude and latitude, or as x_m and y_m; in SUMO, write the speed as well"
        )
    if "speed_kph" in rows.values and not (rows.values["speed_kph"] > 0).any():
        del rows.values["speed_kph"]  # Some loggers write 0 where they measure none.
    if has_segments := "segment" in rows.values:
        rows.values["segment"] = rows.values.pop("segment")  # It becomes the last column.
    samples = by_user(rows, merge=True)
    absences = _absences_s([user[0] for user in samples.users], rows.timesteps_s)
    holes = [reading.holes_s(user[0], user[-1] if has_segments else None) for user in samples.users]
    samples.users[:] = [user[:-1] if has_segments else user for user in samples.users]
    for i, away in enumerate(absences):
        holes[i] = holes[i][~np.isin(holes[i][:, 0], away[:, 0])]
    if origin and rows.timesteps_s is None:
        _drop_repeated_fixes(samples, absences)
    users = [
        Track(times_s, x_m, y_m, stated_kph[0] if stated_kph else None, away_s)
        for (times_s, x_m, y_m, *stated_kph), away_s in zip(samples.users, absences, strict=True)
    ]
    return Tracks(list(map(_with_every_speed, users)), holes, samples, origin)


def _read_rows(text: str, request: FileRequest) -> Rows:
    root = root_element(text)
    if root not in (None, "gpx", "kml", "fcd-export"):
        raise InputError(
            f"<{str(root)[:40]}> is not <gpx>, <kml> or <fcd-export>; export the drive as GPX, "
            "or run SUMO with --fcd-output"
        )
    if root and (request.columns or request.frames_per_s):
        raise InputError("XML has no columns; leave out track_columns and frames_per_s")
    if root == "fcd-export":
        return SumoReader(request).read(text)
    if re.search(r"\$node_\(\d+\)\s+set", text[:10_000]):
        raise InputError(
            "it is an ns-2 movement script, which is not read. Bring SUMO's --fcd-output, GPX, or "
            "a table with a time, a user, x and y in each row"
        )
    from lte_sim.scenario.files.points import GpxReader, KmlReader  # PyArrow is slow to import.
    from lte_sim.scenario.files.tables.rows import read_rows
    from lte_sim.scenario.files.tables.table import read_table

    read = {"gpx": GpxReader().read, "kml": KmlReader().read, None: read_table}[root]
    return read_rows(read(text, request), request)


def _absences_s(each_times_s: Sequence[Floats], timesteps_s: Floats | None) -> list[Floats]:
    """For each user, the start and end of every gap in its rows while the file goes on.

    A simulator lists everyone at every step. A table may merely have lost a row, and if its steps
    are uneven a gap says nothing.
    """
    steps = [np.diff(times_s) / usual_step_s(times_s) for times_s in each_times_s]
    longest = 1.5
    if timesteps_s is None:
        usual = sum(np.count_nonzero(np.abs(own - 1) < 0.01) for own in steps)
        if len(steps) == 1 or usual < _STEADY_SHARE * sum(own.size for own in steps):
            return [np.zeros((0, 2))] * len(steps)
        timesteps_s = np.unique(np.concatenate(each_times_s))
        longest = 2.5
    absences = []
    for times_s, own in zip(each_times_s, steps, strict=True):
        (left,) = np.nonzero((np.diff(timesteps_s.searchsorted(times_s)) > 1) & (own > longest))
        absences.append(np.column_stack([times_s[left], times_s[left + 1]]))
    return absences


def _drop_repeated_fixes(samples: UserSamples, absences_s: Sequence[Floats]) -> None:
    """A logger that is quicker than its GPS writes each fix again, which is not a stop."""
    dropped = 0
    for i, (times_s, x_m, y_m, *_) in enumerate(samples.users):
        new = np.concatenate([[True], (np.diff(x_m) != 0) | (np.diff(y_m) != 0)])
        held_s = np.diff(times_s[new], append=np.inf)[np.cumsum(new) - 1]
        kept = new | (held_s > _LONGEST_FIX_S) | np.isin(times_s, absences_s[i])
        samples.users[i] = tuple(column[kept] for column in samples.users[i])
        dropped += int((~kept).sum())
    if dropped:
        samples.tally.merged += dropped
        samples.tally.notes.append(f"{dropped:,} of the merged rows repeated the last GPS fix")


def _with_every_speed(track: Track) -> Track:
    """A speed that a row lacks lies on the line between those that are stated."""
    if track.stated_kph is None or not (known := ~np.isnan(track.stated_kph)).any():
        return track._replace(stated_kph=None)
    times_s = track.times_s
    return track._replace(stated_kph=np.interp(times_s, times_s[known], track.stated_kph[known]))


def run_tracks(text: str, request: FileRequest, usage: Usage) -> list[Track]:
    """In the run's time and metres. If there are too many, those of users who are in the run."""
    tracks = read_tracks(text, request).users
    if len(tracks) > MAX_USERS:
        tracks = [track for track in tracks if track.stays_s(*usage.stay_s)]
    return [track.seen_from(usage.start_s, usage.origin_m) for track in tracks]


def track_reading(text: str, request: FileRequest, usage: Usage) -> Reading:
    tracks, holes, samples, _ = read_tracks(text, request)
    present = [track.during(*usage.stay_s) for track in tracks if track.stays_s(*usage.stay_s)]
    if not present:
        raise InputError(
            f"no user is inside {usage.run_text}: the file spans {span(samples, 0)} s, and "
            "start_s says where in it the run starts. A user is there from its first point to its "
            "last, and from join_s to leave_s"
        )
    if len(present) > MAX_USERS:
        raise InputError(
            f"{len(present):,} of its users are in the run, and the limit is {MAX_USERS:,}; "
            "keep some by a filter, or run a shorter stretch"
        )
    warnings = [
        *reading.doubts(samples, usage),
        *reading.hole_warning(holes, usage, "The user drives straight across it"),
        *_speed_doubts(present),
    ]
    speeds_kph = np.concatenate([track.speeds_kph for track in tracks])
    speeds = between(speeds_kph.min(), speeds_kph.max())
    values = f"x {span(samples, 1)} m, y {span(samples, 2)} m, {speeds} km/h"
    lines = reading.account(samples, values, "point", reading.count_in_run(samples, usage), usage)
    if any(track.stated_kph is not None for track in tracks):
        lines.append("speeds are those that the file states")
    if absences := sum(len(track.away_s) for track in present):
        lines.append(f"users leave the file and return {counted(absences, 'time')} in the run")
    if len(tracks) > MAX_USERS:
        lines.append(f"kept only the {counted(len(present), 'user')} in the run")
    elif len(present) < len(tracks):
        warnings.append(
            f"{len(tracks) - len(present):,} of {len(tracks):,} users are never in the run"
        )
    return Reading(len(present if len(tracks) > MAX_USERS else tracks), lines, warnings)


def _speed_doubts(tracks: Sequence[Track]) -> Iterator[str]:
    fastest_kph = stated_m = moved_m = 0.0
    for track in tracks:
        there = ~np.isnan(legs_kph := track.legs_kph)
        fastest_kph = legs_kph[there].max(initial=fastest_kph)
        if track.stated_kph is not None:
            steps_s = np.diff(track.times_s)[there]
            means_kph = (track.stated_kph[1:] + track.stated_kph[:-1]) / 2
            stated_m += float(means_kph[there] @ steps_s) / 3.6
            moved_m += float(legs_kph[there] @ steps_s) / 3.6
    if fastest_kph > _FASTEST_KPH:
        yield (
            f"a user moves at {fastest_kph:,.0f} km/h between two points; look for a jump in "
            "position, a wrong unit of time, or several users in one track"
        )
    least_m, most_m = sorted((stated_m, moved_m))
    if most_m > max(_LEAST_COMPARED_M, _MOST_DISAGREEMENT * least_m):
        yield (
            f"its stated speeds, which are used, add up to {stated_m:,.0f} m in the run, but its "
            f"places to {moved_m:,.0f} m; check their units"
        )
