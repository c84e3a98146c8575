"""The rows of a table that a scenario asks for, and a count of those left out."""

import re
from collections.abc import Iterator, Mapping
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lte_sim.arrays import Flags, Floats, Integers
from lte_sim.errors import InputError
from lte_sim.files.request import Request
from lte_sim.files.samples import Roster, Rows, Tally
from lte_sim.files.tables.body import read_body
from lte_sim.files.tables.column import Column
from lte_sim.files.tables.head import MISSING, NUMBER, Head, read_head
from lte_sim.files.tables.headings import folded
from lte_sim.files.tables.layout import Layout, find_layout
from lte_sim.files.tables.numbers import check_decimal_mark, read_numbers
from lte_sim.files.tables.time_formats import time_format
from lte_sim.files.tables.times import clock_times, counted_times, kept_times_s

_MOST_EXAMPLES = 6


def read_rows(text: str, request: Request) -> Rows:
    """A row is `used` if it passes the filters, and `kept` if it also has all its values."""
    head = read_head(text, request)
    layout = find_layout(head, request)
    columns, passed_over = read_body(text, head, layout, request)
    used = _filter(columns, head, layout, request)

    time, numeric = _time_column(columns, layout), [columns[i] for i in layout.values.values()]
    form = time_format(head.cells(layout.time))
    if form in ("clock", "date"):
        times = clock_times(time, used)
    else:
        times = counted_times(time, layout.time_role, form, used)
        numeric.append(time)
    values = {role: read_numbers(columns[i], role, used) for role, i in layout.values.items()}

    kept = used & _complete(times.readings_s[0], values)
    if not kept.any():
        labels = " or ".join(map(head.label, (layout.time, *layout.values.values())))
        raise InputError(f"every row has a missing value in {labels}")
    roster, users = Roster(), None
    if "user" in layout.columns:
        users = _user_codes(columns[layout.columns["user"]], kept, roster)
    check_decimal_mark(numeric, used, head.delimiter)

    tally = Tally(used.size, filtered=int((~used).sum()), missing=int((used & ~kept).sum()))
    tally.notes += _notes(head, layout, times.shifted, passed_over)
    tally.doubts += _mixed_users(columns, kept, head, layout, request)
    if users is None and not layout.filters:
        read = layout.columns.values()
        tally.unread += [name for i, name in enumerate(head.headings) if name and i not in read]
    values = {role: numbers[kept] for role, numbers in values.items()}
    return Rows(kept_times_s(times, time, kept), values, users, roster, tally)


def _filter(columns: Mapping[int, Column], head: Head, layout: Layout, request: Request) -> Flags:
    """The rows that pass every filter. Text is compared in any case, and numbers by value."""
    every_row = np.ones(columns[layout.time].lines.size, bool)
    used = every_row.copy()
    for index, wanted in layout.filters:
        passes = columns[index].is_one_of([text.strip() for text in wanted])
        # A double cannot tell apart identifiers of more than 15 digits.
        if numbers := [text for text in wanted if re.fullmatch(NUMBER, text) and len(text) <= 15]:
            values = [float(number.replace(",", ".")) for number in numbers]
            passes |= np.isin(columns[index].numbers(), values)
        used &= passes
    if not used.any():
        held = "; ".join(
            f"{head.label(index)} holds {_listed(_examples(columns[index], every_row))}"
            for index in dict(layout.filters)
        )
        raise InputError(f"no row passes {request.kind}_filter: {held}")
    return used


def _time_column(columns: Mapping[int, Column], layout: Layout) -> Column:
    """With its dates, if they have a column of their own."""
    time = columns[layout.time]
    if layout.date is None:
        return time
    joined = pc.binary_join_element_wise(columns[layout.date].cells, time.cells, " ")
    return Column.of(joined, time.lines)


def _complete(times_s: Floats, values: Mapping[str, Floats]) -> Flags:
    complete = ~np.isnan(times_s)
    for numbers in values.values():
        complete &= ~np.isnan(numbers)
    if "latitude" in values:  # A receiver with no fix logs 0, 0.
        complete &= (values["latitude"] != 0) | (values["longitude"] != 0)
    return complete


def _user_codes(column: Column, kept: Flags, roster: Roster) -> Integers:
    """Names that look alike are one user's, and so are 7, 07 and 7.0."""
    if cell := column.first(kept & column.is_one_of([""])):
        raise InputError(f"row {cell.line}: user is empty")
    codes = {}
    for text in column.distinct(kept):
        whole = re.fullmatch(r"0*(\d{1,18})([.,]0+)?", folded(text))
        codes[text] = roster.code(whole[1] if whole else folded(text))
    places = pc.index_in(column.texts, pa.array(list(codes))).fill_null(0)
    return column.for_rows(np.array(list(codes.values()), np.int16)[places])[kept]


def _notes(head: Head, layout: Layout, shifted: str, passed_over: int) -> Iterator[str]:
    yield ", ".join(f"{role} from {head.label(i)}" for role, i in layout.columns.items())
    yield from (f"took {assumed}" for assumed in layout.assumed)
    if shifted:
        yield f"{shifted} count from the file's earliest row"
    if passed_over:
        yield f"comments and repeated headings passed over: {passed_over:,}"


def _mixed_users(
    columns: Mapping[int, Column], kept: Flags, head: Head, layout: Layout, request: Request
) -> Iterator[str]:
    """A warning about the first column that seems to tell users apart, but is not read."""
    for index in layout.identifiers:
        if len(examples := _examples(columns[index], kept)) > 1:
            as_user = request.columns_line(dict(request.columns) | {"user": head.name(index)})
            only_one = request.filter_line(head.name(index), examples[0])
            yield (
                f"{head.label(index)} holds {_listed(examples)}, yet all rows are read as one "
                f"user's. If it tells users apart, add {as_user}; or keep one, as in {only_one}"
            )
            return


def _examples(column: Column, rows: Flags) -> list[str]:
    """The first distinct texts of these rows: one more than a message lists, if there are."""
    texts = islice(column.distinct(rows & ~column.matches(MISSING)), _MOST_EXAMPLES + 1)
    return list(dict.fromkeys(text[:60] for text in texts))


def _listed(examples: list[str]) -> str:
    more = " and more" if len(examples) > _MOST_EXAMPLES else ""
    return ", ".join(map(repr, examples[:_MOST_EXAMPLES])) + more or "nothing"
