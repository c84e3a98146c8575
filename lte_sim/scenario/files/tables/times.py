"""A column of times, as seconds from the start of the run."""

from typing import NamedTuple

import numpy as np

from lte_sim.scenario.files.tables.bad_cells import BadCells
from lte_sim.scenario.files.tables.clocks import parse_clocks
from lte_sim.scenario.files.tables.column import Column
from lte_sim.scenario.files.tables.head import MISSING
from lte_sim.scenario.files.tables.numbers import read_numbers
from lte_sim.scenario.files.tables.time_formats import UNIX_RANGE_S, UNIX_UNITS
from lte_sim.support.arrays import Flags, Floats
from lte_sim.support.errors import InputError

_HOUR_S, _DAY_S = 3600, 86_400
_EPOCH_FROM_S = 1e8  # Three years. No log counts so long from its own start.


class Times(NamedTuple):
    """A row with no time has NaN."""

    readings_s: list[Floats]  # One for each order of day, month and year that fits every row.
    shifted: str = ""  # What kind of times they are, if they count from the earliest row.


def counted_times(
    column: Column, role: str, stated_unit: str | None, unix_unit: str | None, bad: BadCells
) -> Times:
    """Seconds or milliseconds, from the start of the run or from an epoch."""
    unit = {"time_s": "s", "time_ms": "ms"}.get(role, unix_unit or "s")
    times_s = read_numbers(column, role, stated_unit, bad)
    times_s /= UNIX_UNITS[unit]
    if role == "time":
        low, high = UNIX_RANGE_S
        times_s[times_s == 0] = np.nan  # A logger that has no time yet.
        outside = (times_s < low) | (times_s > high)
        bad.add(column, outside, f"{{}} is not Unix time in {unit}")
        times_s[outside] = np.nan
    if (times_s < _EPOCH_FROM_S).any():
        return Times([times_s])
    return Times([_from_earliest(times_s)], f"epoch times in {stated_unit or unit}")


def clock_times(column: Column, bad: BadCells) -> Times:
    """Clock times, with or without dates."""
    clocks = parse_clocks(column.texts)
    readings_s = [column.for_rows(seconds) for seconds in clocks.seconds]
    timed = column.for_rows(~np.isnan(clocks.seconds).all(axis=0))
    if not timed.all():
        complaint = "time must be a clock or a date such as 09:15:02.5 or 2024-03-05 09:15:02: {!r}"
        # A date may stand before the mark of a missing time.
        bad.add(column, ~timed & ~column.matches(f"(.* )?{MISSING}"), complaint)
    dated = column.for_rows(clocks.dated)
    _require_alike(column, timed, dated, "date")
    _require_alike(column, timed, column.for_rows(clocks.zones), "time zone")
    if not (dated & timed).any():
        return Times([_from_earliest(_past_midnight(readings_s[0]))], "clock times")
    misfits = [column.first(timed & np.isnan(reading)) for reading in readings_s]
    if all(misfits):
        cell = max(filter(None, misfits))
        raise InputError(f"row {cell.line}: {cell.text} has day and month in another order")
    fitting = [reading for reading, misfit in zip(readings_s, misfits, strict=True) if not misfit]
    return Times([_from_earliest(reading) for reading in fitting], "clock times")


def kept_times_s(times: Times, column: Column, kept: Flags) -> Floats:
    """The times of the rows that are kept, which must be the same in every reading."""
    first, *others = (reading[kept] for reading in times.readings_s)
    agree = all(np.allclose(first, other, rtol=0, atol=1e-3) for other in others)
    if not agree and (cell := column.first(~np.isnan(times.readings_s[0]))):
        raise InputError(
            f"row {cell.line}: {cell.text!r} could be day-month or month-day, or start with "
            "its year, and that changes the times; write dates as 2024-03-05"
        )
    return first


def _from_earliest(times_s: Floats) -> Floats:
    """The earliest row counts even if it is filtered out, so that filters share a clock."""
    earliest_s = np.nanmin(times_s, initial=np.inf)
    return np.round(times_s - earliest_s, 6)  # A double holds Unix time to 0.2 us.


def _require_alike(column: Column, timed: Flags, forms: np.ndarray, what: str) -> None:
    """Times cannot be compared if only some have a date, or if their zones differ by name."""
    first = column.first(timed)
    other = column.first(timed & (forms != forms[timed.argmax()]))
    if first and other:
        raise InputError(
            f"row {other.line}: {other.text!r} does not give its {what} as {first.text!r} does in "
            f"row {first.line}; write all times alike, with any zone as an offset like +01:00"
        )


def _past_midnight(times_s: Floats) -> Floats:
    """A clock that jumps by most of a day has passed midnight."""
    (known,) = np.nonzero(~np.isnan(times_s))
    steps_s = np.diff(times_s[known])
    days = (steps_s < -18 * _HOUR_S).astype(int) - (steps_s > 18 * _HOUR_S)
    if ((steps_s < -11 * _HOUR_S) & (days == 0)).any():
        raise InputError(
            "the clock goes back by about half a day, which could be a new day or a 12-hour "
            "clock; give the times a date, or AM and PM"
        )
    times_s[known[1:]] += _DAY_S * np.cumsum(days)
    return times_s
