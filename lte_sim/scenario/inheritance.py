"""`extends` and `[policy_defaults]`: the keys that a scenario takes from elsewhere."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lte_sim.scenario.bundled import locate
from lte_sim.scenario.checks.problems import Problem, validate
from lte_sim.scenario.files.text import read_text
from lte_sim.scenario.overrides import plain_copy, read_sweep
from lte_sim.scenario.toml_text import LIMIT_MB, parse_toml
from lte_sim.support.errors import InputError
from lte_sim.support.wording import show

Keys = dict[str, Any]


def extended(
    own: Mapping[str, Any], folder: Path, chain: tuple[Path, ...]
) -> tuple[Keys, list[Problem]]:
    """With the keys of the file that it `extends`. The `chain` of files led here."""
    own = plain_copy(own)
    if (name := own.pop("extends", None)) is None:
        return own, []
    if not isinstance(name, str):
        return own, [
            Problem("extends", f"must name one bundled scenario or file, not {show(name)}")
        ]
    try:
        path = locate(name, folder).resolve()
        if path in chain:
            circle = " extends ".join(link.name for link in (*chain[chain.index(path) :], path))
            raise InputError(f"the files form a circle: {circle}")
        base, problems = parse_toml(read_text(path, LIMIT_MB).text)
    except InputError as error:
        return own, [Problem("extends", str(error))]
    if base is None:
        return own, [Problem(f"extends: {name}: {each.place}", each.text) for each in problems]
    base, problems = extended(base, path.parent, (*chain, path))
    return _merged(_moved(base, "", path.parent, folder.resolve()), own), problems


def _merged(base: Keys, own: Keys) -> Keys:
    merged = base | own
    for key in base.keys() & own.keys() - {"sweep"}:
        if isinstance(base[key], dict) and isinstance(own[key], dict):
            merged[key] = base[key] | own[key]
    if "sweep" in base and "sweep" not in own:  # It must not undo what this file says.
        sweep, problems = read_sweep(base["sweep"])
        kept = {key: values for key, values in sweep.items() if not _settles(own, key)}
        merged["sweep"] = base["sweep"] if problems else kept
    if isinstance(policies := own.get("policies"), list) and "baseline" not in own:
        names = [policy.get("name") for policy in policies if isinstance(policy, dict)]
        if merged.get("baseline") not in names:
            merged.pop("baseline", None)
    return merged


def _settles(own: Keys, key: str) -> bool:
    """Whether a file gives a dotted key a value, or replaces the group that the key numbers."""
    head, _, rest = key.partition(".")
    if head == "policies" and is_written(own, f"policy_defaults.{_without_number(rest)}"):
        return True
    if not isinstance(groups := own.get(head), list):
        return is_written(own, key)
    return rest[:1].isdecimal() or any(is_written(group, rest) for group in groups)


def _without_number(key: str) -> str:
    number, _, rest = key.partition(".")
    return rest if number.isdecimal() else key


def _moved(value: Any, key: str, old: Path, new: Path) -> Any:
    """With each file that is named from the `old` folder named from the `new` one."""
    if isinstance(value, dict):
        return {inner: _moved(item, inner, old, new) for inner, item in value.items()}
    if isinstance(value, list):
        return [_moved(item, key, old, new) for item in value]
    names_file = isinstance(value, str) and (key.endswith("_file") or ".py:" in value)
    if not names_file or key in ("name", "baseline") or old == new:
        return value
    way = os.path.relpath(old, new) if old.drive == new.drive else old
    return (Path(way) / value).as_posix()


def with_policy_defaults(raw: Mapping[str, Any]) -> tuple[Keys, list[Problem]]:
    """With those of its `policy_defaults` in each policy that has none of its own."""
    raw = dict(raw)
    defaults = raw.pop("policy_defaults", {})
    policies = raw.get("policies")
    if not isinstance(defaults, dict):
        return raw, [Problem("policy_defaults", f"must be a table of keys, not {show(defaults)}")]
    if not defaults:
        return raw, []
    _, found = validate({"users": [{}], "policies": [defaults | {"name": "any"}]})
    if "name" in defaults:
        found.append(Problem("policies.0.name", "cannot be shared; each policy needs its own"))
    wrong = {problem.place.split(".")[2] for problem in found}
    if isinstance(policies, list):
        shared = {key: value for key, value in defaults.items() if key not in wrong}
        raw["policies"] = [
            plain_copy(shared) | own if isinstance(own, dict) else own for own in policies
        ]
    return raw, [
        each._replace(place=each.place.replace("policies.0", "policy_defaults")) for each in found
    ]


def is_written(raw: Any, place: str) -> bool:
    """Whether a place such as `users.0.speed_kph` has a value."""
    for part in place.split("."):
        table = dict(enumerate(raw)) if isinstance(raw, list) else raw
        key = int(part) if part.isdecimal() else part
        if not isinstance(table, Mapping) or key not in table:
            return False
        raw = table[key]
    return True
