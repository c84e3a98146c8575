"""From a file's rows, in any order, to each user's samples in order of time."""

import re
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lte_sim.arrays import Floats
from lte_sim.errors import InputError
from lte_sim.files.tables.headings import folded
from lte_sim.limits import LOWEST_SNR_DB, MAX_USERS

_ONE_PLACE_M = 60  # A train goes less far between two rows of one second.


@dataclass
class Tally:
    """What became of a file's rows. `notes` say how it was read, and `doubts` are warnings."""

    rows: int
    filtered: int = 0
    missing: int = 0
    merged: int = 0
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    unread: list[str] = field(default_factory=list)  # Headings, if none tells users apart.


@lru_cache(maxsize=4 * MAX_USERS)
def _user_name(cell: str) -> str:
    name = folded(cell)
    whole = re.fullmatch(r"0*(\d{1,18})([.,]0+)?", name)
    return whole[1] if whole else name


class Roster:
    """The users of a file, numbered as they appear."""

    def __init__(self) -> None:
        self.codes: dict[str, int] = {}

    def code(self, name: str) -> int:
        return self.exact_code(_user_name(name))

    def exact_code(self, name: str) -> int:
        code = self.codes.setdefault(name, len(self.codes))
        if code >= MAX_USERS:
            raise InputError(f"it holds over {MAX_USERS:,} users, the limit; keep some by a filter")
        return code

    def in_order(self) -> list[str]:
        """In numerical order, or else as they appear."""
        numbered = all(name.isdecimal() and len(name) < 100 for name in self.codes)
        return sorted(self.codes, key=int) if numbered else list(self.codes)


@dataclass
class Rows:
    """In the file's order. `users` holds the roster's codes, if the file tells users apart."""

    times: Floats
    values: dict[str, Floats]
    users: np.ndarray | None
    roster: Roster
    tally: Tally
    ticks_per_s: float = 1.0  # Of `times`. Whole milliseconds take less room, and sort sooner.


class Samples(NamedTuple):
    """For each user, the times and then each value. A file with no names has one user."""

    users: list[tuple[Floats, ...]]
    names: list[str]
    ranges: list[tuple[float, float]]
    tally: Tally

    def series(self, place: int) -> tuple[Floats, Floats]:
        """The times and values of the user at this place. A file's only user is at every place."""
        times_s, values = self.users[place % len(self.users)]
        return times_s, values


def by_user(rows: Rows, merge: bool) -> Samples:
    """With `merge`, rows of one user and time become their mean, in dB for a ratio.

    `rows` is emptied, to free its memory.
    """
    columns = [rows.times, *rows.values.values()]
    linear, places = "snr_linear" in rows.values, "x_m" in rows.values
    rows.times, rows.values = np.empty(0), {}
    names, ends = rows.roster.in_order(), np.array([columns[0].size])
    if rows.users is not None:
        ends = np.cumsum(np.bincount(rows.users))
        _reorder(columns, np.argsort(rows.users, kind="stable"))
    spans = [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]
    users, back = [], 0
    for code in [rows.roster.codes[name] for name in names] or [0]:
        own = [column[spans[code]] for column in columns]
        if code == 0 and not names:
            columns.clear()
        if (own[0][1:] < own[0][:-1]).any():
            back += _notable_steps_back(own[0], rows.ticks_per_s)
            _reorder(own, _time_order(own[0]))
        if linear:
            own[1] = _decibels(own[1])
        if places:
            _require_one_place(own, rows.ticks_per_s)
        if merge:
            rows.tally.merged += _merge(own)
        users.append(tuple(own.pop(0).astype(float, copy=False) for _ in range(len(own))))
        np.divide(users[-1][0], rows.ticks_per_s, out=users[-1][0])
    if back:
        rows.tally.doubts.append(
            f"time goes back at {back:,} of its rows, so they were sorted. That is wrong if it "
            "holds several logs or users, or the time since the row before"
        )
    ranges = [
        (min(own.min() for own in column), max(own.max() for own in column))
        for column in zip(*users, strict=True)
    ]
    return Samples(users, names, ranges, rows.tally)


def _require_one_place(columns: list[Floats], ticks_per_s: float) -> None:
    times, x_m, y_m = columns
    (rows,) = (times[1:] == times[:-1]).nonzero()
    gaps_m = np.hypot(x_m[rows + 1] - x_m[rows], y_m[rows + 1] - y_m[rows])
    if gaps_m.max(initial=0) > _ONE_PLACE_M:
        raise InputError(
            f"at {times[rows[gaps_m.argmax()]] / ticks_per_s:g} s one user is in two places "
            f"{gaps_m.max():,.0f} m apart. If they are different users, name the column that tells "
            "them apart as user in track_columns"
        )


def _decibels(ratios: Floats) -> Floats:
    ratios = np.maximum(ratios, 10 ** (LOWEST_SNR_DB / 10), dtype=float)
    return np.multiply(np.log10(ratios, out=ratios), 10, out=ratios)


def _reorder(columns: list[Floats], order: np.ndarray) -> None:
    for i in range(len(columns)):
        columns[i] = columns[i][order]


def _time_order(times: Floats) -> np.ndarray:
    """A stable argsort, several times as fast as NumPy's on shuffled times.

    Numbers from 0 up are in the order of their bits. So each 32 bits, the lowest first, are
    packed with their row's number and sorted as integers.
    """
    times += 0.0  # No -0.
    order = None
    for words in times.view(np.uint32).reshape(times.size, -1).T:
        keys = np.empty((words.size, 2), np.uint32)  # Little-endian: the second half leads.
        keys[:, 1] = words if order is None else words[order]
        keys[:, 0] = np.arange(words.size, dtype=np.uint32)
        keys.view(np.uint64).ravel().sort()
        order = keys[:, 0].copy() if order is None else order[keys[:, 0]]
        del keys
    assert order is not None
    return order


def _notable_steps_back(times: Floats, ticks_per_s: float) -> int:
    """Not those of a log that has its newest row first, nor a capture's rare and tiny ones."""
    steps = np.diff(times)
    back = int(np.count_nonzero(steps < 0))
    return (
        back if steps.max() > 0 and (steps.min() <= -ticks_per_s or back > steps.size / 10) else 0
    )


def _merge(columns: list[Floats]) -> int:
    """Returns the number of rows that went."""
    first = np.concatenate([[True], columns[0][1:] != columns[0][:-1]])
    if first.all():
        return 0
    starts = np.flatnonzero(first)
    sizes = np.diff(starts, append=first.size)
    columns[0] = columns[0][starts]
    for i in range(1, len(columns)):
        columns[i] = np.add.reduceat(columns[i], starts, dtype=float) / sizes
    return first.size - starts.size
