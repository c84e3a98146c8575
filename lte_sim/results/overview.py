"""The comparison as tables of text, for the terminal and the report alike."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lte_sim.results.comparison import TOO_FEW_PACKETS, compare, states
from lte_sim.results.names import CELL_EDGE, METRICS, SHARES, TOPICS
from lte_sim.results.parts import part_title, separate_flows, shown_parts, timed_flows
from lte_sim.results.runs import Runs, baseline_of, read_batches
from lte_sim.results.steadiness import DRIFTING, OVERLOADED
from lte_sim.station.adaptation.rate_controls import RATE_CONTROLS
from lte_sim.support import notebook
from lte_sim.support.wording import said_once

_FULL_BAND, _MOST_ROWS = 0.95, 40
_LOPSIDED = 1.5  # An interval that reaches so much further one way is shown by its ends.
_SURPRISE, _FEWEST_TRANSMISSIONS = 0.1, 200
_OFTEN_CAPPED, _UNCARRIED = 0.02, 0.05
_MOST_NAMED, _MANY_IN_A_TRIAL = 3, 10
_ROUNDING = 1e-6  # Of a value.
_PACKET_SHARES = "deadline_miss_rate", "packet_drop_rate", "pending_share"
_RATES = (
    "cell_throughput_bps",
    "spectral_efficiency",
    CELL_EDGE,
    "on_time_bps",
    "jain_index",
    "log_utility",
)


def shown_metrics(results: Runs) -> list[str]:
    """The metrics that say something about this study."""
    summary = results.summary
    known = {CELL_EDGE, *summary.dropna(axis="columns", how="all")}
    if "predicted_error_rate" not in summary:
        known.discard("error_rate")
    if "deadline_miss_rate" not in known:
        known.discard("on_time_bps")
    elif "satisfied_share" in summary:  # If it is NaN throughout, the tables say why.
        known.add("satisfied_share")
    if "rank" in known and summary["rank"].max() == 1:
        known.remove("rank")
    if "band_use" in known and not _is_telling(summary["band_use"]):
        known.remove("band_use")
    if "jitter_s" in known and not (summary["jitter_s"].max() > 0 and _has_streams(results)):
        known.remove("jitter_s")
    if separate_flows(results):  # Only a user's satisfaction can stand for several deadlines.
        known -= TOPICS["packets"].keys() - (
            {"satisfied_share"} if timed_flows(results)[1:] else set()
        )
    return [name for name in METRICS if name in known]


def _is_telling(band_use: pd.Series) -> bool:
    """A full band says nothing. Nor does one share in every run, as a TDD pattern leaves."""
    is_constant = band_use.size > 1 and band_use.max() - band_use.min() < _ROUNDING
    return bool(band_use.min() < _FULL_BAND and not is_constant)


def answering_metrics(results: Runs) -> list[str]:
    """The few that answer this study. If all traffic is carried, throughput only shows demand."""
    summary = results.summary
    kinds = traffic_kinds(results)
    shown = shown_metrics(results)
    answers = ["guarantee_miss_rate", "handover_failure_rate"]
    has_deadlines = "deadline_miss_rate" in shown
    if separate_flows(results):
        answers += ["satisfied_share", "cell_throughput_bps"]
    elif has_deadlines:
        answers += ["deadline_miss_rate", "satisfied_share", "p99_delay_s"]
    elif kinds == {"ftp"} and results.flow:
        answers += ["p5_file_throughput_bps"]
    elif kinds - {"full-buffer"}:
        answers += ["p95_delay_s", "packet_drop_rate"]
    answers += ["file_throughput_bps"]
    if "full-buffer" in kinds or not kinds:
        answers += ["cell_throughput_bps", CELL_EDGE, "jain_index"]
    elif (summary["packet_drop_rate"] + summary["pending_share"]).max() > _UNCARRIED:
        answers += [
            "on_time_bps" if has_deadlines and "on_time_bps" in shown else "cell_throughput_bps"
        ]
    return [name for name in shown if name in answers] or ["cell_throughput_bps"]


def traffic_kinds(results: Runs) -> set[str]:
    """The kinds that its users have, or none if nothing queues."""
    runs = read_batches(results, "users", ["traffic"])
    texts = {text for run in runs if run.num_columns for text in run["traffic"].to_pylist()}
    return {kind for text in texts for kind in text.split(" + ")}


def comparisons(results: Runs, metrics: Sequence[str]) -> dict[str, pd.DataFrame]:
    """Each metric's `Results.compare`, with the `least_difference` that can count as real.

    That is one packet in a run for a share of packets. Where every user has a queue, it is for a
    rate the packets that the end of a run may cut off, and one more for each user.
    """
    tables = {metric: compare(results, metric) for metric in metrics}
    if "counted_packets" not in results.summary:
        return tables
    labels = [*results.sweep_keys, "policy"]
    all_queue = "full-buffer" not in traffic_kinds(results)
    users = [run.num_rows for run in read_batches(results, "users", ["user"])]
    runs = results.summary.assign(users=users)
    counts = runs.groupby(labels, as_index=False)[
        ["counted_packets", "pending_packets", "users"]
    ].mean()
    for metric, table in tables.items():
        own = table[labels].merge(counts, how="left")
        one = 1 / own["counted_packets"].clip(lower=1).to_numpy()
        # Beyond one for each user, unfinished packets are an overload, which is real.
        cut_off = one * (own["users"] + own[["pending_packets", "users"]].min(axis=1)).to_numpy()
        if metric in _PACKET_SHARES:
            table["least_difference"] = 1.5 * one
        elif all_queue and metric in _RATES:
            scale = own["users"] if metric == "log_utility" else table["mean"]
            table["least_difference"] = np.minimum(cut_off, _UNCARRIED) * scale.to_numpy()
    return tables


def _has_streams(results: Runs) -> bool:
    """One file's delay differs from the next one's, but nobody would call that jitter."""
    return bool(traffic_kinds(results) - {"full-buffer", "ftp"})


def is_real(table: pd.DataFrame) -> pd.Series:
    """For each row of `comparisons`, whether the difference passes noise, rounding and a packet."""
    size = table["difference"].abs()
    least = np.fmax(_ROUNDING * table["mean"].abs(), table.get("least_difference", 0.0))
    return (size > table["difference_ci95"]) & (size > least)


def comparison_tables(
    results: Runs, compared: Mapping[str, pd.DataFrame]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Means, and paired differences from the baseline. A star marks an interval that excludes 0."""
    labels = [*results.sweep_keys, "policy"]
    most = results.summary["replication"].nunique()
    means = differences = pd.DataFrame()
    for metric, table in compared.items():
        display = METRICS[metric]
        if means.empty:
            means, differences = table[labels].astype(str), table[labels].astype(str)
        means[display.heading] = [_mean_text(metric, row, most) for _, row in table.iterrows()]
        if metric == "stated_nmse_db":  # A claim is set against the measurement, not another claim.
            continue
        differences[display.heading] = [
            display.text(row.difference, row.difference_ci95, signed=True) + (" *" if real else "")
            for row, real in zip(table.itertuples(), is_real(table), strict=True)
        ]
    return means, differences[differences["policy"] != baseline_of(results, None)]


