"""Running a study from start to finish."""

import logging
import os
import shutil
import tempfile
import warnings
import weakref
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from lte_sim.results.folder import RunId
from lte_sim.results.overview import result_warnings, unsettled_warnings
from lte_sim.results.reader import Results, open_results
from lte_sim.scenario.memory import MemoryNeed, largest_need
from lte_sim.scenario.scenario import Scenario
from lte_sim.scenario.timing import Timing
from lte_sim.study import workers
from lte_sim.study.cluster import connect, on_cluster
from lte_sim.study.jobs import Outcome, make_jobs
from lte_sim.study.ledger import Ledger, Round, hold
from lte_sim.study.precision import FIRST_REPLICATIONS, Precision, next_step
from lte_sim.study.result_checks import check_results
from lte_sim.study.room import shortage, workers_that_fit
from lte_sim.support import notebook
from lte_sim.support.errors import InputError, RunError, SimulationWarning

Progress = Callable[[float, int], None]
_WORTH_WORKERS_S = 5.0  # Starting one costs about 1.5 s.
_log = logging.getLogger(__name__)


def run(
    scenario: Any,
    out: str | os.PathLike[str] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    policies: Sequence[str] | None = None,
    jobs: int | None = None,
    cluster: str | None = None,
    overwrite: bool = False,
    precision: float | None = None,
    max_replications: int = 100,
) -> Results:
    """Run a scenario: a path, a bundled name, a dict or a `Scenario`.

    With `out`, results are saved there, and runs that it already holds are not repeated. With a
    `precision`, replications are added until the interval of the study's first metric is within
    that share of its mean. The other arguments are the command line's options. If a run fails the
    others finish, and then a `RunError` is raised.
    """
    checked = Scenario(scenario, overrides)
    for warning in checked.warnings:
        warnings.warn(warning, SimulationWarning, stacklevel=2)
    with ExitStack() as cleanup:
        folder = Path(tempfile.mkdtemp(prefix="lte-sim-") if out is None else out)
        if out is None:
            cleanup.callback(shutil.rmtree, folder, ignore_errors=True)
        aim = None if precision is None else Precision(precision, max_replications)
        progress = notebook.progress()
        shortfall = execute_to(aim, checked, folder, policies, jobs, cluster, overwrite, progress)
        results = open_results(folder)
        for warning in result_warnings(results) + shortfall:
            warnings.warn(warning, SimulationWarning, stacklevel=2)
        weakref.finalize(results, cleanup.pop_all().close)
    return results


def execute_to(
    precision: Precision | None,
    scenario: Scenario,
    folder: Path,
    policies: Sequence[str] | None,
    jobs: int | None,
    cluster: str | None,
    overwrite: bool,
    progress: Progress,
    tell: Callable[[str], None] = _log.info,
) -> list[str]:
    """As `execute`, with more replications as a `precision` needs. Returns any warning.

    `tell` hears how well the metric is known after each round.
    """
    if precision is None:
        execute(scenario, folder, policies, jobs, cluster, Round(overwrite), progress)
        return []
    precision.check()
    names = [scenario.base.policies[number].name for number in policy_numbers(scenario, policies)]
    least = min(FIRST_REPLICATIONS, precision.max_replications)
    replications = max(scenario.base.replications, least)
    unsettled = frozenset[str]()
    evidence, visit = dict[tuple[str, ...], Any](), Round(overwrite)
    while True:
        more = Scenario(scenario, {"replications": replications})
        execute(more, folder, policies, jobs, cluster, visit, progress)
        results = open_results(folder).select({"policy": names})
        visit = Round(is_later=True)
        if (held := int(results.summary["replication"].max()) + 1) > replications:
            replications = held  # An earlier command went further, perhaps for some policies only.
            continue
        results.evidence = evidence
        step = next_step(results, precision, unsettled)
        tell(step.news)
        if step.replications <= replications:
            text = f"the precision of {100 * precision.share:g} % was not reached: {step.shortfall}"
            return [text] if step.shortfall else []
        replications, unsettled = step.replications, step.unsettled


