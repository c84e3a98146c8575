"""The `handovers` table, and the rates that come from it."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from lte_sim.results.metrics import Metrics, ratio
from lte_sim.results.writer import Writer
from lte_sim.station.handover.attempts import COMPLETED, FAILED, PING_PONG, Attempt

_BUFFER_ROWS = 1 << 14
_FIELDS = {"time_s": "f8", "user": "i8", "source": "i8", "target": "i8", "outcome": "U9"}


class HandoverLog:
    """Hears each attempt as it ends. The rates count those that end after the warm-up."""

    def __init__(self, symbol_s: float, warmup: int, writer: Writer) -> None:
        self._symbol_s, self._warmup, self._writer = symbol_s, warmup, writer
        self._rows: list[tuple[float, int, int, int, str]] = []
        self._counts: Counter[str] = Counter()

    def add(self, symbol: int, attempts: Iterable[Attempt]) -> None:
        for attempt in attempts:
            self._rows.append((symbol * self._symbol_s, *attempt))
            self._counts[attempt.outcome] += symbol >= self._warmup
        if len(self._rows) >= _BUFFER_ROWS:
            self._flush()

    def finish(self, present_s: float) -> Metrics:
        """Write what is left. `present_s` is the sum of all users' time since the warm-up."""
        self._flush()
        return handover_rates(self._counts, present_s)

    def _flush(self) -> None:
        rows = np.array(self._rows, list(_FIELDS.items()))
        self._writer.write("handovers", {field: rows[field].copy() for field in _FIELDS})
        self._rows.clear()


def handover_rates(outcomes: Counter[str], present_s: float) -> Metrics:
    """As TR 36.839 defines them. A rate is NaN where there was nothing to count."""
    completed = outcomes[COMPLETED] + outcomes[PING_PONG]
    return {
        "handovers_per_user_s": float(ratio(completed, present_s)),
        "handover_failure_rate": float(ratio(outcomes[FAILED], completed + outcomes[FAILED])),
        "ping_pong_rate": float(ratio(outcomes[PING_PONG], completed)),
    }
