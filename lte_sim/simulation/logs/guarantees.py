"""Whether promised rates were kept, second by second, under any policy."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from lte_sim.results.metrics import Extent, Metrics, ratio
from lte_sim.simulation.wiring.system import System
from lte_sim.support.arrays import Flags, Floats, Integers
from lte_sim.support.clock import LOG, Clock, Process

_WINDOW_S, _TICK_S = 1.0, 0.01
_TOLERANCE = 0.05  # The share of what it is owed that a user may lack in a window.
_GRACE_S = 0.1  # A queue whose oldest packet is younger than this is keeping up.


class GuaranteeMeter:
    """A flow is owed what a private link at its promised rate would carry of its traffic."""

    def __init__(self, system: System, total_bits: Floats) -> None:
        """`total_bits` follows each flow's delivered bits since the start."""
        users, visits = system.users, system.visits
        self._users, self._timing, self._accounts = users, system.timing, system.accounts
        self._total_bits = total_bits
        self._stays = np.array([stay for visit in visits for stay in visit.stays], float)
        self._visitors = np.array([visit.flow for visit in visits for _ in visit.stays], np.int64)
        self._owed_s, self._missed_s, self._capped_s = np.zeros((3, len(visits)))
        self._private_queue, self._offered = np.zeros((2, len(visits)))

    def watch(self, clock: Clock) -> Process:
        timing = self._timing
        for start, end in self._parts(0, timing.warmup, _WINDOW_S):
            yield from self._window(clock, start, end)
        for sums in (self._owed_s, self._missed_s, self._capped_s):
            sums[:] = 0.0
        for start, end in self._parts(timing.warmup, timing.duration, _WINDOW_S):
            yield from self._window(clock, start, end)

    def columns(self, row: Integers, present_s: Floats, features: frozenset[str]) -> dict[str, Any]:
        promised_bps = np.bincount(row, self._users.flows.promised_bps)
        owed_s = np.bincount(row, self._owed_s)
        return {
            "promised_bps": np.where(promised_bps > 0, promised_bps, np.nan),
            "guarantee_miss_rate": ratio(np.bincount(row, self._missed_s), owed_s),
            "capped_price_share": ratio(np.bincount(row, self._capped_s), owed_s),
        }

    def summary(self, members: Flags, extent: Extent, features: frozenset[str]) -> Metrics:
        pooled = ratio(self._missed_s[members].sum(), self._owed_s[members].sum())
        return {"guarantee_miss_rate": float(pooled)}

    def _window(self, clock: Clock, start: int, end: int) -> Process:
        users, queues = self._users, self._users.queues
        first_bits, first_dropped = self._total_bits.copy(), self._dropped()
        owed, present_s, capped_s = np.zeros((3, queues.user.size))
        for tick in self._parts(start, end, _TICK_S):
            earlier_bits = self._total_bits.copy()
            yield clock.until(tick[1] - 1, LOG)
            join, leave = np.clip(self._stays, *tick).reshape(-1, 2).T
            tick_s = np.bincount(self._visitors, leave - join, owed.size) * users.symbol_s
            # Bits that the real link has delivered leave the private link's queue too.
            unserved = queues.backlog + queues.in_flight + self._dropped() - first_dropped
            queue = self._private_queue + queues.total_offered - self._offered
            queue = np.minimum(queue, unserved + self._total_bits - earlier_bits)
            queue = np.where(queues.finite, queue, np.inf)
            carried = np.minimum(users.flows.promised_bps * tick_s, queue)
            self._private_queue = np.maximum(queue - carried, 0.0)
            self._offered = queues.total_offered.copy()
            owed += carried
            present_s += tick_s
            capped_s += tick_s * self._accounts["capped"]
        waited_s = (end - queues.head_arrival) * users.symbol_s
        overdue = np.where(waited_s > _GRACE_S, queues.backlog, 0.0)
        unserved = np.where(queues.finite, overdue + self._dropped() - first_dropped, np.inf)
        lacking = np.minimum(owed - (self._total_bits - first_bits), unserved)
        is_owed = owed >= np.where(queues.finite, 1.0, 1e-9)  # Less than a bit is rounding error.
        self._owed_s += present_s * is_owed
        self._missed_s += present_s * (is_owed & (lacking > _TOLERANCE * owed))
        self._capped_s += capped_s * is_owed

    def _dropped(self) -> Floats:
        """The bits dropped so far, which are those that are nowhere else."""
        queues = self._users.queues
        kept = self._total_bits + queues.backlog + queues.in_flight
        return np.where(queues.finite, queues.total_offered - kept, 0.0)

    def _parts(self, start: int, end: int, length_s: float) -> Iterator[tuple[int, int]]:
        """Cut a span of symbols into equal parts, in whole steps, of about this length."""
        step = self._timing.step
        steps, count = (end - start) // step, (end - start) * self._timing.symbol_s / length_s
        parts = min(max(round(count), 1), steps)
        for i in range(parts):
            yield start + step * (steps * i // parts), start + step * (steps * (i + 1) // parts)
