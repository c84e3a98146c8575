"""What each flow gets, and the `flows` and `flow_summary` tables."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from lte_sim.phy.messages.acknowledgement import Acknowledgements
from lte_sim.phy.messages.assignment import Assignment
from lte_sim.results.flows import LoggedFlows
from lte_sim.results.metrics import Extent, Metrics, Totals, ratio, throughput_metrics
from lte_sim.results.writer import Writer
from lte_sim.scenario.schema.settings import Settings
from lte_sim.simulation.wiring.system import System
from lte_sim.support.arrays import Flags, Floats, Integers, Records
from lte_sim.support.compiled import bind, kernel


def logged_flows(settings: Settings) -> LoggedFlows:
    flows = [member.keys for member in settings.flows]
    return LoggedFlows(
        user=np.array([member.user for member in settings.flows]),
        flow=np.array([flow.flow_name for flow in flows]),
        slice=np.array([flow.slice or "" for flow in flows]),
        traffic=np.array([flow.traffic for flow in flows]),
        deadline_s=np.array([flow.deadline_s or np.nan for flow in flows]),
        reliability=np.array([flow.reliability for flow in flows]),
    )


class FlowMeter:
    """Where flows share blocks, it is a `StepLog`. A flow has its bits' share of a block's RBGs.

    `total_bits` are each flow's since the start, and `totals` leave out the warm-up.
    """

    def __init__(self, system: System) -> None:
        self._multiplexer, self._warmup = system.station.multiplexer, system.timing.warmup
        self.total_bits, self._bits, self._share = np.zeros((3, system.users.queues.user.size))
        width = system.station.link.width
        self._add = bind(
            _add, system.users.flows.first, width / width.sum(), np.zeros(system.users.count)
        )

    def add(self, grant: Any, acks: Acknowledgements) -> None:
        self._add(
            grant.assignment,
            self._multiplexer.block_bits(grant),
            acks.records,
            acks.sent_at >= self._warmup,
            self.total_bits,
            self._bits,
            self._share,
        )

    def flush(self) -> None:
        """It has no table of its own."""

    @property
    def totals(self) -> Totals:
        return {"delivered_bits": self._bits, "subcarrier_share": self._share}


@kernel(allocates=False)
def _add(
    first: Integers,
    band_share: Floats,
    held: Floats,
    assignment: Assignment,
    sent: Floats,
    acks: Records,
    is_counted: bool,
    total_bits: Floats,
    bits: Floats,
    share: Floats,
) -> None:
    """`sent` is (codewords, flows), and `held` a scratch array of each user's share of the band."""
    for cell, k in np.ndindex(assignment.user.shape):
        if assignment.user[cell, k] >= 0:
            held[assignment.user[cell, k]] += band_share[k]
    for m in range(held.size):
        if not held[m]:
            continue
        all_sent = sent[:, first[m] : first[m + 1]].sum()
        for codeword in range(len(sent)):
            payload = sent[codeword, first[m] : first[m + 1]].sum()
            failed_bits = 0.0
            for ack in acks[codeword : codeword + 1, m]:  # The capacity link has none.
                failed_bits = ack.failed_bits
            for f in range(first[m], first[m + 1]):
                if sent[codeword, f] > 0.0:
                    has_failed = failed_bits > payload * (1.0 - 1e-12)
                    decoded = 0.0 if has_failed else 1.0 - failed_bits / payload
                    total_bits[f] += sent[codeword, f] * decoded
                    bits[f] += sent[codeword, f] * decoded * is_counted
                    share[f] += held[m] * sent[codeword, f] / all_sent * is_counted
        held[m] = 0.0


class FlowAccount(Protocol):
    """A log that keeps its sums by flow, and so can pool them in any way."""

    def columns(self, row: Integers, present_s: Floats, features: frozenset[str]) -> dict[str, Any]:
        """For a table in which each flow belongs to a `row`, which is its own or its user's."""

    def summary(self, members: Flags, extent: Extent, features: frozenset[str]) -> Metrics:
        """The metrics of these flows together."""


def write_flow_tables(
    flows: LoggedFlows,
    totals: Totals,
    accounts: Sequence[FlowAccount],
    extent: Extent,
    features: frozenset[str],
    writer: Writer,
) -> None:
    bits, share = totals["delivered_bits"], totals["subcarrier_share"] / extent.steps
    present_s = extent.present_s[flows.user]
    columns = flows._asdict() | {
        "present_s": present_s,
        "delivered_bits": bits,
        "throughput_bps": ratio(bits, present_s),
        "subcarrier_share": share,
    }
    for account in accounts:
        columns |= account.columns(np.arange(bits.size), present_s, features)
    writer.write("flows", columns)
    rows = []
    for label, members, deadline_s, pools_deadlines in flows.classes():
        row = {"flow": label, "deadline_s": deadline_s, "pools_deadlines": pools_deadlines}
        row |= throughput_metrics(bits[members], present_s[members], extent)
        row["band_use"] = share[members].sum() / extent.cells
        for account in accounts:
            row |= account.summary(members, extent, features)
        rows.append(row)
    writer.write("flow_summary", {name: np.array([row[name] for row in rows]) for name in rows[0]})
