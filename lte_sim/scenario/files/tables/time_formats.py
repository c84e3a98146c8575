"""The ways in which logs write a time. The patterns are for lower case, in `re` and in Arrow."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from lte_sim.scenario.files.tables.head import NUMBER

# From 2001 to 2039. The units are a thousand apart, so a time's size says which it has.
UNIX_RANGE_S = (1e9, 2.2e9)
UNIX_UNITS = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}

MONTH = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_MONTH_NAME = rf"(?:{MONTH})[a-z]{{0,6}}\.?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6},? )?"
_MONTH_AND_DAY = rf"{_WEEKDAY}{_MONTH_NAME}  ?\d\d?"
_DATE = (
    r"\d{4}[-/._]\d\d?[-/._]\d\d?"  # 2024-03-05
    r"|\d\d?[-/.] ?\d\d?[-/.] ?(?:\d{4}|\d\d)"  # 5/3/24
    rf"|{_MONTH_AND_DAY},? \d{{4}}"  # Tue, Mar 5, 2024
    rf"|{_WEEKDAY}\d\d?\.?[- /]{_MONTH_NAME}[- /,]{{1,2}}(?:\d{{4}}|\d\d)"  # 5-Mar-24
)
_DATE_AND_GAP = rf"(?P<date>{_DATE}|\d{{8}})(?:,?  ?|[t_:-])"

_FRACTION = r"(?P<fraction>[.,]\d{1,9}|[:_-]\d{3})?"
_AM_OR_PM = r"(?:\s?(?P<half>[ap])\.?m\.?)"
ZONE_OFFSET = r"([-+])(\d\d?)(?::?(\d\d))?"
_ZONE = (
    r" ?(?P<zone>(?:utc|gmt|z)?[-+]\d\d?(?::?\d\d)?(?: [a-z]{2,5})?"  # +01:00
    r"|z|[a-z]{2,5}|[a-z. ]{5,40} time)"  # CET, or W. Europe Standard Time
)
_HOUR = r"(?P<hour>\d\d?)"
_MINUTE = r"(?P<minute>\d\d?)"
_SECOND = r"(?P<second>\d\d?)"
_CLOCK = rf"{_HOUR}[:.]{_MINUTE}[:.]{_SECOND}{_FRACTION}{_AM_OR_PM}?(?:{_ZONE})?"
_LOOSE_CLOCK = rf"{_HOUR}[-:._]{_MINUTE}(?:[-:._]{_SECOND}{_FRACTION})?{_AM_OR_PM}?(?:{_ZONE})?"
_PACKED_CLOCK = rf"(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d){_FRACTION}(?:{_ZONE})?"
PACKED = r"([01]?\d|2[0-3])([0-5]\d)([0-5]\d)([.,]\d+)?"  # HHMMSS, with no date beside it.

# The first that fits a cell is the one that reads it.
FORMATS = (
    _DATE_AND_GAP + _LOOSE_CLOCK,  # 2024.03.05_09.15.02
    _DATE_AND_GAP + _PACKED_CLOCK,  # 20240305T091502Z
    rf"(?P<date>\d{{8}}){_PACKED_CLOCK}",  # 20240305091502
    rf"(?P<date>{_MONTH_AND_DAY}) {_CLOCK} (?P<year>\d{{4}})",  # Tue Mar 5 09:15:02 2024
    _CLOCK,  # 09:15:02.5
    rf"{_HOUR}:(?P<minute>\d\d){_AM_OR_PM}",  # 9:15 AM
    rf"(?P<date>{_DATE})",
)


def is_date(cells: Sequence[str]) -> bool:
    return bool(cells and re.fullmatch(rf"{_DATE}|\d{{8}}", cells[0].lower()))


def is_packed_clock(numbers: ArrayLike) -> bool:
    """Whether they step as HHMMSS does: over 60 to 99, and so by 40 more at a new minute."""
    clocks = np.unique(numbers)
    clocks = clocks[(clocks >= 10_000) & (clocks < 240_000)]
    steps = np.diff(clocks)
    new_minute = np.diff(clocks // 100) > 0
    if new_minute.all() or not new_minute.any() or np.mean(clocks % 100 >= 60) > 0.02:
        return False
    clock_steps = steps - 40 * np.diff(clocks // 100) - 2400 * np.diff(clocks // 10_000)
    return bool(0 < clock_steps[new_minute].min() <= 2 * np.median(steps[~new_minute]) < 60)


def time_format(cells: Sequence[str]) -> str | None:
    """From a column's first cells: "clock", "date", a unit of Unix time, or None for a count."""
    for cell in cells[:5]:
        if re.fullmatch(NUMBER, cell) and not re.fullmatch(r"20\d{12}([.,]\d+)?", cell):
            low, high = UNIX_RANGE_S
            value = float(cell.replace(",", "."))
            return next((u for u, per_s in UNIX_UNITS.items() if low <= value / per_s < high), None)
        for form in FORMATS:
            if match := re.fullmatch(form, cell.lower().replace("\u202f", " "), re.ASCII):
                return "date" if "date" in match.groupdict() else "clock"
    # The clock reader says what is wrong with a cell such as 15:02.
    return "clock" if any(":" in cell for cell in cells[:1]) else None
