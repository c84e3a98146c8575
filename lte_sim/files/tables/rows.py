"""The rows of a table that a scenario asks for, and a count of those left out."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lte_sim.arrays import Flags
from lte_sim.errors import InputError
from lte_sim.files.request import TIMES, Request
from lte_sim.files.samples import Roster, Rows, Tally
from lte_sim.files.tables import headings
from lte_sim.files.tables.blocks import blocks
from lte_sim.files.tables.cells import Block, Column
from lte_sim.files.tables.head import MISSING, NUMBER, Head, read_head
from lte_sim.files.tables.layout import Layout, find_layout
from lte_sim.files.tables.numbers import NumberReader, Store, as_numbers
from lte_sim.files.tables.time_formats import time_format
from lte_sim.files.tables.times import ClockTimes, CountedTimes

_MOST_EXAMPLES = 6


@dataclass
class _Examples:
    """The first few distinct texts of a column."""

    texts: dict[str, None] = field(default_factory=dict)

    def add(self, column: Column, rows: Flags) -> None:
        if len(self.texts) <= _MOST_EXAMPLES:
            codes = np.flatnonzero(np.bincount(column.codes[rows]))[: 2 * _MOST_EXAMPLES]
            texts = column.texts.take(codes).to_pylist()
            self.texts |= {text[:60]: None for text in texts if not re.fullmatch(MISSING, text)}

    def __str__(self) -> str:
        shown = [repr(text) for text in self.texts][:_MOST_EXAMPLES]
        return ", ".join(shown) + " and more" * (len(self.texts) > _MOST_EXAMPLES) or "nothing"


def read_rows(text: str, request: Request) -> Rows:
    head = read_head(text, request)
    reader = _Reader(
        head, find_layout(head, request), request, min(text.count("\n"), len(text) // 2) + 1
    )
    for block in blocks(text, head):
        reader.add(block)
    return reader.finish()


class _Reader:
    def __init__(self, head: Head, layout: Layout, request: Request, most_rows: int) -> None:
        self._head, self._layout, self._request = head, layout, request
        self._time = layout.columns[layout.time_role]
        self._numbers, form = NumberReader(head.delimiter), time_format(head.cells(self._time))
        counted = CountedTimes(self._numbers, layout.time_role, form, Store(most_rows))
        self._times = ClockTimes() if form in ("clock", "date") else counted
        roles = [role for role in layout.columns if role not in (*TIMES, "user")]
        self._values = {role: Store(most_rows) for role in roles}
        self._kept, self._users = list[Flags](), list[np.ndarray]()
        self._roster, self._counts = Roster(), Counter[str]()
        self._filtered = {index: _Examples() for index, _ in layout.filters}
        others = headings.identifiers(head.headings, request.kind, flows=True)
        others = [] if "user" in layout.columns else others
        self._identifiers = {i: _Examples() for i in others if i not in self._filtered}

    def add(self, block: Block) -> None:
        if not block.lines.size:
            return
        layout, time = self._layout, block.column(self._time)
        data = self._data_rows(block, time)
        _check_widths(block, data, self._head, self._request, len(layout.columns))
        used = data.copy()
        for index, wanted in layout.filters:
            column = block.column(index)
            self._filtered[index].add(column, data)
            used &= _passes(column, wanted)
        time = time if layout.date is None else block.column(layout.date).joined(time)
        kept = used.copy()
        kept[data] &= self._times.add(time.only(data), used[data])
        values = {
            role: self._numbers.read(block.column(layout.columns[role]), role, used)
            for role in self._values
        }
        for numbers in values.values():
            kept &= ~np.isnan(numbers)
        if "latitude" in values:  # A receiver with no fix logs 0, 0.
            kept &= (values["latitude"] != 0) | (values["longitude"] != 0)
        for role, numbers in values.items():
            self._values[role].extend(numbers[kept])
        if "user" in layout.columns:
            self._users.append(self._user_codes(block.column(layout.columns["user"]).only(kept)))
        for index, examples in self._identifiers.items():
            examples.add(block.column(index), kept)
        self._kept.append(kept[data])
        self._counts.update(comments=int((~data).sum()))
        self._counts.update(data=int(data.sum()), used=int(used.sum()), kept=int(kept.sum()))

    def _data_rows(self, block: Block, time: Column) -> Flags:
        """All but comments, and the headings again where logs were joined."""
        comments = block.marked
        if comments.any() and 0 not in (self._time, *map(self._layout.columns.get, self._values)):
            # The first cell may be a name such as #1.
            full = block.widths == len(self._head.headings)
            comments = comments & ~(full & time.where(time.matching(NUMBER)))
        heading = self._head.headings[self._time : self._time + 1]
        if not any(heading):
            return ~comments
        return ~comments & ~time.where(pc.equal(time.texts, heading[0]))

    def _user_codes(self, column: Column) -> np.ndarray:
        codes = np.zeros(len(column.texts), np.int16)
        present = pc.unique(column.codes)  # In the order that they appear.
        for code, name in zip(
            present.to_pylist(), column.texts.take(present).to_pylist(), strict=True
        ):
            if not name:
                raise InputError(f"row {column.first(column.codes == code)[0]}: user is empty")
            codes[code] = self._roster.code(name)
        return codes[column.codes]

    def finish(self) -> Rows:
        head, layout, counts = self._head, self._layout, self._counts
        if not counts["data"]:
            raise InputError("there are no rows under the headings")
        if not counts["used"]:
            held = "; ".join(f"{head.label(i)} holds {e}" for i, e in self._filtered.items())
            raise InputError(f"no row passes {self._request.kind}_filter: {held}")
        if not counts["kept"]:
            labels = " or ".join(head.label(i) for r, i in layout.columns.items() if r != "user")
            raise InputError(f"every row has a missing value in {labels}")
        self._numbers.check_decimal_mark()
        times = self._times.finish(np.concatenate(self._kept))
        values = {role: store.release() for role, store in self._values.items()}
        notes = [f"{role} from {head.label(i)}" for role, i in layout.columns.items()]
        notes = [", ".join(notes), *(f"took {assumed}" for assumed in layout.assumed)]
        if self._times.counted_from:
            notes.append(f"{self._times.counted_from} count from the file's earliest row")
        if counts["comments"]:
            notes.append(f"comments and repeated headings passed over: {counts['comments']:,}")
        unread = [h for i, h in enumerate(head.headings) if h and i not in layout.columns.values()]
        tally = Tally(
            rows=counts["data"],
            filtered=counts["data"] - counts["used"],
            missing=counts["used"] - counts["kept"],
            notes=notes,
            doubts=list(self._merged_users())[:1],
            unread=[] if self._users or layout.filters else unread,
        )
        users = np.concatenate(self._users) if self._users else None
        return Rows(times, values, users, self._roster, tally, self._times.ticks_per_s)

    def _merged_users(self) -> Iterator[str]:
        request, head = self._request, self._head
        for index, examples in self._identifiers.items():
            if len(examples.texts) > 1:
                as_user = request.columns_line(dict(request.columns) | {"user": head.name(index)})
                only_one = request.filter_line(head.name(index), next(iter(examples.texts)))
                yield (
                    f"{head.label(index)} holds {examples}, yet all rows are read as one user's. "
                    f"If it tells users apart, add {as_user}; or keep one, as in {only_one}"
                )


def _passes(column: Column, wanted: tuple[str, ...]) -> Flags:
    """Text is compared in any case, and numbers by value."""
    texts = pa.array([text.strip().lower().replace('"', '""') for text in wanted])
    passes = np.array(pc.is_in(pc.utf8_lower(column.texts), texts))
    # A double cannot tell apart identifiers of more than 15 digits.
    if numbers := [t for t in wanted if re.fullmatch(NUMBER, t) and len(t) <= 15]:
        passes |= np.isin(as_numbers(column), [float(t.replace(",", ".")) for t in numbers])
    return column.where(passes)


def _check_widths(block: Block, data: Flags, head: Head, request: Request, read: int) -> None:
    """Refuse a row whose cells may have slipped into the wrong columns."""
    if headings.known_writer(head.headings) and headings.plain(head.headings[-1]) == "info":
        return  # Wireshark may leave quotes in its last column unescaped.
    numbered = sum(isinstance(name, int) for _, name in request.columns) > 1
    named = max((i + 1 for i, heading in enumerate(head.headings) if heading), default=0)
    width = max(named, head.usual_width) if numbered or not named else named
    wrong = block.widths > width
    if wrong.any():
        # An empty cell too many is a separator at the end, unless a decimal comma made it.
        points = any(re.fullmatch(r"-?\d+\.\d+", cell) for row in head.sample[:20] for cell in row)
        unread = width > read and head.delimiter == "," and not points
        wrong = block.filled_beyond(width) | (
            unread & (block.widths > max(width, len(head.headings)))
        )
    cause = "a separator inside a cell needs quotes"
    if head.delimiter == ",":
        cause = "a decimal comma needs quotes, or semicolons between the cells"
    elif head.delimiter == " ":
        wrong |= block.widths < width
        cause = "between spaces, an empty cell needs a mark such as -, and a space needs quotes"
    if (wrong := wrong & data).any():
        row = wrong.argmax()
        expected = f"under {width} headings" if width == named else f"where most rows have {width}"
        raise InputError(f"row {block.lines[row]}: {block.widths[row]} cells {expected}; {cause}")
