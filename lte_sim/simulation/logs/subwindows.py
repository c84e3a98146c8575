"""The cell's course through the measured window, whatever the log interval is."""

import numpy as np

from lte_sim.results.metrics import jain_index, ratio
from lte_sim.results.writer import Writer
from lte_sim.scenario.timing import Timing
from lte_sim.simulation.logs.recorder import Recorder
from lte_sim.support.arrays import Floats
from lte_sim.support.clock import LOG, Clock, Process

_SUMS = "delivered_bits", "transmissions", "errors", "rate_index"


class SubwindowLog:
    """Comparisons tell from its table whether a run had settled."""

    def __init__(self, recorder: Recorder, timing: Timing, cells: int) -> None:
        self._recorder, self._timing, self._cells = recorder, timing, cells
        self._sums: list[Floats] = []  # Since the warm-up, at the end of each subwindow.

    def watch(self, clock: Clock) -> Process:
        for end in self._timing.subwindow_edges[1:].tolist():
            yield clock.until(end - 1, LOG)
            self._sums.append(self._recorder.sums_since_warmup(_SUMS))

    def finish(self, writer: Writer) -> None:
        sums = np.diff(self._sums, axis=0, prepend=0)  # (subwindows, sums, users)
        bits, transmissions, errors, rate_index = sums.sum(axis=2).T
        edges_s = self._timing.subwindow_edges * self._timing.symbol_s
        columns = {
            "time_s": edges_s[:-1],
            "interval_s": np.diff(edges_s),
            "cell_throughput_bps": bits / (self._cells * np.diff(edges_s)),
            "jain_index": np.array([jain_index(by_user) for by_user in sums[:, 0]]),
            "transmissions": transmissions.round().astype(np.int64),
            "error_rate": ratio(errors, transmissions),
            "mcs": ratio(rate_index, transmissions),
        }
        writer.write("subwindows", columns)
