"""Splits a table's text into rows of cells."""

import csv
import io
import re
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from lte_sim.scenario.files.tables.column import Column
from lte_sim.scenario.files.tables.head import Head
from lte_sim.support.arrays import Flags, Integers
from lte_sim.support.errors import InputError

_MOST_LINES_IN_A_ROW = 21  # A row of more lines is taken to have a quote that is never closed.
_MOST_LINES = 15_000_000  # More than the largest file holds in rows of two one-digit numbers.
_MOST_CELLS = 100_000_000  # Once short rows are filled out to the table's width.
_COMMENT = r"^[ \t]?(#|%|//)"


class Cells(NamedTuple):
    """The rows below the headings, blank ones included."""

    columns: list[Any]  # Arrow's arrays of text. The last has all that lies past the table's width.
    widths: Integers  # The cells that each row had.
    lines: Integers  # On which each row starts.

    def column(self, index: int, rows: Flags | None = None) -> Column:
        """A row that is too short has an empty cell in it."""
        if rows is None:
            return Column.of(self.columns[index], self.lines)
        return Column.of(self.columns[index].filter(rows), self.lines[rows])

    def filled_beyond(self, width: int) -> Flags:
        """The rows that hold something after so many cells."""
        filled = (pc.not_equal(pc.ascii_trim(own, ' \t\n"'), "") for own in self.columns[width:])
        return np.asarray(reduce(pc.or_, filled))

    def start_with_mark(self) -> Flags:
        """A comment's, which an empty cell may come before."""
        first, second = self.columns[:2]
        leading = pc.if_else(pc.equal(first, ""), second, first)
        return np.asarray(pc.match_substring_regex(leading, _COMMENT))


def split_cells(text: str, head: Head) -> Cells:
    """PyArrow reads the rows of the usual width, and hands us each of the others."""
    usual, body = max(head.usual_width, 1), _body(text, head)
    if (line_count := body.count(b"\n")) > _MOST_LINES:
        raise InputError(f"it has over {_MOST_LINES:,} lines, the limit; blank ones count too")
    if line_count * head.width > _MOST_CELLS:
        raise InputError(f"its rows and columns make over {_MOST_CELLS:,} cells, the limit")
    other_rows: dict[int, str] = {}

    def set_aside(row: Any) -> str:
        other_rows[row.number - 1] = row.text
        return "skip"

    names = list(map(str, range(usual)))
    table = pa.csv.read_csv(
        io.BytesIO(body),
        pa.csv.ReadOptions(use_threads=False, block_size=len(body) + 1, column_names=names),
        pa.csv.ParseOptions(
            delimiter=head.delimiter,
            newlines_in_values=True,
            ignore_empty_lines=False,
            invalid_row_handler=set_aside,
        ),
        pa.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
    )
    columns, widths = _in_order(table, other_rows, head)
    heights = 1 + np.asarray(reduce(pc.add, (pc.count_substring(own, "\n") for own in columns)))
    lines = head.lines_above + 1 + np.cumsum(heights, dtype=np.int32) - heights
    if (unclosed := heights > _MOST_LINES_IN_A_ROW).any():
        raise InputError(f"row {lines[unclosed][0]}: a quote is never closed")
    return Cells(columns, widths, lines)


def _body(text: str, head: Head) -> bytes:
    """With plain minus signs, and without the spaces that would hide a quote or a separator."""
    *_, body = f"{text}\n".split("\n", head.lines_above)
    body = body.replace("\u2212", "-")
    if head.delimiter == " ":
        body = re.sub(r"(?m)^ | $", "", re.sub(r"[ \t]{2,}|\t", " ", body))
    elif ' "' in body:
        body = re.sub(rf'(?m)(^|{re.escape(head.delimiter)}) +"', r'\1"', body)
    # "1"2 would be read as 12. Without its opening quote it is refused, as no number.
    body = re.sub(r'"(?=[-+]?\d[\d.:]*"[\d.])', "", body)
    # The blank lines make a quote that is open at the end of the file too long, like any other.
    return (body + "\n" * (_MOST_LINES_IN_A_ROW + 1)).encode(errors="replace")


def _in_order(table: Any, other_rows: dict[int, str], head: Head) -> tuple[list[Any], Integers]:
    """Put the other rows back in their places, and give all rows the table's width and one more."""
    count, width = table.num_rows, max(head.width, 1)
    distinct = {text: place for place, text in enumerate(dict.fromkeys(other_rows.values()))}
    others = [_split(text, head.delimiter) for text in distinct]
    is_usual = np.ones(count + len(other_rows), bool)
    is_usual[list(other_rows)] = False
    order = np.cumsum(is_usual, dtype=np.int32) - 1
    order[~is_usual] = [count + distinct[text] for text in other_rows.values()]
    columns = []
    for i in range(width + 1):
        usual = table.column(i).chunks if i < table.num_columns else [pa.repeat("", count)]
        own = ["".join(row[i:] if i == width else row[i : i + 1]) for row in others]
        columns.append(pa.concat_arrays([*usual, pa.array(own, pa.string())]).take(order))
    widths = np.append(np.full(count, table.num_columns), np.array(list(map(len, others)), int))
    return columns, widths[order]


def _split(row: str, delimiter: str) -> list[str]:
    """A long cell is cut short, since only its being there, and its lines, can matter."""
    return next(csv.reader([row[: csv.field_size_limit()]], delimiter=delimiter))
