"""Plots that set policies side by side, over all replications and without the warm-up."""

from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from lte_sim.report import style
from lte_sim.results.names import METRICS, Display
from lte_sim.results.reader import Results, first_point
from lte_sim.results.runs import read_batches
from lte_sim.support.arrays import Floats
from lte_sim.support.errors import InputError

_RING: dict[str, Any] = {
    "marker": "o",
    "markersize": 12,
    "fillstyle": "none",
    "linestyle": "none",
    "color": "0.2",
}


def throughput_fairness(results: Results, ax: Axes | None = None) -> Axes:
    """Cell throughput against Jain's index, with 95 % intervals."""
    ax = style.axes(ax)
    point = first_point(results)
    marks = {}
    rates, fair = point.compare("cell_throughput_bps"), point.compare("jain_index")
    for x, y in zip(fair.itertuples(), rates.itertuples(), strict=True):
        look: dict[str, Any] = style.look(point, x.policy) | {"linestyle": "none", "markersize": 8}
        marks[x.policy] = ax.errorbar(x.mean, y.mean / 1e6, y.ci95 / 1e6, x.ci95, **look)[0]
    style.legend(ax, marks)
    ax.set(
        xlabel="Jain index (1 is equal throughput for all)",
        ylabel=style.cell_throughput_label(point),
    )
    # The axes close in on the points, but not so far that a trifle looks like a difference.
    left, right = ax.get_xlim()
    low, high = ax.get_ylim()
    ax.set_xlim(max(left - 0.02, 0), min(right + 0.02, 1.01))
    ax.set_ylim(max(low - 0.05 * high, 0), 1.05 * high)
    return ax


def throughput_cdf(results: Results, ax: Axes | None = None, *, flow: str | None = None) -> Axes:
    """The distribution of users' throughputs, or of their flows of one name."""
    ax = style.axes(ax)
    point = first_point(results).of_flow(flow)
    style.title(ax, flow or "")
    lines = {}
    for policy, runs in style.each_policy(point):
        rates = [b["throughput_bps"].to_numpy() for b in read_batches(runs, "users", None)]
        sns.ecdfplot(x=np.concatenate(rates) / 1e6, ax=ax, **style.line_look(point, policy))
        lines[policy] = ax.lines[-1]
    style.legend(ax, lines)
    ax.set(xlabel="User throughput (Mbit/s)", ylabel="Share of users at or below", ylim=(0, 1.02))
    ax.set_xlim(-0.01 * ax.get_xlim()[1], 1.05 * ax.get_xlim()[1])
    return ax


def error_rates(results: Results, ax: Axes | None = None) -> Axes:
    """First transmissions that failed, beside the share that the policy's forecast predicted."""
    metrics = {"error_rate": "achieved", "predicted_error_rate": "predicted"}
    return _bars(first_point(results, "mcs"), ax, metrics, "Errors (% of first transmissions)")


def retransmissions(results: Results, ax: Axes | None = None) -> Axes:
    """HARQ's retransmissions, and the blocks that it gave up."""
    metrics = {"retransmissions_per_block": "retransmissions", "block_drop_rate": "drops"}
    return _bars(first_point(results, "block_drop_rate"), ax, metrics, "Count per 100 new blocks")


def prediction_error(results: Results, ax: Axes | None = None) -> Axes:
    """The squared error of each policy's forecast, beside the error that the forecast stated."""
    ax = style.axes(ax)
    point = first_point(results, "prediction_nmse_db")
    keys = {}
    for name, metric, shift, fill in (
        ("measured", "prediction_nmse_db", -0.17, "full"),
        ("stated", "stated_nmse_db", 0.17, "none"),
    ):
        mark: dict[str, Any] = {"marker": "o", "fillstyle": fill, "linestyle": "none"}
        for place, row in enumerate(point.compare(metric).itertuples()):
            if np.isfinite(row.mean):
                look: dict[str, Any] = style.look(point, row.policy) | mark
                ax.errorbar(row.mean, place + shift, xerr=row.ci95, **look)
                end = row.mean + np.nan_to_num(row.ci95), place + shift
                text = f"{row.mean:.1f}".replace("-", "\N{MINUS SIGN}")
                ax.annotate(text, end, (7, -3), textcoords="offset points", fontsize="small")
        keys[name] = Line2D([], [], color="0.3", **mark)
    ax.axvline(0, color="0.3", linewidth=1)
    ax.margins(x=0.1)
    style.legend(ax, keys)
    measured = point.compare("prediction_nmse_db").set_index("policy")["mean"]
    style.name_rows(
        ax, [f"{name} (no error)" if np.isnan(x) else name for name, x in measured.items()]
    )
    ax.set_xlabel("Squared error over the channel's power (dB)")
    return ax


