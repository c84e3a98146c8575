"""Opening a result folder."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from lte_sim.results.folder import TABLES, RunId, read_manifest, read_records
from lte_sim.results.runs import Runs, column_names, read_batches
from lte_sim.support.errors import InputError, SimulationWarning


class Results(Runs):
    """A study's tables, each read when first used. `lte_sim.load` and `lte_sim.run` make one."""

    def __repr__(self) -> str:
        return f"<Results of {self.manifest['name']!r}: {len(self._records)} runs>"

    def _repr_html_(self) -> str:
        from lte_sim.results.overview import as_html

        return as_html(self)

    def compare(
        self,
        metric: str = "cell_throughput_bps",
        baseline: str | None = None,
        flow: str | None = None,
    ) -> pd.DataFrame:
        """Each policy's mean, and its paired difference from the baseline, with 95 % half-widths.

        `metric` is a column of the summary, or "cell_edge_bps". Percentiles are pooled over the
        replications. The baseline defaults to the scenario's, or else to the first policy.
        `low` and `high` are the ends of the mean's interval. The intervals are NaN where the runs
        cannot support them, or where the metric is not `steady`, and `note` then says why.
        With `flow`, the metric is a column of `flow_summary`, for the flows of that name alone.
        """
        from lte_sim.results.comparison import compare  # It loads the scenario's schema.

        return compare(self.of_flow(flow), metric, baseline).drop(columns=["count", "trials"])

    def throughput_breakdown(self) -> pd.DataFrame:
        """From the `peak` rate, each `step` of loss in `bps`, by policy and point of the sweep.

        Losses are negative, and the steps sum to the mean of `cell_throughput_bps`.
        """
        keys = ["policy", *self.sweep_keys, "step"]
        parts = list(read_batches(self, "breakdown", [*keys, "bps"]))
        if not parts:
            raise InputError(f"a breakdown needs {_NEEDS['breakdown']}")
        runs = pa.concat_tables(parts).to_pandas()
        return runs.groupby(keys, sort=False, as_index=False)["bps"].mean()

    def miss_causes(self) -> pd.DataFrame:
        """The `packets` that missed for each `cause`, by policy, point of the sweep and `flow`.

        `share` is of all that flow's counted packets, so a flow's shares sum to its miss rate.
        """
        from lte_sim.results.misses import count_misses  # It loads the scenario's schema.

        if "cause" not in column_names(self, "packets"):
            raise InputError("causes need traffic that queues, and a study by lte-sim 0.6 or later")
        return count_misses(self, "cause")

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
    def flows(self) -> pd.DataFrame:
        """One row per run, user and flow, without the warm-up."""
        return self._whole("flows")

    @cached_property
    def flow_summary(self) -> pd.DataFrame:
        """One row per run and name of a flow."""
        return self._whole("flow_summary")

    @cached_property
    def subwindows(self) -> pd.DataFrame:
        """One row per run and twentieth of the measured window."""
        return self._whole("subwindows")

    @cached_property
    def forecasts(self) -> pd.DataFrame:
        """One row per run, user and age of the newest pilot, if anything predicts."""
        return self._whole("forecasts")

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
    def segments(self) -> pd.DataFrame:
        """One row for each part of a packet in a transport block, if `log.blocks` was on."""
        return self._whole("segments")

    @cached_property
    def decisions(self) -> pd.DataFrame:
        """What schedulers logged. Each policy may have its own columns, of its own types."""
        return pd.concat([part.to_pandas() for part in self._parts("decisions")], ignore_index=True)

    @cached_property
    def breakdown(self) -> pd.DataFrame:
        """One row per run and step from the peak rate to the cell's throughput."""
        return self._whole("breakdown")

    @cached_property
    def trace(self) -> pd.DataFrame:
        """One row per run, symbol, user and subcarrier, if `log.trace` was on."""
        return self._whole("trace")

    def _whole(self, table: str) -> pd.DataFrame:
        # In a study that 0.4 extended, the later runs may have more columns.
        return pa.concat_tables(self._parts(table), promote_options="default").to_pandas()

    def _parts(self, table: str) -> list[pa.Table]:
        columns = None if self._columns is None else [*self.labels, *_KEYS, *self._columns]
        parts = list(read_batches(self, table, columns))
        if not parts:
            need = _NEEDS.get(table, "a finished run")
            raise InputError(f"there is no {table} table; it needs {need}")
        return parts


_KEYS = ("symbol", "time_s", "user", "flow", "branch", "subcarrier")
_NEEDS = {
    "trace": "log.trace = true",
    "forecasts": 'users who fade, a csi other than "perfect", and a study of 0.4 or later',
    "subwindows": "a study of 0.5 or later",
    **dict.fromkeys(["flows", "flow_summary", "breakdown"], "a study by lte-sim 0.6 or later"),
    "file_throughput_bps": 'traffic = "ftp"',
    "blocks": "log.blocks = true",
    "segments": "log.blocks = true, and traffic that queues",
    "decisions": 'your own code that calls view.log, or log.blocks with allocator = "deadline"',
    **dict.fromkeys(["handovers", "handovers_per_user_s"], 'cell.scheduled = "all"'),
    "guarantee_miss_rate": "a user with min_rate_kbps, and something to send",
    "mcs": 'a link model other than "capacity"',
    "block_drop_rate": 'link.model = "transport-block"',
    **dict.fromkeys(["packets", "pending_packets", "mean_delay_s"], "traffic that queues"),
}


def first_point(results: Results, having: str | None = None) -> Results:
    """The runs at the first point of the sweep, or the first that has this table or metric."""
    if not isinstance(results, Results):
        raise InputError(f"results must come from lte_sim.load or lte_sim.run, not be {results!r}")
    for record in results._records.values():
        if not having or having in record["tables"] or record["metrics"].get(having) is not None:
            return results.select({key: record["labels"][key] for key in results.sweep_keys})
    need = f"; it needs {_NEEDS[having]}" if having in _NEEDS else ""
    raise InputError(f"no finished run has {having or 'any results'}{need}")


def select_runs(results: Results, runs: Iterable[RunId]) -> Results:
    records = {str(run): results._records[str(run)] for run in runs}
    selected = Results(results.folder, results.manifest, records)
    selected.evidence = results.evidence
    return selected


def point_text(results: Results) -> str:
    """The swept keys' values in the first run."""
    labels = next(iter(results._records.values()))["labels"]
    return ", ".join(f"{key} = {labels[key]}" for key in results.sweep_keys)


def open_results(folder: Path, columns: Sequence[str] | None = None) -> Results:
    manifest = read_manifest(folder)
    records = read_records(folder)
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
        done = len(results.manifest["complete_runs"])
        planned = results.manifest["planned_runs"]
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
