"""The result folder: its layout, and commits that survive a kill or a full disk.

A run's tables are staged, moved into place, and then its record is written. The records in `runs/`
alone say what is complete; `summary.csv` and the manifest's list are made from them.
"""

import csv
import errno
import io
import json
import math
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from lte_sim.support.errors import InputError

LOG_FORMAT = 1
TABLES = (
    "timeline",
    "solver",
    "users",
    "flows",
    "flow_summary",
    "subwindows",
    "forecasts",
    "packets",
    "handovers",
    "breakdown",
    "blocks",
    "segments",
    "decisions",
    "trace",
)
MANIFEST = "manifest.json"
SUMMARY = "summary.csv"
RECORDS = "runs"
STAGING = ".staging"
LOCK = ".lock"
LEASE = ".lease"
REPORT, FIGURES = "report.html", "figures"
# A search's answer, and the start of the name of each folder for its longer runs.
MAX_LOAD, LONGER = "max-load.csv", "longer-"
RECORD_FILES = f"{RECORDS}/{'[0-9]' * 5}-{'[0-9]' * 3}-{'[0-9]' * 5}.json"
_TABLE_FILES = [f"{table}/?????-???-?????.parquet" for table in TABLES]
_OURS = (RECORDS, SUMMARY, *TABLES, REPORT, FIGURES, MAX_LOAD, MANIFEST)
Record = dict[str, Any]
_INFINITE = "inf"  # JSON has no such number.


class InUseError(OSError):
    """Windows, and its network shares, will not replace or remove a file that a program holds."""


class RunId(NamedTuple):
    point: int
    policy: int
    replication: int

    def __str__(self) -> str:
        return f"{self.point:05}-{self.policy:03}-{self.replication:05}"


def read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / MANIFEST
    if not path.is_file():
        raise InputError(f"{folder} is not a result folder: it has no {MANIFEST}")
    manifest = _read_json(path)
    if not isinstance(manifest.get("log_format"), int) or "scenario" not in manifest:
        raise InputError(f"{path} was not written by lte-sim")
    if manifest["log_format"] > LOG_FORMAT:
        raise InputError(f"{folder} has log format {manifest['log_format']}; upgrade lte-sim")
    return manifest


def read_records(folder: Path) -> dict[str, Record]:
    """The complete runs by id: their `tables`, `labels`, `metrics` and any `data_files`."""
    records = {path.stem: _read_json(path) for path in sorted(folder.glob(RECORD_FILES))}
    for metrics in (record["metrics"] for record in records.values()):
        metrics |= {name: math.inf for name, value in metrics.items() if value == _INFINITE}
    return {
        run: record
        for run, record in records.items()
        if all(table_path(folder, table, run).is_file() for table in record["tables"])
    }


def table_path(folder: Path, table: str, run: str) -> Path:
    return folder / table / f"{run}.parquet"


def commit(
    folder: Path, run: str, staged: Path, labels: Record, metrics: Record, data_files: Record
) -> Record:
    tables = [table for table in TABLES if (staged / f"{table}.parquet").exists()]
    for table in tables:
        (folder / table).mkdir(exist_ok=True)
        (staged / f"{table}.parquet").replace(table_path(folder, table, run))
    known = {name: value if value == value else None for name, value in metrics.items()}
    record = {"tables": tables, "labels": labels, "metrics": known, "data_files": data_files}
    as_json = {name: _INFINITE if value == math.inf else value for name, value in known.items()}
    text = json.dumps(record | {"metrics": as_json}, allow_nan=False)
    (folder / RECORDS).mkdir(exist_ok=True)
    write_atomically(folder / RECORDS / f"{run}.json", text)
    staged.rmdir()
    return record


def discard_unfinished(folder: Path, complete: Iterable[str]) -> None:
    """Remove what an interrupted command left half done."""
    shutil.rmtree(folder / STAGING, ignore_errors=True)
    kept = set(complete)
    for pattern in _TABLE_FILES:
        for path in folder.glob(pattern):
            if path.stem not in kept:
                path.unlink()


def occupied(folder: Path) -> list[str]:
    """The names in the folder that a study would write to."""
    return [name for name in _OURS if os.path.lexists(folder / name)]


def clear(folder: Path) -> None:
    """Remove a study's files, and no others. The manifest stays, to be replaced.

    What people keep open goes first, so that a refusal costs no run. The records go next.
    """
    _remove([*folder.glob(SUMMARY), *folder.glob(MAX_LOAD)])
    remove_report(folder)
    for longer in folder.glob(f"{LONGER}[0-9]/{MANIFEST}"):
        clear(longer.parent)
    for pattern in (RECORD_FILES, *_TABLE_FILES):
        _remove(folder.glob(pattern))
    for name in (RECORDS, *TABLES, FIGURES):
        if (folder / name).is_dir() and not any((folder / name).iterdir()):
            (folder / name).rmdir()


def remove_report(folder: Path) -> None:
    _remove([*folder.glob(REPORT), *folder.glob(f"{FIGURES}/lte-*.p[nd][gf]")])


def write_summary(folder: Path, records: Iterable[Record]) -> None:
    write_rows(folder / SUMMARY, [record["labels"] | record["metrics"] for record in records])


def write_rows(path: Path, rows: list[Record]) -> None:
    """As CSV, if there are any. A cell is empty where its row lacks the column."""
    if rows:
        text = io.StringIO()
        columns = dict.fromkeys(name for row in rows for name in row)
        writer = csv.DictWriter(text, columns, lineterminator="\n")
        writer.writeheader()
        writer.writerows({name: _as_text(value) for name, value in row.items()} for row in rows)
        write_atomically(path, text.getvalue())


def write_atomically(path: Path, text: str) -> None:
    draft = path.with_name(f".{path.name}.draft")
    try:
        with draft.open("w", encoding="utf-8", newline="") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        try:
            with _naming_a_holder(path):
                draft.replace(path)
        except InUseError:
            with suppress(OSError):
                if path.read_bytes() == text.encode():
                    return
            raise
    finally:
        draft.unlink(missing_ok=True)


def _remove(paths: Iterable[Path]) -> None:
    for path in list(paths):
        with _naming_a_holder(path):
            path.unlink()


@contextmanager
def _naming_a_holder(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.EACCES, errno.EBUSY, errno.ETXTBSY):
            raise
        cause = f"{path.name} is open in another program, or is read-only"
        raise InUseError(error.errno, cause) from error


def _as_text(value: Any) -> Any:
    """An apostrophe stops a spreadsheet from running text as a formula."""
    formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if formula else value


def _read_json(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"cannot read {path}: {error}") from None
