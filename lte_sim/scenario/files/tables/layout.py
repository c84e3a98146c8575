"""Which column holds what. Where the file does not settle that, the scenario is asked to."""

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from lte_sim.scenario.files.cell_ids import enodeb
from lte_sim.scenario.files.request import KINDS, TILTS, TIMES, FileRequest
from lte_sim.scenario.files.tables import headings
from lte_sim.scenario.files.tables.advice import advice, contents, offer
from lte_sim.scenario.files.tables.degrees import find_sides
from lte_sim.scenario.files.tables.head import Head
from lte_sim.scenario.files.tables.headings import COUNTER, RELATED
from lte_sim.scenario.files.tables.needs import ColumnNeed, find_need, settled
from lte_sim.scenario.files.tables.networks import names_networks
from lte_sim.scenario.files.tables.time_formats import is_date, time_format
from lte_sim.scenario.files.tables.units import QUANTITIES, is_own_unit
from lte_sim.support.errors import InputError
from lte_sim.support.wording import did_you_mean


class ColumnLayout(NamedTuple):
    """Columns count from 0."""

    columns: dict[str, int]  # By role: any time, then the values, and any user or site.
    units: dict[str, str]  # By role, where a heading states another unit than the role's own.
    filters: list[tuple[int, tuple[str, ...]]]
    date: int | None  # A column of dates beside one of clock times.
    identifiers: list[int]  # Columns that may tell users or carriers apart, and are not read.
    assumed: list[str]  # Each unit that the role's name does not give, and why it was taken.
    offers: list[str]  # For each optional column that is not read, how to have it read.
    sides: dict[str, int]  # The columns of hemispheres, by the role of their degrees.
    clues: list[int]  # Columns that may say which cell, or what kind of user, a row is.

    @property
    def first(self) -> int:
        """The time's column, or else the first value's. Every row of data has a cell there."""
        return next(iter(self.columns.values()))

    @property
    def time_role(self) -> str | None:
        return next((role for role in (*TIMES, "frame") if role in self.columns), None)

    @property
    def values(self) -> dict[str, int]:
        return {r: i for r, i in self.columns.items() if r not in (self.time_role, "user", "site")}

    @property
    def needed(self) -> set[int]:
        needed = {*self.columns.values(), *dict(self.filters), *self.identifiers, *self.clues}
        return needed.union(self.sides.values(), [] if self.date is None else [self.date])


def find_layout(head: Head, request: FileRequest) -> ColumnLayout:
    kind = KINDS[request.kind]
    given = {role: _locate(head, name, f"{request.kind}_columns") for role, name in request.columns}
    given |= _both_tilts(head, given) if request.kind == "sites" else {}
    needs = [_time(head, request, given)] if kind.times else []
    times = [option.column or 0 for need in needs for option in need.options[:1]]
    time_cells = head.cells(times[0]) if times else []
    wall_clock = time_format(time_cells) is not None and not needs[0].doubt
    needs += [find_need(head, roles, given, wall_clock) for roles in _value_roles(head, request)]
    unread = []
    for roles in kind.extras:
        need = find_need(head, roles, given, wall_clock)
        if not given.keys().isdisjoint(roles) or (kind.finds_extras and not need.doubt):
            needs.append(need)
        elif need.options and need.options[0].column is not None:
            unread.append(need)
    needs += _owner(head, request, given, time_cells)
    if any(need.doubt for need in needs):
        raise InputError(advice(head, request, needs))

    columns = {role: column or 0 for need in needs for role, column in need.options}
    for role, other in itertools.combinations(columns, 2):
        if columns[role] == columns[other]:
            raise InputError(f"{head.label(columns[role])} cannot hold both {role} and {other}")
    key = f"{request.kind}_filter"
    filters = [(_locate(head, name, key), wanted) for name, wanted in request.filters]
    dates = [i for i in headings.named_columns(head.headings, "date") if is_date(head.cells(i))]
    identifiers = headings.identifiers(head.headings, request.kind, flows=True)
    clues = headings.matching(head.headings, headings.CLUES.get(request.kind, "(?!)"))
    if request.kind == "sites":
        others = [i for i in range(head.width) if i not in columns.values()]
        identifiers += [i for i in others if names_networks(head, i)]
        tilts = [i for i in headings.matching(head.headings, headings.ANY_TILT) if i in others]
        if "downtilt_deg" in columns and len(tilts) == 1:
            unread.append(settled("added_tilt_deg", tilts[0]))
        clues += [i for i in others if not head.headings and any(map(enodeb, head.cells(i)))]
    sides, doubts = find_sides(head, columns) if "latitude" in columns else ({}, [])
    if "person_x" in head.headings and "x_m" in columns and "x_m" not in given:  # SUMO's xml2csv.
        line = request.columns_line({"x_m": "person_x", "y_m": "person_y", "user": "person_id"})
        doubts.append(f"its pedestrians are not read. For them, add a group with {line}")
    units = dict(_other_units(head, columns))
    honoured = [f"{head.label(columns[role])} in the unit that it states" for role in units]
    return ColumnLayout(
        columns=columns,
        units=units,
        filters=filters,
        date=dates[0] if dates and time_format(time_cells) in ("clock", None) else None,
        identifiers=[] if "user" in columns else [i for i in identifiers if i not in dict(filters)],
        assumed=[need.assumed for need in needs if need.assumed] + honoured,
        offers=[offer(head, request, need) for need in unread] + doubts,
        sides=sides,
        clues=clues,
    )


