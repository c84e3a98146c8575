"""The rows of a table that a scenario asks for, and a count of those left out."""

import re
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lte_sim.scenario.files.request import KINDS, FileRequest
from lte_sim.scenario.files.samples import Rows, Tally, UserRoster
from lte_sim.scenario.files.tables.bad_cells import BadCells
from lte_sim.scenario.files.tables.column import Column
from lte_sim.scenario.files.tables.head import MISSING, NUMBER
from lte_sim.scenario.files.tables.headings import folded, identifiers, lookalike
from lte_sim.scenario.files.tables.numbers import check_decimal_mark, read_numbers
from lte_sim.scenario.files.tables.table import TextTable
from lte_sim.scenario.files.tables.time_formats import is_packed_clock, time_format
from lte_sim.scenario.files.tables.times import Times, clock_times, counted_times, kept_times_s
from lte_sim.support.arrays import Flags, Floats, Integers
from lte_sim.support.errors import InputError

_MOST_EXAMPLES = 6
_DOTTED_NAME = r"\d+[.,]0*[1-9]\d*"  # Among such names, 1.1 is not 1.10, and 1.0 is not 1.


class Selection(NamedTuple):
    """A row is `used` if it passes the filters, and `kept` if it also has all that it needs."""

    used: Flags
    kept: Flags
    values: dict[str, Floats]  # Of the kept rows, by role. An optional one may be NaN.
    tally: Tally


class Mixture(NamedTuple):
    """A column that seems to tell rows apart, yet is neither read nor filtered on."""

    name: str | int
    holds: str  # A phrase that lists its first values.
    filter_line: str  # It keeps the first of them.


def read_rows(table: TextTable, request: FileRequest) -> Rows:
    """From a table that has a time in each row."""
    _, kept, values, tally = select(table, request)
    head = table.head
    layout = table.layout
    roster = UserRoster(request.kind)
    users = None
    if "user" in layout.columns:
        users = _user_codes(_user_column(table), kept, roster)
    if mixed := mixture(table, kept, request):
        as_user = request.columns_line(dict(request.columns) | {"user": mixed.name})
        tally.doubts.append(
            f"{mixed.holds}, yet all rows are read as one user's. If it tells users apart, "
            f"add {as_user}; or keep one, as in {mixed.filter_line}"
        )
    elif users is None and not layout.filters:
        read = layout.columns.values()
        tally.unread = [name for i, name in enumerate(head.headings) if name and i not in read]
    if "speed_mps" in values:
        values["speed_kph"] = 3.6 * values.pop("speed_mps")
    return Rows(values.pop("time_s"), values, users, roster, tally)


def select(table: TextTable, request: FileRequest) -> Selection:
    """Any time is among the values, as `time_s`."""
    head, layout, columns, _ = table
    used = _filter(table, request)
    bad = BadCells(used)
    numeric = {role: columns[i] for role, i in layout.values.items()}
    values = {r: read_numbers(cells, r, layout.units.get(r), bad) for r, cells in numeric.items()}
    optional = {role for roles in KINDS[request.kind].extras for role in roles}
    kept = used & _complete({r: numbers for r, numbers in values.items() if r not in optional})
    times = None
    if role := layout.time_role:
        time = table.first_column
        form = time_format(head.cells(layout.first))
        said_seconds = role == "time_s" and not head.unit(layout.first, role)
        misnamed = said_seconds and is_packed_clock(time.numbers())
        if form in ("clock", "date") or misnamed or (role == "time" and not form):
            times = clock_times(time := _clock_column(table), bad)
        else:
            times = counted_times(time, role, layout.units.get(role), form, bad)
            times.readings_s[0] /= request.frames_per_s or 1
            numeric[role] = time
        if misnamed and not request.was_run:
            raise InputError(
                f"{head.label(layout.first)} steps as a clock does, HHMMSS, and not as seconds. "
                f"In {request.kind}_columns name it as time, and count start_s from its first row"
            )
        if misnamed:  # Up to 0.4 it counted on from the earliest row's number.
            first_s = table.first_column.numbers()[np.nanargmin(times.readings_s[0])]
            times = Times([first_s + reading_s for reading_s in times.readings_s])
        kept &= ~np.isnan(times.readings_s[0])
    doubts = bad.warnings(table.first_column.lines)
    if not kept.any():
        needed = [i for r, i in layout.columns.items() if r not in (*optional, "user", "site")]
        raise InputError(f"every row has a missing value in {' or '.join(map(head.label, needed))}")
    check_decimal_mark(numeric, used & ~bad.rows, head.delimiter)

    tally = Tally(
        rows=used.size,
        filtered=int((~used).sum()),
        missing=int((used & ~kept & ~bad.rows).sum()),
        bad=int((bad.rows & ~kept).sum()),
        notes=list(_notes(table, times)),
        doubts=[*doubts, *_lookalikes(table)],
        offers=layout.offers,
    )
    values = {role: numbers[kept] for role, numbers in values.items()}
    if times:
        values["time_s"] = kept_times_s(times, time, kept)
    return Selection(used, kept, values, tally)


