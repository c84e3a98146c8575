"""Opening a result folder."""

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from lte_sim.errors import InputError, SimulationWarning
from lte_sim.results import statistics
from lte_sim.results.folder import TABLES, Record, read_manifest, read_records, table_path
from lte_sim.results.names import CELL_EDGE


class Results:
    """A study's tables, each read when first used. `lte_sim.load` and `lte_sim.run` make one."""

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

    def __repr__(self) -> str:
        return f"<Results of {self.manifest['name']!r}: {len(self._records)} runs>"

    def _repr_html_(self) -> str:
        from lte_sim.results.overview import as_html  # It is built on this class.

        return as_html(self)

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

    @cached_property
    def timeline(self) -> pd.DataFrame:
        """One row per run, log interval and user."""
        return self._whole("timeline")

    @cached_property
    def solver(self) -> pd.DataFrame:
        """One row per run and log interval."""
        return self._whole("solver")

    @cached_property
    def users(self) -> pd.DataFrame:
        """One row per run and user, without the warm-up."""
        return self._whole("users")

    @cached_property
    def packets(self) -> pd.DataFrame:
        """One row per packet, if any traffic queues."""
        return self._whole("packets")

    @cached_property
    def handovers(self) -> pd.DataFrame:
        """One row per attempt to hand over, in a network."""
        return self._whole("handovers")

    @cached_property
    def blocks(self) -> pd.DataFrame:
        """One row per transmission of a transport block, if `log.blocks` was on."""
        return self._whole("blocks")

    @cached_property
    def trace(self) -> pd.DataFrame:
        """One row per run, symbol, user and subcarrier, if `log.trace` was on."""
        return self._whole("trace")

    def select(self, where: Mapping[str, Any]) -> "Results":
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
        selected = Results(self.folder, self.manifest, records, self._columns)
        selected._parent = self  # type: ignore[attr-defined]  # It may own a temporary folder.
        return selected

    def compare(
        self, metric: str = "cell_throughput_bps", baseline: str | None = None
    ) -> pd.DataFrame:
        """Each policy's mean, and its paired difference from the baseline, with 95 % half-widths.

        The baseline defaults to the scenario's, or else to the first policy. With one replication
        there is no interval, and the half-widths are NaN. `metric` is a column of the summary, or
        "cell_edge_bps": the 5th percentile of users' throughputs, pooled over replications.
        """
        metrics = [name for name in self.summary if name not in self._labels] + [CELL_EDGE]
        if metric not in metrics:
            raise InputError(f"metric must be one of {', '.join(metrics)}, not {metric!r}")
        table, estimator = self.summary, statistics.mean
        if metric == CELL_EDGE:
            table, estimator = table.assign(**{metric: self._user_rates()}), statistics.pooled_p5
        return statistics.compare(
            table, metric, baseline_of(self, baseline), self.sweep_keys, estimator
        )

    def _user_rates(self) -> pd.Series:
        """For each run, an array of the throughputs of the users who were present."""
        runs = (b.column(0).to_numpy() for b in read_batches(self, "users", ["throughput_bps"]))
        return pd.Series([rates[~np.isnan(rates)] for rates in runs], dtype=object)

    @property
    def _labels(self) -> list[str]:
        return ["policy", "replication", *self.sweep_keys]

    def _whole(self, table: str) -> pd.DataFrame:
        columns = None if self._columns is None else [*self._labels, *_KEYS, *self._columns]
        parts = list(read_batches(self, table, columns))
        if not parts:
            raise InputError(f"there is no {table}; it needs {_NEEDS.get(table, 'a finished run')}")
        return pa.concat_tables(parts).to_pandas()


_KEYS = ("symbol", "time_s", "user", "branch", "subcarrier")
_NEEDS = {
    "trace": "log.trace = true",
    "blocks": "log.blocks = true",
    **dict.fromkeys(["handovers", "handovers_per_user_s"], 'cell.scheduled = "all"'),
    "guarantee_miss_rate": "a user with min_rate_kbps, and something to send",
    "mcs": 'a link model other than "capacity"',
    "block_drop_rate": 'link.model = "transport-block"',
    **dict.fromkeys(["packets", "pending_packets", "mean_delay_s"], "traffic that queues"),
}


def read_batches(results: Results, table: str, columns: Sequence[str] | None) -> Iterator[pa.Table]:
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


def column_names(results: Results, table: str) -> list[str]:
    """Empty if no run has the table."""
    for path in _paths(results, table):
        with _opened(path) as file:
            return list(file.schema_arrow.names)
    return []


def _paths(results: Results, table: str) -> list[Path]:
    runs = [run for run, record in results._records.items() if table in record["tables"]]
    return [table_path(results.folder, table, run) for run in runs]


def first_point(results: Results, having: str | None = None) -> Results:
    """The runs at the first point of the sweep, or the first that has this table or metric."""
    if not isinstance(results, Results):
        raise InputError(f"results must come from lte_sim.load or lte_sim.run, not be {results!r}")
    for record in results._records.values():
        if not having or having in record["tables"] or record["metrics"].get(having) is not None:
            return results.select({key: record["labels"][key] for key in results.sweep_keys})
    need = f"; it needs {_NEEDS[having]}" if having in _NEEDS else ""
    raise InputError(f"no finished run has {having or 'any results'}{need}")


def point_text(results: Results) -> str:
    """The swept keys' values in the first run."""
    labels = next(iter(results._records.values()))["labels"]
    return ", ".join(f"{key} = {labels[key]}" for key in results.sweep_keys)


def baseline_of(results: Results, baseline: str | None) -> str:
    policies = list(results.summary["policy"].unique())
    if baseline is None:
        chosen = results.manifest["scenario"].get("baseline")
        return str(chosen if chosen in policies else policies[0])
    if baseline not in policies:
        raise InputError(f"baseline must be one of {', '.join(policies)}, not {baseline!r}")
    return baseline


def open_results(folder: Path, columns: Sequence[str] | None = None) -> Results:
    manifest, records = read_manifest(folder), read_records(folder)
    manifest["complete_runs"] = list(records)
    manifest["complete"] = len(records) >= manifest["planned_runs"]
    return Results(folder.absolute(), manifest, records, columns)


def load(
    folder: str | os.PathLike[str],
    *,
    where: Mapping[str, Any] | None = None,
    columns: Sequence[str] | None = None,
) -> Results:
    """Open a result folder, with a `SimulationWarning` if its study is incomplete.

    `where` selects runs, as in `Results.select`. `columns` limits what is read of the logs, beside
    the columns that identify a row; the summary is always whole.
    """
    results = open_results(Path(folder), [columns] if isinstance(columns, str) else columns)
    if not results.complete:
        done, planned = len(results.manifest["complete_runs"]), results.manifest["planned_runs"]
        message = f"the study in {folder} is incomplete: {done} of {planned} runs have finished"
        warnings.warn(message, SimulationWarning, stacklevel=2)
    for message in results.manifest.get("result_warnings", ()):
        warnings.warn(message, SimulationWarning, stacklevel=2)
    known = {name for table in TABLES if columns for name in column_names(results, table)}
    if unknown := [name for name in results._columns or () if known and name not in known]:
        raise InputError(
            f"no log has a column {unknown[0]!r}; there are {', '.join(sorted(known))}"
        )
    return results.select(where) if where else results
