"""The `packets` table, and the delay and loss metrics that come from it."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lte_sim.results.metrics import Extent, Metrics, ratio
from lte_sim.results.satisfaction import satisfied_share
from lte_sim.results.writer import Writer
from lte_sim.support.arrays import Floats, Integers
from lte_sim.traffic.packet import Packet

_BUFFER_ROWS = 1 << 14
_FIELDS = {
    "user": "i8",
    "arrival": "i8",
    "bits": "f8",
    "decoded_bits": "f8",
    "outcome": "U9",
    "end": "i8",
}
_ROW = np.dtype(list(_FIELDS.items()))


class Flow(NamedTuple):
    """One user's packets."""

    traffic: str
    has_deadline: bool
    reliability: float


class PacketLog:
    """Hears each packet's fate. Metrics count the fates that are sealed after the warm-up.

    Counting by arrival instead would favour quick fates, such as overflow, over the slow ones that
    the end of the run cuts off. A packet that is `pending`, or whose user `left`, has no fate.
    Such a file still has a throughput, from the bits that it got, and a lost file counts as 0.
    """

    def __init__(
        self,
        flows: Sequence[Flow],
        symbol_s: float,
        processing_s: float,
        warmup: int,
        writer: Writer,
    ) -> None:
        self._traffic, self._has_deadline, self._reliability = map(
            np.array, zip(*flows, strict=True)
        )
        self._symbol_s, self._processing_s = symbol_s, processing_s
        self._warmup, self._writer = warmup, writer
        self._rows: list[tuple[int, int, float, float, str, int]] = []
        self._sums: dict[str, Any] = {}
        self._delays = [Counter[float]() for _ in flows]  # In symbols, and infinite if lost.
        self._file_rates: list[float] = []
        self._last_delay_s = np.full(self._traffic.size, np.nan)

    def add(self, packet: Packet, outcome: str, symbol: int) -> None:
        self._rows.append(
            (packet.flow, packet.arrival, packet.bits, packet.decoded_bits, outcome, symbol)
        )
        if len(self._rows) == _BUFFER_ROWS:
            self._flush()

    def finish(self, features: frozenset[str], extent: Extent) -> tuple[dict[str, Any], Metrics]:
        """Columns for the `users` table, and for the summary."""
        if "queues" not in features:
            return {}, {}
        self._flush()
        sums, timed, files = self._sums, self._has_deadline, self._traffic == "ftp"
        # The numerator, the denominator, and the users who count.
        shares: dict[str, tuple[str, str, Any]] = {
            "packet_drop_rate": ("dropped", "decided", True),
            "mean_delay_s": ("delay_s", "received", True),
            "jitter_s": ("jitter_s", "followed", True),
            "pending_share": ("pending_bits", "bits", True),
        }
        if "deadlines" in features:
            shares["deadline_miss_rate"] = "missed", "decided", timed
        if "files" in features:
            shares["file_throughput_bps"] = "throughput_bps", "packets", files
        users: dict[str, Any] = {"traffic": self._traffic}
        summary = {"pending_packets": float(sums["pending"].sum())}
        for name, (top, bottom, counted) in shares.items():
            users[name] = ratio(sums[top], sums[bottom] * counted)
            summary[name] = float(
                ratio((sums[top] * counted).sum(), (sums[bottom] * counted).sum())
            )
        users["counted_packets"] = sums["decided"].astype(np.int64)
        queued_s = extent.present_s * (self._traffic != "full-buffer")
        users["on_time_bps"] = ratio(sums["on_time_bits"], queued_s)
        cell_s, everybody = extent.cells * extent.steps * extent.step_s, Counter[float]()
        summary["counted_packets"] = float(sums["decided"].sum())
        summary["on_time_bps"] = float(sums["on_time_bits"].sum() / cell_s)
        for own in self._delays:
            everybody.update(own)
        for name, share in (("p99_delay_s", 0.99), ("p999_delay_s", 0.999)):
            users[name] = np.array([self._delay_quantile(own, share) for own in self._delays])
            summary[name] = self._delay_quantile(everybody, share)
        del everybody[np.inf]
        summary["p95_delay_s"] = self._delay_quantile(everybody, 0.95)
        if "deadlines" in features:
            summary["satisfied_share"] = satisfied_share(
                users["deadline_miss_rate"], sums["decided"], self._reliability
            )
        if "files" in features:
            summary["p5_file_throughput_bps"] = float(np.percentile(self._file_rates or np.nan, 5))
        return users, summary

    def _flush(self) -> None:
        rows = np.array(self._rows, _ROW)
        user, arrival, bits, decoded_bits, outcome, end = (rows[field].copy() for field in _FIELDS)
        self._rows.clear()
        received = np.isin(outcome, ["delivered", "late"])
        delay_s = np.where(received, self._seconds(end - arrival), np.nan)
        counted, decided = end >= self._warmup, ~np.isin(outcome, ["pending", "left"])
        is_file = self._traffic[user] == "ftp"
        so_far_bps = ratio(decoded_bits, self._seconds(end - arrival))
        columns = {
            "symbol": arrival,
            "time_s": arrival * self._symbol_s,
            "user": user,
            "traffic": self._traffic[user],
            "size_bits": bits,
            "outcome": outcome,
            "end_s": end * self._symbol_s + self._processing_s * received,
            "delay_s": delay_s,
            "throughput_bps": np.where(is_file & ~decided, so_far_bps, ratio(bits, delay_s)),
        }
        self._writer.write("packets", columns)
        delays, known = np.where(received, end - arrival, np.inf), counted & decided
        for own in np.unique(user).tolist():
            self._delays[own].update(delays[known & (user == own)].tolist())
        self._file_rates += np.nan_to_num(columns["throughput_bps"][counted & is_file]).tolist()
        change_s = self._delay_changes(user, delay_s)
        for name, values in {
            "packets": 1.0,
            "decided": decided,
            "received": received,
            "dropped": decided & ~received,
            "missed": decided & (outcome != "delivered"),
            "pending": outcome == "pending",
            "pending_bits": bits * (outcome == "pending"),
            "bits": bits,
            "on_time_bits": bits * (outcome == "delivered"),
            "delay_s": np.nan_to_num(delay_s),
            "jitter_s": np.nan_to_num(change_s),
            "followed": ~np.isnan(change_s),
            "throughput_bps": np.nan_to_num(columns["throughput_bps"]),
        }.items():
            by_user = np.bincount(user, values * counted, self._traffic.size)
            self._sums[name] = self._sums.get(name, 0.0) + by_user

    def _delay_changes(self, user: Integers, delay_s: Floats) -> Floats:
        """How far each delay is from that of the user's last received packet, or NaN."""
        changes = np.full(user.size, np.nan)
        for own in np.unique(user).tolist():
            rows = np.flatnonzero((user == own) & ~np.isnan(delay_s))
            delays = np.append(self._last_delay_s[own], delay_s[rows])
            changes[rows], self._last_delay_s[own] = np.abs(np.diff(delays)), delays[-1]
        return changes

    def _delay_quantile(self, counted: Counter[float], share: float) -> float:
        if not counted:
            return np.nan
        delays, counts = np.array(sorted(counted.items())).T
        return float(self._seconds(delays[np.searchsorted(counts.cumsum(), share * counts.sum())]))

    def _seconds(self, symbols: Any) -> Any:
        """The delay of a packet that took so long to be decoded and passed on."""
        return symbols * self._symbol_s + self._processing_s