def execute(
    scenario: Scenario,
    folder: Path,
    policies: Sequence[str] | None,
    jobs: int | None,
    cluster: str | None,
    visit: Round,
    progress: Progress,
) -> None:
    """Bring the folder up to date with the scenario. `progress` hears runs done and asked for."""
    chosen = policy_numbers(scenario, policies)
    if jobs is not None and not (isinstance(jobs, int) and 1 <= jobs <= 1024):
        raise InputError(f"jobs must be a whole number from 1 to 1024, not {jobs!r}")
    if jobs and cluster:
        raise InputError("jobs cannot go with a cluster, which has workers of its own")
    need = largest_need(scenario, chosen)
    if not cluster and (text := shortage(need)):
        raise InputError(text)
    with ExitStack() as stack:
        client = stack.enter_context(connect(cluster)) if cluster else None
        try:
            with hold(folder.absolute(), scenario, chosen, visit, not cluster) as ledger:
                count = 0 if cluster else _worker_count(scenario, ledger.todo, jobs, need)
                first_error = _work(scenario, ledger, count, client, progress)
                if not (found := open_results(folder)).summary.empty:
                    # A search tries loads that are too high on purpose.
                    unsettled = [] if visit.only else unsettled_warnings(found)
                    checks = result_warnings(found) + unsettled + check_results(found, scenario)
                    ledger.keep_warnings(checks)
        except OSError as error:
            raise RunError(f"the study in {folder} stopped: {error}. {workers.KEPT}") from error
    if first_error:
        listed = "".join(f"\n  {text}" for text in list(ledger.failures.values())[:10])
        message = f"{len(ledger.failures)} of {ledger.asked} runs failed:{listed}"
        raise RunError(message) from first_error


def _work(
    scenario: Scenario, ledger: Ledger, count: int, client: Any, progress: Progress
) -> BaseException | None:
    done = ledger.asked - len(ledger.todo)
    first_error = None
    progress(done, ledger.asked)
    queue = make_jobs(scenario, ledger.todo)
    if client:
        outcomes = on_cluster(queue, ledger.staging, client)
    elif count > 1:
        outcomes = workers.in_local_processes(queue, ledger.staging, count)
    else:
        outcomes = workers.in_this_process(
            queue, ledger.staging, lambda share: progress(done + share, ledger.asked)
        )
    with closing(outcomes):
        for job, outcome in outcomes:
            if isinstance(outcome, OSError):
                raise outcome
            if isinstance(outcome, Outcome) and (file := ledger.changed_data_file(outcome)):
                outcome = RunError(f"{file}, which its own code reads, differs from earlier runs'")
            if isinstance(outcome, BaseException):
                first_error = first_error or outcome
                cause = outcome if isinstance(outcome, RunError) else repr(outcome)
                if isinstance(outcome, MemoryError):
                    cause = "it ran out of memory; cut users, antennas or bandwidth"
                ledger.failures[str(job.run)] = f"{job}: {cause}"
            else:
                ledger.commit(job, outcome)
            done += 1
            progress(done, ledger.asked)
    return first_error


def policy_numbers(scenario: Scenario, policies: Sequence[str] | None) -> list[int]:
    names = [policy.name for policy in scenario.base.policies]
    wanted = [policies] if isinstance(policies, str) else policies or names
    for name in wanted:
        if name not in names:
            raise InputError(f"there is no policy {name!r}; the scenario has {', '.join(names)}")
    return [number for number, name in enumerate(names) if name in wanted]


def _worker_count(
    scenario: Scenario, runs: Sequence[RunId], jobs: int | None, need: MemoryNeed
) -> int:
    wanted = min(jobs or _useful_workers(scenario, runs), len(runs))
    most = workers_that_fit(need)
    if wanted > most:
        text = "a run needs about %.1f GB of memory, so %d will run at a time, and not %d"
        _log.warning(text, need.total / 1e9, most, wanted)
    return min(wanted, most)


def _useful_workers(scenario: Scenario, runs: Sequence[RunId]) -> int:
    """All cores, unless a rough estimate says that the study would end as the workers start."""
    from loky import cpu_count

    seconds = 0.0
    for point, _, _ in runs:
        settings = scenario.settings(point)
        timing = Timing.of(settings)
        values = len(settings.members) * settings.carrier.grid.subcarriers
        seconds += 0.02 + timing.duration * (2e-5 + 1e-8 * values) / timing.step**0.5
        if seconds > _WORTH_WORKERS_S:
            return int(cpu_count())
    return 1
