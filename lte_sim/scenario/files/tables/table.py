"""A table's rows of data, each with the right number of cells, which are still text."""

import re
from typing import NamedTuple

import pyarrow.compute as pc

from lte_sim.scenario.files.request import DEGREES, FileRequest
from lte_sim.scenario.files.tables import headings
from lte_sim.scenario.files.tables.cells import Cells, split_cells
from lte_sim.scenario.files.tables.column import Column
from lte_sim.scenario.files.tables.head import MISSING, NUMBER, Head, read_head
from lte_sim.scenario.files.tables.layout import ColumnLayout, find_layout
from lte_sim.support.arrays import Flags
from lte_sim.support.errors import InputError


class TextTable(NamedTuple):
    head: Head
    layout: ColumnLayout
    columns: dict[int, Column]  # Those that the layout needs, by their number from 0.
    passed_over: int  # Comments and repeated headings.

    @property
    def first_column(self) -> Column:
        return self.columns[self.layout.first]


def read_table(text: str, request: FileRequest) -> TextTable:
    head = read_head(text, request)
    layout = find_layout(head, request)
    columns, passed_over = _read_body(text, head, layout, request)
    for role, i in layout.columns.items():
        if role in layout.sides:
            degrees, side = columns[i], columns[layout.sides[role]]
            columns[i] = degrees.joined(side, degrees.matches(MISSING) | side.matches(MISSING))
        elif role not in (*DEGREES, "user", "site") and (suffix := head.suffix(i)):
            columns[i] = columns[i].replaced(rf"(?i)(\d) ?{re.escape(suffix)}$", r"\1")
    return TextTable(head, layout, columns, passed_over)


def _read_body(
    text: str, head: Head, layout: ColumnLayout, request: FileRequest
) -> tuple[dict[int, Column], int]:
    """The columns that the layout names, and the count of comments and repeated headings."""
    cells = split_cells(text, head)
    filled = cells.filled_beyond(0)
    data = filled & ~_holds_no_data(cells, head, layout)
    if not data.any():
        raise InputError("there are no rows under the headings")
    _check_widths(cells, data, head, layout, request)
    columns = {index: cells.column(index, data) for index in layout.needed}
    return columns, int(filled.sum() - data.sum())


def _holds_no_data(cells: Cells, head: Head, layout: ColumnLayout) -> Flags:
    """Comments, and the headings again where logs were joined."""
    first = cells.column(layout.first)
    comments = cells.start_with_mark()
    if 0 not in (layout.first, *layout.values.values()) and comments.any():
        # A full row with its number is no comment: it starts with a name such as #1.
        comments = comments & ~(first.matches(NUMBER) & (cells.widths == len(head.headings)))
    if heading := head.heading(layout.first):
        return comments | first.for_rows(pc.equal(first.texts, heading))
    return comments


def _check_widths(
    cells: Cells, data: Flags, head: Head, layout: ColumnLayout, request: FileRequest
) -> None:
    """Refuse a row whose cells may have slipped into the wrong columns."""
    if headings.known_writer(head.headings) and headings.plain(head.headings[-1]) == "info":
        return  # Wireshark may leave quotes in its last column unescaped.
    by_number = sum(isinstance(name, int) for _, name in request.columns) > 1
    headed = max((i + 1 for i, heading in enumerate(head.headings) if heading), default=0)
    width = max(headed, head.usual_width) if by_number or not headed else headed
    if (cells.widths[data] == width).all():
        return
    wrong = cells.filled_beyond(width)
    cause = "a separator inside a cell needs quotes"
    if head.delimiter == ",":
        cause = "a decimal comma needs quotes, or semicolons between the cells"
        # An empty cell too many is harmless, unless a decimal comma may have pushed it out.
        points = any(re.fullmatch(r"-?\d+\.\d+", cell) for row in head.sample[:20] for cell in row)
        if width > len(layout.columns) and not points:
            wrong |= cells.widths > max(width, len(head.headings))
    elif head.delimiter == " ":
        cause = "between spaces, an empty cell needs a mark such as -, and a space needs quotes"
        wrong |= cells.widths < width
    if (wrong := wrong & data).any():
        row = wrong.argmax()
        expected = f"under {width} headings" if width == headed else f"where most rows have {width}"
        raise InputError(f"row {cells.lines[row]}: {cells.widths[row]} cells {expected}; {cause}")
