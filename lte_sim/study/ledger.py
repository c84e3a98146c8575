"""A study's hold on its result folder: what is done, what is left, and what may not be mixed."""

import json
import logging
import shutil
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from lte_sim.phy.standards.layout import CellList
from lte_sim.results import folder as layout
from lte_sim.results.folder import InUseError, RunId
from lte_sim.scenario.scenario import Scenario
from lte_sim.study.data_files import Digests, digest_of
from lte_sim.study.jobs import Job, Outcome
from lte_sim.study.lock import lock_folder
from lte_sim.support.errors import InputError, RunError
from lte_sim.support.version import versions

_MAY_CHANGE = ("replications", "baseline")
_log = logging.getLogger(__name__)


class Round(NamedTuple):
    """One visit to a folder. A search makes several, as does a study with a precision."""

    overwrite: bool = False
    # A search asks for only a few of a sweep's runs at a time, and adds values to its first key.
    only: Sequence[RunId] | None = None
    # Whether the same call made the folder's runs, so that its Python objects are the same.
    is_later: bool = False


class Ledger:
    """`todo` lists the runs that are asked for and not yet complete, replication by replication."""

    def __init__(
        self,
        folder: Path,
        scenario: Scenario,
        policies: Sequence[int],
        visit: Round,
        still_ours: Callable[[], bool],
        is_local: bool,
    ) -> None:
        self._folder, self._still_ours = folder, still_ours
        self._manifest = manifest = _new_manifest(scenario)
        earlier = _earlier_manifest(folder, manifest, visit, is_local)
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
        self._data_files: Digests = {}
        for record in self._records.values():
            self._data_files |= record.get("data_files", {})
        layout.discard_unfinished(folder, self._records)
        asked = visit.only or [
            RunId(point, policy, replication)
            for replication in range(scenario.base.replications)
            for point in range(scenario.point_count)
            for policy in policies
        ]
        self.asked = len(asked)
        self.todo = [run for run in asked if str(run) not in self._records]
        if visit.only:
            manifest["planned_runs"] = len(self._records) + len(self.todo)
        self.failures: dict[str, str] = {}
        self._report_is_outdated, self._next_refresh = False, 0.0
        self._write_manifest()  # No run may be saved under another study's manifest.
        with suppress(InUseError):
            self._write_summary()
        (folder / layout.STAGING).mkdir(exist_ok=True)
        self.staging = Path(tempfile.mkdtemp(dir=folder / layout.STAGING))

    def changed_data_file(self, outcome: Outcome) -> str | None:
        """One that a new run read, and that earlier runs found different."""
        known, read = self._data_files, outcome.data_files
        return next((name for name in read if known.get(name, read[name]) != read[name]), None)

    def commit(self, job: Job, outcome: Outcome) -> None:
        if not self._still_ours():
            raise RunError(f"another command took over {self._folder} while this one was stalled")
        run = str(job.run)
        self._report_is_outdated = True
        with suppress(InUseError):
            layout.remove_report(self._folder)
        self._records[run] = layout.commit(
            self._folder, run, self.staging / run, job.labels, outcome.metrics, outcome.data_files
        )
        self._data_files |= outcome.data_files
        if time.monotonic() >= self._next_refresh:
            self._refresh()

    def keep_warnings(self, warnings: list[str]) -> None:
        """Keep the warnings that the finished runs call for. `close` saves them in the manifest."""
        self._manifest["result_warnings"] = warnings

    def close(self) -> None:
        """Tidy up, and say which files could not be brought up to date."""
        if not self._still_ours():
            return
        shutil.rmtree(self._folder / layout.STAGING, ignore_errors=True)
        for error in self._refresh():
            _log.warning(
                "%s, so it is out of date. Close it, and give the same command again without "
                "--overwrite: no finished run is repeated",
                error.strerror,
            )
        try:
            if self._report_is_outdated:
                layout.remove_report(self._folder)
        except InUseError as error:
            _log.warning("%s, so it is out of date. Close it, and report again", error.strerror)

    def _refresh(self) -> list[InUseError]:
        """Rewrite the manifest and the summary. Commits give this at most 2 % of the time.

        Both follow from the records, so a file that is in use can wait.
        """
        started = time.monotonic()
        refusals = []
        for write in (self._write_manifest, self._write_summary):
            try:
                write()
            except InUseError as error:
                refusals.append(error)
        self._next_refresh = started + 50 * (time.monotonic() - started)
        return refusals

    def _write_manifest(self) -> None:
        progress = {
            "complete": len(self._records) >= self._manifest["planned_runs"],
            "complete_runs": sorted(self._records),
            "failed_runs": self.failures,
        }
        text = json.dumps(self._manifest | progress, indent=1)
        layout.write_atomically(self._folder / layout.MANIFEST, text + "\n")

    def _write_summary(self) -> None:
        layout.write_summary(self._folder, (self._records[run] for run in sorted(self._records)))


