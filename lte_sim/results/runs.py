"""A study's finished runs: their summary, comparisons, and their logs piece by piece."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from lte_sim.arrays import Floats
from lte_sim.errors import InputError
from lte_sim.results import statistics
from lte_sim.results.folder import Record, read_manifest, table_path
from lte_sim.results.names import CELL_EDGE, SHARES


class Runs:
    def __init__(
        self,
        folder: Path,
        manifest: dict[str, Any],
        records: dict[str, Record],
        columns: Sequence[str] | None = None,
    ) -> None:
        self.folder, self.manifest = folder, manifest
        self.sweep_keys: list[str] = list(manifest["scenario"]["sweep"])
        self._records, self._columns = records, columns

    @property
    def complete(self) -> bool:
        """Whether every run of the study had finished when it was loaded."""
        return bool(self.manifest["complete"])

    @cached_property
    def summary(self) -> pd.DataFrame:
        """One row per run."""
        rows = [
            record["labels"] | {k: np.nan if v is None else v for k, v in record["metrics"].items()}
            for record in self._records.values()
        ]
        return pd.DataFrame(rows, columns=None if rows else self._labels)

    def select(self, where: Mapping[str, Any]) -> Self:
        """The runs whose `policy`, `replication` or swept keys have a value, or one of a list."""
        records = self._records
        for key, wanted in where.items():
            if key not in self._labels:
                raise InputError(f"runs are selected by {', '.join(self._labels)}, not by {key!r}")
            values = [wanted] if np.isscalar(wanted) else list(wanted)
            known = list(dict.fromkeys(r["labels"][key] for r in self._records.values()))
            if missing := [value for value in values if value not in known]:
                raise InputError(f"no finished run has {key} = {missing[0]!r}; there are {known}")
            records = {run: r for run, r in records.items() if r["labels"][key] in values}
        selected = type(self)(self.folder, self.manifest, records, self._columns)
        selected._parent = self  # type: ignore[attr-defined]  # It may own a temporary folder.
        return selected

    def compare(
        self, metric: str = "cell_throughput_bps", baseline: str | None = None
    ) -> pd.DataFrame:
        """Each policy's mean, and its paired difference from the baseline, with 95 % half-widths.

        The baseline defaults to the scenario's, or else to the first policy. With one replication
        there is no interval, and the half-widths are NaN. `metric` is a column of the summary, or
        "cell_edge_bps": the 5th percentile of users' throughputs, pooled over replications.
        `low` and `high` are the ends of the mean's interval. A rate's stay within 0 and 1.
        """
        metrics = [name for name in self.summary if name not in self._labels] + [CELL_EDGE]
        if metric not in metrics:
            raise InputError(f"metric must be one of {', '.join(metrics)}, not {metric!r}")
        table, estimator = self.summary, statistics.mean
        if metric == CELL_EDGE:
            table, estimator = table.assign(**{metric: self._user_rates()}), statistics.pooled_p5
        rival = baseline_of(self, baseline)
        rows = statistics.compare(table, metric, rival, self.sweep_keys, estimator)
        ends = np.array([rows["mean"] - rows["ci95"], rows["mean"] + rows["ci95"]]).T
        if metric in SHARES:
            trials = counted_trials(self, metric, rows)
            ends = np.array([*map(statistics.share_interval, rows["mean"], rows["ci95"], trials)])
        return rows.assign(low=ends[:, 0], high=ends[:, 1])

    def _user_rates(self) -> pd.Series:
        """For each run, an array of the throughputs of the users who were present."""
        runs = (b.column(0).to_numpy() for b in read_batches(self, "users", ["throughput_bps"]))
        return pd.Series([rates[~np.isnan(rates)] for rates in runs], dtype=object)

    @property
    def _labels(self) -> list[str]:
        return ["policy", "replication", *self.sweep_keys]


def counted_trials(results: Runs, metric: str, rows: pd.DataFrame) -> Floats:
    """For each row of a comparison, the packets or users that a share is of. NaN if unknown."""
    if metric not in ("deadline_miss_rate", "packet_drop_rate", "satisfied_share"):
        return np.full(len(rows), np.nan)
    labels, counts = [*results.sweep_keys, "policy"], []
    for batch in read_batches(results, "users", ["counted_packets", "deadline_miss_rate"]):
        users = batch.to_pandas().reindex(columns=["counted_packets", "deadline_miss_rate"])
        own = users.counted_packets[
            users.deadline_miss_rate.notna() | (metric == "packet_drop_rate")
        ]
        counts.append(own.size if metric == "satisfied_share" else own.sum(skipna=False))
    runs = results.summary[labels].assign(trials=counts)
    totals = runs.groupby(labels, as_index=False)["trials"].sum(min_count=1)
    return rows[labels].merge(totals, how="left")["trials"].to_numpy(float)


def read_batches(results: Runs, table: str, columns: Sequence[str] | None) -> Iterator[pa.Table]:
    """A table in pieces of bounded size, with those of the columns that it has."""
    if read_manifest(results.folder)["study_id"] != results.manifest["study_id"]:
        raise InputError(f"{results.folder} now holds another study; load it again")
    for path in _paths(results, table):
        with _opened(path) as file:
            chosen = [
                name for name in file.schema_arrow.names if columns is None or name in columns
            ]
            if not file.num_row_groups:
                yield file.schema_arrow.empty_table().select(chosen)
            for group in range(file.num_row_groups):
                yield file.read_row_group(group, columns=chosen)


@contextmanager
def _opened(path: Path) -> Iterator[pq.ParquetFile]:
    try:
        with path.open("rb") as file:
            yield pq.ParquetFile(file)
    except (OSError, pa.ArrowException) as error:
        raise InputError(f"cannot read {path} ({error}); delete it, and run again") from None


def column_names(results: Runs, table: str) -> list[str]:
    """Empty if no run has the table."""
    for path in _paths(results, table):
        with _opened(path) as file:
            return list(file.schema_arrow.names)
    return []


def _paths(results: Runs, table: str) -> list[Path]:
    runs = [run for run, record in results._records.items() if table in record["tables"]]
    return [table_path(results.folder, table, run) for run in runs]


def baseline_of(results: Runs, baseline: str | None) -> str:
    policies = list(results.summary["policy"].unique())
    if baseline is None:
        chosen = results.manifest["scenario"].get("baseline")
        return str(chosen if chosen in policies else policies[0])
    if baseline not in policies:
        raise InputError(f"baseline must be one of {', '.join(policies)}, not {baseline!r}")
    return baseline
