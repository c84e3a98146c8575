"""Executing jobs on a Dask cluster. Dask itself tries a job again if its worker is lost."""

import logging
import os
import pickle
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from lte_sim.study.jobs import Job, Outcome
from lte_sim.study.workers import KEPT, Outcomes
from lte_sim.support.errors import InputError, RunError

_CONNECTION_LOGS = ("distributed.client", "distributed.batched", "tornado.application")
_JOBS_PER_THREAD = 2  # Only so many are in flight, so memory does not grow with the study.
_log = logging.getLogger(__name__)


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
    from cloudpickle import dumps
    from distributed import as_completed
    from distributed.comm import CommClosedError

    address = client.scheduler.address
    running: dict[Any, Job] = {}
    finished = as_completed(loop=client.loop)

    def fill_up() -> None:
        threads = sum(client.nthreads().values())
        for job in islice(jobs, max(_JOBS_PER_THREAD * max(threads, 1) - len(running), 0)):
            call = dumps(_CallOnLoad(job.execute_remotely))
            running[future := client.submit(pickle.loads, call, pure=False)] = job
            finished.add(future)

    try:
        fill_up()
        if running and not client.nthreads():
            _log.warning("the cluster has no workers. Waiting for one: dask worker %s", address)
        for future in finished:
            job = running.pop(future)
            yield job, _unpack(future, staging / str(job.run))
            fill_up()
    except Exception as error:  # Dask has many for a scheduler that has gone.
        if isinstance(error, CancelledError | CommClosedError) or client.status != "running":
            text = f"the Dask scheduler at {address} was lost, or cancelled the study. {KEPT}"
            raise RunError(text) from error
        raise


class _CallOnLoad:
    """A call that the scheduler passes on as bytes, so that its own lte-sim does not matter."""

    def __init__(self, function: Callable[[], Any]) -> None:
        self._function = function

    def __reduce__(self) -> tuple[Callable[[], Any], tuple[()]]:
        return self._function, ()


def _unpack(future: Any, staged: Path) -> Outcome | BaseException:
    from distributed import KilledWorker

    if future.cancelled():
        raise CancelledError
    error = future.exception()
    if isinstance(error, KilledWorker):
        return RunError("its workers kept dying; it may need more than their --memory-limit")
    if error:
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
