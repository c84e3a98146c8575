"""From text to columns of cells, a block at a time and with no Python code run for each row.

PyArrow's own CSV reader takes neither ragged rows, nor comments, nor runs of spaces, and does not
say which line a row came from. So the separators are found here, and Arrow handles the cells.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lte_sim.arrays import Flags, Integers
from lte_sim.errors import InputError
from lte_sim.files.tables.head import PADDING

MOST_LINES_IN_A_ROW = 21
NEWLINE, SPACE, TAB, QUOTE = b'\n \t"'
_WORD = 8
_MASKS = np.array([256**length - 1 for length in range(_WORD + 1)], np.uint64)
Bytes = NDArray[np.uint8]


class Column(NamedTuple):
    """Each distinct text is held, and so parsed, once. `codes` says which one each row has."""

    texts: Any
    codes: Integers
    lines: Integers

    def where(self, texts: Any) -> Flags:
        """The rows of those texts for which an Arrow or NumPy array is true."""
        flags = np.asarray(texts)
        return flags.take(self.codes) if flags.any() else np.zeros(self.codes.size, bool)

    @property
    def characters(self) -> bytes:
        """All the texts, end to end."""
        offsets, data = self.texts.buffers()[1:]
        return bytes(data or b"")[: np.frombuffer(offsets, np.int32)[len(self.texts)]]

    def holding(self, mark: str) -> Flags:
        if mark.encode() not in self.characters:
            return np.zeros(len(self.texts), bool)
        return np.asarray(pc.match_substring(self.texts, mark))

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
        newlines = data == NEWLINE
        separators = newlines | (data == delimiter)
        if quoted is not None:
            separators &= ~quoted
        ends = np.flatnonzero(separators)
        # One more cell at the end is empty, and stands in for those that a short row lacks.
        self._offsets = np.empty(ends.size + 2, np.int32)
        self._offsets[0], self._offsets[1:-1], self._offsets[-1] = 0, ends, data.size
        self._offsets[1:] += 1
        self._text = np.full(data.size + _WORD + 1, SPACE, np.uint8)
        self._text[: data.size] = data - separators * (data - SPACE)  # Separators become spaces.
        buffers = pa.py_buffer(self._offsets), pa.py_buffer(self._text)
        self._cells = pa.StringArray.from_buffers(ends.size + 1, *buffers)

        firsts = np.concatenate([[0], np.flatnonzero(newlines.take(ends)) + 1])
        self._first, self.widths = firsts[:-1], np.diff(firsts)
        lines = np.arange(first_line, first_line + firsts.size)
        if quoted is not None:
            lines[1:] = np.flatnonzero(~quoted[newlines]) + first_line + 1
            if (long := np.diff(lines) > MOST_LINES_IN_A_ROW).any():
                raise unclosed(lines[long.argmax()])
        self.lines = lines[:-1]
        starts = self._offsets.take(firsts)
        lead = self._text.take(starts[:-1])
        if (indented := _is_padding(lead)).any():
            rows = np.flatnonzero(np.diff(self._filled_before.take(starts)))
            self._first, self.widths, self.lines = firsts[rows], self.widths[rows], lines[rows]
            starts = starts[rows] + indented[rows]
            lead = self._text.take(starts)
        self.marked: Flags = (lead == ord("#")) | (lead == ord("%"))
        slashes = np.flatnonzero(lead == ord("/"))
        self.marked[slashes] = self._text[starts[slashes] + 1] == ord("/")

    @cached_property
    def _filled_before(self) -> NDArray[np.int32]:
        """For each byte, how many before it hold something."""
        counts = np.zeros(self._text.size + 1, np.int32)
        np.cumsum(~_is_padding(self._text), dtype=np.int32, out=counts[1:])
        return counts

    def column(self, index: int) -> Column:
        cells = self._first + index
        cells[self.widths <= index] = len(self._cells) - 1
        starts = self._offsets.take(cells)
        lengths = self._offsets[1:].take(cells) - starts - 1
        if lengths.max(initial=0) > _WORD:
            return _column(self._cells.take(cells), self.lines)
        # Short cells make for the most rows, and are far quicker to tell apart as integers.
        words: np.ndarray = np.ndarray(self._text.size - _WORD + 1, "<u8", self._text, strides=1)
        encoded = pa.array(words[starts] & _MASKS.take(lengths)).dictionary_encode()
        codes = np.asarray(encoded.indices).astype(np.int64)
        examples = np.empty(len(encoded.dictionary), np.int64)
        examples[codes] = cells
        return Column(pc.utf8_trim(self._cells.take(examples), PADDING), codes, self.lines)

    def filled_beyond(self, width: int) -> Flags:
        """The rows that hold something after so many cells."""
        start, stop = self._first + np.minimum(width, self.widths), self._first + self.widths
        return self._filled_before[self._offsets[stop]] > self._filled_before[self._offsets[start]]


def _is_padding(data: Bytes) -> Flags:
    return (data == SPACE) | (data == TAB) | (data == QUOTE) | (data == NEWLINE)


def unclosed(line: Any) -> InputError:
    return InputError(f"row {line}: a quote is never closed")
