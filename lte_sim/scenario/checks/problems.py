"""Mistakes in a scenario, and the one message that lists them."""

import copy
from collections.abc import Iterable
from typing import Any, NamedTuple

from pydantic import ValidationError

from lte_sim.scenario.schema.flows import MOST_FLOWS, MOST_SLICES, Flow, Slice
from lte_sim.scenario.schema.settings import GROUPS, TABLES, Settings, table_at
from lte_sim.scenario.schema.table import Table
from lte_sim.support.errors import InputError
from lte_sim.support.wording import did_you_mean, show

_MOST_LISTED = 50


class Problem(NamedTuple):
    """`reads` names the keys that the finding rests on. If one is itself wrong, it is dropped."""

    place: str
    text: str
    reads: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"{self.place}: {self.text}"


def refusal(source: str, problems: Iterable[Problem]) -> InputError:
    lines = list(dict.fromkeys(map(str, problems)))
    if len(lines) == 1:
        return InputError(f"{source}: {lines[0]}")
    listed = lines[:_MOST_LISTED]
    if len(lines) > _MOST_LISTED:
        listed.append("and more")
    return InputError(f"{source} has {len(lines)} mistakes:\n  " + "\n  ".join(listed))


def validate(raw: dict[str, Any]) -> tuple[Settings | None, list[Problem]]:
    """Check each value on its own. Wrong ones fall back to defaults, so that checks can go on."""
    try:
        return Settings.model_validate(raw), []
    except ValidationError as failure:
        errors = failure.errors()
    mended: Any = copy.deepcopy(raw)
    for error in errors:
        table: Any = mended
        *tables, key = (part for part in error["loc"] if part != "[key]")
        for part in tables:
            table = table.get(part) if isinstance(table, dict) else table and table[part]
        if isinstance(table, dict):
            table.pop(key, None)
    try:
        settings = Settings.model_validate(mended)
    except ValidationError:
        settings = None
    return settings, [_describe(error) for error in errors]


def _describe(error: Any) -> Problem:
    path = [str(part) for part in error["loc"] if part != "[key]"]
    kind = error["type"]
    place = ".".join(path)
    key = path[-1]
    if kind == "extra_forbidden":
        return _unknown_key(place, key, table_at(path) or Settings)
    if kind == "value_error":
        text = str(error["ctx"]["error"])
    elif key in GROUPS and len(path) == 1:
        text = f"needs 1 to 1000 tables, each headed [[{key}]]"
    elif key == "flows":
        text = f"needs 1 to {MOST_FLOWS} tables, each headed [[users.flows]]"
    elif path == ["slices"]:
        text = f"needs up to {MOST_SLICES} tables, each headed with its name, as in [slices.safety]"
    elif kind == "missing":
        text = "is required"
    elif kind == "model_type":
        text = f"must be a table of keys, not {show(error['input'])}"
    else:
        text = f"cannot be {show(error['input'])}"
    return Problem(place, text, (key,))


def _unknown_key(place: str, key: str, table: type[Table]) -> Problem:
    headings = {
        model: f"[[{name}]]" if name in GROUPS else f"[{name}]" for name, model in TABLES.items()
    }
    headings |= {Flow: "[[users.flows]]", Slice: "[slices.NAME]"}
    keys = {model: list(model.model_fields) for model in headings}
    keys[Settings] = [*Settings.model_fields, "sweep", "extends", "policy_defaults"]
    if homes := [model for model in keys if key in keys[model]]:
        where = "at the top, before the first table"
        if homes[0] in headings:
            where = f"under {headings[homes[0]]}"
        if table is Flow and key in TABLES["users"].model_fields:
            where += ", above its first [[users.flows]]"
        return Problem(place, f"unknown key here; it belongs {where}", (key,))
    near = did_you_mean(key, keys[table])
    hint = f"did you mean {near}? " if near else ""
    return Problem(place, f"unknown key; {hint}Allowed: {', '.join(keys[table])}", (near or key,))
