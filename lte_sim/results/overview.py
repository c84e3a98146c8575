"""The comparison as tables of text, for the terminal and the report alike."""

from collections.abc import Sequence

import pandas as pd

from lte_sim.results.names import METRICS
from lte_sim.results.reader import Results, baseline_of

_UNFINISHED = 0.2


def comparison_tables(
    results: Results, metrics: Sequence[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Means, and paired differences from the baseline. A star marks an interval that excludes 0."""
    labels = [*results.sweep_keys, "policy"]
    most = results.summary["replication"].nunique()
    means = differences = pd.DataFrame()
    for metric in metrics:
        table, display = results.compare(metric), METRICS[metric]
        if means.empty:
            means, differences = table[labels].astype(str), table[labels].astype(str)
        means[display.heading] = [
            display.text(row.mean, row.ci95)
            + f" ({row.replications} of {most} runs)" * (0 < row.replications < most)
            for row in table.itertuples()
        ]
        differences[display.heading] = [
            display.text(value, half_width, signed=True) + " *" * (abs(value) > half_width)
            for value, half_width in zip(table["difference"], table["difference_ci95"], strict=True)
        ]
    return means, differences[differences["policy"] != baseline_of(results, None)]


def table_note(results: Results) -> str:
    """What a reader must know about those tables."""
    summary = results.summary
    if summary["replication"].nunique() < 2:
        note = "With one replication there is no confidence interval; set replications to get one."
    else:
        note = "± is a 95 % confidence interval over replications."
        if summary["policy"].nunique() > 1:
            note += " A star marks a difference whose interval excludes zero."
    if "pending_share" in summary and results.compare("pending_share")["mean"].max() > _UNFINISHED:
        note += (
            " Much traffic was unfinished at the end: the cell is overloaded or the run is short,"
            " so delay, drops and file throughput may look better than they are."
        )
    return note
