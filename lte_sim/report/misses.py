"""Why packets missed, and where."""

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes

from lte_sim.report import style
from lte_sim.report.binning import first_run
from lte_sim.report.maps import draw_backdrop, placed
from lte_sim.results.causes import CAUSES
from lte_sim.results.misses import counted_packets
from lte_sim.results.parts import queued_flows
from lte_sim.results.reader import Results, first_point
from lte_sim.results.runs import column_names
from lte_sim.support.errors import InputError

_COLOURS = dict(zip(CAUSES, sns.color_palette("Dark2"), strict=False))
_MARKERS = dict(zip(CAUSES, "oXsD^", strict=True))
_MOST_MAPPED = 5000


def miss_causes(results: Results, ax: Axes | None = None, *, flow: str | None = None) -> Axes:
    """The share of packets that missed, by cause: a bar for each policy and flow."""
    point = first_point(results, "packets")
    ax, table = style.axes(ax), point.of_flow(flow).miss_causes()
    flows = list(table["flow"].unique()) if flow else queued_flows(point)
    policies, flows = list(point.summary["policy"].unique()), flows or [flow or ""]
    rows = pd.MultiIndex.from_product([flows, policies])
    shares = 100 * table.set_index(["flow", "policy", "cause"])["share"].unstack().reindex(rows)
    shares, total, marks = shares.fillna(0), np.zeros(len(rows)), {}
    for cause in (cause for cause in CAUSES if cause in shares):
        bars = ax.barh(range(len(rows)), shares[cause], 0.6, total, color=_COLOURS[cause], lw=0)
        marks[cause], total = bars[0], total + shares[cause].to_numpy()
    ax.plot(total, range(len(rows)), "|", color="0.3")  # So that a share of 0 has a mark too.
    for place, share in enumerate(total):
        text = f"{share:.3g} %" if share else "none"
        ax.annotate(text, (share, place), (3, 0), textcoords="offset points", va="center")
    style.name_rows(ax, [policy if len(flows) == 1 else f"{own}: {policy}" for own, policy in rows])
    if marks:
        style.legend(ax, marks)
    style.title(ax, flow or (flows[0] if len(flows) == 1 else ""))
    ax.set(xlabel="Packets that missed (%)", xlim=(0, 1.2 * total.max() or 1))
    return ax


def miss_map(
    results: Results, ax: Axes | None = None, *, policy: str | None = None, flow: str | None = None
) -> Axes:
    """Where each user was when its packets missed, in the first replication."""
    run = first_run(results, policy, "packets").of_flow(flow)
    if "cause" not in column_names(run, "packets"):
        raise InputError("causes need a study by lte-sim 0.6 or later")
    ax = style.axes(ax)
    draw_backdrop(ax, run)
    batches = counted_packets(run, run.logs[0], ["cause"])
    missed = pd.concat(
        batch.dropna(subset="cause")[["end_s", "user", "cause"]] for batch in batches
    )
    shown = missed.sample(min(len(missed), _MOST_MAPPED), random_state=0)
    shown = placed(run, shown.rename(columns={"end_s": "time_s"}).sort_values("time_s"))
    marks = {}
    for cause, count in missed["cause"].value_counts().items():
        own = shown[shown["cause"] == cause]
        look = {"color": _COLOURS[cause], "marker": _MARKERS[cause], "linewidths": 0}
        dots = ax.scatter(own["x_m"], own["y_m"], 22, zorder=4, rasterized=True, **look)
        marks[f"{cause} ({count})"] = dots
    if marks:
        style.legend(ax, marks)
    else:
        ax.set_title("No packet missed", loc="right")
    style.title(ax, run.summary["policy"].iloc[0])
    return ax
