"""The lines to paste into a scenario, where a table leaves its columns open."""

import itertools

from lte_sim.scenario.files.request import FileRequest
from lte_sim.scenario.files.tables import headings
from lte_sim.scenario.files.tables.head import Head
from lte_sim.scenario.files.tables.needs import MEANINGS, ColumnNeed, Option
from lte_sim.scenario.files.tables.units import is_own_unit

_MOST_LINES, _MOST_HEADINGS = 8, 60


def _condition(head: Head, option: Option) -> str:
    role, column = option
    if column is None:
        return f"that column is {MEANINGS[role]}"
    unit = head.unit(column, role)
    if unit and not is_own_unit(unit, role):
        return f"{head.label(column)} is the right column; it is converted from {unit}"
    return f"{head.label(column)} is {MEANINGS[role]}"


def offer(head: Head, request: FileRequest, need: ColumnNeed) -> str:
    options = need.options[:_MOST_LINES]
    lines = [
        request.columns_line(dict(request.columns) | {option.role: head.name(option.column or 0)})
        + f" if {_condition(head, option)}"
        for option in options
    ]
    labels = dict.fromkeys(head.label(option.column or 0) for option in options)
    return f"{' or '.join(labels)} is not read. To use it, add {'; or '.join(lines)}"


def contents(head: Head) -> str:
    cells = head.headings or (head.sample[0] if head.sample else [])
    shown = [repr(cell[:40]) for cell in cells[:_MOST_HEADINGS]]
    if not head.headings:
        shown = [f"{number}: {cell}" for number, cell in enumerate(shown, 1)]
    if len(cells) > _MOST_HEADINGS:
        shown.append("...")
    listed = ", ".join(shown)
    if head.headings:
        return f"Its headings are {listed}"
    return f"It has no heading row, so columns go by number. The first row is {listed}"


def advice(head: Head, request: FileRequest, needs: list[ColumnNeed]) -> str:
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
            if need.doubt and option.role in MEANINGS
        ]
        comment = f"  # if {' and '.join(conditions)}" if conditions else ""
        lines.append(f"\n    {request.columns_line(named)}{comment}")
    doubts = [need.doubt for need in needs if need.doubt]
    only = "only " if len(doubts) == 1 and doubts[0].endswith("lacks a unit") else ""
    blank = any(i is None for need in needs for _, i in need.options)
    fill = ', with a heading or a column\'s number for each "?"' if blank else ""
    if request.kind == "track" and "no heading gives the time" in doubts:
        lines.append("\n    frames_per_s = 25  # or another rate, if the rows count frames")
    table = "[cell]" if request.kind == "sites" else "[[users]]"
    return (
        f"{only}{', and '.join(doubts)}. {contents(head)}. "
        f"Add to {table} the line that is true{fill}:{''.join(lines)}"
    )
