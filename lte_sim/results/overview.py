"""The comparison as tables of text, for the terminal and the report alike."""

from collections.abc import Sequence

import pandas as pd

from lte_sim.results.names import METRICS
from lte_sim.results.reader import Results, baseline_of, read_batches

_UNFINISHED = 0.2
_SURPRISE, _FEWEST_TRANSMISSIONS = 0.1, 200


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


def overconfidence(results: Results) -> list[str]:
    """A warning for each policy whose rates rest on predicted errors far below the real ones."""
    if "predicted_error_rate" not in results.summary:
        return []
    warnings, scenario = [], results.manifest["scenario"]
    numbers = {policy["name"]: i for i, policy in enumerate(scenario["policies"])}
    for _, runs in results.summary.groupby([*results.sweep_keys, "policy"], sort=False):
        labels = runs.iloc[0][["policy", *results.sweep_keys]].to_dict()
        number = numbers[labels["policy"]]
        control = labels.get("policies.rate_control", scenario["policies"][number]["rate_control"])
        achieved, predicted = runs[["error_rate", "predicted_error_rate"]].mean()
        expects = labels.get(f"policies.{number}.rate_control", control) == "expected"
        if expects and achieved > max(2 * predicted, predicted + _SURPRISE):
            sent = read_batches(results.select(labels), "users", ["transmissions"])
            if sum(batch.column(0).to_numpy().sum() for batch in sent) >= _FEWEST_TRANSMISSIONS:
                warnings.append(
                    ", ".join(f"{key} {value!r}" for key, value in labels.items())
                    + f": {achieved:.0%} of transmissions failed, but its forecast predicted "
                    f'{predicted:.0%}. rate_control = "expected" trusts that forecast; "olla" '
                    "would correct it, and be a fairer baseline"
                )
    return warnings[:10]
