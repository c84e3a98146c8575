"""Streams one run's tables to Parquet files."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq


class Writer:
    """Where a run's tables go. This one keeps nothing."""

    def write(self, name: str, columns: Mapping[str, Any]) -> None:
        """Add rows to a table."""


class RunWriter(Writer):
    """Writes `folder/TABLE.parquet`. Every row starts with the run's `labels`."""

    def __init__(self, folder: Path, labels: Mapping[str, Any]) -> None:
        self._folder, self._labels = folder, labels
        self._files: dict[str, tuple[Any, pq.ParquetWriter]] = {}

    def write(self, name: str, columns: Mapping[str, Any]) -> None:
        rows = len(next(iter(columns.values())))
        labels = {key: pa.repeat(value, rows) for key, value in self._labels.items()}
        table = pa.table({**labels, **columns})
        if name not in self._files:
            file = (self._folder / f"{name}.parquet").open("wb")
            repeated = [f.name for f in table.schema if f.name in labels or _repeats(name, f)]
            # Only these columns have ranges that let a reader skip rows.
            ordered = [*labels, "symbol", "time_s"]
            self._files[name] = (
                file,
                pq.ParquetWriter(
                    file, table.schema, use_dictionary=repeated, write_statistics=ordered
                ),
            )
        self._files[name][1].write_table(table)

    def __enter__(self) -> "RunWriter":
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        errors = []
        for file, writer in self._files.values():
            try:
                with file:
                    writer.close()
                    file.flush()
                    os.fsync(file.fileno())
            except OSError as error:
                writer.is_open = False
                errors.append(error)
        if errors and failure is None:
            raise errors[0]


def _repeats(table: str, column: pa.Field) -> bool:
    """A dictionary is slow to build, and saves nothing, unless a column has few values."""
    if table == "packets":  # Delays are whole numbers of symbols.
        return column.name not in ("packet", "symbol", "time_s", "end_s")
    return bool(column.type != pa.float64())
