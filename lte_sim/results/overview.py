"""The comparison as tables of text, for the terminal and the report alike."""

from collections.abc import Sequence

import pandas as pd

from lte_sim.results.names import INTERVALS, METRICS, NO_INTERVAL
from lte_sim.results.reader import Results, baseline_of


def comparison_tables(
    results: Results, metrics: Sequence[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Means, and paired differences from the baseline. A star marks an interval that excludes 0."""
    labels = [*results.sweep_keys, "policy"]
    means = differences = pd.DataFrame()
    for metric in metrics:
        table, display = results.compare(metric), METRICS[metric]
        if means.empty:
            means, differences = table[labels].astype(str), table[labels].astype(str)
        means[display.heading] = list(map(display.text, table["mean"], table["ci95"]))
        differences[display.heading] = [
            display.text(value, half_width, signed=True) + " *" * (abs(value) > half_width)
            for value, half_width in zip(table["difference"], table["difference_ci95"], strict=True)
        ]
    return means, differences[differences["policy"] != baseline_of(results, None)]


def interval_note(results: Results) -> str:
    if results.summary["replication"].nunique() < 2:
        return NO_INTERVAL
    several = results.summary["policy"].nunique() > 1
    return INTERVALS + " A star marks a difference whose interval excludes zero." * several
