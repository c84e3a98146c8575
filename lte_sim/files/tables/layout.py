"""Which column holds what. Where the file does not settle that, the scenario is asked to."""

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from lte_sim.errors import InputError
from lte_sim.files.request import KINDS, TIMES, Request
from lte_sim.files.tables import headings
from lte_sim.files.tables.advice import advice, contents, offer
from lte_sim.files.tables.head import Head
from lte_sim.files.tables.headings import RELATED
from lte_sim.files.tables.needs import Need, find_need, settled
from lte_sim.files.tables.time_formats import is_date, time_format
from lte_sim.files.tables.units import QUANTITIES, is_own_unit, stated_unit
from lte_sim.wording import did_you_mean


class Layout(NamedTuple):
    """Columns count from 0."""

    columns: dict[str, int]  # By role: any time, then the values, and any user or site.
    units: dict[str, str]  # By role, where a heading states another unit than the role's own.
    filters: list[tuple[int, tuple[str, ...]]]
    date: int | None  # A column of dates beside one of clock times.
    identifiers: list[int]  # Columns that may tell users or carriers apart, and are not read.
    assumed: list[str]  # Each unit that the role's name does not give, and why it was taken.
    offers: list[str]  # For each optional column that is not read, how to have it read.

    @property
    def first(self) -> int:
        """The time's column, or else the first value's. Every row of data has a cell there."""
        return next(iter(self.columns.values()))

    @property
    def time_role(self) -> str | None:
        return next((role for role in TIMES if role in self.columns), None)

    @property
    def values(self) -> dict[str, int]:
        return {r: i for r, i in self.columns.items() if r not in (*TIMES, "user", "site")}

    @property
    def needed(self) -> set[int]:
        needed = {*self.columns.values(), *dict(self.filters), *self.identifiers}
        return needed if self.date is None else needed | {self.date}


def find_layout(head: Head, request: Request) -> Layout:
    kind = KINDS[request.kind]
    given = {role: _locate(head, name, f"{request.kind}_columns") for role, name in request.columns}
    needs = [find_need(head, kind.times, given, wall_clock=False)] if kind.times else []
    times = [option.column or 0 for need in needs for option in need.options[:1]]
    time_cells = head.cells(times[0]) if times else []
    wall_clock = time_format(time_cells) is not None and not needs[0].doubt
    needs += [find_need(head, roles, given, wall_clock) for roles in _value_roles(head, request)]
    unread = []
    for roles in kind.extras:
        need = find_need(head, roles, given, wall_clock)
        if not given.keys().isdisjoint(roles) or (kind.finds_extras and not need.doubt):
            needs.append(need)
        elif need.options[0].column is not None:
            unread.append(need)
    needs += _owner(head, request, given, time_cells)
    if any(need.doubt for need in needs):
        raise InputError(advice(head, request, needs))

    columns = {role: column or 0 for need in needs for role, column in need.options}
    for role, other in itertools.combinations(columns, 2):
        if columns[role] == columns[other]:
            raise InputError(f"{head.label(columns[role])} cannot hold both {role} and {other}")
    filters = [
        (_locate(head, name, f"{request.kind}_filter"), wanted) for name, wanted in request.filters
    ]
    dates = [i for i in headings.named_columns(head.headings, "date") if is_date(head.cells(i))]
    identifiers = headings.identifiers(head.headings, request.kind, flows=True)
    units = dict(_other_units(head, columns))
    honoured = [f"{head.label(columns[role])} in its heading's unit" for role in units]
    return Layout(
        columns=columns,
        units=units,
        filters=filters,
        date=dates[0] if dates and time_format(time_cells) == "clock" else None,
        identifiers=[] if "user" in columns else [i for i in identifiers if i not in dict(filters)],
        assumed=[need.assumed for need in needs if need.assumed] + honoured,
        offers=[offer(head, request, need) for need in unread],
    )


def _other_units(head: Head, columns: dict[str, int]) -> Iterator[tuple[str, str]]:
    """A heading's unit wins over the unit in the name of its role."""
    for role, column in columns.items():
        unit = stated_unit(head.heading(column), role) if role in QUANTITIES else None
        if unit and unit not in QUANTITIES[role].sizes:
            raise InputError(
                f"{head.label(column)} is in {unit}, by its heading, and {role} cannot be read "
                "from that. Name another column or another key, or correct the heading"
            )
        if unit and not is_own_unit(unit, role):
            yield role, unit


def _owner(head: Head, request: Request, given: dict[str, int], times: list[str]) -> list[Need]:
    """The column that says whose a row is, if there is one."""
    role = KINDS[request.kind].owner
    matches = headings.best_matches(head.headings, [role])
    if role == "site" and role not in given:  # Its number and its name do equally well.
        return [settled(role, match.column) for match in matches[:1]]
    if role in given or matches:
        return [find_need(head, [role], given, wall_clock=False)]
    return _vehicle(head, times) if request.kind == "track" else []


def _vehicle(head: Head, times: list[str]) -> list[Need]:
    """Mixed tracks would zigzag, so a vehicle's name is used, unless it only numbers the rows."""
    for column in headings.identifiers(head.headings, "track")[:1]:
        names = head.cells(column)
        if len(set(names)) < len(names) or (names and len(set(times)) < len(times) / 2):
            return [settled("user", column)]
    return []


def _value_roles(head: Head, request: Request) -> list[tuple[str, ...]]:
    """For each column of values, the roles that it may have."""
    choices, given = KINDS[request.kind].values, dict(request.columns)
    if all(len(choice) == 1 for choice in choices):
        return [tuple(role for (role,) in choices)]

    def doubt(choice: tuple[str, ...]) -> int:
        matches = [headings.best_matches(head.headings, [role]) for role in choice]
        unsure = sum(found[0].sureness if found else RELATED + 1 for found in matches)
        return unsure if given.keys().isdisjoint(choice) else -1

    # Metres and degrees do not mix, so the likelier pair is taken whole.
    return [(role,) for role in min(choices, key=doubt)]


def _locate(head: Head, name: str | int, key: str) -> int:
    found = headings.named_columns(head.headings, name) if isinstance(name, str) else []
    if len(found) > 1:
        numbers = " and ".join(str(column + 1) for column in found)
        raise InputError(f"{key}: columns {numbers} are headed {name!r}; give the number of one")
    if found:
        return found[0]
    if re.fullmatch(r"\d{1,9}", str(name)):
        if 1 <= int(name) <= max(len(head.headings), head.usual_width):
            return int(name) - 1
        raise InputError(f"{key}: there is no column {name}. {contents(head)}")
    near = did_you_mean(str(name), head.headings)
    hint = f"; did you mean {near!r}?" if near else "."
    raise InputError(f"{key}: no column is headed {name!r}{hint} {contents(head)}")
