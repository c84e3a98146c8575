"""Splits a table's text into rows of cells, a block at a time so that memory stays small.

The CSV readers of pandas and PyArrow cannot say how many cells a row had, nor on which line it
stood. The checks and their messages need both, so the `csv` module splits the rows.
"""

import csv
import io
import re
from array import array
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lte_sim.scenario.files.tables.column import Column
from lte_sim.scenario.files.tables.head import Head
from lte_sim.support.arrays import Flags, Integers
from lte_sim.support.errors import InputError

BLOCK_CHARACTERS, _LONGEST_LINE = 100_000, 1_500_000
_MOST_LINES_IN_A_ROW = 21  # A row of more lines is taken to have a quote that is never closed.


class RowBlock:
    """Rows, as an Arrow array of lists of cells, and the line on which each starts."""

    def __init__(self, rows: Any, lines: Integers, starts_with_mark: Flags) -> None:
        self.lines = lines.astype(np.int32)
        self.starts_with_mark = starts_with_mark  # A comment's: #, % or //.
        self._cells = rows.flatten()
        offsets = rows.offsets.to_numpy()
        self._first_cells = offsets[:-1]
        self.widths: Integers = np.diff(offsets)
        filled = pc.binary_length(pc.ascii_trim(self._cells, ' \t\n"')).to_numpy() > 0
        self._filled_before = np.append(0, np.cumsum(filled))

    def column(self, index: int, rows: Flags | slice = slice(None)) -> Column:
        """A row that is too short has an empty cell in it."""
        places = pa.array(self._first_cells[rows] + index, mask=self.widths[rows] <= index)
        return Column.of(self._cells.take(places).fill_null(""), self.lines[rows])

    def filled_beyond(self, width: int) -> Flags:
        """The rows that hold something after so many cells."""
        start = self._first_cells + np.minimum(width, self.widths)
        return self._filled_before[self._first_cells + self.widths] > self._filled_before[start]


def blocks(text: str, head: Head) -> Iterator[RowBlock]:
    """The rows below the headings, blank ones included."""
    file = _open(text, head.delimiter)
    line = head.lines_above + 1
    for _ in range(head.lines_above):
        file.readline()
    while part := file.read(BLOCK_CHARACTERS) + file.readline():
        lines = pc.split_pattern(pa.array([part.removesuffix("\n")]), "\n").flatten()
        if len(part) > BLOCK_CHARACTERS + _LONGEST_LINE:
            last_line = line + len(lines) - 1
            raise InputError(f"row {last_line} is over {_LONGEST_LINE:,} characters long")
        if '"' in part:
            rows, heights = _split_with_quotes(part, file, head.delimiter)
        else:  # Where no cell is quoted, Arrow gives the same rows several times as fast.
            rows = pc.split_pattern(lines, head.delimiter)
            heights = np.ones(len(lines), int)
        starts = np.cumsum(heights) - heights
        if (unclosed := heights > _MOST_LINES_IN_A_ROW).any():
            raise InputError(f"row {line + starts[unclosed][0]}: a quote is never closed")
        yield RowBlock(rows, line + starts, _start_with_mark(lines, part, head.delimiter)[starts])
        line += int(heights.sum())


def _open(text: str, delimiter: str) -> io.TextIOWrapper:
    """With plain minus signs, and single spaces where spaces separate the cells."""
    data = text.encode(errors="replace").replace("\u2212".encode(), b"-")
    if delimiter == " ":
        data = data.replace(b"\t", b" ")
        while b"  " in data:
            data = data.replace(b"  ", b" ")
        data = data.replace(b" \n", b"\n").replace(b"\n ", b"\n").strip(b" ")
    # The blank lines make a quote that is open at the end of the file too long, like any other.
    return io.TextIOWrapper(io.BytesIO(data + b"\n" * (_MOST_LINES_IN_A_ROW + 1)), "utf-8")


def _split_with_quotes(part: str, rest: Iterable[str], delimiter: str) -> tuple[Any, Integers]:
    """The rows, and how many lines each has. The last one may go on into the `rest`."""
    # `csv` would read "1"2 as 12. Without its opening quote it is refused, as no number.
    part = re.sub(r'"(?=[-+]?\d[\d.:]*"[\d.])', "", part)
    source = chain(io.StringIO(part), islice(rest, _MOST_LINES_IN_A_ROW))
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
    cells: list[str] = []
    row_ends = array("i", [0])
    last_lines = array("i", [0])
    lines_in_part = part.count("\n")
    usual_limit = csv.field_size_limit(2**31 - 1)  # `blocks` limits the length of a line.
    try:
        for row in reader:
            cells += row
            row_ends.append(len(cells))
            last_lines.append(line := reader.line_num)
            if line >= lines_in_part:
                break
    finally:
        csv.field_size_limit(usual_limit)
    rows = pa.ListArray.from_arrays(np.asarray(row_ends), pa.array(cells, pa.string()))
    return rows, np.diff(last_lines)


def _start_with_mark(lines: Any, part: str, delimiter: str) -> Flags:
    if not any(mark in part for mark in ("#", "%", "//")):
        return np.zeros(len(lines), bool)
    return np.asarray(pc.match_substring_regex(lines, f'^[ \t"{delimiter}]?(#|%|//)'))
