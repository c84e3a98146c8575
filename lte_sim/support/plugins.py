"""The parts that a scenario names: those that are built in, and users' own code."""

import copy
import linecache
import sys
import traceback
import types
from collections.abc import Callable, Mapping
from typing import Any, Generic, NamedTuple, TypeVar

from lte_sim.support.errors import RunError

Maker = TypeVar("Maker")
PYTHON_OBJECT = "<Python object "  # All that a manifest keeps of one is this, and its name.
MODULE_PREFIX = "_lte_sim_plugin_"  # Of the name of each module that a user's file becomes.


class BuiltIn(NamedTuple, Generic[Maker]):
    """An entry in a table of models. A report says `description` of it."""

    make: Maker
    description: str


def is_own(part: object) -> bool:
    """Whether a scenario's value is a user's code, and not the name of something built in."""
    return not isinstance(part, str) or ".py:" in part or part.startswith(PYTHON_OBJECT)


def instantiate(plugin: Any, sources: Mapping[str, str]) -> Callable[..., Any]:
    """A fresh callable from "file.py:Name" or an object, so that no state passes between runs."""
    try:
        if isinstance(plugin, str):
            file, _, name = plugin.rpartition(":")
            plugin = getattr(_execute(file, sources[file]), name)
        return plugin() if isinstance(plugin, type) else copy.deepcopy(plugin)
    except (Exception, SystemExit) as error:
        raise RunError(f"loading {plugin!r} raised {explain(error)}") from error


def explain(error: BaseException) -> str:
    """An exception from users' code, with the last line of theirs that it passed through."""
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [
        f for f in frames if "site-packages" not in f.filename and "lte_sim" not in f.filename
    ]
    place = f" ({theirs[-1].filename}, line {theirs[-1].lineno})" if theirs else ""
    return f"{type(error).__name__}: {error}{place}"


def _execute(file: str, source: str) -> types.ModuleType:
    module = types.ModuleType(f"{MODULE_PREFIX}{abs(hash(source))}")
    sys.modules[module.__name__] = module  # Dataclasses look their module up.
    linecache.cache[file] = (len(source), None, source.splitlines(keepends=True), file)
    exec(compile(source, file, "exec"), module.__dict__)
    return module
