"""One run as a unit of work that can travel to another process or machine."""

import json
import platform
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from lte_sim.results.folder import RunId
from lte_sim.results.metrics import Metrics
from lte_sim.results.writer import RunWriter
from lte_sim.scenario.run_inputs import RunInputs
from lte_sim.scenario.scenario import Scenario
from lte_sim.scenario.schema.settings import Settings
from lte_sim.scenario.user_files import run_inputs
from lte_sim.simulation.run import Run
from lte_sim.simulation.wiring.system import RunSpec
from lte_sim.study.data_files import Digests, watching
from lte_sim.support.compiled.internals import on_first_compilation
from lte_sim.support.errors import RunError
from lte_sim.support.version import difference, versions

_COMPILING = "Compiling for this kind of scenario, which can take a minute. Later runs skip this."


class Outcome(NamedTuple):
    metrics: Metrics
    data_files: Digests  # That its plug-ins read.


@dataclass(frozen=True)
class Job:
    run: RunId
    settings: Settings
    inputs: RunInputs
    features: frozenset[str]
    labels: dict[str, Any]
    versions: dict[str, str]
    is_first: bool  # Of those that are to run. It speaks for them all if it has to compile.

    def __str__(self) -> str:
        return ", ".join(f"{key} {value!r}" for key, value in self.labels.items())

    def execute(self, staged: Path, progress: Callable[[float], None] = lambda _: None) -> Outcome:
        """Simulate, and leave the tables in a new folder."""
        if fault := difference(versions(), self.versions):
            raise RunError(f"the worker on {platform.node()} cannot run it: {fault}")
        staged.mkdir()
        policy = self.settings.policies[self.run.policy]
        try:
            with threadpool_limits(1), RunWriter(staged, self.labels) as writer:
                spec = RunSpec(
                    self.settings, self.inputs, policy, self.run.replication, self.features
                )
                with watching() as data_files, on_first_compilation(self._say_compiling):
                    return Outcome(Run(spec, writer).run(progress), data_files)
        except BaseException:
            shutil.rmtree(staged, ignore_errors=True)
            raise

    def _say_compiling(self) -> None:
        if self.is_first:
            print(_COMPILING, file=sys.stderr, flush=True)

    def execute_remotely(self) -> tuple[Outcome, dict[str, bytes]]:
        """For a worker with a disk of its own: return the tables as well."""
        with tempfile.TemporaryDirectory(prefix="lte-sim-") as scratch:
            staged = Path(scratch, "run")
            return self.execute(staged), {p.name: p.read_bytes() for p in staged.iterdir()}


def make_jobs(scenario: Scenario, runs: Sequence[RunId]) -> Iterator[Job]:
    numeric = {key: _column_type(values) for key, values in scenario.sweep.items()}

    @lru_cache(maxsize=1)
    def at_point(point: int) -> tuple[Settings, RunInputs]:
        settings = scenario.settings(point)
        return settings, run_inputs(settings, scenario.inputs)

    for run in runs:
        settings, inputs = at_point(run.point)
        labels = {"policy": settings.policies[run.policy].name, "replication": run.replication}
        labels |= {key: numeric[key](value) for key, value in scenario.swept(run.point).items()}
        yield Job(run, settings, inputs, scenario.features, labels, versions(), run is runs[0])


def _column_type(values: list[Any]) -> Callable[[Any], Any]:
    """One type for a swept key's column. Lists and tables become JSON text."""
    kinds = set(map(type, values))
    if kinds in ({bool}, {int}, {str}):
        return lambda value: value
    if kinds <= {int, float}:
        return float
    return lambda value: value if isinstance(value, str) else json.dumps(value)
