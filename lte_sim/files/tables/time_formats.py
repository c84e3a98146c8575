"""The ways in which logs write a time."""

import re
from collections.abc import Sequence
from functools import lru_cache

from lte_sim.files.tables.head import NUMBER

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# From 2001 to 2039. The units are a thousand apart, so a time's size says which it has.
UNIX_RANGE_S = (1e9, 2.2e9)
UNIX_UNITS = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}

_NAME = rf"(?P<name>{'|'.join(MONTHS)})[a-z]{{0,6}}\.?"
_WEEKDAY = r"((mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6},? )?"
_DATES = (
    r"(?P<year>\d{4})[-/._](?P<month>\d\d?)[-/._](?P<day>\d\d?)",
    r"(?P<first>\d\d?)[-/.] ?(?P<second>\d\d?)[-/.] ?(?P<third>\d{4}|\d\d)",
    rf"{_WEEKDAY}{_NAME} {{1,2}}(?P<day>\d\d?),? (?P<year>\d{{4}})",
    rf"{_WEEKDAY}(?P<day>\d\d?)\.?[- /]{_NAME}[- /,]{{1,2}}(?P<year>\d{{4}}|\d\d)",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
)
_FRACTION = r"([.,](?P<fraction>\d{1,9})|[:_-](?P<millisecond>\d{3}))?"
_HALF = r"(\s?(?P<half>[ap])\.?m\.?)?"
_ZONE = (
    r"( ?(utc|gmt|z)?(?P<sign>[-+])(?P<zone_h>\d\d?)(:?(?P<zone_min>\d\d))?( [a-z]{2,5})?"
    r"| ?(?P<zone>z|(?![ap]m$)[a-z]{2,5}|[a-z. ]{5,40} time))?"
)
_CLOCK = rf"(?P<h>\d\d?)[:.](?P<min>\d\d?)[:.](?P<s>\d\d?){_FRACTION}{_HALF}{_ZONE}"
_CLOCKS_AFTER_A_DATE = (
    rf"(?P<h>\d\d?)[-:._](?P<min>\d\d?)([-:._](?P<s>\d\d?){_FRACTION})?{_HALF}{_ZONE}",
    rf"(?P<h>\d\d)(?P<min>\d\d)(?P<s>\d\d){_FRACTION}{_ZONE}",
)
_FORMATS = (
    *(rf"{d}(,? {{1,2}}|[t_:-]){clock}" for d in _DATES for clock in _CLOCKS_AFTER_A_DATE),
    rf"{_DATES[-1]}{_CLOCKS_AFTER_A_DATE[-1]}",
    rf"{_WEEKDAY}{_NAME} {{1,2}}(?P<day>\d\d?) {_CLOCK} (?P<year>\d{{4}})",
    _CLOCK,
    r"(?P<h>\d\d?):(?P<min>\d\d)\s?(?P<half>[ap])\.?m\.?",
    *_DATES[:-1],
)


@lru_cache(maxsize=4096)
def match_time(cell: str) -> re.Match[str] | None:
    """The fields of a clock time or a date, in lower case. Their ranges are not checked."""
    return next(filter(None, (re.fullmatch(form, cell, re.ASCII) for form in _FORMATS)), None)


def has_date(match: re.Match[str]) -> bool:
    return "day" in match.re.groupindex or "first" in match.re.groupindex


def is_date(cells: Sequence[str]) -> bool:
    return bool(cells) and any(re.fullmatch(form, cells[0].lower()) for form in _DATES)


def time_format(cells: Sequence[str]) -> str | None:
    """From a column's first cells: "clock", "date", a unit of Unix time, or None for a count."""
    for cell in cells[:5]:
        if re.fullmatch(NUMBER, cell) and not re.fullmatch(r"20\d{12}([.,]\d+)?", cell):
            low, high = UNIX_RANGE_S
            value = float(cell.replace(",", "."))
            return next((u for u, per_s in UNIX_UNITS.items() if low <= value / per_s < high), None)
        if match := match_time(cell.lower().replace("\u202f", " ")):
            return "date" if has_date(match) else "clock"
    # The clock reader says what is wrong with a cell such as 15:02.
    return "clock" if any(":" in cell for cell in cells[:1]) else None
