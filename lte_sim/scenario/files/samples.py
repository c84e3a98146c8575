"""From a file's rows, in any order, to each user's samples in order of time."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lte_sim.arrays import Floats
from lte_sim.errors import InputError
from lte_sim.scenario.files.tables.headings import folded
from lte_sim.scenario.schema.table import MAX_USERS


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


class Roster:
    """The users of a file, numbered as they appear."""

    def __init__(self) -> None:
        self.codes: dict[str, int] = {}

    def code(self, name: str) -> int:
        name = folded(name)
        whole = re.fullmatch(r"0*(\d{1,18})([.,]0+)?", name)
        return self.exact_code(whole[1] if whole else name)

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

    times_s: Floats
    values: dict[str, Floats]
    users: np.ndarray | None
    roster: Roster
    tally: Tally


class Samples(NamedTuple):
    """For each user, the times and then each value. A file with no names has one user."""

    users: list[tuple[Floats, ...]]
    names: list[str]
    ranges: list[tuple[float, float]]
    tally: Tally


def by_user(rows: Rows, merge: bool) -> Samples:
    """With `merge`, rows of one user and time become their mean. `rows` is emptied for memory."""
    columns = [rows.times_s, *rows.values.values()]
    rows.times_s, rows.values = np.empty(0), {}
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
            back += _notable_steps_back(own[0])
            _reorder(own, np.argsort(own[0], kind="stable"))
        if merge:
            rows.tally.merged += _merge(own)
        users.append(tuple(own.pop(0).astype(float, copy=False) for _ in range(len(own))))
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


def _reorder(columns: list[Floats], order: np.ndarray) -> None:
    for i in range(len(columns)):
        columns[i] = columns[i][order]


def _notable_steps_back(times_s: Floats) -> int:
    """Not those of a log that has its newest row first, nor a capture's rare and tiny ones."""
    steps = np.diff(times_s)
    back = int(np.count_nonzero(steps < 0))
    return back if steps.max() > 0 and (steps.min() <= -1 or back > steps.size / 10) else 0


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
