"""The `packets` table, and the delay and loss metrics that come from it."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from lte_sim.results.causes import CAUSES, CauseFinder, DelayParts
from lte_sim.results.flows import LoggedFlows
from lte_sim.results.metrics import Extent, Metrics, ratio
from lte_sim.results.satisfaction import satisfied_share
from lte_sim.results.writer import Writer
from lte_sim.scenario.timing import Timing
from lte_sim.support.arrays import Flags, Floats, Integers, record_type, sum_by
from lte_sim.traffic.packet import Packet
from lte_sim.traffic.queues import CRUMB

_BUFFER_ROWS = 1 << 14
_OUTCOMES = ("delivered", "late", "expired", "overflow", "undecoded", "pending", "left")
_DELIVERED, _LATE, _EXPIRED, _OVERFLOW, _UNDECODED, _PENDING, _LEFT = range(len(_OUTCOMES))
_OUTCOME_NUMBERS = {outcome: number for number, outcome in enumerate(_OUTCOMES)}
_ROW = record_type(  # Most are the fields of `Packet`.
    number=int,
    flow=int,
    arrival=int,
    bits=float,
    decoded_bits=float,
    outcome=int,
    end=int,
    deadline=float,
    oldest_ahead=int,
    steps_on_air=int,
    sent_by=int,
    decoded_by=int,
    is_skipped=bool,
)
_TAILS = {"p99_delay_s": 0.99, "p999_delay_s": 0.999}


class _Share(NamedTuple):
    """A metric that is one sum over another, for the flows that are `counted`."""

    top: str
    bottom: str
    counted: Flags | bool = True


class PacketLog:
    """Hears each packet's fate. Metrics count the fates that are sealed after the warm-up.

    Counting by arrival instead would favour quick fates, such as overflow, over the slow ones that
    the end of the run cuts off. A packet that is `pending`, or whose user `left`, has no fate.
    Such a file still has a throughput, from the bits that it got, and a lost file counts as 0.
    """

    def __init__(
        self,
        flows: LoggedFlows,
        timing: Timing,
        processing_s: float,
        cause_finder: CauseFinder,
        writer: Writer,
    ) -> None:
        self._flows, self._traffic = flows, flows.traffic
        self._symbol_s, self._processing_s = timing.symbol_s, processing_s
        self._step, self._warmup, self._writer = timing.step, timing.warmup, writer
        self.cause_finder = cause_finder
        self._rows: list[tuple[float, ...]] = []
        self._sums: dict[str, Any] = {}
        self._delays = [Counter[float]() for _ in flows.user]  # In symbols, and infinite if lost.
        self._file_rates: list[list[float]] = [[] for _ in flows.user]
        self._last_delay_s = np.full(self._traffic.size, np.nan)

    def add(self, packet: Packet, outcome: str, symbol: int) -> None:
        """A step that the packet never finished is taken to have lasted until now."""
        decoded_bits, sent_by, decoded_by = packet.bits, packet.sent_by, packet.decoded_by
        if (number := _OUTCOME_NUMBERS[outcome]) > _LATE:
            decoded_bits = packet.decoded_bits
            if not (packet.wholly_sent or number == _UNDECODED):
                sent_by = symbol
            if decoded_bits < packet.bits - CRUMB or decoded_by < sent_by:
                decoded_by = symbol
        row = (
            packet.number,
            packet.flow,
            packet.arrival,
            packet.bits,
            decoded_bits,
            number,
            symbol,
            packet.deadline,
            packet.oldest_ahead,
            packet.steps_on_air,
            sent_by,
            decoded_by,
            packet.is_skipped,
        )
        self._rows.append(row)
        if len(self._rows) == _BUFFER_ROWS:
            self._flush()

    def finish(self) -> None:
        """Write what is left. Then `columns` and `summary` can be asked for."""
        self._flush()

    def columns(self, row: Integers, present_s: Floats, features: frozenset[str]) -> dict[str, Any]:
        """For a table in which each flow belongs to a `row`, which is its own or its user's."""

        def total(name: str, counted: Flags | bool = True) -> Floats:
            return sum_by(row, self._sums[name] * counted)

        columns: dict[str, Any] = {
            name: ratio(total(share.top, share.counted), total(share.bottom, share.counted))
            for name, share in self._shares(features).items()
        }
        columns["counted_packets"] = total("decided").astype(np.int64)
        has_queue = np.bincount(row, self._traffic != "full-buffer") > 0
        columns["on_time_bps"] = ratio(total("on_time_bits"), present_s * has_queue)
        delays = [self._pooled_delays(row == number) for number in range(present_s.size)]
        for name, share in _TAILS.items():
            columns[name] = np.array([self._delay_quantile(own, share) for own in delays])
        return columns

    def summary(self, members: Flags, extent: Extent, features: frozenset[str]) -> Metrics:
        """The metrics of these flows together."""
        flows, sums = self._flows, self._sums

        def total(name: str, counted: Flags | bool = True) -> float:
            return float((sums[name] * (members & counted)).sum())

        summary = {"pending_packets": total("pending")}
        for name, (top, bottom, counted) in self._shares(features).items():
            summary[name] = float(ratio(total(top, counted), total(bottom, counted)))
        summary["counted_packets"] = total("decided")
        summary["on_time_bps"] = total("on_time_bits") / extent.cell_s
        delays = self._pooled_delays(members)
        for name, share in _TAILS.items():
            summary[name] = self._delay_quantile(delays, share)
        del delays[np.inf]
        summary["p95_delay_s"] = self._delay_quantile(delays, 0.95)
        if "deadlines" in features:
            is_timed = members & np.isfinite(flows.deadline_s)
            miss_rate = ratio(sums["missed"], sums["decided"] * is_timed)
            summary["satisfied_share"] = satisfied_share(
                miss_rate, sums["decided"], flows.reliability, flows.user
            )
        if "files" in features:
            rates_bps = [
                rate for flow in np.flatnonzero(members) for rate in self._file_rates[flow]
            ]
            summary["p5_file_throughput_bps"] = float(np.percentile(rates_bps or np.nan, 5))
        return summary

    def _shares(self, features: frozenset[str]) -> dict[str, _Share]:
        shares = {
            "packet_drop_rate": _Share("dropped", "decided"),
            "mean_delay_s": _Share("delay_s", "received"),
            "jitter_s": _Share("jitter_s", "followed"),
            "pending_share": _Share("pending_bits", "bits"),
        }
        if "deadlines" in features:
            is_timed = np.isfinite(self._flows.deadline_s)
            shares["deadline_miss_rate"] = _Share("missed", "decided", is_timed)
        if "files" in features:
            is_file = self._traffic == "ftp"
            shares["file_throughput_bps"] = _Share("throughput_bps", "packets", is_file)
        return shares

    def _pooled_delays(self, members: Flags) -> Counter[float]:
        delays = Counter[float]()
        for flow in np.flatnonzero(members).tolist():
            delays.update(self._delays[flow])
        return delays

    def _flush(self) -> None:
        rows = np.array(self._rows, _ROW)
        flow, arrival, bits, outcome, end = (
            rows[field].copy() for field in ("flow", "arrival", "bits", "outcome", "end")
        )
        self._rows.clear()
        received = outcome <= _LATE
        delay_s = np.where(received, self._seconds(end - arrival), np.nan)
        counted, decided = end >= self._warmup, outcome < _PENDING
        is_file = (self._traffic == "ftp")[flow]
        missed = decided & (outcome != _DELIVERED)
        so_far_bps = ratio(rows["decoded_bits"], self._seconds(end - arrival))
        columns = {
            "symbol": arrival,
            "time_s": arrival * self._symbol_s,
            "user": self._flows.user[flow],
            "packet": rows["number"].copy(),
            "flow": _texts(self._flows.flow, flow),
            "traffic": _texts(self._traffic, flow),
            "size_bits": bits,
            "outcome": _texts(_OUTCOMES, outcome),
            "end_s": end * self._symbol_s + self._processing_s * received,
            "delay_s": delay_s,
            "throughput_bps": np.where(is_file & ~decided, so_far_bps, ratio(bits, delay_s)),
        }
        for name, symbols in DelayParts.of(rows, self._step)._asdict().items():
            columns[f"{name}_s"] = np.where(received, symbols * self._symbol_s, np.nan)
        cause, user = np.zeros(rows.size, np.int64), self._flows.user[flow[missed]]
        cause[missed] = self.cause_finder.causes(rows[missed], user, outcome[missed] == _UNDECODED)
        columns["cause"] = _texts(CAUSES, pa.array(cause, mask=~missed))
        self._writer.write("packets", columns)
        delays, known = np.where(received, end - arrival, np.inf), counted & decided
        rates_bps = np.nan_to_num(columns["throughput_bps"])
        for own in np.unique(flow).tolist():
            self._delays[own].update(delays[known & (flow == own)].tolist())
            self._file_rates[own] += rates_bps[counted & is_file & (flow == own)].tolist()
        change_s = self._delay_changes(flow, delay_s)
        for name, values in {
            "packets": 1.0,
            "decided": decided,
            "received": received,
            "dropped": decided & ~received,
            "missed": missed,
            "pending": outcome == _PENDING,
            "pending_bits": bits * (outcome == _PENDING),
            "bits": bits,
            "on_time_bits": bits * (outcome == _DELIVERED),
            "delay_s": np.nan_to_num(delay_s),
            "jitter_s": np.nan_to_num(change_s),
            "followed": ~np.isnan(change_s),
            "throughput_bps": rates_bps,
        }.items():
            by_flow = np.bincount(flow, values * counted, self._traffic.size)
            self._sums[name] = self._sums.get(name, 0.0) + by_flow

    def _delay_changes(self, flow: Integers, delay_s: Floats) -> Floats:
        """How far each delay is from that of the flow's last received packet, or NaN."""
        changes = np.full(flow.size, np.nan)
        for own in np.unique(flow).tolist():
            rows = np.flatnonzero((flow == own) & ~np.isnan(delay_s))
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


def _texts(choices: Any, places: Any) -> pa.Array:
    return pa.array(choices, pa.string()).take(places)
