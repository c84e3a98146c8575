"""Which column holds what. Where the file does not settle that, the scenario is asked to."""

import itertools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from lte_sim.errors import InputError
from lte_sim.files.request import KINDS, TIMES, Request
from lte_sim.files.tables import headings
from lte_sim.files.tables.head import NUMBER, Head
from lte_sim.files.tables.headings import BARE, CONVERTED, OWN, RELATED, STATED, Match
from lte_sim.files.tables.time_formats import UNIX_UNITS, is_date, time_format
from lte_sim.files.tables.units import QUANTITIES, is_own_unit, stated_unit
from lte_sim.limits import LOWEST_SNR_DB
from lte_sim.wording import did_you_mean

_UNITS = {
    "time": "a clock or a date",
    "time_s": "in seconds",
    "time_ms": "in milliseconds",
    "snr_db": "in dB",
    "snr_linear": "a power ratio",
    "size_bytes": "in bytes",
    "x_m": "x in metres",
    "y_m": "y in metres",
    "latitude": "latitude in degrees",
    "longitude": "longitude in degrees",
    "speed_kph": "the speed in km/h",
    "speed_mps": "the speed in m/s",
    "azimuth_deg": "the compass bearing in degrees",
    "height_m": "the height above the ground in metres",
    "power_dbm": "the sector's whole power in dBm",
    "downtilt_deg": "the whole downward tilt in degrees",
}
_UNIT_KNOWN = (OWN, STATED, CONVERTED)
_HIGHEST_MEASURED_DB, _MOST_LINES, _MOST_HEADINGS = 60, 8, 60
_DAY_NUMBERS = (36_526, 55_153)  # The years 2000 to 2050.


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


class _Option(NamedTuple):
    """A role, and the column that may have it. That is None if only the user can say."""

    role: str
    column: int | None


class _Need(NamedTuple):
    """One column that the table must have. Without a `doubt`, the only option is the answer."""

    options: list[_Option]
    doubt: str = ""
    assumed: str = ""


def _settled(role: str, column: int, assumed: str = "") -> _Need:
    return _Need([_Option(role, column)], assumed=assumed)


def find_layout(head: Head, request: Request) -> Layout:
    kind = KINDS[request.kind]
    given = {role: _locate(head, name, f"{request.kind}_columns") for role, name in request.columns}
    needs = [_need(head, kind.times, given, wall_clock=False)] if kind.times else []
    times = [option.column or 0 for need in needs for option in need.options[:1]]
    time_cells = head.cells(times[0]) if times else []
    wall_clock = time_format(time_cells) is not None and not needs[0].doubt
    needs += [_need(head, roles, given, wall_clock) for roles in _value_roles(head, request)]
    unread = []
    for roles in kind.extras:
        need = _need(head, roles, given, wall_clock)
        if not given.keys().isdisjoint(roles) or (kind.finds_extras and not need.doubt):
            needs.append(need)
        elif need.options[0].column is not None:
            unread.append(need)
    needs += _owner(head, request, given, time_cells)
    if any(need.doubt for need in needs):
        raise InputError(_advice(head, request, needs))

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
        offers=[_offer(head, request, need) for need in unread],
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


def _owner(head: Head, request: Request, given: dict[str, int], times: list[str]) -> list[_Need]:
    """The column that says whose a row is, if there is one."""
    role = KINDS[request.kind].owner
    matches = headings.best_matches(head.headings, [role])
    if role == "site" and role not in given:  # Its number and its name do equally well.
        return [_settled(role, match.column) for match in matches[:1]]
    if role in given or matches:
        return [_need(head, [role], given, wall_clock=False)]
    return _vehicle(head, times) if request.kind == "track" else []


def _vehicle(head: Head, times: list[str]) -> list[_Need]:
    """Mixed tracks would zigzag, so a vehicle's name is used, unless it only numbers the rows."""
    for column in headings.identifiers(head.headings, "track")[:1]:
        names = head.cells(column)
        if len(set(names)) < len(names) or (names and len(set(times)) < len(times) / 2):
            return [_settled("user", column)]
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
        raise InputError(f"{key}: there is no column {name}. {_contents(head)}")
    near = did_you_mean(str(name), head.headings)
    hint = f"; did you mean {near!r}?" if near else "."
    raise InputError(f"{key}: no column is headed {name!r}{hint} {_contents(head)}")


def _need(head: Head, roles: Sequence[str], given: dict[str, int], wall_clock: bool) -> _Need:
    for role in roles:
        if role == "time" and role in given:
            need = _without_unit(head, Match(role, given[role], BARE), roles, wall_clock)
            return need if need.options else _settled("time_s", given[role])  # To be refused.
        if role in given:
            return _settled(role, given[role])
    free = ["" if i in given.values() else text for i, text in enumerate(head.headings)]
    matches = headings.best_matches(free, roles)
    if len(matches) == 1 and matches[0].sureness in _UNIT_KNOWN:
        return _settled(matches[0].role, matches[0].column)
    if len(matches) == 1 and matches[0].sureness == BARE:
        return _without_unit(head, matches[0], roles, wall_clock)
    options: list[_Option] = []
    for match in matches:
        if match.sureness in _UNIT_KNOWN:
            options.append(_Option(match.role, match.column))
        else:
            options += _without_unit(head, match, roles, wall_clock=False).options
    what = "the time" if roles == TIMES else " or ".join(roles)
    if options and matches[0].sureness < RELATED:
        return _Need(options, f"more than one column could be {what}")
    units = [role for role in roles if role != "time" or not head.sample]
    return _Need(options or [_Option(role, None) for role in units], f"no heading gives {what}")


