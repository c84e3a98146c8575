"""The top of a table: what separates its cells, where its headings are, and its first rows."""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from statistics import mode
from typing import NamedTuple

from lte_sim.scenario.files.request import DEGREES, KINDS, FileRequest
from lte_sim.scenario.files.tables.headings import RELATED, best_matches, named_columns, plain
from lte_sim.scenario.files.tables.units import QUANTITIES, is_unit, stated_unit
from lte_sim.support.errors import InputError

PADDING = " \t\n\"'\u00a0\u2009\u202f\u3000\u200b\ufeff"
NUMBER = r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?"
MISSING = (
    r"(?i)(|-+|\?|\.|[-+]?(nan(\(ind\))?|inf(inity)?)|#?n/?a|nat|null|none|nil|unavailable"
    r"|#[a-z/0]+[!?])"
)
_DELIMITERS = ",;\t| "
_HEAD_CHARACTERS = 131_000
_HEAD_LINES = 400
_HEADING_ROWS = 200
_COMMENT = re.compile(r"\s*(#+|%+|//)\s*")
_DATUM = re.compile(rf"{NUMBER}|.{{0,30}}\d[:.]\d\d[:.]\d\d.{{0,30}}|\d+[-/]\d+[-/]\d+.{{0,9}}")


class Head(NamedTuple):
    """`headings` is empty if there are none. The rows start after `lines_above` lines."""

    delimiter: str
    headings: list[str]
    lines_above: int
    sample: list[list[str]]

    @property
    def usual_width(self) -> int:
        return mode(map(len, self.sample)) if self.sample else 0

    @property
    def width(self) -> int:
        return max(len(self.headings), self.usual_width)

    def heading(self, column: int) -> str:
        return self.headings[column] if column < len(self.headings) else ""

    def cells(self, column: int) -> list[str]:
        """The sample's cells that hold something, the headings' repeats aside."""
        cells = [row[column].replace("\u2212", "-") for row in self.sample if column < len(row)]
        heading = self.heading(column)
        return [cell for cell in cells if cell != heading and not re.fullmatch(MISSING, cell)]

    def mostly(self, column: int, pattern: str) -> bool:
        cells = self.cells(column)
        return sum(bool(re.fullmatch(pattern, cell.lower())) for cell in cells) > 0.8 * len(cells)

    def suffix(self, column: int) -> str:
        """The unit that most cells have after their number, as in 118 km/h."""
        found = [re.fullmatch(rf"{NUMBER} ?(?P<unit>\D*)", cell) for cell in self.cells(column)]
        suffix = mode([number["unit"] for number in found if number] or [""])
        return suffix if suffix == "°" or is_unit(suffix) else ""

    def unit(self, column: int, role: str) -> str | None:
        """As the cells state it, or else the heading. After a latitude, S is no unit."""
        suffix = "" if role in DEGREES else self.suffix(column).strip("°")
        text = f"({suffix})" if suffix else self.heading(column)
        return stated_unit(text, role) if role in QUANTITIES else None

    def name(self, column: int) -> str | int:
        """What a scenario would call this column."""
        heading = self.heading(column)
        return heading if named_columns(self.headings, heading) == [column] else column + 1

    def label(self, column: int) -> str:
        name = self.name(column)
        return repr(name[:60]) if isinstance(name, str) else f"column {name}"


class _Row(NamedTuple):
    cells: list[str]
    last_line: int
    comment: bool

    @property
    def data_cells(self) -> int:
        """How many cells hold a number, a clock or a date."""
        return sum(len(cell) < 80 and bool(_DATUM.fullmatch(cell)) for cell in self.cells)


class _Candidate(NamedTuple):
    """A row that may hold the headings. Candidates sort by these fields, the likeliest first."""

    doubt: int
    misaligned: bool  # A program that lines columns up with extra tabs is read as with spaces.
    delimiter_rank: int
    in_comment: bool
    row: int
    delimiter: str


def read_head(text: str, request: FileRequest) -> Head:
    lines = text[:_HEAD_CHARACTERS].split("\n")
    if len(text) > _HEAD_CHARACTERS:
        lines.pop()  # It is cut short.
    lines = lines[:_HEAD_LINES]
    splits = {delimiter: list(_rows(lines, delimiter)) for delimiter in _DELIMITERS}
    if best := min(_candidates(splits, request), default=None):
        heading, *below = splits[best.delimiter][best.row :]
        if not below and len(lines) == text.count("\n") + 1:
            raise InputError("there are no rows under the headings")
        return _head(best.delimiter, heading, below)
    delimiter = max(splits, key=lambda delimiter: _likeness(splits[delimiter]))
    return _by_shape(delimiter, splits[delimiter], text)


def _candidates(splits: dict[str, list[_Row]], request: FileRequest) -> Iterator[_Candidate]:
    for rank, (delimiter, rows) in enumerate(splits.items()):
        for index, row in enumerate(rows[:_HEADING_ROWS]):
            doubt = _doubt(row.cells, request)
            below = rows[index + 1 :]
            # Any sentence splits at its spaces, so there the rows below must bear it out.
            if doubt is not None and (delimiter != " " or _fits(row, below)):
                misaligned = delimiter == "\t" and _overflows(row, below)
                yield _Candidate(doubt, misaligned, rank, row.comment, index, delimiter)