def prediction_by_age(results: Results, ax: Axes | None = None) -> Axes:
    """Each policy's measured error, against the time since the newest pilot that it rests on."""
    ax = style.axes(ax)
    point = first_point(results, "forecasts")
    lines = {}
    for policy, runs in style.each_policy(point):
        batches = read_batches(runs, "forecasts", ["age_s", "weight", "prediction_nmse_db"])
        if parts := [batch.to_pandas() for batch in batches]:
            rows = pd.concat(parts)
            errors = rows.assign(error=rows["weight"] * 10 ** (rows["prediction_nmse_db"] / 10))
            sums = errors.groupby("age_s")[["error", "weight"]].sum()
            error_db = 10 * np.log10((sums["error"] / sums["weight"]).clip(lower=1e-10))
            (lines[policy],) = ax.plot(
                1000 * sums.index, error_db, markersize=4, **style.look(point, policy)
            )
    ax.axhline(0, color="0.3", linewidth=1)
    style.legend(ax, lines)
    ax.set(xlabel="Age of the newest pilot (ms)", ylabel="Squared error over the power (dB)")
    return ax


def sweep(
    results: Results,
    ax: Axes | None = None,
    *,
    metric: str = "cell_throughput_bps",
    key: str | None = None,
    flow: str | None = None,
) -> Axes:
    """A metric against a swept key, with 95 % intervals. Other keys are at their first value."""
    if not first_point(results).sweep_keys:
        raise InputError("this study sweeps nothing")
    key = key or results.sweep_keys[0]
    if key not in results.sweep_keys:
        raise InputError(f"key must be one of the swept keys, {results.sweep_keys}, not {key!r}")
    others = {k: results.summary[k].iloc[0] for k in results.sweep_keys if k != key}
    table = results.select(others).compare(metric, flow=flow)
    display = METRICS.get(metric, Display(metric))
    ax = style.axes(ax)
    values = list(table[key].unique())
    lines = {}
    rings: dict[str, Line2D] = {}
    numeric = table[key].dtype.kind in "if"
    policies = table.groupby("policy", sort=False)
    for place, (policy, rows) in enumerate(policies):
        rows = rows.sort_values(key) if numeric else rows
        aside = 0.6 * ((place + 0.5) / len(policies) - 0.5)
        x = rows[key] if numeric else rows[key].map(values.index) + aside
        look = style.look(results, policy)
        look["linestyle"] = look["linestyle"] if numeric else "none"
        y = rows["mean"].replace(np.inf, np.nan) * display.scale
        reach = _reach(rows) * display.scale
        lines[policy] = ax.errorbar(x, y, reach, capsize=3, markersize=5, **look)[0]
        if (unsettled := ~rows["steady"]).any():
            (rings["not settled"],) = ax.plot(x[unsettled], y[unsettled], **_RING)
    if not numeric:
        ax.set_xticks(range(len(values)), [style.fit(v, 16) for v in values], parse_math=False)
        ax.set_xlim(-0.5, len(values) - 0.5)
    style.legend(ax, lines | rings)
    ax.set(xlabel=key, ylabel=style.fit(display.heading, 26))
    return ax


def _reach(table: pd.DataFrame) -> Floats:
    """How far each mean's interval goes down, and up."""
    reach = np.abs([table["mean"] - table["low"], table["high"] - table["mean"]])
    return np.where(np.isinf(reach), np.nan, reach)


def _bars(point: Results, ax: Axes | None, metrics: dict[str, str], label: str) -> Axes:
    ax = style.axes(ax)
    keys = {}
    policies = list(point.summary["policy"].unique())
    colours = [style.look(point, policy)["color"] for policy in policies]
    for shift, hatch, metric in zip((-0.2, 0.2), ("", "////"), metrics, strict=True):
        table = point.compare(metric)
        rows = np.arange(len(table)) + shift
        percent = 100 * table["mean"]
        bars = ax.barh(rows, percent, 0.38, xerr=100 * _reach(table), color=colours, hatch=hatch)
        ax.bar_label(bars, [f"{value:.1f}" for value in percent], padding=3, fontsize="small")
        keys[metrics[metric]] = Patch(facecolor="0.55", edgecolor="white", hatch=hatch)
    style.legend(ax, keys)
    style.name_rows(ax, policies)
    ax.set(xlabel=label, xlim=(0, 1.1 * ax.get_xlim()[1]))
    return ax
