"""A study's hold on its result folder: what is done, what is left, and what may not be mixed."""

import json
import shutil
import tempfile
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from lte_sim.errors import InputError
from lte_sim.results import folder as layout
from lte_sim.results.folder import RunId
from lte_sim.results.metrics import Metrics
from lte_sim.scenario.scenario import Scenario
from lte_sim.study.jobs import Job
from lte_sim.version import versions

_MAY_CHANGE = ("replications", "baseline")


class Ledger:
    """`todo` lists the runs that are asked for and not yet complete, replication by replication."""

    def __init__(
        self, folder: Path, scenario: Scenario, policies: Sequence[int], overwrite: bool
    ) -> None:
        self._folder = folder
        self._manifest = manifest = _new_manifest(scenario)
        earlier = _earlier_manifest(folder, manifest, overwrite)
        names = [policy.name for policy in scenario.base.policies]
        planned = dict(earlier["planned_replications"]) if earlier else {}
        for index in policies:
            planned[names[index]] = max(planned.get(names[index], 0), scenario.base.replications)
        planned = {name: planned[name] for name in names if name in planned}
        manifest["study_id"] = earlier["study_id"] if earlier else uuid.uuid4().hex
        manifest["planned_replications"] = planned
        manifest["planned_runs"] = scenario.point_count * sum(planned.values())
        manifest["scenario"]["replications"] = max(planned.values())

        self._records = layout.read_records(folder)
        layout.discard_unfinished(folder, self._records)
        asked = [
            RunId(point, policy, replication)
            for replication in range(scenario.base.replications)
            for point in range(scenario.point_count)
            for policy in policies
        ]
        self.asked, self.todo = len(asked), [run for run in asked if str(run) not in self._records]
        self.failures: dict[str, str] = {}
        self.refresh()
        (folder / layout.STAGING).mkdir(exist_ok=True)
        self.staging = Path(tempfile.mkdtemp(dir=folder / layout.STAGING))

    def commit(self, job: Job, metrics: Metrics) -> None:
        run = str(job.run)
        layout.remove_report(self._folder)  # It would no longer match the tables.
        self._records[run] = layout.commit(
            self._folder, run, self.staging / run, job.labels, metrics
        )
        if time.monotonic() >= self._next_refresh:
            self.refresh()

    def refresh(self) -> None:
        """Rewrite the manifest and the summary. Commits give this at most 2 % of the time."""
        started, runs = time.monotonic(), sorted(self._records)
        progress = {
            "complete": len(runs) >= self._manifest["planned_runs"],
            "complete_runs": runs,
            "failed_runs": self.failures,
        }
        text = json.dumps(self._manifest | progress, indent=1)
        layout.write_atomically(self._folder / layout.MANIFEST, text + "\n")
        layout.write_summary(self._folder, (self._records[run] for run in runs))
        self._next_refresh = started + 50 * (time.monotonic() - started)


@contextmanager
def hold(
    folder: Path, scenario: Scenario, policies: Sequence[int], overwrite: bool
) -> Iterator[Ledger]:
    """Lock the folder for one command. The system drops the lock if the process dies."""
    lock = FileLock(folder / layout.LOCK, timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise InputError(f"another command is writing to {folder}") from None
    except OSError as error:
        raise InputError(f"cannot write results to {folder}: {error.strerror}") from None
    try:
        ledger = Ledger(folder, scenario, policies, overwrite)
        try:
            yield ledger
        except BaseException:
            shutil.rmtree(folder / layout.STAGING, ignore_errors=True)
            with suppress(OSError):
                ledger.refresh()
            raise
        shutil.rmtree(folder / layout.STAGING, ignore_errors=True)
        ledger.refresh()
    finally:
        lock.release()


def _new_manifest(scenario: Scenario) -> dict[str, Any]:
    objects: list[Any] = []

    def name_of(thing: Any) -> str:
        objects.append(thing)
        return f"<Python object {getattr(thing, '__qualname__', type(thing).__qualname__)}>"

    resolved = json.loads(json.dumps(scenario.to_dict(), default=name_of))
    return {
        "log_format": layout.LOG_FORMAT,
        "name": scenario.name,
        "versions": versions(),
        "scenario": resolved,
        "repeatable": not objects,
        "warnings": scenario.warnings,
        "inputs": scenario.inputs,
    }


def _earlier_manifest(folder: Path, new: dict[str, Any], overwrite: bool) -> dict[str, Any] | None:
    """The manifest of the study to carry on with, if there is one."""
    names = layout.occupied(folder)
    if not names:
        return None
    if layout.MANIFEST not in names:
        raise InputError(f"{folder} already holds {names[0]}, and no study; choose another folder")
    old = layout.read_manifest(folder)
    finished = {int(path.stem.split("-")[1]) for path in folder.glob(layout.RECORD_FILES)}
    if overwrite or not finished:
        layout.clear(folder)
        return None
    if change := _first_change(old, new, finished):
        raise InputError(
            f"{folder} holds the results of another study: {change}. "
            "Choose another folder with --out, or replace them with --overwrite"
        )
    return old


def _first_change(old: dict[str, Any], new: dict[str, Any], finished: set[int]) -> str | None:
    """Only what finished runs rest on counts, so a policy may be added, or a failed one fixed."""

    def foundations(manifest: dict[str, Any]) -> dict[str, Any]:
        scenario = {k: v for k, v in manifest["scenario"].items() if k not in _MAY_CHANGE}
        policies = {i: p for i, p in enumerate(scenario["policies"]) if i in finished}
        return _flatten(scenario | {"policies": policies} | manifest["versions"])

    before, after = foundations(old), foundations(new)
    for key in {**before, **after}:
        if before.get(key) != after.get(key):
            return f"{key} was {before.get(key, 'not set')}, and is now {after.get(key, 'not set')}"
    if list(old["scenario"]["sweep"]) != list(new["scenario"]["sweep"]):
        return "the sweep's keys are in another order"
    named = json.dumps(after)
    for file, text in new["inputs"].items():
        if json.dumps(file)[:-1] in named and old["inputs"].get(file) != text:
            return f"{file} has changed"
    return None if new["repeatable"] else "a Python object may have changed since"


def _flatten(value: Any, place: str = "") -> dict[str, Any]:
    if isinstance(value, list) and value and isinstance(value[0], dict):
        value = dict(enumerate(value))
    if not isinstance(value, dict):
        return {place[:-1]: value}
    return {k: v for key in value for k, v in _flatten(value[key], f"{place}{key}.").items()}
