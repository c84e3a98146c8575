"""One sheet of an Excel workbook, as CSV with the sheet's own row numbers."""

import csv
import io
import re
from collections.abc import Callable, Mapping

from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from lte_sim.support.errors import InputError

_FORMULA = rb"<(?:\w+:)?f[ >/]"
_FORMULA_WITHOUT_VALUE = rb"<c (?![^>]*t=\"str\")[^>]*><f\b[^>]*(?:/>|>[^<]*</f>)(?!<v>[^<])"


def workbook_as_csv(
    data: bytes, parts: Mapping[str, bytes], sheet: str | None, limit: Callable[[int], None]
) -> bytes:
    """`parts` are the archive's files, and `limit` refuses a size that is too large."""
    _require_saved_values(parts)
    limit(_size_in_memory(parts))
    page = _choose(CalamineWorkbook.from_filelike(io.BytesIO(data)), sheet)
    rows = [list(map(_text, row)) for row in page.to_python(skip_empty_area=False)]
    for (top, left), (bottom, _) in page.merged_cell_ranges or ():
        for row in rows[top + 1 : bottom + 1]:
            row[left : left + 1] = rows[top][left : left + 1]
    limit(sum(len(cell) + 1 for row in rows for cell in row))
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue().encode()


def _require_saved_values(parts: Mapping[str, bytes]) -> None:
    """A script writes a formula with no value or with 0, and asks Excel to calculate it."""
    asks = re.search(rb'fullCalcOnLoad="(1|true)"', parts["xl/workbook.xml"])
    pattern = _FORMULA if asks else _FORMULA_WITHOUT_VALUE
    if any(re.search(pattern, xml) for name, xml in parts.items() if "worksheets/" in name):
        raise InputError(
            "its formulas were never calculated, so it holds no values for them; open it in a "
            "spreadsheet program and save it, or write numbers in their place"
        )


def _size_in_memory(parts: Mapping[str, bytes]) -> int:
    """Calamine fills each sheet out to its last row and column, and copies every shared text."""
    shared = re.split(rb"<(?:\w+:)?si\b", parts.get("xl/sharedStrings.xml", b""))[1:]
    lengths = [len(re.sub(rb"<[^>]*>", b"", text)) for text in shared] or [0]
    size = 0
    for xml in parts.values():
        rows = re.split(rb"<(?:\w+:)?row\b", xml)[1:]
        height = max([len(rows), *map(int, re.findall(rb"""\br=["'][A-Za-z]*(\d+)""", xml))])
        columns = set(re.findall(rb"""\br=["']([A-Za-z]+)\d""", xml))
        width = max([0, *map(_column_number, columns), *(row.count(b"c>") for row in rows)])
        uses = re.findall(rb"""\bt=["']s["'][^>]*>\s*<[^>]*>(\d+)""", xml)
        size += height * width + sum(lengths[min(int(n), len(lengths) - 1)] for n in uses)
    return size


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(letters.upper()[::-1]))


def _choose(book: CalamineWorkbook, sheet: str | None) -> CalamineSheet:
    """The named sheet, or else the only visible one that has a row of numbers."""
    pages = [page for page in book.sheets_metadata if page.typ == SheetTypeEnum.WorkSheet]
    names = [page.name for page in pages]
    if sheet:
        chosen = [name for name in names if name == sheet]
    else:
        visible = [page.name for page in pages if page.visible == SheetVisibleEnum.Visible]
        sheets = (book.get_sheet_by_name(name, load_merged_cells=False) for name in visible)
        chosen = [page.name for page in sheets if _has_numbers(page)] or names
    if len(chosen) != 1:
        endings = " or ".join(f"#{name}" for name in chosen or names)
        raise InputError(f"which sheet holds the table? End the file's name with {endings}")
    return book.get_sheet_by_name(chosen[0], load_merged_cells=True)


def _has_numbers(page: CalamineSheet) -> bool:
    rows = page.to_python(nrows=400)
    return any(sum(bool(re.match(r"[-\d]", _text(cell))) for cell in row) > 1 for row in rows)


def _text(value: object) -> str:
    """Excel keeps a whole number as a float, and a date as its midnight."""
    text = " ".join(str(value).split())
    return text.removesuffix(".0") if isinstance(value, float) else text.removesuffix(" 00:00:00")