def _mean_text(metric: str, row: Any, most_replications: int) -> str:
    """For a row of a comparison. It never suggests a share below 0 or above 1."""
    display, mean, low, high = METRICS[metric], row["mean"], row["low"], row["high"]
    if row["note"].startswith(TOO_FEW_PACKETS):
        return TOO_FEW_PACKETS
    if math.isnan(mean):
        return row["note"] or display.text(mean)
    if (row["note"] and most_replications > 1) or not row["steady"]:
        return f"{display.text(mean)} ({row['note']})"
    is_share = metric in SHARES
    down = mean - low
    up = high - mean
    passes_zero = mean - row["ci95"] < 0 <= low
    passes_one = is_share and mean + row["ci95"] > 1
    if is_share and mean == 0 and row["count"]:
        text = f"< {display.text(high)} (0 of {row['count']:,.0f})"
    elif is_share and mean == 1 and row["count"]:
        text = f"> {display.text(low)} (all {row['count']:,.0f})"
    elif max(down, up) > _LOPSIDED * min(down, up) or passes_zero or passes_one:
        text = display.range_text(mean, low, high)
    else:
        text = display.text(mean, row["ci95"])
    if 0 < row["replications"] < most_replications:
        return f"{text} ({row['replications']} of {most_replications} runs)"
    return text


