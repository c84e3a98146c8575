"""A checked scenario: its settings at every point of the sweep, and its input files."""

import json
import math
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from lte_sim.scenario.bundled import locate
from lte_sim.scenario.checks.conflicting_keys import conflicting_keys
from lte_sim.scenario.checks.fading import fading_problems
from lte_sim.scenario.checks.model_limits import model_limits
from lte_sim.scenario.checks.problems import Problem, refusal, validate
from lte_sim.scenario.checks.unused_keys import Condition, key_conditions
from lte_sim.scenario.description import describe
from lte_sim.scenario.files.text import read_text
from lte_sim.scenario.inheritance import extended, is_written, with_policy_defaults
from lte_sim.scenario.overrides import covers, overridden, pin_sweep, plain_copy, read_sweep
from lte_sim.scenario.run_inputs import RunInputs
from lte_sim.scenario.schema.flows import FlowKeys
from lte_sim.scenario.schema.settings import Settings
from lte_sim.scenario.schema.table import MAX_RUNS
from lte_sim.scenario.schema.users import FLOW_DEFAULTS, REPLACED_BY
from lte_sim.scenario.toml_text import LIMIT_MB, guessed_letters, parse_toml
from lte_sim.scenario.user_files import gather_inputs, run_inputs, with_counts, with_masts
from lte_sim.support import notebook
from lte_sim.support.errors import InputError
from lte_sim.support.wording import said_once

MANIFEST_LIMIT_MB = 500


