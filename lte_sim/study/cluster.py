"""Executing jobs on a Dask cluster.

Left to itself, Dask gives most jobs to a worker that fails them at once, because it is always
free. So each job is sent to a named worker from the roster, and sent again if that one is lost.
"""

import logging
import os
from collections import Counter, deque
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from lte_sim.study.jobs import Job, Outcome
from lte_sim.study.roster import WorkerRoster
from lte_sim.study.workers import Outcomes
from lte_sim.support.errors import InputError, RunError

_TRIES = 3
_CONNECTION_LOGS = ("distributed.client", "distributed.batched", "tornado.application")


class JobAttempt(NamedTuple):
    job: Job
    workers_lost: int = 0


class SubmittedJob(NamedTuple):
    attempt: JobAttempt
    worker: str
    threads: int


@contextmanager
def connect(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a cluster needs Dask: install lte-sim with its [cluster] extra") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None

    def is_news(record: logging.LogRecord) -> bool:
        """Dask logs each thing that fails for want of a scheduler. The study says it once."""
        return client.status == "running" and record.levelno >= logging.WARNING

    with ExitStack() as stack:
        for log in map(logging.getLogger, _CONNECTION_LOGS):
            log.addFilter(is_news)
            stack.callback(log.removeFilter, is_news)
        yield stack.enter_context(client)


def on_cluster(jobs: Iterator[Job], staging: Path, client: Any) -> Outcomes:
    """Yields each job with its outcome or its error. Tables come back over the network."""
    from distributed import KilledWorker

    roster = WorkerRoster(client)
    fresh = map(JobAttempt, jobs)
    waiting = deque(islice(fresh, 1))
    running: dict[Future, SubmittedJob] = {}
    while waiting or running:
        roster.update()
        for worker, threads in _free_workers(roster, list(running.values()), waiting):
            attempt = waiting.popleft()
            future = roster.submit(attempt.job.execute_remotely, worker)
            running[future] = SubmittedJob(attempt, worker, threads)
            waiting.extend(islice(fresh, 0 if waiting else 1))
        roster.wait(running)
        for future, ((job, workers_lost), worker, _) in list(running.items()):
            if future.cancelled():
                raise roster.lost_scheduler()
            if future.done() and not isinstance(future.exception(), KilledWorker):
                del running[future]
                yield job, _unpack(future, staging / str(job.run))
            elif future.done() or worker not in roster.threads:
                del running[future]
                roster.abandon(future, worker)
                if workers_lost + 1 < _TRIES:
                    waiting.appendleft(JobAttempt(job, workers_lost + 1))
                else:
                    cause = f"{_TRIES} workers were lost while running it, the last at {worker}"
                    yield job, RunError(f"{cause}; it may need more than their --memory-limit")


def _free_workers(
    roster: WorkerRoster, submitted: list[SubmittedJob], waiting: deque[JobAttempt]
) -> Iterator[tuple[str, int]]:
    """A worker, and the threads to reserve there, for whichever job is at the head of the queue.

    A job that has lost a worker runs alone, so that it cannot take the same neighbours with it.
    """
    busy: Counter[str] = Counter()
    for entry in submitted:
        busy[entry.worker] += entry.threads
    for worker, threads in roster.threads.items():
        while waiting:
            need = threads if waiting[0].workers_lost else 1
            if busy[worker] + need > threads:
                break
            busy[worker] += need
            yield worker, need


def _unpack(future: Future, staged: Path) -> Outcome | BaseException:
    if error := future.exception():
        # A worker's own full disk must not read as ours.
        return RunError(f"on a worker: {error}") if isinstance(error, OSError) else error
    outcome, tables = future.result()
    staged.mkdir()
    for name, data in tables.items():
        with (staged / Path(name).name).open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
    return outcome
