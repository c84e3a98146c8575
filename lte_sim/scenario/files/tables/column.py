"""A column of text cells, and the questions that can be asked of all its rows at once."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lte_sim.scenario.files.tables.head import NUMBER, PADDING
from lte_sim.support.arrays import Flags, Floats


class QuotedCell(NamedTuple):
    """A cell as a message quotes it."""

    line: int
    text: str


class Column(NamedTuple):
    """Rows with the same text mostly share one copy of it, which is then parsed only once."""

    texts: Any  # An Arrow array.
    codes: np.ndarray  # For each row, the index of its text.
    lines: np.ndarray  # For each row, its line in the file.

    @classmethod
    def of(cls, cells: Any, lines: np.ndarray) -> "Column":
        """From an Arrow array of cells, whose padding is dropped."""
        encoded = cells.dictionary_encode()
        return cls(pc.utf8_trim(encoded.dictionary, PADDING), encoded.indices.to_numpy(), lines)

    @property
    def cells(self) -> Any:
        return self.texts.take(self.codes)

    def for_rows(self, per_text: Any) -> np.ndarray:
        """From a value for each of the `texts` to a value for each row."""
        return np.asarray(per_text)[self.codes]

    def replaced(self, pattern: str, replacement: str) -> "Column":
        return self._replace(texts=pc.replace_substring_regex(self.texts, pattern, replacement))

    def joined(self, other: "Column", missing: Flags) -> "Column":
        """Each cell and then the other's, or nothing in the rows that are `missing`."""
        cells = pc.binary_join_element_wise(self.cells, other.cells, " ")
        return Column.of(pc.if_else(missing, "", cells), self.lines)

    def matches(self, pattern: str) -> Flags:
        return self.for_rows(fullmatch(self.texts, pattern))

    def is_one_of(self, texts: Sequence[str]) -> Flags:
        """In any case."""
        wanted = pa.array([text.lower() for text in texts], pa.string())
        return self.for_rows(pc.is_in(pc.utf8_lower(self.texts), wanted))

    def numbers(self) -> Floats:
        """NaN for a cell that is no number. The decimal mark may be a point or a comma."""
        texts = pc.if_else(fullmatch(self.texts, NUMBER), self.texts, "nan")
        return self.for_rows(pc.replace_substring(texts, ",", ".").cast(pa.float64()))

    def distinct(self, rows: Flags) -> Iterator[str]:
        """The texts of these rows, in the order that they appear."""
        texts = pc.unique(self.texts.take(pc.unique(self.codes[rows])))
        return (text.as_py() for text in texts)

    def first(self, rows: Flags) -> QuotedCell | None:
        """The first of these rows, if there is any."""
        if not rows.any():
            return None
        row = rows.argmax()
        return QuotedCell(int(self.lines[row]), self.texts[int(self.codes[row])].as_py()[:60])


def fullmatch(texts: Any, pattern: str) -> Flags:
    return np.asarray(pc.match_substring_regex(texts, f"^(?:{pattern})$"))