class Scenario:
    """A scenario from a TOML file, a bundled name, a result folder's manifest.json, or a dict.

    `overrides` maps dotted keys to values, as `--set` does, and None takes a key out again.
    Every mistake is listed in one `InputError`. `name`, `warnings` and `to_dict` are public; the
    rest serves the package.
    """

    def __init__(
        self,
        source: "str | os.PathLike[str] | Mapping[str, Any] | Scenario",
        overrides: Mapping[str, Any] | None = None,
    ) -> None:
        self.name = "scenario"
        self._label = "scenario"
        self._folder = Path()
        self.inputs: dict[str, str] = {}
        self.warnings: list[str] = []
        self.accounts: dict[str, None] = {}  # What was read from each file, in words.
        self.features: frozenset[str] = frozenset()
        self._counts: list[list[int]] = []  # Of each group at each point; a file may supply one.
        self._checked_before = False
        self._files: tuple[Path, ...] = ()  # Its own, if it has one.
        # The dotted keys that it takes from elsewhere, and that have no effect in it.
        self._unused_inherited_keys: list[str] = []
        written, problems = self._read(source)
        if written is None:
            raise refusal(self._label, problems)
        overrides = dict(overrides or {})
        parent = {"extends": overrides.pop("extends")} if "extends" in overrides else {}
        raw, of_parents = extended({**written, **parent}, self._folder, self._files)
        if of_parents:
            raise refusal(self._label, problems + of_parents)
        self._written: Any = (
            source._written if isinstance(source, Scenario) else plain_copy(written)
        )
        self._merged, of_overrides = overridden(raw, overrides)
        self._raw, of_defaults = with_policy_defaults(self._merged)
        self.sweep, of_sweep = read_sweep(self._raw.pop("sweep", {}))
        of_sweep += pin_sweep(self.sweep, overrides)
        base, of_values = validate(self._raw)
        problems += of_overrides + of_defaults + of_sweep + of_values
        self.point_count = math.prod(map(len, self.sweep.values()))
        if base is not None:
            self.base = base
            problems += self._check_points(problems, overrides)
        if problems:
            raise refusal(self._label, problems)
        # The base takes the counts that files supply, but not those of the sweep.
        counts = [
            group.count if self._sweeps(i, "count") or self._sweeps(i, "per_cell") else count
            for i, (group, count) in enumerate(zip(self.base.users, self._counts[0], strict=True))
        ]
        self.base = with_counts(self.base, counts) if self.sweep else self.settings(0)

    def describe(self) -> dict[str, str]:
        return describe(self.base, map(self.settings, range(self.point_count)), self.inputs)

    def _repr_html_(self) -> str:
        policies = ", ".join(policy.name for policy in self.base.policies)
        rows = {"Link": self.base.link.kind.description, "Policies": policies} | self.describe()
        title = f"Scenario {self.name}"
        return notebook.summary(title, [notebook.table(rows.items())], self.warnings)

    def to_dict(self) -> dict[str, Any]:
        """Every key with its value, defaults included. `Scenario` accepts it back."""
        resolved = plain_copy(self.base.model_dump(exclude_none=True))
        # Pydantic turns a dataclass into a table, which would pass for a policy's own keys.
        for policy, keys in zip(self.base.policies, resolved["policies"], strict=True):
            keys |= {key: value for key, value in policy if callable(value)}
            if "window_ms" not in policy.model_fields_set:
                self._state_default(keys, "window_ms", lambda s, own=policy: s.window_ms(own))
        resolved["processes"] = list(self.base.processes)
        # On NR these defaults follow the frame, which a sweep may change.
        if self.base.carrier.is_nr or any(key.endswith("numerology") for key in self.sweep):
            for key in {
                "pilot_spacing_symbols",
                "report_period_ms",
            } - self.base.csi.model_fields_set:
                del resolved["csi"][key]
        for i, group in enumerate(resolved["users"]):
            written = self._raw["users"][i]
            for key, rivals in REPLACED_BY.items():
                replaced = any(group.get(rival) or self._sweeps(i, rival) for rival in rivals)
                if replaced and key not in written:
                    del group[key]
            if "drives" not in written:
                self._state_default(group, "drives", lambda s, i=i: s.users[i].drives)
            self._state_flows(i, group, written)
            varies = len({counts[i] for counts in self._counts}) > 1
            varies |= "per_cell" in group and not self.base.cell.sites_file
            if varies and "count" not in written and not self._sweeps(i, "count"):
                del group["count"]
        resolved, _ = overridden(resolved, dict.fromkeys(self._unused_inherited_keys))
        return resolved | {"sweep": plain_copy(self.sweep)}

    def _state_flows(self, i: int, group: dict[str, Any], written: dict[str, Any]) -> None:
        """Group i has a flow's keys either itself or in its `flows`, and never in both."""
        if "flows" in group or any(key.endswith("flows") for key in self.sweep):
            for key in FlowKeys.model_fields.keys() - written.keys():
                group.pop(key, None)
        flows = zip(group.get("flows", [group]), written.get("flows") or [written], strict=True)
        for place, (flow, given) in enumerate(flows):
            for key in (flow.keys() & set(FLOW_DEFAULTS)) - given.keys():
                own = getattr(self.base.users[i].own_flows[place], key)
                self._state_default(flow, key, lambda _, own=own: own)

    def _state_default(self, table: dict[str, Any], key: str, default: Callable[..., Any]) -> None:
        """A default that follows other keys is left unstated if a sweep might change those."""
        if self.sweep:
            del table[key]
        else:
            table[key] = default(self.base)

    def __repr__(self) -> str:
        return f"<Scenario {self.name!r}>"

    def swept(self, point: int) -> dict[str, Any]:
        """The swept keys' values at a point. The last key varies fastest."""
        values = {}
        for key, options in reversed(self.sweep.items()):
            point, index = divmod(point, len(options))
            values[key] = options[index]
        return dict(reversed(values.items()))

    def settings(self, point: int) -> Settings:
        settings = Settings.model_validate(overridden(self._raw, self.swept(point))[0])
        return with_masts(with_counts(settings, self._counts[point]), self.inputs)

    def base_inputs(self) -> RunInputs:
        """The arrays of a run of `base`, for a scenario without a sweep."""
        return run_inputs(self.base, self.inputs)

    def _sweeps(self, group: int, key: str) -> bool:
        return any(covers(swept, f"users.{group}.{key}") for swept in self.sweep)

    def _read(self, source: Any) -> tuple[Mapping[str, Any] | None, list[Problem]]:
        if isinstance(source, Scenario):
            self.name, self._label, self._folder = source.name, source._label, source._folder
            self.inputs = dict(source.inputs)
            self._checked_before = True
            return source._merged | {"sweep": source.sweep}, []
        if isinstance(source, Mapping):
            return source, []
        path = locate(source)
        self._files = (path.resolve(),)
        self.name = path.stem
        self._label = str(source)
        self._folder = path.parent.absolute()
        if path.suffix != ".json":
            file = read_text(path, LIMIT_MB)
            self.warnings += guessed_letters(file)
            return parse_toml(file.text)
        text = read_text(path, MANIFEST_LIMIT_MB).text
        try:
            manifest = json.loads(text)
            self.name = Path(manifest["name"]).name
            self.inputs = dict(manifest["inputs"])
            self._checked_before = True
            return dict(manifest["scenario"]), []
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{path} is not the manifest of a result folder") from None

    def _check_points(self, known: list[Problem], overrides: Mapping[str, Any]) -> list[Problem]:
        runs = self.point_count * len(self.base.policies) * self.base.replications
        if runs > MAX_RUNS:
            text = f"{runs:,} runs are asked for, and the limit is {MAX_RUNS:,}"
            return [Problem("sweep x policies x replications", text)]
        problems: dict[Problem, None] = {}
        warnings: dict[str, Problem] = {}
        applies: dict[tuple[str, Condition], bool] = {}
        find = partial(self._find, repr(list(overrides.values())))
        faulty = {key for problem in known for key in problem.reads}
        for point in range(self.point_count):
            raw, found = overridden(self._raw, self.swept(point))
            settings, more = validate(raw)
            found += more
            if settings is not None:
                unknown = faulty.union(*(problem.reads for problem in more))
                files = gather_inputs(settings, find, self.inputs)
                settings = files.settings
                self._counts.append([group.count for group in settings.users])
                checks = (
                    *conflicting_keys(settings),
                    *(files.problems or fading_problems(settings, self.inputs)),
                )
                found += [problem for problem in checks if unknown.isdisjoint(problem.reads)]
                if not unknown and not settings.cell.is_unread:
                    for place, condition, holds in key_conditions(settings):
                        applies[place, condition] = holds or applies.get((place, condition), False)
                if not found:
                    self.features |= settings.features
                    self.accounts |= dict.fromkeys(files.accounts)
                    doubts = *model_limits(settings, self.inputs), *files.warnings
                    warnings |= {_kind_of(warning): warning for warning in doubts}
            problems |= dict.fromkeys(found)
            if len(problems) > 50:
                return list(problems)
        for problem, strict in self._keys_without_effect(applies, overrides):
            if strict and self._was_just_set(problem.place, overrides):
                problems[problem] = None
            else:
                warnings[problem.place] = problem
        self.warnings += _merged_across_tables(warnings.values())
        return list(problems)

    def _find(self, overrides: str, file: str) -> Path:
        """Beside the scenario, unless an override names a file in the working directory."""
        here = repr(file)[1:-1] in overrides and os.path.lexists(file)
        return Path(file) if here else self._folder / file

    def _keys_without_effect(
        self, applies: Mapping[tuple[str, Condition], bool], overrides: Mapping[str, Any]
    ) -> Iterator[tuple[Problem, bool]]:
        """A key that sets every group or policy at once need apply to only one of them.

        One from a file that this extends need not apply at all.
        """
        idle = {place: condition for (place, condition), holds in applies.items() if not holds}
        useful = {place for place, _ in applies} - idle.keys()
        for place, condition in idle.items():
            leaf = "." + place.rpartition(".")[2]
            setters = [
                k for k in (*self.sweep, *overrides) if covers(k, place) and k.endswith(leaf)
            ]
            is_set = any(covers(key, place) for key in (*self.sweep, *overrides))
            is_own = is_set or is_written(self._written, place)
            shared = f"policy_defaults{leaf}"
            if (
                not is_own
                and place.startswith("policies.")
                and (shared in overrides or is_written(self._written, shared))
            ):
                setters = [f"policies{leaf}"]
                is_own = True
            if is_own and not any(covers(key, other) for key in setters for other in useful):
                text = f"has no effect; it applies only with {condition.text}"
                yield Problem(place, text), condition.strict
            elif condition.strict and not is_set:
                self._unused_inherited_keys.append(place)

    def _was_just_set(self, place: str, overrides: Mapping[str, Any]) -> bool:
        """An override of one key may leave another idle. That is no mistake in the other."""
        if overrides or self._checked_before:
            return any(covers(key.removeprefix("sweep."), place) for key in overrides)
        return True


def _kind_of(warning: Problem) -> str:
    """Warnings that differ only in their figures are given once for the whole sweep."""
    return warning.place + re.sub(r"[-+\d.,]", "", warning.text)[:24]


def _merged_across_tables(warnings: Iterable[Problem]) -> list[str]:
    """One that holds for several groups, flows or policies is given once, and names the others."""
    kinds: dict[str, list[tuple[str, str]]] = {}
    for place, text, _ in warnings:
        kind = re.sub(r"\.\d+(?=[.:]|$)", "", place) + re.sub(r"[-+\d.,]", "", text)
        kinds.setdefault(kind, []).append((place, text))
    return [text for found in kinds.values() for text in said_once(found)]
