"""Which differences between policies are real."""

from collections.abc import Mapping

import pandas as pd

from lte_sim.report.opening.phrases import Entry, listed
from lte_sim.results.names import CELL_EDGE, METRICS
from lte_sim.results.overview import is_real

# What users of the cell would notice. The other metrics explain these, and are left to the tables.
_OUTCOMES = {
    "cell_throughput_bps": "cell throughput",
    CELL_EDGE: "5th-percentile throughput",
    "jain_index": "Jain fairness",
    "handover_failure_rate": "handover failures",
    "deadline_miss_rate": "missed deadlines",
    "p95_delay_s": "95th-percentile delay",
    "file_throughput_bps": "file throughput",
}


def findings(compared: Mapping[str, pd.DataFrame], baseline: str) -> tuple[str, list[Entry]]:
    """An introduction, and each policy against the baseline. The tables are `Results.compare`'s."""
    rates = compared["cell_throughput_bps"]
    rivals = rates[rates["policy"] != baseline]
    if rivals.empty:
        return "There is only one policy, so there is nothing to compare.", []
    if rivals["difference_ci95"].isna().all():
        return (
            "With one replication there are no intervals, so any difference between the policies "
            "could be chance. Set replications to 2 or more."
        ), []
    tables = {metric: compared[metric] for metric in _OUTCOMES if metric in compared}
    if not any(is_real(table).any() for table in tables.values()):
        judged = [_OUTCOMES[m] for m in tables if tables[m]["difference_ci95"].notna().any()]
        return (
            f"No policy is shown to differ from {baseline} in {listed(judged, 'or')}: every 95 % "
            "interval includes zero. More replications may tell them apart."
        ), []
    entries = [
        Entry(name, _verdict({m: table[table["policy"] == name] for m, table in tables.items()}))
        for name in rivals["policy"].unique()
    ]
    return (
        f"Each policy is set against {baseline}, on the same channels. A difference counts as real "
        "if its 95 % interval excludes zero, which chance alone does about one time in twenty."
    ), entries


def _verdict(by_metric: Mapping[str, pd.DataFrame]) -> str:
    """From one policy's rows, one for each point of the sweep."""
    real, unclear = [], []
    for metric, rows in by_metric.items():
        if is_real(rows).any():
            real.append(f"{_OUTCOMES[metric]} {_size(metric, rows)}")
        elif rows["difference_ci95"].notna().any():
            unclear.append(_OUTCOMES[metric])
    if not real:
        lacking = "has too few replications for an interval."
        return f"shows no real difference in {listed(unclear, 'or')}." if unclear else lacking
    rest = f" No real difference shows in {listed(unclear, 'or')}." if unclear else ""
    return f"has {'; '.join(real)}.{rest}"


def _size(metric: str, rows: pd.DataFrame) -> str:
    differences = rows["difference"][is_real(rows)]
    if len(rows) > 1:
        counts = {"higher": (differences > 0).sum(), "lower": (differences < 0).sum()}
        ways = listed(f"{way} at {count}" for way, count in counts.items() if count)
        return f"{ways} of {len(rows)} points"
    display, row = METRICS[metric], rows.iloc[0]
    size = display.text(abs(row["difference"]), row["difference_ci95"])
    unit = "percentage points" if display.unit == "%" else display.unit
    return f"{'higher' if row['difference'] > 0 else 'lower'} by {size} {unit}".strip()
