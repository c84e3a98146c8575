"""Which of a Dask cluster's workers can be given runs, as they come and go."""

import logging
import pickle
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import contextmanager
from typing import Any

from lte_sim.study.workers import KEPT
from lte_sim.support.errors import RunError
from lte_sim.support.version import difference, versions

_POLL_S = 0.5
_RECOVERY_S = 10.0  # Dask may restart a dead worker, or resume a paused one, within this time.
_ONLY_UNFIT_S = 60.0  # How long to hope for a fit worker, when all that have joined are unfit.
_log = logging.getLogger(__name__)


class WorkerRoster:
    """`threads` has the workers that are present and have this process's versions, by address."""

    def __init__(self, client: Any) -> None:
        self.threads: dict[str, int] = {}
        self._client, self._address = client, client.scheduler.address
        self._present: dict[str, int] = {}
        self._asked: dict[str, Future] = {}
        self._faults: dict[str, str | None] = {}
        self._stalled_since: dict[str, float] = {}
        self._last_lost: str | None = None
        self._said_empty = False
        self._next_poll = self._last_fit = self._last_hope = time.monotonic()

    def update(self) -> None:
        if time.monotonic() >= self._next_poll:
            self._poll()
            self._next_poll = time.monotonic() + _POLL_S
        for worker in [worker for worker, answer in self._asked.items() if answer.done()]:
            self._faults[worker] = fault = self._fault(self._asked.pop(worker))
            if fault:
                _log.warning("the worker at %s is left out: %s", worker, fault)
        fit = {worker for worker, fault in self._faults.items() if not fault}
        self.threads = {worker: count for worker, count in self._present.items() if worker in fit}
        if self.threads or self._asked:
            self._last_fit = self._last_hope = time.monotonic()
            self._said_empty = False

    def submit(self, function: Callable[[], Any], worker: str) -> Future:
        from cloudpickle import dumps

        with self._talking():
            executor = self._client.get_executor(pure=False, workers=[worker])
            return executor.submit(pickle.loads, dumps(_CallOnLoad(function)))

    def wait(self, futures: Iterable[Future]) -> None:
        """Until one of the futures is done, a worker has answered, or it is time to poll."""
        if pending := [*futures, *self._asked.values()]:
            wait(pending, _POLL_S, FIRST_COMPLETED)
        elif not self.threads:
            self._report_shortage()
            time.sleep(_POLL_S)

    def abandon(self, future: Future, worker: str) -> None:
        self._last_lost = worker
        with self._talking():
            future.cancel()

    def lost_scheduler(self) -> RunError:
        return RunError(
            f"the Dask scheduler at {self._address} was lost, or cancelled the study. {KEPT}"
        )

    def _poll(self) -> None:
        with self._talking():
            threads = self._client.nthreads()
            details = self._client.scheduler_info(n_workers=-1).get("workers", {})
        # Dask pauses a worker that is short of memory. With no run left to end, it stays paused.
        now = time.monotonic()
        self._stalled_since = {
            worker: self._stalled_since.get(worker, now)
            for worker, detail in details.items()
            if detail["status"] == "paused"
            and not detail["metrics"].get("task_counts", {}).get("executing")
        }
        stuck = {w for w, since in self._stalled_since.items() if now - since > _RECOVERY_S}
        for worker in stuck & self._present.keys():
            _log.warning("the worker at %s is left out: it is paused for lack of memory", worker)
        self._present = {worker: count for worker, count in threads.items() if worker not in stuck}
        self._asked = {w: answer for w, answer in self._asked.items() if w in self._present}
        self._faults = {w: fault for w, fault in self._faults.items() if w in self._present}
        for worker in self._present.keys() - self._asked.keys() - self._faults.keys():
            self._asked[worker] = self.submit(versions, worker)

    def _fault(self, answer: Future) -> str | None:
        if answer.cancelled():
            raise self.lost_scheduler()
        if error := answer.exception():
            return f"it cannot run lte-sim ({error!r})"
        return difference(answer.result(), versions())

    def _report_shortage(self) -> None:
        now = time.monotonic()
        if not self._present:
            self._last_hope = now
        elif now - self._last_hope > _ONLY_UNFIT_S:
            raise RunError(
                f"every worker of {self._address} was left out. Install the same versions as here "
                f"on those that differ, and start them again. {KEPT}"
            )
        if not self._said_empty and (not self._last_lost or now - self._last_fit > _RECOVERY_S):
            self._said_empty = True
            kind = "usable workers" if self._present else "workers"
            lost = f" The one at {self._last_lost} was lost in a run, perhaps for lack of memory."
            _log.warning(
                "the cluster has no %s.%s Waiting for one: dask worker %s",
                kind,
                lost if self._last_lost else "",
                self._address,
            )

    @contextmanager
    def _talking(self) -> Iterator[None]:
        """Dask has many exceptions for a scheduler that has gone, by version and by timing."""
        if self._client.status != "running":
            raise self.lost_scheduler()
        try:
            yield
        except Exception as error:
            if isinstance(error, OSError | CancelledError) or self._client.status != "running":
                raise self.lost_scheduler() from error
            raise


class _CallOnLoad:
    """A call that the scheduler passes on as bytes, so that its own lte-sim does not matter."""

    def __init__(self, function: Callable[[], Any]) -> None:
        self._function = function

    def __reduce__(self) -> tuple[Callable[[], Any], tuple[()]]:
        return self._function, ()
