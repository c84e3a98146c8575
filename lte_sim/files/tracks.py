"""Where users drive, from SUMO or from a table."""

import math
import re
from typing import NamedTuple

import numpy as np

from lte_sim.arrays import Floats
from lte_sim.errors import InputError
from lte_sim.files.local_plane import east_north_up
from lte_sim.files.reading import Reading, account, between, cached, doubts, span
from lte_sim.files.request import Origin, Request, Usage
from lte_sim.files.samples import Rows, Samples, by_user
from lte_sim.files.sumo import read_floating_cars

_FASTEST_KPH = 600  # Beyond any train.
_DEEPEST_M = 20_000  # How far the ground is below the plane, about 500 km from its origin.
_FARTHEST_MAST_M = 100_000
_BLOCK_ROWS = 100_000  # Degrees become metres in blocks, which saves memory.
_LONGEST_FIX_S = 2.0  # A place that is held for longer is a stop.


class Track(NamedTuple):
    """One user's places, at strictly rising times."""

    times_s: Floats
    x_m: Floats
    y_m: Floats

    @property
    def speeds_kph(self) -> Floats:
        """From each point to the next."""
        return 3.6 * np.hypot(np.diff(self.x_m), np.diff(self.y_m)) / np.diff(self.times_s)

    def stay(self, join_s: float, leave_s: float) -> tuple[float, float]:
        """The part of a stay that the track covers. Its ends are equal if there is none."""
        join_s = max(join_s, float(self.times_s[0]))
        return join_s, max(join_s, min(leave_s, float(self.times_s[-1])))


class Tracks(NamedTuple):
    """`origin` is the latitude and longitude of (0, 0), for a file in degrees."""

    samples: Samples
    origin: Origin
    speeds_kph: tuple[float, float]


@cached
def read_tracks(text: str, request: Request) -> Tracks:
    origin = request.origin
    if is_sumo := re.match(r"\s*<[?!\w]", text):
        rows = read_floating_cars(text, request)
    else:
        from lte_sim.files.tables.rows import read_rows  # PyArrow is slow to import.

        rows = read_rows(text, request)
    if "latitude" in rows.values:
        origin = _to_metres(rows, origin)
    elif origin:
        raise InputError("its places are in metres, so track_origin has no effect; leave it out")
    elif not {"x_m", "y_m"} <= dict(request.columns).keys():
        _query_degrees(rows)
    samples = by_user(rows, merge=True)
    if origin and not is_sumo:
        _drop_repeated_fixes(samples)
    low, high = np.inf, 0.0
    for user in samples.users:
        speeds_kph = Track(*user).speeds_kph
        low, high = speeds_kph.min(initial=low), speeds_kph.max(initial=high)
    return Tracks(samples, origin, (min(low, high), high))


def _to_metres(rows: Rows, origin: Origin) -> Origin:
    latitude, longitude = rows.values["latitude"], rows.values["longitude"]
    source = "track_origin" if origin else "the file's first point; track_origin sets another"
    origin = origin or (float(latitude[0]), float(longitude[0]))
    place = f"latitude {origin[0]:.9g}, longitude {origin[1]:.9g}"
    x_m, y_m = np.empty(latitude.size), np.empty(latitude.size)
    for start in range(0, latitude.size, _BLOCK_ROWS):
        block = slice(start, start + _BLOCK_ROWS)
        x_m[block], y_m[block], up_m = east_north_up(latitude[block], longitude[block], origin)
        if up_m.min() < -_DEEPEST_M:
            row = start + up_m.argmin()
            raise InputError(
                f"latitude {latitude[row]:.9g}, longitude {longitude[row]:.9g} is over 500 km from "
                f"the origin at {place}; track_origin is [latitude, longitude], in that order"
            )
    rows.values = {"x_m": x_m, "y_m": y_m}
    rows.tally.notes.append(f"x is east and y is north of {place}: {source}")
    return origin


def _drop_repeated_fixes(samples: Samples) -> None:
    """A logger that is quicker than its GPS writes each fix again, which is not a stop."""
    dropped = 0
    for i, (times_s, x_m, y_m) in enumerate(samples.users):
        new = np.concatenate([[True], (np.diff(x_m) != 0) | (np.diff(y_m) != 0)])
        held_s = np.diff(times_s[new], append=np.inf)[np.cumsum(new) - 1]
        kept = new | (held_s > _LONGEST_FIX_S)
        samples.users[i] = times_s[kept], x_m[kept], y_m[kept]
        dropped += int((~kept).sum())
    if dropped:
        samples.tally.merged += dropped
        samples.tally.notes.append(f"{dropped:,} of the merged rows repeated the last GPS fix")


def _query_degrees(rows: Rows) -> None:
    x, y = rows.values["x_m"], rows.values["y_m"]
    if 0 < max(np.ptp(x), np.ptp(y)) < 1 and max(np.abs(x).max(), np.abs(y).max()) <= 180:
        raise InputError(
            "nobody moves as much as 1 in x or y, so they may be degrees. In track_columns, name "
            "them as longitude and latitude, or as x_m and y_m; in SUMO, write the speed as well"
        )


def track_reading(text: str, request: Request, usage: Usage) -> Reading:
    duration_s = usage.duration_s
    samples, _, speeds_kph = read_tracks(text, request)
    tracks = [Track(*user) for user in samples.users]
    stays = [track.stay(usage.join_s, usage.leave_s) for track in tracks]
    present = sum(join_s < min(leave_s, duration_s) for join_s, leave_s in stays)
    if not present:
        raise InputError(
            f"no user is inside the run of {duration_s:g} s: the file spans {span(samples, 0)} s. "
            "A user is there from its first point to its last, and from join_s to leave_s"
        )
    warnings = list(doubts(samples, usage))
    if present < len(tracks):
        warnings.append(f"{len(tracks) - present:,} of {len(tracks):,} users are never in the run")
    if speeds_kph[1] > _FASTEST_KPH:
        warnings.append(
            f"a user moves at {speeds_kph[1]:,.0f} km/h between two points; look for a jump in "
            "position, a wrong unit of time, or several users in one track"
        )
    nearest_m = math.hypot(*(max(low, -high, 0) for low, high in samples.ranges[1:]))
    if nearest_m > _FARTHEST_MAST_M:
        warnings.append(f"every point is at least {nearest_m / 1000:,.0f} km from (0, 0)")
    inside = sum(int(np.searchsorted(track.times_s, duration_s, "right")) for track in tracks)
    values = f"x {span(samples, 1)} m, y {span(samples, 2)} m, {between(*speeds_kph)} km/h"
    return Reading(len(tracks), account(samples, values, "point", inside, duration_s), warnings)
