"""A study's finished runs: their summary, and their logs piece by piece."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from lte_sim.results.flows import deadline_label
from lte_sim.results.folder import Record, read_manifest, table_path
from lte_sim.support.errors import InputError


class RunLogs(NamedTuple):
    """One finished run's tables on disk.

    With a `flow`, its `users`, `flows` and `packets` hold only the flows of that class. A user has
    at most one of them, so a row of `flows` then stands for the user.
    """

    folder: Path
    run: str
    labels: dict[str, Any]
    tables: list[str]
    flow: str | None = None

    def batches(self, table: str, columns: Sequence[str] | None) -> Iterator[pa.Table]:
        """In pieces of bounded size, with those of the columns that it has."""
        if self.flow is None or table not in ("users", "flows", "packets"):
            yield from self._batches(table, columns)
            return
        flows = pa.concat_tables(self._batches("flows", None))
        pairs = zip(flows["flow"].to_pylist(), flows["deadline_s"].to_pylist(), strict=True)
        flows = flows.filter([self.flow in (pair[0], deadline_label(*pair)) for pair in pairs])
        is_chosen = (pc.field("flow") == flows["flow"][0]) & pc.field("user").isin(flows["user"])
        wanted = None if columns is None else [*columns, "flow", "user"]
        for batch in self._batches(table, wanted) if table == "packets" else [flows]:
            kept = [name for name in batch.column_names if columns is None or name in columns]
            yield batch.filter(is_chosen).select(kept)

    def _batches(self, table: str, columns: Sequence[str] | None) -> Iterator[pa.Table]:
        if table not in self.tables:
            return
        with _opened(table_path(self.folder, table, self.run)) as file:
            chosen = [
                name for name in file.schema_arrow.names if columns is None or name in columns
            ]
            if not file.num_row_groups:
                yield file.schema_arrow.empty_table().select(chosen)
            for group in range(file.num_row_groups):
                yield file.read_row_group(group, columns=chosen)

    def table(self, table: str, columns: Sequence[str]) -> pd.DataFrame:
        """A column that it lacks is NaN, and a table that the run lacks is empty."""
        parts = list(self.batches(table, columns))
        whole = pa.concat_tables(parts).to_pandas() if parts else pd.DataFrame()
        return whole.reindex(columns=columns)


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
        self.flow: str | None = None  # The class of flows that `of_flow` has narrowed it to.
        # What comparisons have read of the logs, by run and by what it is of.
        self.evidence: dict[tuple[str, ...], Any] = {}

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
        return pd.DataFrame(rows, columns=None if rows else self.labels)

    def select(self, where: Mapping[str, Any]) -> Self:
        """The runs whose `policy`, `replication` or swept keys have a value, or one of a list."""
        records = self._records
        for key, wanted in where.items():
            if key not in self.labels:
                raise InputError(f"runs are selected by {', '.join(self.labels)}, not by {key!r}")
            values = [wanted] if np.isscalar(wanted) or wanted is None else list(wanted)
            known = list(dict.fromkeys(r["labels"][key] for r in self._records.values()))
            if missing := [value for value in values if value not in known]:
                raise InputError(f"no finished run has {key} = {missing[0]!r}; there are {known}")
            records = {run: r for run, r in records.items() if r["labels"][key] in values}
        return self._with(records, self.flow)

    def of_flow(self, flow: str | None) -> Self:
        """The runs that have flows of this name, as if they had no others. None is all flows."""
        if flow is None or flow == self.flow:
            return self
        by_run = dict(zip(self._records, self.flow_rows(), strict=True))
        records = {
            run: self._records[run] | {"metrics": _metrics_of(rows[flow])}
            for run, rows in by_run.items()
            if flow in rows
        }
        if records:
            return self._with(records, flow)
        if names := list(dict.fromkeys(name for rows in by_run.values() for name in rows)):
            raise InputError(f"flow must be one of {names}, not {flow!r}")
        raise InputError("results by flow need a study of 0.6 or later")

    def flow_rows(self) -> list[dict[str, Record]]:
        """Each run's rows of `flow_summary`, by their flow and without the run's labels."""
        self.check_folder()
        for logs in self.logs:
            if (key := (logs.run, "flow_summary")) not in self.evidence:
                batches = logs.batches("flow_summary", None)
                rows = [row for b in batches for row in b.drop_columns(self.labels).to_pylist()]
                self.evidence[key] = {row["flow"]: row for row in rows}
        return [self.evidence[logs.run, "flow_summary"] for logs in self.logs]

    def _with(self, records: dict[str, Record], flow: str | None) -> Self:
        selected = type(self)(self.folder, self.manifest, records, self._columns)
        selected.evidence, selected.flow = self.evidence, flow
        selected._parent = self  # type: ignore[attr-defined]  # It may own a temporary folder.
        return selected

    @property
    def labels(self) -> list[str]:
        """The columns that tell one run from another."""
        return ["policy", "replication", *self.sweep_keys]

    @cached_property
    def logs(self) -> list[RunLogs]:
        """For each row of the summary."""
        return [
            RunLogs(self.folder, run, record["labels"], record["tables"], self.flow)
            for run, record in self._records.items()
        ]

    def check_folder(self) -> None:
        """Logs are read when they are needed, and by then the study may have been overwritten."""
        if read_manifest(self.folder)["study_id"] != self.manifest["study_id"]:
            raise InputError(f"{self.folder} now holds another study; load it again")


def _metrics_of(row: Record) -> Record:
    """A row of `flow_summary`, in the form of a run's record."""
    metrics = {
        name: row[name] for name in row if name not in ("flow", "deadline_s", "pools_deadlines")
    }
    return {name: None if math.isnan(value) else value for name, value in metrics.items()}


def read_batches(results: Runs, table: str, columns: Sequence[str] | None) -> Iterator[pa.Table]:
    """A table of all the runs in pieces of bounded size, with those of the columns that it has."""
    results.check_folder()
    for logs in results.logs:
        yield from logs.batches(table, columns)


@contextmanager
def _opened(path: Path) -> Iterator[pq.ParquetFile]:
    try:
        with path.open("rb") as file:
            yield pq.ParquetFile(file)
    except (OSError, pa.ArrowException) as error:
        raise InputError(f"cannot read {path} ({error}); delete it, and run again") from None


def column_names(results: Runs, table: str) -> list[str]:
    """Empty if no run has the table."""
    for logs in results.logs:
        if table in logs.tables:
            with _opened(table_path(results.folder, table, logs.run)) as file:
                return list(file.schema_arrow.names)
    return []


def baseline_of(results: Runs, baseline: str | None) -> str:
    policies = list(results.summary["policy"].unique())
    if baseline is None:
        chosen = results.manifest["scenario"].get("baseline")
        return str(chosen if chosen in policies else policies[0])
    if baseline not in policies:
        raise InputError(f"baseline must be one of {', '.join(policies)}, not {baseline!r}")
    return baseline
