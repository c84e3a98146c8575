"""One run's timeline, averaged into few enough bins to draw, in bounded memory."""

from typing import NamedTuple

import numpy as np

from lte_sim.results.metrics import ratio
from lte_sim.results.reader import Results, first_point
from lte_sim.results.runs import read_batches
from lte_sim.support.arrays import Floats

_BINS = 100


class Binned(NamedTuple):
    """Sums as (bins, users): of a column times its weight, and of the weight."""

    edges_s: Floats
    total: Floats
    weight: Floats

    @property
    def time_s(self) -> Floats:
        return (self.edges_s[1:] + self.edges_s[:-1]) / 2

    @property
    def by_user(self) -> Floats:
        return ratio(self.total, self.weight)

    @property
    def overall(self) -> Floats:
        return ratio(self.total.sum(axis=1), self.weight.sum(axis=1))


def first_run(results: Results, policy: str | None = None, having: str | None = None) -> Results:
    """A policy's first replication, at the first point of the sweep."""
    runs = first_point(results if policy is None else results.select({"policy": policy}), having)
    first = runs.summary.iloc[0]
    return runs.select({"policy": first["policy"], "replication": first["replication"]})


def binned(run: Results, column: str, by: str = "interval_s", absent: bool = False) -> Binned:
    """Weight a column by another. Users who are not in the cell count only if `absent`."""
    intervals = users = 0
    for batch in read_batches(run, "timeline", ["time_s", "interval_s", "user"]):
        user = batch["user"].to_numpy()
        if not intervals:
            interval_s = batch["interval_s"][0].as_py()
            users = user.max() + 1
        intervals += len(user) // users
        end_s = batch["time_s"][-1].as_py() + batch["interval_s"][-1].as_py()
    per_bin = -(-intervals // _BINS)
    bins = max(round(intervals / per_bin), 1)  # A short last bin joins the one before.
    sums = np.zeros((2, bins * users))
    done = 0
    for batch in read_batches(run, "timeline", [column, by, "present"]):
        interval, user = np.divmod(done + np.arange(len(batch)), users)
        place = np.minimum(interval // per_bin, bins - 1) * users + user
        values = batch[column].to_numpy()
        weight = batch[by].to_numpy() * (batch["present"].to_numpy() | absent) * ~np.isnan(values)
        sums[0] += np.bincount(place, np.nan_to_num(values) * weight, bins * users)
        sums[1] += np.bincount(place, weight, bins * users)
        done += len(batch)
    edges_s = np.append(np.arange(bins) * per_bin * interval_s, end_s)
    totals, weights = sums.reshape(2, bins, users)
    return Binned(edges_s, totals, weights)
