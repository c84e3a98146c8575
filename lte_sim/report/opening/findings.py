"""Which differences between policies are real."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

from lte_sim.report.opening.phrases import Entry, listed
from lte_sim.results.names import CELL_EDGE, METRICS
from lte_sim.results.overview import is_real

# What users of the cell would notice. The other metrics explain these, and are left to the tables.
_OUTCOMES = {
    "cell_throughput_bps": "cell throughput",
    CELL_EDGE: "5th-percentile throughput",
    "jain_index": "Jain fairness",
    "guarantee_miss_rate": "guarantee miss rate",
    "handover_failure_rate": "handover failure rate",
    "deadline_miss_rate": "deadline miss rate",
    "p95_delay_s": "95th-percentile delay",
    "packet_drop_rate": "packet drop rate",
    "file_throughput_bps": "file throughput",
}


class _Outcome(NamedTuple):
    metric: str
    flow: str | None

    @property
    def words(self) -> str:
        return _OUTCOMES[self.metric] + (f" in the flow {self.flow}" if self.flow else "")


def findings(
    by_flow: Mapping[str | None, Mapping[str, pd.DataFrame]], baseline: str
) -> tuple[str, list[Entry]]:
    """An introduction, and each policy against the baseline.

    The tables are the `comparisons` of each class of flows, and under None those of all together.
    """
    rates = by_flow[None]["cell_throughput_bps"]
    rivals = rates[rates["policy"] != baseline]
    if rivals.empty:
        return "There is only one policy, so there is nothing to compare.", []
    tables = {
        _Outcome(metric, flow): compared[metric]
        for flow, compared in by_flow.items()
        for metric in (_flows_outcomes(compared) if flow else _OUTCOMES)
        if metric in compared
    }
    if rates["replications"].max() < 2:
        return (
            "With one replication there are no intervals, so any difference between the policies "
            "could be chance. Set replications to 2 or more."
        ), []
    others = pd.concat(table[table["policy"] != baseline] for table in tables.values())
    if others["difference_ci95"].isna().all():
        return (
            f"No difference from {baseline} has an interval, because the runs had not settled or "
            "were too few. The tables say which."
        ), []
    if not any(is_real(table).any() for table in tables.values()):
        judged = [m.words for m in tables if tables[m]["difference_ci95"].notna().any()]
        return (
            f"No policy is shown to differ from {baseline} in {listed(judged, 'or')}: every 95 % "
            "interval includes zero, or the difference is a stray packet. More replications "
            "may tell them apart."
        ), []
    entries = [
        Entry(name, _verdict({m: table[table["policy"] == name] for m, table in tables.items()}))
        for name in rivals["policy"].unique()
    ]
    return (
        f"Each policy is set against {baseline}, on the same channels. A difference counts as real "
        "if its 95 % interval excludes zero, which chance alone does about one time in twenty."
    ), entries


def _flows_outcomes(compared: Mapping[str, pd.DataFrame]) -> list[str]:
    """The one that matters most to a class of flows."""
    in_order = "deadline_miss_rate", "file_throughput_bps", "p95_delay_s", "cell_throughput_bps"
    return [metric for metric in in_order if metric in compared][:1]


def _verdict(by_outcome: Mapping[_Outcome, pd.DataFrame]) -> str:
    """From one policy's rows, one for each point of the sweep."""
    real, unclear = [], []
    for outcome, rows in by_outcome.items():
        if is_real(rows).any():
            real.append(_difference(outcome, rows))
        elif rows["difference_ci95"].notna().any():
            unclear.append(outcome.words)
    if not real:
        lacking = "has no interval, because the runs had not settled or were too few."
        return f"shows no real difference in {listed(unclear, 'or')}." if unclear else lacking
    rest = f" No real difference shows in {listed(unclear, 'or')}." if unclear else ""
    return f"has {listed(real)}.{rest}"


def _difference(outcome: _Outcome, rows: pd.DataFrame) -> str:
    """At least one of the rows has a real one."""
    ways = Counter("higher" if x > 0 else "lower" for x in rows["difference"][is_real(rows)])
    (way, count), *opposite = ways.most_common()
    if len(rows) > 1:
        but = "".join(f", but {other} at {times}" for other, times in opposite)
        return f"{way} {outcome.words} (at {count} of {len(rows)} points{but})"
    display, row = METRICS[outcome.metric], rows.iloc[0]
    size = display.text(row["difference"], row["difference_ci95"], signed=True)
    unit = "percentage points" if display.unit == "%" else display.unit
    return f"{way} {outcome.words} ({f'{size} {unit}'.strip()})"
