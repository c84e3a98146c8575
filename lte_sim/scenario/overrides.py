"""Dotted keys, as `--set` and `[sweep]` use them."""

from collections.abc import Iterator, Mapping
from pathlib import PurePath
from typing import Any

import numpy as np

from lte_sim.scenario.checks.problems import Problem
from lte_sim.scenario.schema.settings import GROUPS, TABLES


def plain_copy(value: Any) -> Any:
    """Copy tables and lists, with NumPy's types and paths made plain. Other objects are shared."""
    if isinstance(value, Mapping):
        return {str(key): plain_copy(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [plain_copy(item) for item in value]
    return str(value) if isinstance(value, PurePath) else value


def overridden(
    raw: Mapping[str, Any], changes: Mapping[str, Any]
) -> tuple[dict[str, Any], list[Problem]]:
    """A copy with each change made in turn. `users.key` sets every group and `users.0.key` one."""
    result, problems = plain_copy(raw), []
    for key, value in changes.items():
        head, _, rest = key.partition(".")
        path = [head, rest.strip("\"'")] if head == "sweep" and rest else key.split(".")
        failure = _assign(result, path, value)
        if failure:
            problems.append(Problem(key, failure))
    return result, problems


def _assign(node: Any, path: list[str], value: Any) -> str | None:
    head, rest = path[0], path[1:]
    if isinstance(node, list) and not head.isdecimal():
        names = [item.get("name") if isinstance(item, dict) else None for item in node]
        if rest and head in names:
            return f"a policy is chosen by its number: policies.{names.index(head)}.{rest[0]}"
        return next(filter(None, [_assign(item, path, value) for item in node]), None)
    if isinstance(node, list):
        if int(head) >= len(node):
            return f"there is no number {head}; they run from 0 to {len(node) - 1}"
        if rest:
            return _assign(node[int(head)], rest, value)
        node[int(head)] = plain_copy(value)
    elif not isinstance(node, dict):
        return f"{head} cannot be set, because what comes before it is not a table"
    elif rest:
        return _assign(node.setdefault(head, [{}] if head in GROUPS else {}), rest, value)
    else:
        node[head] = plain_copy(value)
    return None


def covers(key: str, place: str) -> bool:
    """Whether a dotted key sets the value at a place such as `users.0.speed_kph`."""
    parts = place.split(".")
    every_group = ".".join(parts[:1] + parts[2:]) if parts[0] in GROUPS else place
    return any(f"{name}.".startswith(f"{key}.") for name in (place, every_group))


def read_sweep(table: Any) -> tuple[dict[str, list[Any]], list[Problem]]:
    """The values by dotted key. A key written without quotes arrives as nested tables."""
    if not isinstance(table, dict):
        return {}, [Problem("sweep", 'must be a table, such as "users.speed_kph" = [3, 120]')]
    sweep: dict[str, list[Any]] = {}
    problems = []
    for key, values in _flatten(table, "").items():
        fixed = key in ("replications", "baseline", "sweep", *TABLES) or key.startswith("sweep.")
        parts = key.split(".")
        if fixed or (parts[0] == "policies" and (parts[-1] == "name" or parts[-1].isdecimal())):
            text = "cannot be swept, because it says which runs there are"
        elif not isinstance(values, list) or not values:
            text = "must be a list of at least one value"
        elif len({v if isinstance(v, int | float) else repr(v) for v in values}) < len(values):
            text = "holds a value twice"
        elif any(callable(value) for value in values):
            text = 'cannot sweep Python objects; name them as "file.py:Name"'
        elif hidden := [earlier for earlier in sweep if covers(key, earlier)]:
            text = f"would undo the sweep of {hidden[0]}; put it first"
        else:
            sweep[key] = values
            continue
        problems.append(Problem(f"sweep.{key}", text))
    return sweep, problems


def pin_sweep(sweep: dict[str, list[Any]], overrides: Mapping[str, Any]) -> Iterator[Problem]:
    """An override of a swept key leaves that one value. Otherwise the sweep would undo it."""
    for key, value in overrides.items():
        for swept in sweep:
            same_leaf = key.rpartition(".")[2] == swept.rpartition(".")[2]
            if same_leaf and covers(key, swept) and not callable(value):
                sweep[swept] = [plain_copy(value)]
            elif covers(swept, key):
                yield Problem(key, f"would be undone by the sweep of {swept}; change that instead")


def _flatten(table: dict[str, Any], prefix: str) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in table.items():
        nested = isinstance(value, dict) and value
        flat |= _flatten(value, f"{prefix}{key}.") if nested else {prefix + key: value}
    return flat
