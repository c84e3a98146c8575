"""Columns of times. Each reader takes a file's blocks in turn, and then gives them all."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lte_sim.arrays import Flags, Floats, Integers
from lte_sim.errors import InputError
from lte_sim.files.tables.cells import Bytes, Column
from lte_sim.files.tables.head import MISSING
from lte_sim.files.tables.numbers import NumberReader, Store
from lte_sim.files.tables.time_formats import (
    MONTHS,
    UNIX_RANGE_S,
    UNIX_UNITS,
    has_date,
    match_time,
)

_HOUR_S, _DAY_S = 3600, 86_400
_EPOCH_FROM_S = 1e8  # Three years. No log counts so long from its own start.
_ORDERS = ((2, 1, 0), (2, 0, 1), (0, 1, 2))  # Where year, month and day may stand in 01/02/03.
_FORMS = "such as 09:15:02.5 or 2024-03-05 09:15:02"


def _from_start(times_s: Floats, kept: Flags) -> Floats:
    """Counted from the earliest row, kept or not, so that filters on one file share a clock."""
    return np.round(times_s[kept] - np.nanmin(times_s), 6)  # A double holds Unix time to 0.2 us.


class CountedTimes:
    """Seconds or milliseconds, from the start of the run or from an epoch."""

    def __init__(
        self, numbers: NumberReader, role: str, unix_unit: str | None, store: Store
    ) -> None:
        self._numbers, self._role, self._store = numbers, role, store
        self._unit = {"time_s": "s", "time_ms": "ms"}.get(role, unix_unit or "s")
        self.counted_from, self.ticks_per_s = "", 1.0

    def add(self, column: Column, used: Flags) -> Flags:
        """Returns the rows that have a time."""
        times = self._numbers.read(column, self._role, used)
        if self._role == "time":
            low, high = (limit * UNIX_UNITS[self._unit] for limit in UNIX_RANGE_S)
            times[times == 0] = np.nan  # A logger that has no time yet.
            if (wrong := (times < low) | (times > high)).any():
                line, cell = column.first(wrong)
                raise InputError(f"row {line}: {cell} is not Unix time in {self._unit}")
        self._store.extend(times)
        return ~np.isnan(times)

    def finish(self, kept: Flags) -> Floats:
        times, per_s = self._store.release(), UNIX_UNITS[self._unit]
        if np.nanmin(times) >= _EPOCH_FROM_S * per_s:
            self.counted_from = f"epoch times in {self._unit}"
            return _from_start(times.astype(float) / per_s, kept)
        self.ticks_per_s = per_s
        return times if kept.all() else times[kept]


class ClockTimes:
    """Clock times and dates. A date such as 01/02/03 is followed in each order that it may have."""

    counted_from, ticks_per_s = "clock times", 1.0

    def __init__(self) -> None:
        self._readings: dict[int, list[Floats]] = {order: [] for order in range(len(_ORDERS))}
        self._examples: dict[str, dict[object, tuple[int, str]]] = {"date": {}, "time zone": {}}

    def add(self, column: Column, used: Flags) -> Flags:
        """Returns the rows that have a time."""
        seconds = np.full((len(_ORDERS), len(column.texts)), np.nan)
        wrong = np.zeros(len(column.texts), bool)
        texts = pc.ascii_lower(column.texts)
        for space in "\u00a0\u202f":
            texts = pc.replace_substring(texts, space, " ")
        offsets = np.frombuffer(texts.buffers()[1], np.int32, len(texts) + 1)
        data = np.frombuffer(texts.buffers()[2] or b"", np.uint8)
        # With every digit made 0, a file has few shapes, and a shape's fields have fixed places.
        zeroed = np.where((data >= ord("0")) & (data <= ord("9")), np.uint8(ord("0")), data)
        buffers = pa.py_buffer(offsets), pa.py_buffer(zeroed)
        shapes = pa.StringArray.from_buffers(len(texts), *buffers).dictionary_encode()
        codes, needed = np.asarray(shapes.indices), np.zeros(len(texts), bool)
        needed[column.codes[used]] = True
        present = np.zeros(len(texts), bool)
        present[column.codes] = True
        for code in np.unique(codes[present]):
            shape, members = shapes.dictionary[code].as_py(), (codes == code) & present
            if match := match_time(shape) if len(shape) < 80 else None:
                seconds[:, members] = _Fields(match, data, offsets[:-1][members]).seconds()
                self._note(match, column, members)
                wrong |= members & np.isnan(seconds).all(axis=0)
            elif not re.fullmatch(MISSING, shape.rpartition(" ")[2]):
                wrong |= members
            if (wrong & needed).any():
                line, cell = column.first(column.where(wrong) & used)
                raise InputError(f"row {line}: time must be a clock or a date {_FORMS}: {cell!r}")
        valid = ~np.isnan(seconds).all(axis=0)
        for order in list(self._readings):
            if (broken := valid & np.isnan(seconds[order])).any():
                del self._readings[order]
                if not self._readings:
                    line, cell = column.first(column.where(broken))
                    raise InputError(f"row {line}: {cell} has day and month in another order")
            else:
                self._readings[order].append(seconds[order][column.codes])
        return column.where(valid)

    def _note(self, match: re.Match[str], column: Column, members: Flags) -> None:
        """Times cannot be compared if only some have a date, or if their zones are unknown."""
        fields = match.groupdict()
        stated = fields.get("sign") or fields.get("zone") in ("z", "utc", "gmt")
        for what, form in (
            ("date", has_date(match)),
            ("time zone", bool(stated) or fields.get("zone")),
        ):
            seen = self._examples[what]
            if form not in seen:
                seen[form] = column.first(column.where(members))
            if len(seen) > 1:
                (other_line, other), (line, cell) = sorted(seen.values())
                raise InputError(
                    f"row {line}: {cell!r} does not give its {what} as {other!r} does in row "
                    f"{other_line}; write all times alike, with any zone as an offset like +01:00"
                )

    def finish(self, kept: Flags) -> Floats:
        dated, readings = self._examples["date"].get(True), []
        for order in list(self._readings)[: None if dated else 1]:
            times = np.concatenate(self._readings.pop(order))
            readings.append(_from_start(times if dated else _past_midnight(times), kept))
            if dated and not np.allclose(readings[0], readings[-1], rtol=0, atol=1e-3):
                raise InputError(
                    f"row {dated[0]}: {dated[1]!r} could be day-month or month-day, or start with "
                    "its year, and that changes the times; write dates as 2024-03-05"
                )
            del readings[1:]
        return readings[0]


def _past_midnight(times_s: Floats) -> Floats:
    """A clock that jumps by most of a day has passed midnight."""
    known = ~np.isnan(times_s)
    steps = np.diff(times_s[known])
    days = (steps < -18 * _HOUR_S).astype(np.int8) - (steps > 18 * _HOUR_S)
    if ((steps < -11 * _HOUR_S) & (days == 0)).any():
        raise InputError(
            "the clock goes back by about half a day, which could be a new day or a 12-hour "
            "clock; give the times a date, or AM and PM"
        )
    times_s[np.flatnonzero(known)[1:]] += _DAY_S * np.cumsum(days)
    return times_s


class _Fields:
    """The fields of all the texts of one shape."""

    def __init__(self, match: re.Match[str], data: Bytes, starts: Integers) -> None:
        self._match, self._data, self._starts = match, data, starts
        self._text = {name: text for name, text in match.groupdict().items() if text}

    def __getitem__(self, name: str) -> Integers:
        value = np.zeros(self._starts.size, np.int64)
        for place in range(*self._match.span(name)) if name in self._text else ():
            value = 10 * value + (self._data[self._starts + place] - ord("0"))
        return value

    def seconds(self) -> Floats:
        """Since 1970 or midnight, for each order of the date. NaN if there is no such time."""
        hour, minute, second = self["h"], self["min"], self["s"]
        valid = (hour < 24) & (minute < 60) & (second <= 60)
        if half := self._text.get("half"):
            valid &= hour <= 12
            hour = hour % 12 + 12 * (half == "p")
        ahead_s = _HOUR_S * self["zone_h"] + 60 * self["zone_min"]
        whole = _HOUR_S * hour + 60 * minute + second
        whole -= -ahead_s if self._text.get("sign") == "-" else ahead_s
        fraction = self["fraction"] / 10 ** len(self._text.get("fraction", ""))
        return np.where(valid, whole + fraction + self["millisecond"] / 1000, np.nan) + self._days()

    def _days(self) -> Floats | float:
        if "first" in self._text:
            parts = self["first"], self["second"], self["third"]
            return np.array([_midnight_s(*(parts[i] for i in order)) for order in _ORDERS])
        if "day" not in self._text:
            return 0.0
        named = MONTHS.index(self._text["name"]) + 1 if "name" in self._text else 0
        return _midnight_s(self["year"], self["month"] + named, self["day"])


def _midnight_s(year: Integers, month: Integers, day: Integers) -> Floats:
    months = 12 * (np.where(year < 100, year + 2000, year) - 1970) + month - 1
    first_days = np.arange(months.min(), months.max() + 2).astype("M8[M]").astype("M8[D]")
    start, stop = (first_days.view(np.int64)[months - months.min() + i] for i in (0, 1))
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (day <= stop - start)
    return np.where(valid, _DAY_S * (start + day - 1), np.nan)