def _filter(table: TextTable, request: FileRequest) -> Flags:
    """The rows that pass every filter. Text is compared in any case, and numbers by value."""
    head, layout, columns, _ = table
    every_row = np.ones(table.first_column.lines.size, bool)
    used = every_row.copy()
    names = [*map(layout.columns.get, ("user", "site")), *identifiers(head.headings, "track")]
    for index, wanted in layout.filters:
        passes = columns[index].is_one_of([text.strip() for text in wanted])
        # A double cannot tell apart identifiers of more than 15 digits.
        numbers = [text for text in wanted if re.fullmatch(NUMBER, text) and len(text) <= 15]
        if numbers and not (index in names and columns[index].matches(_DOTTED_NAME).any()):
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


def _clock_column(table: TextTable) -> Column:
    """With colons in HHMMSS, and with its dates if they have a column of their own."""
    time, date = table.first_column, table.layout.date
    if not time_format(table.head.cells(table.layout.first)):
        time = time.replaced(r"^\d{1,6}([.,]\d+)?$", r"00000\0")  # Spreadsheets drop zeros.
        time = time.replaced(r"^0*(\d\d)(\d\d)(\d\d)([.,]\d+)?$", r"\1:\2:\3\4")
    # A date without its time would be read as midnight.
    return time if date is None else table.columns[date].joined(time, time.matches(MISSING))


def _complete(values: Mapping[str, Floats]) -> Flags:
    complete = np.logical_and.reduce([~np.isnan(numbers) for numbers in values.values()])
    if "latitude" in values:  # A receiver with no fix logs 0, 0.
        complete &= (values["latitude"] != 0) | (values["longitude"] != 0)
    return complete


def _user_column(table: TextTable) -> Column:
    """A pedestrian who has a vehicle's name is another user. SUMO gives it an edge, and no lane."""
    users = table.columns[table.layout.columns["user"]]
    for i in table.layout.clues:
        mark = ".+" if table.head.heading(i) == "vehicle_edge" else "(?i)(.*[_ ])?(ped|person).*"
        walks = table.columns[i].matches(mark)
        if (namesakes := walks & users.is_one_of([*users.distinct(~walks)])).any():
            renamed = users.replaced(".+", r"person \0").cells
            return Column.of(pc.if_else(namesakes, renamed, users.cells), users.lines)
    return users


def _user_codes(column: Column, kept: Flags, roster: UserRoster) -> Integers:
    """Names that look alike are one user's, and so are 7, 07 and 7.0."""
    if cell := column.first(kept & column.is_one_of([""])):
        raise InputError(f"row {cell.line}: user is empty")
    codes = {}
    zeros = "" if column.matches(_DOTTED_NAME).any() else "([.,]0+)?"
    for text in column.distinct(kept):
        whole = re.fullmatch(r"0*(\d{1,18})" + zeros, folded(text))
        codes[text] = roster.code(whole[1] if whole else folded(text))
    places = pc.index_in(column.texts, pa.array(list(codes))).fill_null(0)
    return column.for_rows(np.array(list(codes.values()), np.int16)[places])[kept]


def _notes(table: TextTable, times: Times | None) -> Iterator[str]:
    head, layout, _, passed_over = table
    yield ", ".join(f"{role} from {head.label(i)}" for role, i in layout.columns.items())
    yield from (f"{role}'s sign from {head.label(i)}" for role, i in layout.sides.items())
    yield from (f"took {assumed}" for assumed in layout.assumed)
    if times and times.shifted:
        yield f"{times.shifted} count from the file's earliest row"
    if passed_over:
        yield f"comments and repeated headings passed over: {passed_over:,}"


def _lookalikes(table: TextTable) -> Iterator[str]:
    for role, i in table.layout.columns.items():
        if held := lookalike(table.head.heading(i), role):
            yield f"{table.head.label(i)} is read as {role}, but seems to be {held}"


def mixture(table: TextTable, kept: Flags, request: FileRequest) -> Mixture | None:
    """The first such column, if there is any."""
    for index in table.layout.identifiers:
        if len(examples := _examples(table.columns[index], kept)) > 1:
            name = table.head.name(index)
            holds = f"{table.head.label(index)} holds"
            only_first = request.filter_line(name, examples[0])
            return Mixture(name, f"{holds} {_listed(examples)}", only_first)
    return None


def _examples(column: Column, rows: Flags) -> list[str]:
    """The first distinct texts of these rows: one more than a message lists, if there are."""
    texts = islice(column.distinct(rows & ~column.matches(MISSING)), _MOST_EXAMPLES + 1)
    return list(dict.fromkeys(text[:60] for text in texts))


def _listed(examples: list[str]) -> str:
    more = " and more" if len(examples) > _MOST_EXAMPLES else ""
    return ", ".join(map(repr, examples[:_MOST_EXAMPLES])) + more or "nothing"
