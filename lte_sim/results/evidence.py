"""What one run's logs hold beyond its summary, reduced to what intervals and trends rest on."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from lte_sim.results.design import StudyDesign, settings_at
from lte_sim.results.runs import RunLogs, Runs
from lte_sim.results.statistics.percentiles import Sample
from lte_sim.scenario.schema.settings import Settings
from lte_sim.station.handover.attempts import COMPLETED, FAILED, PING_PONG
from lte_sim.support.arrays import Floats, Integers

_USER_COLUMNS = [
    "user",
    "present_s",
    "throughput_bps",
    "transmissions",
    "deadline_miss_rate",
    "guarantee_miss_rate",
]
_PACKET_COLUMNS = [
    "symbol",
    "user",
    "traffic",
    "size_bits",
    "outcome",
    "end_s",
    "delay_s",
    "throughput_bps",
]


class Backlog(NamedTuple):
    bits: Floats  # For each subwindow, the mean size of all that has arrived and is not through.
    one_each_bits: float  # The size of one mean packet for every user.


class Packets(NamedTuple):
    """The packets that the metrics count. A series has a value for each subwindow."""

    by_user: Floats
    files_by_user: Floats
    delays_s: Sample  # A lost packet's is infinite.
    file_rates_bps: Sample
    decided: Floats  # A series: the packets whose outcome became known.
    missed: Floats  # A series: those of them that were late or lost.
    received: Floats  # A series: those of them that arrived, however late.
    total_delay_s: Floats  # A series: the sum of the received packets' delays.
    backlogs: tuple[Backlog, Backlog]  # Of streams, and of files, whose size would hide those.


class Deadlines(NamedTuple):
    """A value for each flow. These are the arguments of `satisfied_share`."""

    miss_rate: Floats  # NaN for a flow without a deadline.
    packets: Floats
    reliability: Floats
    user: Integers  # Its row in `Evidence.users`.


class Evidence:
    """Each part is read when it is first needed, and then kept."""

    def __init__(self, logs: RunLogs, settings: Settings) -> None:
        self._logs, self._settings = logs, settings

    @cached_property
    def design(self) -> StudyDesign:
        design = StudyDesign.of(self._settings, self.users["user"].astype(int))
        if self._logs.flow is None:
            return design
        traffic = self._logs.table("flows", ["traffic"])["traffic"]
        return design._replace(has_full_buffers=bool((traffic == "full-buffer").any()))

    @cached_property
    def deadlines(self) -> Deadlines:
        """A folder of 0.5 or earlier has no `flows` table, and one flow for each user."""
        if "flows" not in self._logs.tables:
            miss_rate, packets = self.users["deadline_miss_rate"], self.packets.by_user
            return Deadlines(miss_rate, packets, self.design.reliability, np.arange(packets.size))
        columns = ["deadline_miss_rate", "counted_packets", "reliability", "user"]
        miss_rate, packets, reliability, user = self._logs.table("flows", columns).to_numpy(float).T
        return Deadlines(miss_rate, packets, reliability, self.users["user"].searchsorted(user))

    @cached_property
    def users(self) -> dict[str, Floats]:
        """A column that the run lacks is NaN."""
        table = self._logs.table("users", _USER_COLUMNS)
        return {name: table[name].to_numpy(float) for name in _USER_COLUMNS}

    @cached_property
    def subwindows(self) -> dict[str, Floats]:
        """The columns of that table. A folder of 0.4 or earlier has none."""
        names = ["cell_throughput_bps", "jain_index", "transmissions", "error_rate", "mcs"]
        table = self._logs.table("subwindows", names)
        return {name: table[name].to_numpy(float) for name in names if len(table)}

    @cached_property
    def handovers(self) -> dict[str, Floats]:
        """For each outcome, each user's attempts after the warm-up."""
        rows = self._logs.table("handovers", ["time_s", "user", "outcome"])
        timing, users = self.design.timing, self.design.memory_s.size
        rows = rows[rows["time_s"] >= (timing.warmup - 0.5) * timing.symbol_s]
        return {
            outcome: np.bincount(
                rows["user"].to_numpy(int), rows["outcome"] == outcome, users
            ).astype(float)
            for outcome in (COMPLETED, PING_PONG, FAILED)
        }

    @cached_property
    def packets(self) -> Packets:
        users, edges = self.design.memory_s.size, self.design.timing.subwindow_edges
        by_user, files_by_user = np.zeros((2, users))
        counts, sizes = np.zeros((2, 2 * users))  # Of each user's streams, and then of its files.
        decided, missed, received, total_delay_s = np.zeros((4, edges.size - 1))
        bit_symbols = np.zeros((edges.size, 2))  # Of waiting, up to each edge.
        delays_s = [Sample.of(np.zeros(0))]
        file_rates_bps = [Sample.of(np.zeros(0))]
        for rows in self._packet_rows():
            arrival, end, bits = (rows[name].to_numpy() for name in ("symbol", "end", "size_bits"))
            is_file = (rows["traffic"] == "ftp").to_numpy()
            by_kind = np.array([bits * ~is_file, bits * is_file])
            bit_symbols += [by_kind @ (np.clip(edge, arrival, end) - arrival) for edge in edges]
            rows = rows[end >= edges[0]]
            files = rows[rows["traffic"] == "ftp"]
            files_by_user += np.bincount(files["user"], minlength=users)
            file_rates_bps.append(Sample.of(files["throughput_bps"].fillna(0).to_numpy()))
            rows = rows[~rows["outcome"].isin(["pending", "left"])]
            by_user += np.bincount(rows["user"], minlength=users)
            kind = rows["user"] + users * (rows["traffic"] == "ftp")
            counts += np.bincount(kind, minlength=counts.size)
            sizes += np.bincount(kind, rows["size_bits"], counts.size)
            delays_s.append(Sample.of(rows["delay_s"].fillna(np.inf).to_numpy()))
            subwindow = np.searchsorted(edges[1:-1], rows["end"], side="right")
            decided += np.bincount(subwindow, minlength=decided.size)
            missed += np.bincount(subwindow, rows["outcome"] != "delivered", decided.size)
            received += np.bincount(subwindow, rows["delay_s"].notna(), decided.size)
            total_delay_s += np.bincount(subwindow, rows["delay_s"].fillna(0), decided.size)
        streams_bits, files_bits = np.diff(bit_symbols, axis=0).T / np.diff(edges)
        mean_bits = sizes / np.maximum(counts, 1)
        return Packets(
            by_user=by_user,
            files_by_user=files_by_user,
            delays_s=_joined(delays_s),
            file_rates_bps=_joined(file_rates_bps),
            decided=decided,
            missed=missed,
            received=received,
            total_delay_s=total_delay_s,
            backlogs=(
                Backlog(streams_bits, float(mean_bits[:users].sum())),
                Backlog(files_bits, float(mean_bits[users:].sum())),
            ),
        )

    def _packet_rows(self) -> Iterator[pd.DataFrame]:
        """In pieces, with the symbol at which each packet's fate was sealed as `end`.

        `user` is the row in `users`, which is not its number if only some users have the flow.
        """
        design = self.design
        for batch in self._logs.batches("packets", _PACKET_COLUMNS):
            rows = batch.to_pandas()
            end_s = rows["end_s"] - design.processing_s * rows["delay_s"].notna()
            yield rows.assign(
                end=(end_s / design.timing.symbol_s).round(),
                user=self.users["user"].searchsorted(rows["user"]),
            )


def _joined(samples: list[Sample]) -> Sample:
    values, counts = (np.concatenate(part) for part in zip(*samples, strict=True))
    distinct, places = np.unique(values, return_inverse=True)
    return Sample(distinct, np.bincount(places, counts, distinct.size).astype(float))


def evidence_of(results: Runs) -> list[Evidence]:
    """For each row of the summary. A study's selections share what has been read."""
    results.check_folder()
    settings: dict[tuple, Settings] = {}
    for logs in results.logs:
        if (key := _key(logs)) not in results.evidence:
            point = tuple(logs.labels[name] for name in results.sweep_keys)
            if point not in settings:
                settings[point] = settings_at(results, logs.labels)
            results.evidence[key] = Evidence(logs, settings[point])
    return [results.evidence[_key(logs)] for logs in results.logs]


def _key(logs: RunLogs) -> tuple[str, ...]:
    return logs.run, "evidence", logs.flow or ""
