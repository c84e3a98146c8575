"""Columns of numbers: their decimal marks, their ranges, and the marks of a missing value."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lte_sim.arrays import Flags, Floats
from lte_sim.errors import InputError
from lte_sim.files.tables.cells import Column
from lte_sim.files.tables.head import MISSING, NUMBER
from lte_sim.limits import HIGHEST_SNR_DB, LOWEST_SNR_DB

_MAYBE_THOUSANDS = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"
_UNAVAILABLE = (2**31 - 1, -(2**31), (2**31 - 1) / 10)  # Android's, also as a tenth of a dB.


class Range(NamedTuple):
    low: float
    high: float
    missing: tuple[float, ...] = ()
    hint: str = ""


RANGES = {
    "time": Range(0, 1e19),
    "time_s": Range(0, 1e10, hint="; for Unix time in a smaller unit, name the column as time"),
    "time_ms": Range(0, 1e13, hint="; for Unix time in a smaller unit, name the column as time"),
    "snr_db": Range(LOWEST_SNR_DB, HIGHEST_SNR_DB, (*_UNAVAILABLE, -999, 999, -9999, 9999, 32767)),
    "snr_linear": Range(0, 10 ** (HIGHEST_SNR_DB / 10), _UNAVAILABLE, "; is it in dB?"),
    "size_bytes": Range(1, 1e9, (*_UNAVAILABLE, 0)),
    "x_m": Range(-1e7, 1e7, _UNAVAILABLE),
    "y_m": Range(-1e7, 1e7, _UNAVAILABLE),
    "latitude": Range(-90, 90, _UNAVAILABLE),
    "longitude": Range(-180, 180, _UNAVAILABLE),
}


def as_numbers(column: Column) -> Floats:
    """The value of each distinct text, or NaN if it is no number."""
    texts = column.texts
    if b"," in column.characters:
        texts = pc.replace_substring(texts, ",", ".")
    # Arrow also takes words such as "inf", and is slow over each text that it cannot take.
    if not column.characters.translate(None, b"0123456789.,+-eE"):
        with suppress(pa.ArrowInvalid):
            return np.array(pc.cast(texts, pa.float64()))
    return np.array(pc.cast(pc.if_else(column.matching(NUMBER), texts, "nan"), pa.float64()))


def missing(column: Column, among: Flags) -> Flags:
    """Which distinct texts mark a missing value. Only those `among` are looked at."""
    found = np.zeros(among.size, bool)
    if among.any():
        found[among] = column._replace(texts=pc.filter(column.texts, among)).matching(MISSING)
    return found


class NumberReader:
    """Reads all the numbers of one file, which must agree on their decimal mark."""

    def __init__(self, delimiter: str) -> None:
        self._unusual = "." if delimiter == ";" else ","
        self._first: dict[str, tuple[int, str]] = {}
        self._settled = False

    def read(self, column: Column, role: str, used: Flags) -> Floats:
        """Each row's value, or NaN if it has none. Only rows that are `used` must be right."""
        values, allowed = as_numbers(column), RANGES[role]

        def refuse(texts: Flags, cause: str) -> None:
            if texts.any() and (rows := column.where(texts) & used).any():
                line, cell = column.first(rows)
                raise InputError(f"row {line}: {role} must be " + cause.format(cell))

        words = np.isnan(values)
        refuse(words & ~missing(column, words), "a plain number, not {!r}")
        values[np.isin(values, allowed.missing)] = np.nan
        marked = {m: column.holding(m) & ~words for m in ".,"}
        if role == "size_bytes":
            broken = values > np.floor(values)
            cause = "whole, with no thousands separator: {}"
            refuse(broken | column.matching(_MAYBE_THOUSANDS), cause)
        outside = (values < allowed.low) | (values > allowed.high)
        refuse(outside, f"from {allowed.low:g} to {allowed.high:g}, not {{}}{allowed.hint}")
        values[outside] = np.nan
        for mark, texts in marked.items():
            if texts.any() and (rows := column.where(texts) & used).any():
                first = column.first(rows)
                self._first[mark] = min(first, self._first.get(mark, first))
                if mark == self._unusual and not self._settled:
                    doubtful = column.where(column.matching(_MAYBE_THOUSANDS))
                    self._settled = bool((rows & ~doubtful).any())
        return values.take(column.codes)

    def check_decimal_mark(self) -> None:
        """Refuse a file in which a point or a comma might be a thousands separator."""
        if len(self._first) > 1:
            (other_line, other), (line, cell) = sorted(self._first.values())
            raise InputError(
                f"row {line}: {cell} has another decimal mark than {other} in row {other_line}"
            )
        if self._unusual in self._first and not self._settled:
            line, cell = self._first[self._unusual]
            raise InputError(
                f"row {line}: {cell} could hold a decimal mark or a thousands separator"
            )


class Store:
    """A column that grows. It is single precision while that loses nothing, which halves the
    memory of the files with most rows: those of small integers.
    """

    def __init__(self, most_rows: int) -> None:
        self._values: Floats = np.empty(most_rows, np.float32)  # Unwritten pages cost nothing.
        self._size = 0

    def extend(self, values: Floats) -> None:
        start, self._size = self._size, self._size + values.size
        self._values[start : self._size] = values
        single = self._values.dtype == np.float32
        if single and (np.abs(self._values[start : self._size] - values) > 0).any():
            earlier, self._values = self._values[:start], np.empty(self._values.size)
            self._values[:start], self._values[start : self._size] = earlier, values

    def release(self) -> Floats:
        values, self._values = self._values[: self._size], np.empty(0)
        return values
