"""From a file's rows, in any order, to each user's samples in order of time."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lte_sim.support.arrays import Floats
from lte_sim.support.errors import InputError
from lte_sim.support.limits import LOWEST_SNR_DB, MAX_USERS

_ONE_PLACE_M = 60  # A train goes less far between two rows of one second.
_MOST_VEHICLES = 30_000  # A long recording holds many more than any one stretch of it.


@dataclass
class Tally:
    """What became of a file's rows. `notes` say how it was read, and `doubts` are warnings."""

    rows: int
    filtered: int = 0
    missing: int = 0
    bad: int = 0
    merged: int = 0
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    unread: list[str] = field(default_factory=list)  # Headings, if none seems to tell users apart.
    offers: list[str] = field(default_factory=list)  # How to have an optional column read.


class UserRoster:
    """The users of a file, numbered as they appear."""

    def __init__(self, kind: str) -> None:
        self.codes: dict[str, int] = {}
        self._most = _MOST_VEHICLES if kind == "track" else MAX_USERS

    def code(self, name: str) -> int:
        code = self.codes.setdefault(name, len(self.codes))
        if code >= self._most:
            raise InputError(f"it holds over {self._most:,} users, the limit; add a filter")
        return code

    def in_order(self) -> list[str]:
        """In numerical order, or else as they appear."""
        numbered = all(name.isdecimal() and len(name) < 100 for name in self.codes)
        return sorted(self.codes, key=int) if numbered else list(self.codes)


@dataclass
class Rows:
    """In the file's order. `users` holds the roster's codes, if the file tells users apart."""

    times_s: Floats
    values: dict[str, Floats]
    users: np.ndarray | None
    roster: UserRoster
    tally: Tally
    timesteps_s: Floats | None = None  # The times at which a simulator listed everyone present.


class UserSamples(NamedTuple):
    """For each user, the times and then each value. A file with no names has one user."""

    users: list[tuple[Floats, ...]]
    names: list[str]
    ranges: list[tuple[float, float]]
    tally: Tally


def by_user(rows: Rows, merge: bool) -> UserSamples:
    """With `merge`, rows of one user and time become their mean, in dB for a ratio.

    The arrays of `rows` are reused, to save memory.
    """
    if (ratios := rows.values.get("snr_linear")) is not None:
        ratios[:] = 10 * np.log10(np.maximum(ratios, 10 ** (LOWEST_SNR_DB / 10)))
    users = []
    steps_back = 0
    for columns in _split(rows):
        steps_back += _notable_steps_back(columns[0])
        _sort(columns, by=columns[0])
        if "x_m" in rows.values:
            _require_one_place(*columns[:3])
        users.append(_means(*columns) if merge else columns)
    rows.tally.merged += rows.times_s.size - sum(times_s.size for times_s, *_ in users)
    if steps_back:
        rows.tally.doubts.append(
            f"time goes back at {steps_back:,} of its rows, so they were sorted. That is wrong if "
            "it holds several logs or users, or the time since the row before"
        )
    ranges = [
        (min(own.min() for own in column), max(own.max() for own in column))
        for column in zip(*users, strict=True)
    ]
    return UserSamples(users, rows.roster.in_order(), ranges, rows.tally)


def usual_step_s(times_s: Floats) -> float:
    """The median time between samples, or the lower of the middle two. Infinite for one sample."""
    steps_s = np.diff(times_s)
    return float(np.quantile(steps_s, 0.5, method="lower")) if steps_s.size else np.inf


def _split(rows: Rows) -> list[tuple[Floats, ...]]:
    """Each user's times and values, still in the file's order."""
    columns = (rows.times_s, *rows.values.values())
    if rows.users is None:
        return [columns]
    _sort(columns, by=rows.users)
    ends = np.cumsum(np.bincount(rows.users))[:-1]
    by_code = list(zip(*(np.split(column, ends) for column in columns), strict=True))
    return [by_code[rows.roster.codes[name]] for name in rows.roster.in_order()]


def _sort(columns: tuple[Floats, ...], by: np.ndarray) -> None:
    """In place. Rows that tie keep their order."""
    order = np.argsort(by, kind="stable")
    for column in columns:
        column[:] = column[order]


def _notable_steps_back(times_s: Floats) -> int:
    """Not those of a log that has its newest row first, nor a capture's rare and tiny ones."""
    steps_s = np.diff(times_s)
    back = int(np.count_nonzero(steps_s < 0))
    large = (steps_s < -1 + 1e-9).any()  # A second or more, whatever the rounding.
    return back if (steps_s > 0).any() and (large or back > steps_s.size / 10) else 0


def _require_one_place(times_s: Floats, x_m: Floats, y_m: Floats) -> None:
    gaps_m = np.where(np.diff(times_s) == 0, np.hypot(np.diff(x_m), np.diff(y_m)), 0)
    if gaps_m.max(initial=0) > _ONE_PLACE_M:
        raise InputError(
            f"at {times_s[gaps_m.argmax()]:g} s one user is in two places {gaps_m.max():,.0f} m "
            "apart. If they are different users, name the column that tells them apart as user "
            "in track_columns"
        )


def _means(times_s: Floats, *values: Floats) -> tuple[Floats, ...]:
    """One row for each time, from rows in order of time."""
    starts = np.flatnonzero(np.append(True, times_s[1:] != times_s[:-1]))
    sizes = np.diff(starts, append=times_s.size)
    return times_s[starts], *(np.add.reduceat(column, starts) / sizes for column in values)
