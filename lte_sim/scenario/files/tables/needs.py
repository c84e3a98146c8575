"""The columns that could have a role, and whether the file settles which has it."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from lte_sim.scenario.files.request import TIMES
from lte_sim.scenario.files.tables import headings
from lte_sim.scenario.files.tables.head import NUMBER, Head
from lte_sim.scenario.files.tables.headings import BARE, CONVERTED, OWN, RELATED, STATED, Match
from lte_sim.scenario.files.tables.time_formats import (
    PACKED,
    UNIX_UNITS,
    is_packed_clock,
    time_format,
)
from lte_sim.scenario.files.tables.units import QUANTITIES, is_own_unit
from lte_sim.support.limits import LOWEST_SNR_DB

MEANINGS = {
    "time": "a clock or a date",
    "time_s": "in seconds",
    "time_ms": "in milliseconds",
    "frame": "a frame's number",
    "snr_db": "in dB",
    "snr_linear": "a power ratio",
    "size_bytes": "in bytes",
    "x_m": "x in metres",
    "y_m": "y in metres",
    "latitude": "latitude in degrees",
    "longitude": "longitude in degrees",
    "speed_kph": "the speed in km/h",
    "speed_mps": "the speed in m/s",
    "azimuth_deg": "the compass bearing in degrees",
    "height_m": "the height above the ground in metres",
    "power_dbm": "the sector's whole power in dBm",
    "downtilt_deg": "the whole downward tilt in degrees",
    "added_tilt_deg": "a second tilt, to add to the first",
}
_UNIT_KNOWN = (OWN, STATED, CONVERTED)
_HIGHEST_MEASURED_DB = 60
_DAY_NUMBERS = (36_526, 55_153)  # The years 2000 to 2050.


class Option(NamedTuple):
    """A role, and the column that may have it. That is None if only the user can say."""

    role: str
    column: int | None


class ColumnNeed(NamedTuple):
    """One column that the table must have. Without a `doubt`, the only option is the answer."""

    options: list[Option]
    doubt: str = ""
    assumed: str = ""


def settled(role: str, column: int, assumed: str = "") -> ColumnNeed:
    return ColumnNeed([Option(role, column)], assumed=assumed)


def find_need(
    head: Head, roles: Sequence[str], given: dict[str, int], wall_clock: bool
) -> ColumnNeed:
    for role in roles:
        if role == "time" and role in given:
            if head.mostly(given[role], PACKED):
                return settled(role, given[role])
            need = _without_unit(head, Match(role, given[role], BARE), roles, wall_clock)
            return need if need.options else settled("time_s", given[role])  # To be refused.
        if role in given:
            return settled(role, given[role])
    free = ["" if i in given.values() else text for i, text in enumerate(head.headings)]
    matches = headings.best_matches(free, roles)
    if len(matches) == 1 and matches[0].sureness in _UNIT_KNOWN:
        return settled(matches[0].role, matches[0].column)
    if len(matches) == 1 and matches[0].sureness == BARE:
        return _without_unit(head, matches[0], roles, wall_clock)
    options: list[Option] = []
    for match in matches:
        if match.sureness in _UNIT_KNOWN:
            options.append(Option(match.role, match.column))
        else:
            options += _without_unit(head, match, roles, wall_clock=False).options
    what = "the time" if roles == TIMES else " or ".join(roles)
    if options and matches[0].sureness < RELATED:
        return ColumnNeed(options, f"more than one column could be {what}")
    units = [role for role in roles if role != "time" or not head.sample]
    return ColumnNeed(options or [Option(role, None) for role in units], f"no heading gives {what}")


def _without_unit(head: Head, match: Match, roles: Sequence[str], wall_clock: bool) -> ColumnNeed:
    """A column whose name does not fix its unit is read only if the file settles that."""
    cells = head.cells(match.column)
    label = head.label(match.column)
    measured = [role for role in roles if role in QUANTITIES]
    unit = next(filter(None, (head.unit(match.column, role) for role in measured)), None)
    if match.role == "time" and (not cells or _is_wall_clock(time_format(cells), unit)):
        return settled("time", match.column)
    if unit:
        fitting = [role for role in measured if unit in QUANTITIES[role].sizes]
        fitting.sort(key=lambda role: not is_own_unit(unit, role))
        return ColumnNeed([Option(role, match.column) for role in fitting[:1]])
    if writer := headings.known_writer(head.headings):
        role = writer.roles.get(headings.plain(str(head.name(match.column))), "")
        if role in roles:
            why = f"{label} {MEANINGS[role]}, as {writer.name} writes it"
            return settled(role, match.column, why)
    numbers = [float(cell.replace(",", ".")) for cell in cells if re.fullmatch(NUMBER, cell)]
    if match.role == "time" and is_packed_clock(numbers):
        return settled("time", match.column, f"{label} as a clock, HHMMSS")
    if match.role == "snr_db":
        # A lone -1 may mark a gap in a ratio. Larger marks, such as 2147483647, are no values.
        if any(LOWEST_SNR_DB <= number < 0 and number != -1 for number in numbers):
            return settled("snr_db", match.column, f"{label} in dB, as it has values below 0")
        if wall_clock and not any(_HIGHEST_MEASURED_DB < number < 999 for number in numbers):
            why = "as phones log it; if it is a power ratio, name it as snr_linear"
            return settled("snr_db", match.column, f"{label} in dB, {why}")
    may_be_clock = head.mostly(match.column, PACKED)
    options = [Option(role, match.column) for role in roles if role != "time" or may_be_clock]
    doubt = f"{label} lacks a unit"
    if match.role == "time" and numbers and _DAY_NUMBERS[0] < min(numbers) < _DAY_NUMBERS[1]:
        doubt += " (if it holds a spreadsheet's day numbers, export them as dates instead)"
    return ColumnNeed(options, doubt)


def _is_wall_clock(form: str | None, unit: str | None) -> bool:
    """A count of microseconds can be as large as Unix time in seconds, so a heading goes first."""
    if form in UNIX_UNITS and unit:
        return QUANTITIES["time_s"].sizes.get(unit, 0) * UNIX_UNITS[form] > 0.5
    return form is not None