def _rows(lines: list[str], delimiter: str) -> Iterator[_Row]:
    marks = [_COMMENT.match(line) for line in lines]
    bare = [
        # A mark that is a whole cell, as in "#,time", is a heading.
        line[mark.end() :] if mark and delimiter not in mark[0].strip(" ") else line
        for line, mark in zip(lines, marks, strict=True)
    ]
    if delimiter == " ":  # A unit in brackets stays with its heading, as in "Time (s)".
        bare = [re.sub(r" (?=[(\[])", "\u00a0", " ".join(line.split())) for line in bare]
    reader = csv.reader((f"{line}\n" for line in bare), delimiter=delimiter, skipinitialspace=True)
    with suppress(csv.Error):
        for cells in reader:
            cells = [cell.strip(PADDING).replace("\u00a0", " ") for cell in cells]
            if any(cells):
                yield _Row(cells, reader.line_num, bool(marks[reader.line_num - 1]))


def _doubt(cells: list[str], request: FileRequest) -> int | None:
    """How unsure it is that these are the headings, or None if they cannot be."""
    given = dict(request.columns)
    names = [name for name in given.values() if isinstance(name, str)]
    if len(cells) < 2 or not all(named_columns(cells, name) for name in names):
        return None
    kind = KINDS[request.kind]
    # Two headings must be known: the time and a value, or else both coordinates.
    values = tuple(role for choice in kind.values for role in choice)
    pair = (kind.times, values) if kind.times else zip(*kind.values, strict=True)
    wanted = [roles for roles in pair if given.keys().isdisjoint(roles)]
    matches = [best_matches(cells, roles) for roles in wanted]
    if not (names or wanted) or not all(found and found[0].sureness < RELATED for found in matches):
        return None
    return sum(found[0].sureness for found in matches)


def _fits(heading: _Row, below: Sequence[_Row]) -> bool:
    """Whether the first row below is one of data, with a cell for each heading."""
    row = next((row for row in below if not row.comment), heading)
    return len(row.cells) == len(heading.cells) and row.data_cells > 0


def _overflows(heading: _Row, below: Sequence[_Row]) -> bool:
    """Whether the next row holds something beyond the last heading."""
    return any(any(row.cells[len(heading.cells) :]) for row in below[:1])


def _likeness(rows: list[_Row]) -> tuple[int, float]:
    """How much the last rows look like a table of numbers."""
    rows = [row for row in rows if not row.comment][-20:]
    wide = [row for row in rows if len(row.cells) > 1]
    rows_with_data = sum(row.data_cells > 1 for row in wide)
    data_shares = sum(row.data_cells / len(row.cells) for row in wide)
    return rows_with_data, data_shares


def _by_shape(delimiter: str, rows: list[_Row], text: str) -> Head:
    """With no known heading to go by, the table starts at its first full row with a number."""
    full = [row for row in rows if row.data_cells and len(row.cells) > 1 and not row.comment]
    if not full:
        start = text[:1000].lstrip()[:60].partition("\n")[0]
        cause = f"the file starts {start!r}" if start else "the file is empty"
        raise InputError(f"there are no rows with a number and another cell; {cause}")
    width = mode(len(row.cells) for row in full)
    first = next(i for i, row in enumerate(rows) if row in full and len(row.cells) >= width - 1)
    while first and rows[first - 1] in full and _DATUM.fullmatch(rows[first - 1].cells[0]):
        first -= 1
    above = [row for row in rows[:first] if len(row.cells) >= max(2, width - 1)]
    # A sentence in a comment is no heading row, unless it has a word for each column.
    above = [row for row in above if len(row.cells) == width or delimiter != " "]
    if len(above) > 1 and _gives_units(above[-1], above[-2]):
        return _head(delimiter, above[-2], [above[-1], *rows[first:]])
    heading = above[-1].cells if above else []
    return _head(delimiter, _Row(heading, rows[first].last_line - 1, False), rows[first:])


def _gives_units(row: _Row, heading: _Row) -> bool:
    aligned = len(row.cells) == len(heading.cells)
    return aligned and not row.data_cells and any(map(is_unit, row.cells))


def _with_unit(heading: str, unit: str) -> str:
    has_it = f"_{plain(heading)}".endswith(f"_{plain(unit)}")
    return heading if has_it or not plain(unit) else f"{heading} ({unit})"


def _head(delimiter: str, heading: _Row, below: list[_Row]) -> Head:
    """A row of units under the headings becomes part of them."""
    if below and _gives_units(below[0], heading):
        cells = list(map(_with_unit, heading.cells, below[0].cells))
        heading = below[0]._replace(cells=cells)
        below = below[1:]
    sample = [row.cells for row in below if not row.comment]
    head = Head(delimiter, heading.cells, heading.last_line, sample)
    marked = heading.cells and _COMMENT.fullmatch(heading.cells[0])
    if marked and head.usual_width < len(heading.cells):  # The mark was no heading after all.
        return head._replace(headings=heading.cells[1:])
    return head