def by_topic(table: pd.DataFrame, labels: int, most: int) -> list[pd.DataFrame]:
    """A comparison as narrower tables, each of which repeats its first `labels` columns.

    A topic's columns stay together, and topics share a table of up to `most` metrics.
    """
    if table.empty:
        return []
    parts: list[list[str]] = []
    for topic in TOPICS.values():
        headings = [display.heading for display in topic.values() if display.heading in table]
        if parts and len(parts[-1]) + len(headings) <= most:
            parts[-1] += headings
        elif headings:
            parts.append(headings)
    return [table[[*table.columns[:labels], *headings]] for headings in parts]


def throughput_percentiles(point: Runs) -> pd.DataFrame:
    """A row for each policy, of its users' Mbit/s, pooled over the replications."""
    percents = (5, 25, 50, 75, 95)
    rows = []
    for policy in point.summary["policy"].unique():
        runs = read_batches(point.select({"policy": policy}), "users", ["throughput_bps"])
        rates = pd.Series(np.concatenate([run.column(0).to_numpy() for run in runs]))
        rows.append([policy, *(METRICS[CELL_EDGE].text(rates.quantile(p / 100)) for p in percents)])
    return pd.DataFrame(rows, columns=["policy", *(f"{p}th" for p in percents)])


def table_notes(results: Runs, compared: Mapping[str, pd.DataFrame]) -> list[str]:
    """What a reader must know about those tables."""
    summary = results.summary
    if summary["replication"].nunique() < 2:
        notes = [
            "With one replication there is no confidence interval; set replications to get one."
        ]
    else:
        notes = ["± is a 95 % confidence interval over replications."]
        if summary["policy"].nunique() > 1:
            beyond = (
                ", and that is more than a stray packet" if "counted_packets" in summary else ""
            )
            notes.append(f"A star marks a difference whose interval excludes zero{beyond}.")
    if "handovers_per_user_s" in summary:
        notes.append(
            "In a network, cell throughput is the mean per cell, and fairness is over all users."
        )
    shares = [table for metric, table in compared.items() if metric in _PACKET_SHARES]
    if any((table["count"] > _MANY_IN_A_TRIAL * table["trials"]).any() for table in shares):
        notes.append(
            "A user's packets share its place or its slow fading, so the intervals count users"
            " and fades, not packets. More replications narrow them."
        )
    texts = {text for table in compared.values() for text in table["note"]}
    for text in sorted(text for text in texts if text.startswith(TOO_FEW_PACKETS))[:1]:
        whom = f"users of {results.flow}" if results.flow else "users"
        notes.append(f"To tell whether {whom} are satisfied, there are {text}.")
    if "file_throughput_bps" in compared and summary["pending_packets"].max() > 0:
        notes.append("An unfinished file counts with the bits that it got, and a lost one as 0.")
    return notes


def as_html(results: Runs) -> str:
    """For a notebook: each policy's means, and then its differences from the baseline."""
    title = f"Results of {results.manifest['name']}: {len(results.summary):,} runs"
    if results.summary.empty:
        return notebook.summary(title, [], [])
    tables, notes = [], []
    for part in shown_parts(results):
        compared = comparisons(part, shown_metrics(part))
        means, differences = comparison_tables(part, compared)
        heading = f"Difference from {baseline_of(results, None)}"
        means = means.rename(columns={"policy": part_title(part) or "policy"})
        differences = differences.rename(columns={"policy": heading})
        labels = len(results.sweep_keys) + 1
        for topic in (*by_topic(means, labels, 7), *by_topic(differences, labels, 7)):
            tables.append(notebook.table(topic.head(_MOST_ROWS).to_numpy(), list(topic)))
        notes += table_notes(part, compared)
        if len(means) > _MOST_ROWS:
            notes.append(f"These are the first {_MOST_ROWS} rows.")
    notes = [
        " ".join(dict.fromkeys(notes)),
        *results.manifest["warnings"],
        *result_warnings(results),
    ]
    if not results.complete:
        notes.append("Some runs of the study have not finished.")
    return notebook.summary(title, tables, notes)


def result_warnings(results: Runs) -> list[str]:
    """What only the finished runs can show to be amiss."""
    kept = results.manifest.get("result_warnings")  # An older or a stopped study has none.
    if kept is not None:
        return kept
    return _nothing_delivered(results) + _overconfidence(results) + _unkept_promises(results)


def unsettled_warnings(results: Runs) -> list[str]:
    """One for each way in which the metrics that answer the study had not settled."""
    return [text for part in shown_parts(results) for text in _unsettled(part)]