@contextmanager
def hold(
    folder: Path,
    scenario: Scenario,
    policies: Sequence[int],
    visit: Round,
    is_local: bool = True,
) -> Iterator[Ledger]:
    """Lock the folder for one command."""
    with lock_folder(folder) as still_ours:
        try:
            ledger = Ledger(folder, scenario, policies, visit, still_ours, is_local)
        except InUseError as error:
            raise InputError(f"in {folder}, {error.strerror}. Close it, and try again") from None
        try:
            yield ledger
        except BaseException:
            with suppress(OSError):
                ledger.close()
            raise
        ledger.close()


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
        "cell_lists": _cell_lists(scenario),
    }


def _cell_lists(scenario: Scenario) -> list[dict[str, Any]]:
    """Each list that a `sites_file` gave, with the points of the sweep that have it."""
    points: dict[CellList, list[int]] = {}
    for point in range(scenario.point_count if scenario.inputs else 0):
        if cell_list := scenario.settings(point).cell.cell_list:
            points.setdefault(cell_list, []).append(point)
    return [cell_list.as_lists() | {"points": own} for cell_list, own in points.items()]


def _earlier_manifest(
    folder: Path, new: dict[str, Any], visit: Round, is_local: bool
) -> dict[str, Any] | None:
    """The manifest of the study to carry on with, if there is one."""
    names = layout.occupied(folder)
    if not names:
        return None
    if layout.MANIFEST not in names:
        raise InputError(f"{folder} already holds {names[0]}, and no study; choose another folder")
    old = layout.read_manifest(folder)
    finished = {int(path.stem.split("-")[1]) for path in folder.glob(layout.RECORD_FILES)}
    if visit.overwrite or not finished:
        layout.clear(folder)
        return None
    if visit.only:
        _add_new_loads(old["scenario"]["sweep"], new["scenario"]["sweep"])
    change = _first_change(old, new, finished) or _changed_data_file(folder, is_local)
    if not (change or new["repeatable"] or visit.is_later):
        change = "a Python object may have changed since"
    if change:
        raise InputError(
            f"{folder} holds the results of another study: {change}. "
            "Choose another folder with --out, or replace them with --overwrite"
        )
    return old


def _add_new_loads(old: dict[str, list[Any]], new: dict[str, list[Any]]) -> None:
    """Values at the end of the first key come after all the old points, and move none of them."""
    key, loads = next(iter(new.items()))
    if key in old and loads[: len(old[key])] == old[key]:
        old[key] = loads


def _changed_data_file(folder: Path, is_local: bool) -> str | None:
    """A cluster's workers may have a file that this machine lacks. Each run then checks it."""
    records = layout.read_records(folder).values()
    read = {item for record in records for item in record.get("data_files", {}).items()}
    for name, digest in sorted(read, key=str):
        now = digest_of(name)
        if now != digest and (now or is_local):
            return f"{name}, which its own code read, {'has changed' if now else 'is not there'}"
    return None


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
    return None


def _flatten(value: Any, place: str = "") -> dict[str, Any]:
    if isinstance(value, list) and value and isinstance(value[0], dict):
        value = dict(enumerate(value))
    if not isinstance(value, dict):
        return {place[:-1]: value}
    return {k: v for key in value for k, v in _flatten(value[key], f"{place}{key}.").items()}
