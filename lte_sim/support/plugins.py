"""The parts that a scenario names: those that are built in, and users' own code."""

import copy
import inspect
import linecache
import sys
import traceback
import types
from collections.abc import Callable, Mapping
from functools import partial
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


class Plugins:
    """Loads the users' own code of one run. `sources` has the text of each file by its name.

    A class is made with those of the `parameters` that it names, and a function is given them.
    """

    def __init__(
        self, sources: Mapping[str, str], parameters: Mapping[str, Any] | None = None
    ) -> None:
        self._sources, self._parameters = sources, parameters or {}
        self._accepted: set[str] | None = None  # By all that has been loaded, if anything has.

    def load(self, plugin: Any) -> Callable[..., Any]:
        """A fresh callable from "file.py:Name" or an object, so no state passes between runs."""
        try:
            if isinstance(plugin, str):
                file, _, name = plugin.rpartition(":")
                plugin = getattr(_execute(file, self._sources[file]), name)
            keywords = copy.deepcopy(self._keywords(plugin))
            if isinstance(plugin, type):
                return plugin(**keywords)
            own = copy.deepcopy(plugin)
            return partial(own, **keywords) if keywords else own
        except (Exception, SystemExit) as error:
            raise RunError(f"loading {plugin!r} raised {explain(error)}") from error

    def refuse_unused_parameters(self) -> None:
        """Call it once all is loaded. A misspelt parameter would otherwise change nothing."""
        if self._accepted is not None and (unused := self._parameters.keys() - self._accepted):
            raise RunError(f"none of this policy's own code takes the parameter {min(unused)!r}")

    def _keywords(self, plugin: Any) -> dict[str, Any]:
        if not self._parameters:
            return {}
        named = inspect.signature(plugin).parameters
        takes_any = any(own.kind is own.VAR_KEYWORD for own in named.values())
        keywords = {k: v for k, v in self._parameters.items() if takes_any or k in named}
        self._accepted = (self._accepted or set()) | keywords.keys()
        return keywords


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
