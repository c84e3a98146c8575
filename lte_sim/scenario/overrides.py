"""Dotted keys, as `--set` and `[sweep]` use them."""

from collections.abc import Iterator, Mapping
from pathlib import PurePath
from typing import Any

import numpy as np

from lte_sim.scenario.checks.problems import Problem
from lte_sim.scenario.schema.settings import GROUPS, TABLES, table_at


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
    """A copy with each change made in turn. `users.key` sets every group and `users.0.key` one.

    None takes a key out, which restores its default.
    """
    result = plain_copy(raw)
    problems = []
    for key, value in changes.items():
        head, _, rest = key.partition(".")
        path = [head, rest.strip("\"'")] if head == "sweep" and rest else key.split(".")
        if head == "sweep" and rest and value is None:
            sweep = result.get("sweep")
            result["sweep"] = sweep = _flatten(sweep, "") if isinstance(sweep, dict) else {}
            failure = None if sweep.pop(path[1], None) is not None else "is not swept"
        else:
            failure = _assign(result, path, value, value is None and _is_key(path))
        if failure:
            problems.append(Problem(key, failure))
    return result, problems


def _is_key(path: list[str]) -> bool:
    path = ["policies", *path[1:]] if path[0] == "policy_defaults" and path[1:] else path
    while path[1:] and path[-1].isdecimal():
        path = path[:-1]
    if path == ["sweep"] or path == ["policy_defaults"] or (path[0], len(path)) == ("slices", 2):
        return True
    # A key's own value may be a table, as `snr_columns` is.
    for size in range(len(path), 0, -1):
        if not path[size - 1].isdecimal() and (table := table_at(path[:size])):
            return path[size - 1] in table.model_fields
    return False


def _assign(node: Any, path: list[str], value: Any, unset: bool, place: str = "") -> str | None:
    """Set a `path` within the `node` at a dotted `place`. Returns why that failed, if it did.

    An unknown key is set even to None, so that its misspelling is reported like any other.
    """
    head, rest = path[0], path[1:]
    inner = f"{place}.{head}" if place else head
    if isinstance(node, list) and not head.isdecimal():
        names = [item.get("name") if isinstance(item, dict) else None for item in node]
        if rest and head in names:
            kind = "policy" if place == "policies" else "flow"
            return f"a {kind} is chosen by its number: {place}.{names.index(head)}.{rest[0]}"
        if head == "flows" and rest:  # It is for the groups that have any.
            node = [item for item in node if isinstance(item, dict) and head in item]
            if not node:
                return None if unset else "no group has [[users.flows]]"
        failures = [_assign(item, path, value, unset, place) for item in node]
        return next(filter(None, failures), None)
    if isinstance(node, list):
        if int(head) >= len(node):
            return f"there is no number {head}; they run from 0 to {len(node) - 1}"
        if rest:
            return _assign(node[int(head)], rest, value, unset, inner)
        node[int(head)] = plain_copy(value)
    elif not isinstance(node, dict):
        return f"{head} cannot be set, because what comes before it is not a table"
    elif unset and head not in node:
        return None
    elif value is None and not rest and head in node:
        del node[head]
    elif rest and head == "flows" and place.startswith("users") and head not in node:
        return f"{place} has no [[users.flows]]; its one flow has the group's own keys"
    elif rest:
        table = node.setdefault(head, [{}] if inner in GROUPS else {})
        return _assign(table, rest, value, unset, inner)
    else:
        node[head] = plain_copy(value)
    return None


def covers(key: str, place: str) -> bool:
    """Whether a dotted key sets the value at a place such as `users.0.speed_kph`."""
    parts = place.split(".")
    spellings = [parts]
    if parts[0] == "users" and parts[2:3] == ["flows"]:  # Without a number, it means every flow.
        spellings.append(parts[:3] + parts[4:])
    if parts[0] in GROUPS:
        spellings += [own[:1] + own[2:] for own in spellings]
    return any(f"{'.'.join(own)}.".startswith(f"{key}.") for own in spellings)


def read_sweep(table: Any) -> tuple[dict[str, list[Any]], list[Problem]]:
    """The values by dotted key. A key written without quotes arrives as nested tables."""
    if not isinstance(table, dict):
        return {}, [Problem("sweep", 'must be a table, such as "users.speed_kph" = [3, 120]')]
    sweep: dict[str, list[Any]] = {}
    problems = []
    for key, values in _flatten(table, "").items():
        fixed = key in ("replications", "baseline", "sweep", *TABLES) or key.startswith("sweep.")
        parts = key.split(".")
        if parts[0] in ("extends", "policy_defaults"):
            text = "cannot be swept; sweep the keys themselves, such as policies.csi"
        elif fixed or (parts[0] == "policies" and (parts[-1] == "name" or parts[-1].isdecimal())):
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
    """An override of a swept key leaves that one value, or none, so the sweep cannot undo it."""
    for written, value in overrides.items():
        key = written.replace("policy_defaults.", "policies.")
        for swept in list(sweep):
            same_leaf = key.rpartition(".")[2] == swept.rpartition(".")[2]
            if value is None and covers(key, swept):
                del sweep[swept]
            elif same_leaf and covers(key, swept) and not callable(value):
                sweep[swept] = [plain_copy(value)]
            elif covers(swept, key):
                text = f"would be undone by the sweep of {swept}; change that instead"
                yield Problem(written, text)


def _flatten(table: dict[str, Any], prefix: str) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in table.items():
        nested = isinstance(value, dict) and value
        flat |= _flatten(value, f"{prefix}{key}.") if nested else {prefix + key: value}
    return flat
