"""One sheet of an Excel workbook, as CSV with the sheet's own row numbers."""

import csv
import io
import re
import warnings
from collections.abc import Callable
from typing import Any
from zipfile import ZipFile

from openpyxl import load_workbook
from openpyxl.worksheet.cell_range import CellRange

from lte_sim.support.errors import InputError


def workbook_as_csv(data: bytes, sheet: str | None, limit: Callable[[int], None]) -> bytes:
    """`limit` refuses a size that is too large. A formula gives the value that was saved."""
    rows = []
    size = 0
    text = io.StringIO()
    with warnings.catch_warnings(action="ignore"):  # Of styles and charts that it cannot keep.
        book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        page = _choose(book.worksheets, sheet)
        for values in page.iter_rows(values_only=True):
            rows.append(list(map(_text, values)))
            limit(size := size + 50 + len(values) + sum(map(len, rows[-1])))  # 50 for a bare row.
    limit(len(rows) * (width := max(map(len, rows), default=0)))
    rows = [row + [""] * (width - len(row)) for row in rows]
    # A cell that is merged down several rows holds for each. openpyxl's stream leaves that out.
    xml = ZipFile(io.BytesIO(data)).read(page._worksheet_path).decode(errors="replace")
    for merged in map(CellRange, re.findall(r'mergeCell ref="([A-Z\d:]+)"', xml)):
        first = slice(merged.min_col - 1, merged.min_col)
        for row in rows[merged.min_row : merged.max_row]:
            row[first] = rows[merged.min_row - 1][first]
    limit(sum(len(cell) + 1 for row in rows for cell in row))
    csv.writer(text).writerows(rows)
    return text.getvalue().encode()


def _choose(pages: list[Any], sheet: str | None) -> Any:
    """The named sheet, or else the only visible one that has a row of numbers."""
    chosen = []
    for page in pages:
        page.reset_dimensions()  # Some programs state too few rows.
        rows = (map(_text, row) for row in page.iter_rows(max_row=400, values_only=True))
        has_numbers = any(sum(bool(re.match(r"[-\d]", c)) for c in row) > 1 for row in rows)
        if page.title == sheet or (not sheet and has_numbers and page.sheet_state == "visible"):
            chosen.append(page)
    if len(chosen := chosen if sheet else chosen or pages) != 1:
        endings = " or ".join(f"#{page.title}" for page in chosen or pages)
        raise InputError(f"which sheet holds the table? End the file's name with {endings}")
    return chosen[0]


def _text(value: object) -> str:
    """Excel keeps a date as its midnight."""
    return "" if value is None else " ".join(str(value).split()).removesuffix(" 00:00:00")
