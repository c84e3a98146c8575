"""A study's finished runs: their summary, and their logs piece by piece."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from lte_sim.results.folder import Record, read_manifest, table_path
from lte_sim.support.errors import InputError


class RunLogs(NamedTuple):
    """One finished run's tables on disk."""

    folder: Path
    run: str
    labels: dict[str, Any]
    tables: list[str]

    def batches(self, table: str, columns: Sequence[str] | None) -> Iterator[pa.Table]:
        """In pieces of bounded size, with those of the columns that it has."""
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
        self.evidence: dict[str, Any] = {}  # By run, what comparisons have read of its logs.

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
            values = [wanted] if np.isscalar(wanted) else list(wanted)
            known = list(dict.fromkeys(r["labels"][key] for r in self._records.values()))
            if missing := [value for value in values if value not in known]:
                raise InputError(f"no finished run has {key} = {missing[0]!r}; there are {known}")
            records = {run: r for run, r in records.items() if r["labels"][key] in values}
        selected = type(self)(self.folder, self.manifest, records, self._columns)
        selected.evidence = self.evidence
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
            RunLogs(self.folder, run, record["labels"], record["tables"])
            for run, record in self._records.items()
        ]

    def check_folder(self) -> None:
        """Logs are read when they are needed, and by then the study may have been overwritten."""
        if read_manifest(self.folder)["study_id"] != self.manifest["study_id"]:
            raise InputError(f"{self.folder} now holds another study; load it again")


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
