"""Columns of numbers: their decimal marks, their ranges, and the marks of a missing value."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from lte_sim.scenario.files.request import DEGREES, SPEEDS, TILTS
from lte_sim.scenario.files.tables.bad_cells import BadCells
from lte_sim.scenario.files.tables.column import Column, QuotedCell
from lte_sim.scenario.files.tables.degrees import signed_degrees
from lte_sim.scenario.files.tables.head import MISSING
from lte_sim.scenario.files.tables.units import converted
from lte_sim.support.arrays import Flags, Floats
from lte_sim.support.errors import InputError
from lte_sim.support.limits import HIGHEST_SNR_DB, LOWEST_SNR_DB

_MAYBE_THOUSANDS = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"
_GROUPED = r"[-+]?\d{1,3}([^\d:]\d{3})+([.,]\d+)?"
_UNAVAILABLE = (2**31 - 1, -(2**31), (2**31 - 1) / 10)  # Android's, also as a tenth of a dB.
_NO_SPEED = (*_UNAVAILABLE, -1, -999, -9999)


class Range(NamedTuple):
    low: float
    high: float
    missing: tuple[float, ...] = ()
    hint: str = ""


RANGES = {
    "time": Range(0, 1e19),
    "time_s": Range(0, 1e10, hint="; for Unix time in a smaller unit, name the column as time"),
    "time_ms": Range(0, 1e13, hint="; for Unix time in a smaller unit, name the column as time"),
    **dict.fromkeys(("frame", "segment"), Range(0, 1e8)),
    "snr_db": Range(LOWEST_SNR_DB, HIGHEST_SNR_DB, (*_UNAVAILABLE, -999, 999, -9999, 9999, 32767)),
    "snr_linear": Range(0, 10 ** (HIGHEST_SNR_DB / 10), _UNAVAILABLE, "; is it in dB?"),
    "size_bytes": Range(1, 1e9, (*_UNAVAILABLE, 0)),
    "x_m": Range(-1e7, 1e7, _UNAVAILABLE),
    "y_m": Range(-1e7, 1e7, _UNAVAILABLE),
    "latitude": Range(-90, 90, _UNAVAILABLE),
    "longitude": Range(-180, 180, _UNAVAILABLE),
    "speed_kph": Range(-1500, 1500, _NO_SPEED),
    "speed_mps": Range(-1500 / 3.6, 1500 / 3.6, _NO_SPEED),
    "azimuth_deg": Range(-360, 360, (*_UNAVAILABLE, -1)),
    "height_m": Range(1.5, 500, (*_UNAVAILABLE, 0)),
    "power_dbm": Range(-10, 70, _UNAVAILABLE),
    **dict.fromkeys(TILTS, Range(-30, 60, _UNAVAILABLE)),
}


def read_numbers(column: Column, role: str, unit: str | None, bad: BadCells) -> Floats:
    """Each row's value in the role's own unit, or NaN if it has none.

    A fault that would hit only the large values, or only the low ones, is never skipped.
    """
    values = column.numbers()
    allowed = RANGES[role]
    used = bad.used
    if role in DEGREES and (marked := np.isnan(values) & ~column.matches(MISSING)).any():
        values[marked] = [signed_degrees(c, role) for c in column.cells.filter(marked).to_pylist()]
    if (words := used & np.isnan(values)).any():
        complaint = f"{role} must be a plain number, not {{!r}}"
        if cell := column.first(words & column.matches(_GROUPED)):
            raise InputError(f"row {cell.line}: {complaint.format(cell.text)}")
        bad.add(column, words & ~column.matches(MISSING), complaint)
    values[np.isin(values, allowed.missing)] = np.nan
    if role == "size_bytes":
        fractional = (values > np.floor(values)) | column.matches(_MAYBE_THOUSANDS)
        if cell := column.first(used & fractional):
            raise InputError(
                f"row {cell.line}: {role} must be whole, with no thousands separator: {cell.text}"
            )
    if unit:
        values = converted(values, unit, role)
    outside = (values < allowed.low) | (values > allowed.high)
    complaint = f"{role} must be from {allowed.low:g} to {allowed.high:g}, not {{}}"
    if unit:
        complaint += f" {unit}"
    complaint += allowed.hint
    if role == "snr_linear" and (cell := column.first(used & (values < 0))):
        raise InputError(f"row {cell.line}: {complaint.format(cell.text)}")
    bad.add(column, outside, complaint)
    values[outside] = np.nan
    return np.abs(values) if role in SPEEDS else values  # A velocity has a sign.


def check_decimal_mark(columns: Mapping[str, Column], used: Flags, delimiter: str) -> None:
    """Refuse a file in which a point or a comma might be a thousands separator. Keys are roles."""
    unusual_mark = "." if delimiter == ";" else ","
    first_cells: dict[str, QuotedCell] = {}  # With each mark.
    surely_decimal = False
    for mark in ".,":
        for role, column in columns.items():
            rows = used & column.matches(rf"[-+]?(\d+[{mark}]|[{mark}]\d).*")
            if cell := column.first(rows):
                first_cells[mark] = min(cell, first_cells.get(mark, cell))
                if mark == unusual_mark:
                    surely_decimal |= role in DEGREES  # They never reach a thousand.
                    surely_decimal |= bool((rows & ~column.matches(_MAYBE_THOUSANDS)).any())
    if len(first_cells) > 1:
        earlier, later = sorted(first_cells.values())
        raise InputError(
            f"row {later.line}: {later.text} has another decimal mark than {earlier.text} in row "
            f"{earlier.line}"
        )
    if (cell := first_cells.get(unusual_mark)) and not surely_decimal:
        raise InputError(
            f"row {cell.line}: {cell.text} could hold a decimal mark or a thousands separator"
        )