def _unsettled(results: Runs) -> list[str]:
    rows = [(m, *row) for m in answering_metrics(results) for row in states(results, m)]
    warnings = []
    for state, text in (
        (
            OVERLOADED,
            "the cell is overloaded. Its queues were still growing when the runs ended, so delays "
            "and misses would go on rising, and no figure has an interval; lower the load, or "
            "raise warmup_s and duration_s until the queues stop growing",
        ),
        (
            DRIFTING,
            "{metrics} had not settled, and was still drifting in the measured window, so it has "
            "no interval; raise warmup_s and duration_s",
        ),
    ):
        if own := [(metric, labels) for metric, labels, found in rows if found == state]:
            names = list(dict.fromkeys(row_name(results, pd.Series(labels)) for _, labels in own))
            others = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
            place = "; ".join(names[:_MOST_NAMED]) + others
            warnings.append(f"{place}: {text.format(metrics=own[0][0])}")
    return warnings


def row_name(results: Runs, row: pd.Series) -> str:
    """The policy and the swept values of a row of the summary or of a comparison."""
    labels = row[["policy", *results.sweep_keys]].to_dict()
    if results.flow is not None:
        labels["flow"] = results.flow
    return ", ".join(f"{key} {value!r}" for key, value in labels.items())


def _nothing_delivered(results: Runs) -> list[str]:
    summary = results.summary
    if not (empty := summary[summary["cell_throughput_bps"] == 0]).size:
        return []
    first = row_name(results, empty.iloc[0])
    return [
        f"nobody got anything in {len(empty):,} of {len(summary):,} runs, first under {first}. "
        "Their Jain index of 1 says nothing of fairness. Look at sinr_db and present in the "
        "timeline: the users may be out of range, absent, or without traffic"
    ]


def _unkept_promises(results: Runs) -> list[str]:
    """Of the policies under which a promise was missed at the highest price allowed."""
    if "guarantee_miss_rate" not in results.summary:
        return []
    warnings = []
    columns = ["user", "guarantee_miss_rate", "capped_price_share"]
    for _, runs in results.summary.groupby([*results.sweep_keys, "policy"], sort=False):
        labels = runs.iloc[0][["policy", *results.sweep_keys]].to_dict()
        batches = read_batches(results.select(labels), "users", columns)
        users = pd.concat(batch.to_pandas() for batch in batches)
        unkept = (users["guarantee_miss_rate"] > 0) & (users["capped_price_share"] > _OFTEN_CAPPED)
        if unkept.any():
            worst = users[unkept].sort_values("capped_price_share").iloc[-1]
            text = (
                "the promised rates cannot all be kept at all times. In the worst run, user "
                f"{worst['user']:.0f} missed its guarantee for {worst['guarantee_miss_rate']:.0%} "
                f"of its time, with its price at the ceiling for {worst['capped_price_share']:.0%}"
                "; lower min_rate_kbps, or see guarantee_miss_rate in the users table"
            )
            warnings.append((row_name(results, runs.iloc[0]), text))
    return said_once(warnings)


def _overconfidence(results: Runs) -> list[str]:
    """Of the policies whose rates rest on predicted errors far below the real ones."""
    if "predicted_error_rate" not in results.summary:
        return []
    warnings = []
    scenario = results.manifest["scenario"]
    numbers = {policy["name"]: i for i, policy in enumerate(scenario["policies"])}
    for _, runs in results.summary.groupby([*results.sweep_keys, "policy"], sort=False):
        labels = runs.iloc[0][["policy", *results.sweep_keys]].to_dict()
        number = numbers[labels["policy"]]
        control = labels.get("policies.rate_control", scenario["policies"][number]["rate_control"])
        achieved, predicted = runs[["error_rate", "predicted_error_rate"]].mean()
        name = labels.get(f"policies.{number}.rate_control", control)
        # Only a rate control that weighs its forecast's risk is misled when that is wrong.
        is_misled = name in RATE_CONTROLS and RATE_CONTROLS[name].weighs_risk
        if is_misled and achieved > max(2 * predicted, predicted + _SURPRISE):
            sent = read_batches(results.select(labels), "users", ["transmissions"])
            if sum(batch.column(0).to_numpy().sum() for batch in sent) >= _FEWEST_TRANSMISSIONS:
                text = (
                    f"{achieved:.0%} of transmissions failed, but its forecast predicted "
                    f'{predicted:.0%}. rate_control = "expected" trusts that forecast; "olla" '
                    "would correct it, and be a fairer baseline"
                )
                warnings.append((row_name(results, runs.iloc[0]), text))
    return said_once(warnings)
