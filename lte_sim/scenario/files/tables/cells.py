"""From text to columns of cells, a block at a time and with no Python code run for each row.

PyArrow's own CSV reader takes neither ragged rows, nor comments, nor runs of spaces, and does not
say which line a row came from. So the separators are found here, and Arrow handles the cells.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lte_sim.arrays import Flags, Integers
from lte_sim.errors import InputError
from lte_sim.scenario.files.tables.head import PADDING, Head

BLOCK_CHARACTERS = 500_000
_LONGEST_LINE, _MOST_LINES_IN_A_ROW = 1_000_000, 21
_NEWLINE, _SPACE, _TAB, _QUOTE = b'\n \t"'
Bytes = NDArray[np.uint8]


class Column(NamedTuple):
    """Each distinct text is held, and so parsed, once. `codes` says which one each row has."""

    texts: Any
    codes: Integers
    lines: Integers

    def where(self, texts: Any) -> Flags:
        """The rows of those texts for which an Arrow or NumPy array is true."""
        return np.asarray(texts)[self.codes]

    def matching(self, pattern: str) -> Flags:
        return np.asarray(pc.match_substring_regex(self.texts, f"^(?:{pattern})$"))

    def only(self, rows: Flags) -> "Column":
        return self if rows.all() else Column(self.texts, self.codes[rows], self.lines[rows])

    def first(self, rows: Flags) -> tuple[int, str]:
        """The line and the text of the first of these rows."""
        row = rows.argmax()
        return int(self.lines[row]), self.texts[int(self.codes[row])].as_py()[:60]

    def joined(self, other: "Column") -> "Column":
        parts = [column.texts.take(column.codes) for column in (self, other)]
        return _column(pc.binary_join_element_wise(*parts, " "), self.lines)


def _column(cells: Any, lines: Integers) -> Column:
    encoded = cells.dictionary_encode()
    texts = pc.utf8_trim(encoded.dictionary, PADDING)
    return Column(texts, np.asarray(encoded.indices).astype(np.int64), lines)


class Block:
    """Whole rows of a table, without the blank ones."""

    def __init__(self, data: Bytes, quoted: Flags | None, delimiter: int, first_line: int) -> None:
        newlines = data == _NEWLINE
        separators = newlines | (data == delimiter)
        if quoted is not None:
            separators &= ~quoted
        filled = ~separators & (data != _SPACE) & (data != _TAB) & (data != _QUOTE)
        self._filled = np.concatenate([[0], np.cumsum(filled, dtype=np.int32)], dtype=np.int32)
        ends = np.flatnonzero(separators)
        # One more cell at the end is empty, and stands in for those that a short row lacks.
        self._offsets = np.concatenate([[0], ends + 1, [data.size]], dtype=np.int32)
        last = np.flatnonzero(newlines[ends])
        first = np.concatenate([[0], last[:-1] + 1])
        lines = np.arange(last.size + 1)
        if quoted is not None:
            lines[1:] = np.flatnonzero(~quoted[newlines]) + 1
            if (long := np.diff(lines) > _MOST_LINES_IN_A_ROW).any():
                raise _unclosed(first_line + lines[long.argmax()])
        rows = np.flatnonzero(np.diff(self._filled[ends[last]], prepend=0))
        self._first, self.lines = first[rows], first_line + lines[rows]
        self.widths = last[rows] - self._first + 1
        start = self._offsets[self._first]
        lead = data[start + ((data[start] == _QUOTE) | (data[start] == _SPACE))]
        slashes = (lead == ord("/")) & (data[start + 1] == ord("/"))
        self.marked: Flags = (lead == ord("#")) | (lead == ord("%")) | slashes
        text = np.where(separators, np.uint8(_SPACE), data)
        buffers = pa.py_buffer(self._offsets), pa.py_buffer(text)
        self._cells = pa.StringArray.from_buffers(ends.size + 1, *buffers)

    def column(self, index: int) -> Column:
        cells = np.where(index < self.widths, self._first + index, len(self._cells) - 1)
        return _column(self._cells.take(cells), self.lines)

    def filled_beyond(self, width: int) -> Flags:
        """The rows that hold something after so many cells."""
        start, stop = self._first + np.minimum(width, self.widths), self._first + self.widths
        return self._filled[self._offsets[stop]] > self._filled[self._offsets[start]]


def blocks(text: str, head: Head) -> Iterator[Block]:
    start, line, delimiter = 0, head.lines_above + 1, ord(head.delimiter)
    for _ in range(head.lines_above):
        start = text.find("\n", start) + 1 or len(text)
    while start < len(text):
        stop = start + BLOCK_CHARACTERS
        for _ in range(_MOST_LINES_IN_A_ROW):  # Go on until the block ends outside quotes.
            stop = text.find("\n", stop) + 1 or len(text)
            if stop - start > BLOCK_CHARACTERS + _LONGEST_LINE:
                row = line + text.count("\n", start, stop - 1)
                raise InputError(f"row {row} is over {_LONGEST_LINE:,} characters long")
            part = text[start:stop].removesuffix("\n").replace("\u2212", "-") + "\n"
            data = np.frombuffer(part.encode(errors="replace"), np.uint8)
            data = _single_spaced(data) if delimiter == _SPACE else data
            quoted = _quoted(data, delimiter) if '"' in part else None
            if quoted is None or not quoted[-1]:
                break
        else:
            assert quoted is not None
            opened = np.flatnonzero(~quoted)[-1:].sum()
            raise _unclosed(line + np.count_nonzero(data[: opened + 1] == _NEWLINE))
        yield Block(data, quoted, delimiter, line)
        start, line = stop, line + part.count("\n")


def _unclosed(line: Any) -> InputError:
    return InputError(f"row {line}: a quote is never closed")


def _single_spaced(data: Bytes) -> Bytes:
    """With one space between cells, and none at either end of a line."""
    data = np.where(data == _TAB, np.uint8(_SPACE), data)
    before = np.roll(data, 1)
    data = data[(data != _SPACE) | ((before != _SPACE) & (before != _NEWLINE))]
    return data[(data != _SPACE) | (np.roll(data, -1) != _NEWLINE)]


def _quoted(data: Bytes, delimiter: int) -> Flags:
    """The bytes inside quotes.

    An even run of quotes changes nothing. An odd run closes an open quote, and otherwise opens
    one only at the start of a cell, so that the mark in `a 5" mast` is plain text.
    """
    edges = np.flatnonzero(np.diff(data == _QUOTE, prepend=False))
    starts = edges[::2][(edges[1::2] - edges[::2]) & 1 == 1]
    before = data[starts - 1]
    if delimiter != _SPACE and (before == _SPACE).any():
        solid = np.flatnonzero(data != _SPACE)
        before = data[solid[np.searchsorted(solid, starts) - 1]]
    may_open = (before == delimiter) | (before == _NEWLINE)
    openers = np.cumsum(may_open, dtype=np.int32)
    inside = (openers - np.maximum.accumulate(openers * ~may_open)) & 1 == 1
    lengths = np.diff(starts, prepend=0, append=data.size)
    return np.repeat(np.concatenate([[False], inside]), lengths)