def _time(head: Head, request: FileRequest, given: dict[str, int]) -> ColumnNeed:
    """Frames take the place of a time if the scenario gives their rate."""
    role = next((role for role in (*TIMES, "frame") if role in given), None)
    if role and request.frames_per_s and headings.matching([head.heading(given[role])], COUNTER):
        return settled("frame", given[role])
    if role and (role == "frame") != bool(request.frames_per_s):
        raise InputError("frame in track_columns goes with a rate, such as frames_per_s = 25")
    return find_need(head, ["frame"] if request.frames_per_s else TIMES, given, wall_clock=False)


def _both_tilts(head: Head, given: dict[str, int]) -> dict[str, int]:
    """The electrical and the mechanical one, unless a column is known to be the whole."""
    parts = [headings.matching(head.headings, pattern) for pattern in headings.TILT_PARTS]
    if any(len(part) != 1 for part in parts) or not find_need(head, TILTS, given, False).doubt:
        return {}
    return {role: column for role, (column,) in zip(TILTS, parts, strict=True)}


def _other_units(head: Head, columns: dict[str, int]) -> Iterator[tuple[str, str]]:
    """A unit in the file wins over the unit in the name of its role."""
    for role, column in columns.items():
        unit = head.unit(column, role)
        if unit and unit not in QUANTITIES[role].sizes:
            raise InputError(
                f"{head.label(column)} is in {unit}, by its heading or cells, and {role} cannot be "
                "read from that. Name another column or another key, or correct the unit"
            )
        if unit and not is_own_unit(unit, role):
            yield role, unit


def _owner(
    head: Head, request: FileRequest, given: dict[str, int], times: list[str]
) -> list[ColumnNeed]:
    """The column that says whose a row is, if there is one."""
    role = KINDS[request.kind].owner
    matches = headings.best_matches(head.headings, [role])
    if role == "site" and role not in given:  # Its number and its name do equally well.
        return [settled(role, match.column) for match in matches[:1]]
    if role in given or matches:
        return [find_need(head, [role], given, wall_clock=False)]
    return _vehicle(head, times) if request.kind == "track" else []


def _vehicle(head: Head, times: list[str]) -> list[ColumnNeed]:
    """Mixed tracks would zigzag, so a vehicle's name is used, unless it only numbers the rows."""
    for column in headings.identifiers(head.headings, "track")[:1]:
        names = head.cells(column)
        if len(set(names)) < len(names) or (names and len(set(times)) < len(times) / 2):
            return [settled("user", column)]
    return []


def _value_roles(head: Head, request: FileRequest) -> list[tuple[str, ...]]:
    """For each column of values, the roles that it may have."""
    choices = KINDS[request.kind].values
    given = dict(request.columns)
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
        if 1 <= int(name) <= head.width:
            return int(name) - 1
        raise InputError(f"{key}: there is no column {name}. {contents(head)}")
    near = did_you_mean(str(name), head.headings)
    hint = f"; did you mean {near!r}?" if near else "."
    raise InputError(f"{key}: no column is headed {name!r}{hint} {contents(head)}")
