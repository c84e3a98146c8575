"""Two ways to execute jobs on this machine: here, and in other processes.

Each yields every job with its outcome, or with the exception that ended it, and leaves the tables
of a job that succeeded in `staging / str(job.run)`.
"""

import os
import shutil
import signal
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from itertools import islice
from pathlib import Path

from lte_sim.study.jobs import Job, Outcome
from lte_sim.support.errors import RunError

Outcomes = Generator[tuple[Job, Outcome | BaseException], None, None]
KEPT = "Finished runs are kept, and the same command does the rest"
_THREAD_VARIABLES = ("OMP", "OPENBLAS", "MKL", "NUMBA")


def in_this_process(
    jobs: Iterable[Job], staging: Path, progress: Callable[[float], None]
) -> Outcomes:
    for job in jobs:
        try:
            outcome: Outcome | Exception = job.execute(staging / str(job.run), progress)
        except Exception as error:
            outcome = error
        yield job, outcome


def in_local_processes(jobs: Iterator[Job], staging: Path, count: int) -> Outcomes:
    """A dead worker takes the pool's other runs with it. Each then gets a second try, alone."""
    while lost := (yield from _pool(jobs, staging, count)):
        for job in lost:
            shutil.rmtree(staging / str(job.run), ignore_errors=True)
            if (yield from _pool(iter([job]), staging, 1)):
                yield job, RunError("its worker process died twice; it may be out of memory")


def _pool(
    jobs: Iterator[Job], staging: Path, count: int
) -> Generator[tuple[Job, Outcome | BaseException], None, list[Job]]:
    """Run jobs until there are no more or a worker dies. Returns the jobs that were lost."""
    from loky import BrokenProcessPool, ProcessPoolExecutor

    one_thread = {f"{library}_NUM_THREADS": "1" for library in _THREAD_VARIABLES}
    pool = ProcessPoolExecutor(count, initializer=_serve, initargs=(os.getpid(),), env=one_thread)
    running: dict[Future, Job] = {}
    lost: list[Job] = []

    def submit(job: Job) -> Future:
        try:
            return pool.submit(job.execute, staging / str(job.run))
        except BrokenProcessPool as error:
            future: Future = Future()
            future.set_exception(error)
            return future

    try:
        while True:
            if not lost:  # Only a few jobs are in flight, so memory does not grow with the study.
                running |= {submit(job): job for job in islice(jobs, count + 1 - len(running))}
            if not running:
                return lost
            for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
                job = running.pop(future)
                if isinstance(future.exception(), BrokenProcessPool):
                    lost.append(job)
                else:
                    yield job, future.exception() or future.result()
    finally:
        pool.shutdown(kill_workers=True)


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
