"""The files that a scenario names. Their text travels with it, to workers and into the manifest."""

import ast
import os
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from pathlib import Path

from lte_sim.errors import InputError
from lte_sim.plugins import is_own
from lte_sim.scenario.checks.problems import Problem
from lte_sim.scenario.files.text import read_text
from lte_sim.scenario.files.time_series import Series, read_series
from lte_sim.scenario.schema.settings import Settings
from lte_sim.scenario.schema.users import Users
from lte_sim.scenario.validators import did_you_mean

CSV_LIMIT_MB, CODE_LIMIT_MB = 50, 1
QUANTITIES = {"snr_file": "snr_db", "packet_file": "size_bytes"}


def user_series(inputs: Mapping[str, str], group: Users, key: str, place: int) -> Series:
    """The drive test or packet trace of the user at this place in a group."""
    series = read_series(inputs[getattr(group, key)], QUANTITIES[key])
    return series[place % len(series)]


def named_code(settings: Settings) -> Iterator[tuple[str, object]]:
    """Each place that may hold a user's code, and what it holds."""
    for i, policy in enumerate(settings.policies):
        yield f"policies.{i}.allocator", policy.allocator
        yield f"policies.{i}.weights", policy.weights
        yield f"policies.{i}.csi", policy.csi
    for process in settings.processes:
        yield "processes", process


def gather_inputs(
    settings: Settings, find: Callable[[str], Path], inputs: dict[str, str]
) -> Iterator[Problem]:
    """Add the files that `inputs` lacks, and check them all. No code is run."""
    for i, group in enumerate(settings.users):
        for key, quantity in QUANTITIES.items():
            if file := getattr(group, key):
                try:
                    found = len(read_series(_load(file, find, inputs, CSV_LIMIT_MB), quantity))
                except InputError as error:
                    yield Problem(f"users.{i}.{key}", f"{file}: {error}")
                    continue
                if found not in (1, group.count):
                    text = f"{file} holds {found} users, but count is {group.count}"
                    yield Problem(f"users.{i}.{key}", text, ("count",))
    for place, part in named_code(settings):
        if isinstance(part, str) and is_own(part):
            file, _, name = part.rpartition(":")
            try:
                fresh = file not in inputs
                _require_name(_load(file, find, inputs, CODE_LIMIT_MB), name)
                if fresh:
                    _refuse_neighbours(inputs[file], find(file))
            except InputError as error:
                yield Problem(place, f"{file}: {error}")


def _load(file: str, find: Callable[[str], Path], inputs: dict[str, str], limit_mb: int) -> str:
    if file not in inputs:
        inputs[file] = read_text(find(file), limit_mb).text
    return inputs[file]


def _refuse_neighbours(source: str, path: Path) -> None:
    """A module beside the file would reach neither the workers nor the manifest."""
    for node in ast.walk(ast.parse(source)):
        modules = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        for module in [node.module] if isinstance(node, ast.ImportFrom) else modules:
            if module != path.stem and os.path.lexists(path.parent / f"{module}.py"):
                raise InputError(
                    f"it imports {module}.py from beside it, but only the named file is recorded "
                    "and sent to workers; move that code into it"
                )


@lru_cache(maxsize=64)
def _require_name(source: str, name: str) -> None:
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except SyntaxError as error:
        raise InputError(f"line {error.lineno}: {error.msg}") from None
    names = [n.name for n in nodes if isinstance(n, ast.FunctionDef | ast.ClassDef)]
    names += [n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)]
    names += [n.asname or n.name for n in nodes if isinstance(n, ast.alias)]
    if name not in names and "*" not in names:
        near = did_you_mean(name, names)
        raise InputError(f"it does not define {name}" + (f"; did you mean {near}?" if near else ""))
