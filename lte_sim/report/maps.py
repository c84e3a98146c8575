"""Plots of the channel and of places: the trace, and the map of the cell."""

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.ticker import MaxNLocator

from lte_sim.errors import InputError
from lte_sim.report import style
from lte_sim.report.binning import first_run
from lte_sim.results.reader import Results, column_names, first_point, read_batches
from lte_sim.standards.layout import site_positions

_TRACED_SYMBOLS, _MAPPED_RUNS, _MAPPED_ROWS = 280, 20, 20_000


def channel(
    results: Results,
    ax: Axes | None = None,
    *,
    policy: str | None = None,
    user: int = 0,
    subcarrier: int = 0,
) -> Axes:
    """The true gain against the policy's estimate, at the start of the trace."""
    ax, run = style.axes(ax), first_run(results, policy, "trace")
    rows = _trace(run, f"user == {int(user)} and subcarrier == {int(subcarrier)}")
    rows = rows.drop_duplicates("symbol")  # The first branch.
    if rows.empty:
        raise InputError(f"the trace has no user {user} on subcarrier {subcarrier}")
    name, symbol = run.summary["policy"].iloc[0], rows["symbol"]
    estimate = np.hypot(rows["estimate_re"], rows["estimate_im"])
    deviation, colour = np.sqrt(rows["error_variance"] / 2), style.look(run, name)["color"]
    low, high = np.maximum(estimate - 2 * deviation, 0), estimate + 2 * deviation
    band = ax.fill_between(symbol, low, high, color=colour, alpha=0.25, linewidth=0)
    (guess,) = ax.plot(symbol, estimate, color=colour)
    (truth,) = ax.plot(symbol, np.hypot(rows["h_re"], rows["h_im"]), color="0.1", linewidth=1)
    style.legend(ax, [truth, guess, band], ["true", "estimate", "± 2 deviations"])
    style.title(ax, name)
    label = f"|h|, user {user}, subcarrier {subcarrier}"
    ax.set(xlabel="Time (symbols)", ylabel=label, ylim=(0, None))
    return ax


def allocation_map(results: Results, ax: Axes | None = None, *, policy: str | None = None) -> Axes:
    """Who holds each subcarrier, at the start of the trace. White is idle."""
    ax, run = style.axes(ax), first_run(results, policy, "trace")
    rows = _trace(run, "power > 0 or user == 0")
    users = sum(map(len, read_batches(run, "users", ["user"])))
    holder = np.full((rows["subcarrier"].max() + 1, rows["symbol"].max() + 1), np.nan)
    used = rows[rows["power"] > 0]
    holder[used["subcarrier"], used["symbol"]] = used["user"]
    shades = ListedColormap(sns.color_palette("Set2" if users <= 8 else "turbo", users))
    image = ax.imshow(holder, shades, aspect="auto", origin="lower", interpolation="nearest")
    image.set_clim(-0.5, users - 0.5)
    ax.figure.colorbar(image, ax=ax, label="User", ticks=MaxNLocator(integer=True, min_n_ticks=1))
    ax.grid(False)
    ax.set(xlabel="Time (symbols)", ylabel="Subcarrier")
    style.title(ax, run.summary["policy"].iloc[0])
    return ax


def cell_map(results: Results, ax: Axes | None = None) -> Axes:
    """Where the users went, coloured by mean SINR, in up to 20 replications."""
    if "x_m" not in column_names(results, "timeline"):
        raise InputError("no user has a place; give position_m, road_m or random_drop")
    ax, runs = style.axes(ax), next(style.each_policy(first_point(results)))[1]
    runs = runs.select({"replication": list(runs.summary["replication"][:_MAPPED_RUNS])})
    places = pd.DataFrame()
    random = np.random.default_rng(0)
    for batch in read_batches(runs, "timeline", ["x_m", "y_m", "sinr_db", "present"]):
        new = batch.to_pandas().query("present").dropna().drop_duplicates()
        places = pd.concat([places, new.assign(lot=random.random(len(new)))])
        places = places.nsmallest(_MAPPED_ROWS, "lot")
    dots = ax.scatter(
        places["x_m"], places["y_m"], 12, places["sinr_db"], cmap="viridis", rasterized=True
    )
    ax.figure.colorbar(dots, ax=ax, label="Mean SINR (dB)")
    count, distance_m = (style.setting(runs, f"cell.{key}") for key in ("sites", "site_distance_m"))
    sites = site_positions(int(count), distance_m)
    for label, part, face in (("serving mast", sites[:1], "0.1"), ("other masts", sites[1:], "w")):
        if part.size:
            ax.plot(part.real, part.imag, "^", mfc=face, mec="0.1", markersize=9, label=label)
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False)
    ax.set_aspect("equal", adjustable="datalim")
    ax.set(xlabel="x (m)", ylabel="y (m)")
    return ax


def _trace(run: Results, query: str) -> pd.DataFrame:
    parts = []
    for batch in read_batches(run, "trace", None):
        if batch["symbol"][0].as_py() >= _TRACED_SYMBOLS:
            break
        parts.append(batch.to_pandas().query(f"symbol < {_TRACED_SYMBOLS} and ({query})"))
    return pd.concat(parts)
