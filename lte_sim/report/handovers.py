"""What a handover does to its user's throughput."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from lte_sim.report import style
from lte_sim.report.study_facts import first_network, first_settings, user_count
from lte_sim.results.metrics import ratio
from lte_sim.results.reader import Results, first_point
from lte_sim.results.runs import read_batches
from lte_sim.station.handover.attempts import COMPLETED, PING_PONG
from lte_sim.support.arrays import Floats
from lte_sim.support.errors import InputError

MOST_RUNS = 20
_EDGES_S = np.linspace(-0.6, 0.6, 61)


def handover_throughput(results: Results, ax: Axes | None = None) -> Axes:
    """A user's mean throughput around the end of a completed handover, in up to 20 replications."""
    first_point(results)  # Refuses what is not a study's results.
    if not (point := first_network(results)):
        raise InputError('there are no handovers; they need several cells, and scheduled = "all"')
    ax = style.axes(ax)
    warmup_s = first_settings(point).warmup_s
    lines = {}
    for policy, runs in style.each_policy(point):
        sums = np.zeros((2, _EDGES_S.size - 1))
        count = 0
        for replication in runs.summary["replication"][:MOST_RUNS]:
            run = runs.select({"replication": replication})
            done = attempts(run).query(
                f"outcome in {[COMPLETED, PING_PONG]} and time_s >= {warmup_s}"
            )
            if len(done):
                sums = sums + _around(run, done, warmup_s)
                count = count + len(done)
        bits, present_s = sums
        rates = ratio(bits, present_s) / 1e6
        look = style.line_look(point, policy)
        noun = "handover" if count == 1 else "handovers"
        name = f"{policy} ({count} {noun})"
        (lines[name],) = ax.plot(500 * (_EDGES_S[1:] + _EDGES_S[:-1]), rates, **look)
    ax.axvline(0, color="0.3", linewidth=1)
    style.legend(ax, lines)
    ax.set(xlabel="Time since the new cell took over (ms)", xlim=1e3 * _EDGES_S[[0, -1]])
    ax.set(ylabel="Mean user throughput (Mbit/s)", ylim=(0, 1.05 * ax.get_ylim()[1]))
    return ax


def attempts(run: Results) -> pd.DataFrame:
    """One run's `handovers`, whichever columns it was loaded with."""
    return pd.concat(batch.to_pandas() for batch in read_batches(run, "handovers", None))


def _around(run: Results, handovers: pd.DataFrame, warmup_s: float) -> Floats:
    """The bits delivered, and the time present, between `_EDGES_S` from each handover.

    A log interval that straddles an edge is shared between its two sides.
    """
    sums = np.zeros((2, _EDGES_S.size - 1))
    users = user_count(run)
    columns = ["time_s", "interval_s", "delivered_bits", "present"]
    for batch in read_batches(run, "timeline", columns):
        start_s, length_s, bits, present = (batch[c].to_numpy().reshape(-1, users) for c in columns)
        marks_s = np.append(start_s[:, 0], start_s[-1, 0] + length_s[-1, 0])
        counted = np.stack([bits, length_s]) * (present & (start_s + length_s / 2 > warmup_s))
        so_far = np.pad(counted.cumsum(axis=1), [(0, 0), (1, 0), (0, 0)])
        near = handovers["time_s"].between(marks_s[0] - _EDGES_S[-1], marks_s[-1] - _EDGES_S[0])
        for time_s, user in handovers.loc[near, ["time_s", "user"]].itertuples(index=False):
            sums += np.diff([np.interp(time_s + _EDGES_S, marks_s, x) for x in so_far[:, :, user]])
    sums[:, sums[1] < 1e-9] = 0  # Rounding at an edge is no time at all.
    return sums
