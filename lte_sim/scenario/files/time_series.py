"""The CSV inputs: a drive test or a packet trace, however a spreadsheet exported it."""

import csv
import io
import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lte_sim.arrays import Floats
from lte_sim.errors import InputError
from lte_sim.scenario.schema.table import HIGHEST_SNR_DB, LOWEST_SNR_DB

_HEADINGS = {
    "times": "time_s",
    "timesec": "time_s",
    "timems": "time_ms",
    "snrdb": "snr_db",
    "sinrdb": "snr_db",
    "sizebytes": "size_bytes",
    "bytes": "size_bytes",
    **dict.fromkeys(["user", "userid", "ue", "ueid"], "user"),
}
_RANGES = {
    "time_s": (0, 1e10),
    "time_ms": (0, 1e13),
    "snr_db": (LOWEST_SNR_DB, HIGHEST_SNR_DB),
    "size_bytes": (1, 1e9),
}
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
Rows = list[tuple[int, list[str]]]


class Series(NamedTuple):
    """One user's samples, in order of time."""

    times_s: Floats
    values: Floats


@lru_cache(maxsize=8)
def read_series(text: str, quantity: str) -> list[Series]:
    """One series for each user in the file, or a single one if it has no user column.

    `quantity` is "snr_db" or "size_bytes". Users are in numerical order, or else as they appear.
    """
    delimiter, _, columns, rows = _find_table(text, quantity)
    time = "time_s" if "time_s" in columns else "time_ms"
    cells = {
        name: [(line, _clean(row[columns[name]])) for line, row in rows]
        for name in (time, quantity)
    }
    _check_decimal_mark([cell for column in cells.values() for cell in column], delimiter)
    times, values = (np.array([_number(*cell, name) for cell in cells[name]]) for name in cells)
    times /= 1000 if time == "time_ms" else 1
    by_user: dict[str, list[int]] = {}
    for index, (line, row) in enumerate(rows):
        user = _user_name(row[columns["user"]]) if "user" in columns else "0"
        if not user:
            raise InputError(f"row {line}: user is empty")
        whole = re.fullmatch(r"0*(\d{1,18})([.,]0+)?", user)
        by_user.setdefault(whole[1] if whole else user, []).append(index)
    series = []
    for user in sorted(by_user, key=int) if all(map(str.isdecimal, by_user)) else by_user:
        order = np.array(by_user[user])[np.argsort(times[by_user[user]], kind="stable")]
        clash = (np.diff(times[order]) == 0) & (np.diff(values[order]) != 0)
        if quantity == "snr_db" and clash.any():
            first, second = (rows[i][0] for i in order[clash.argmax() :][:2])
            raise InputError(f"row {second}: same user and time as row {first}, but another SNR")
        series.append(Series(times[order], values[order]))
    return series


@lru_cache(maxsize=8)
def unread_headings(text: str, quantity: str) -> list[str]:
    """In a file with no user column, the other headings. One of them may have been meant as it."""
    _, header, columns, _ = _find_table(text, quantity)
    others = [_clean(cell) for i, cell in enumerate(header) if i not in columns.values()]
    return [] if "user" in columns else list(filter(None, others))


def _clean(cell: str) -> str:
    return cell.replace("\u2212", "-").replace("\u200b", "").replace("\ufeff", "").strip()


def _user_name(cell: str) -> str:
    """Names that look alike are one user, whatever their case, spaces or form of accents."""
    return " ".join(unicodedata.normalize("NFKC", _clean(cell)).casefold().split())


def _find_table(text: str, quantity: str) -> tuple[str, list[str], dict[str, int], Rows]:
    """Try each delimiter on the first rows until one shows the headings."""
    for delimiter in ",;\t|":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            for _, header in zip(range(50), reader, strict=False):
                names = [_HEADINGS.get(re.sub(r"[\W_]", "", cell.lower())) for cell in header]
                if quantity in names and ("time_s" in names or "time_ms" in names):
                    columns = _columns(names, quantity, reader.line_num)
                    rows = [(reader.line_num, row) for row in reader if any(map(_clean, row))]
                    return delimiter, header, columns, _data_rows(rows, header, columns)
        except csv.Error as error:
            raise InputError(f"row {reader.line_num}: {error}") from None
    first = text.lstrip()[:60].partition("\n")[0]
    raise InputError(
        f"no heading row with time_s (or time_ms) and {quantity} in rows 1 to 50; "
        f"a heading needs its unit, and the file starts {first!r}"
    )


def _columns(names: list[str | None], quantity: str, line: int) -> dict[str, int]:
    for same in (("time_s", "time_ms"), (quantity,), ("user",)):
        if sum(map(names.count, same)) > 1:
            raise InputError(f"row {line}: more than one column could be {same[0]}")
    wanted = ("time_s", "time_ms", quantity, "user")
    return {name: names.index(name) for name in wanted if name in names}


def _data_rows(rows: Rows, header: list[str], columns: dict[str, int]) -> Rows:
    named = max(i for i, cell in enumerate(header) if cell.strip()) + 1
    for line, row in rows:
        if any(map(_clean, row[named:])) or (len(row) > len(header) and named > len(columns)):
            raise InputError(
                f"row {line}: {len(row)} cells under {named} headings; "
                "a decimal comma needs quotes, or semicolons between the cells"
            )
        if any("\n" in cell and cell.count("\n") > 20 for cell in row):
            raise InputError(f"row {line}: a quote on an earlier row is never closed")
        row += [""] * (named - len(row))
    if not rows:
        raise InputError("there are no rows under the headings")
    return rows


def _check_decimal_mark(cells: list[tuple[int, str]], delimiter: str) -> None:
    """Refuse a file in which a point or a comma might be a thousands separator."""
    numbers = [cell for cell in cells if _NUMBER.fullmatch(cell[1])]
    points, commas = ([cell for cell in numbers if mark in cell[1]] for mark in ".,")
    if points and commas:
        (line, cell), (other_line, other) = max(min(points), min(commas)), min(points + commas)
        raise InputError(
            f"row {line}: {cell} has another decimal mark than {other} in row {other_line}"
        )
    unusual = points if delimiter == ";" else commas
    if unusual and all(_MAYBE_THOUSANDS.fullmatch(cell) for _, cell in unusual):
        line, cell = min(unusual)
        raise InputError(f"row {line}: {cell} could hold a decimal mark or a thousands separator")


def _number(line: int, cell: str, name: str) -> float:
    if not _NUMBER.fullmatch(cell):
        found = f"not {cell[:40]!r}" if cell else "but is empty; fill it in, or delete the row"
        raise InputError(f"row {line}: {name} must be a plain number, {found}")
    value, (low, high) = float(cell.replace(",", ".")), _RANGES[name]
    if name == "size_bytes" and (not value.is_integer() or _MAYBE_THOUSANDS.fullmatch(cell)):
        raise InputError(f"row {line}: {name} must be whole, with no thousands separator: {cell}")
    if not low <= value <= high:
        raise InputError(f"row {line}: {name} must be from {low:g} to {high:g}, not {cell}")
    return value