def _without_unit(head: Head, match: Match, roles: Sequence[str], wall_clock: bool) -> _Need:
    """A column whose name does not fix its unit is read only if the file settles that."""
    cells, label = head.cells(match.column), head.label(match.column)
    measured = [role for role in roles if role in QUANTITIES]
    heading = head.heading(match.column)
    unit = next(filter(None, (stated_unit(heading, role) for role in measured)), None)
    if match.role == "time" and (not cells or _is_wall_clock(time_format(cells), unit)):
        return _settled("time", match.column)
    if unit:
        fitting = [role for role in measured if unit in QUANTITIES[role].sizes]
        fitting.sort(key=lambda role: not is_own_unit(unit, role))
        return _Need([_Option(role, match.column) for role in fitting[:1]])
    if writer := headings.known_writer(head.headings):
        role = writer.roles.get(headings.plain(str(head.name(match.column))), "")
        if role in roles:
            why = f"{label} {_UNITS[role]}, as {writer.name} writes it"
            return _settled(role, match.column, why)
    numbers = [float(cell.replace(",", ".")) for cell in cells if re.fullmatch(NUMBER, cell)]
    if match.role == "snr_db":
        # A lone -1 may mark a gap in a ratio. Larger marks, such as 2147483647, are no values.
        if any(LOWEST_SNR_DB <= number < 0 and number != -1 for number in numbers):
            return _settled("snr_db", match.column, f"{label} in dB, as it has values below 0")
        if wall_clock and not any(_HIGHEST_MEASURED_DB < number < 999 for number in numbers):
            why = "as phones log it; if it is a power ratio, name it as snr_linear"
            return _settled("snr_db", match.column, f"{label} in dB, {why}")
    options = [_Option(role, match.column) for role in roles if role != "time"]
    doubt = f"{label} lacks a unit"
    if match.role == "time" and numbers and _DAY_NUMBERS[0] < min(numbers) < _DAY_NUMBERS[1]:
        doubt += " (if it holds a spreadsheet's day numbers, export them as dates instead)"
    return _Need(options, doubt)


def _is_wall_clock(form: str | None, unit: str | None) -> bool:
    """A count of microseconds can be as large as Unix time in seconds, so a heading goes first."""
    if form in UNIX_UNITS and unit:
        return QUANTITIES["time_s"].sizes.get(unit, 0) * UNIX_UNITS[form] > 0.5
    return form is not None


def _condition(head: Head, option: _Option) -> str:
    role, column = option
    if column is None:
        return f"that column is {_UNITS[role]}"
    unit = stated_unit(head.heading(column), role) if role in QUANTITIES else None
    if unit and not is_own_unit(unit, role):
        return f"{head.label(column)} is the right column; it is converted from {unit}"
    return f"{head.label(column)} is {_UNITS[role]}"


def _offer(head: Head, request: Request, need: _Need) -> str:
    options = need.options[:_MOST_LINES]
    lines = [
        request.columns_line(dict(request.columns) | {option.role: head.name(option.column or 0)})
        + f" if {_condition(head, option)}"
        for option in options
    ]
    labels = dict.fromkeys(head.label(option.column or 0) for option in options)
    return f"{' or '.join(labels)} is not read. To use it, add {'; or '.join(lines)}"


def _contents(head: Head) -> str:
    cells = head.headings or (head.sample[0] if head.sample else [])
    shown = [repr(cell[:40]) for cell in cells[:_MOST_HEADINGS]]
    if not head.headings:
        shown = [f"{number}: {cell}" for number, cell in enumerate(shown, 1)]
    listed = ", ".join(shown + ["..."] * (len(cells) > _MOST_HEADINGS))
    if head.headings:
        return f"Its headings are {listed}"
    return f"It has no heading row, so columns go by number. The first row is {listed}"


def _advice(head: Head, request: Request, needs: list[_Need]) -> str:
    """One line to paste for each reading that the file allows, with what that line assumes."""
    # The lines name a likely user column too, or the SNRs of several users would be averaged.
    likely = headings.identifiers(head.headings, "snr")[:1] if request.kind == "snr" else []
    users = [i for i in likely if len(set(head.cells(i))) > 1]
    lines = []
    for options in itertools.islice(itertools.product(*(n.options for n in needs)), _MOST_LINES):
        named = {role: "?" if i is None else head.name(i) for role, i in options}
        if users:
            named.setdefault("user", head.name(users[0]))
        conditions = [
            _condition(head, option)
            for need, option in zip(needs, options, strict=True)
            if need.doubt and option.role in _UNITS
        ]
        comment = f"  # if {' and '.join(conditions)}" if conditions else ""
        lines.append(f"\n    {request.columns_line(named)}{comment}")
    doubts = [need.doubt for need in needs if need.doubt]
    only = "only " if len(doubts) == 1 and doubts[0].endswith("lacks a unit") else ""
    blank = any(i is None for need in needs for _, i in need.options)
    fill = ', with a heading or a column\'s number for each "?"' if blank else ""
    table = "[cell]" if request.kind == "sites" else "[[users]]"
    return (
        f"{only}{', and '.join(doubts)}. {_contents(head)}. "
        f"Add to {table} the line that is true{fill}:{''.join(lines)}"
    )
