"""Checks of the .py files that a scenario names. None of their code is run."""

import ast
import os
from collections.abc import Callable, Iterator
from functools import lru_cache
from pathlib import Path

from lte_sim.scenario.checks.problems import Problem
from lte_sim.scenario.files.text import read_text
from lte_sim.scenario.schema.settings import Settings
from lte_sim.support.errors import InputError
from lte_sim.support.plugins import is_own
from lte_sim.support.wording import did_you_mean

CODE_LIMIT_MB = 1


def code_files(settings: Settings) -> Iterator[tuple[str, str, str]]:
    """For each "file.py:Name" in a scenario, its key, the file and the name."""
    parts: list[tuple[str, object]] = [
        (f"policies.{i}.{key}", getattr(policy, key))
        for i, policy in enumerate(settings.policies)
        for key in ("allocator", "weights", "csi", "rate_control", "handover")
    ]
    for place, part in parts + [("processes", process) for process in settings.processes]:
        if isinstance(part, str) and is_own(part):
            file, _, name = part.rpartition(":")
            yield place, file, name


def check_code(
    settings: Settings, find: Callable[[str], Path], texts: dict[str, str]
) -> Iterator[Problem]:
    """Add the files that `texts` lacks, and check them all."""
    for place, file, name in code_files(settings):
        try:
            if fresh := file not in texts:
                texts[file] = read_text(find(file), CODE_LIMIT_MB).text
            _require_name(texts[file], name)
            if fresh:
                _refuse_neighbours(texts[file], find(file))
        except InputError as error:
            yield Problem(place, f"{file}: {error}")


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
