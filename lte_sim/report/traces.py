"""Plots of the trace: the channel, and who holds each subcarrier."""

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.ticker import MaxNLocator

from lte_sim.report import style
from lte_sim.report.binning import first_run
from lte_sim.report.handovers import attempts
from lte_sim.report.study_facts import cell_count, first_settings, user_count
from lte_sim.results.reader import Results
from lte_sim.results.runs import read_batches
from lte_sim.support.errors import InputError

_TRACED_SYMBOLS = 280


def channel(
    results: Results,
    ax: Axes | None = None,
    *,
    policy: str | None = None,
    user: int = 0,
    subcarrier: int = 0,
) -> Axes:
    """The true gain against the policy's estimate, at the start of the trace."""
    ax = style.axes(ax)
    run = first_run(results, policy, "trace")
    rows = _trace(run, f"user == {int(user)} and subcarrier == {int(subcarrier)}")
    rows = rows.drop_duplicates("symbol")  # The first branch.
    if rows.empty:
        raise InputError(f"the trace has no user {user} on subcarrier {subcarrier}")
    name, symbol = run.summary["policy"].iloc[0], rows["symbol"]
    estimate = np.hypot(rows["estimate_re"], rows["estimate_im"])
    deviation = np.sqrt(rows["error_variance"] / 2)
    colour = style.look(run, name)["color"]
    low = np.maximum(estimate - 2 * deviation, 0)
    high = estimate + 2 * deviation
    band = ax.fill_between(symbol, low, high, color=colour, alpha=0.25, linewidth=0)
    (guess,) = ax.plot(symbol, estimate, color=colour)
    (truth,) = ax.plot(symbol, np.hypot(rows["h_re"], rows["h_im"]), color="0.1", linewidth=1)
    style.legend(ax, {"true": truth, "estimate": guess, "± 2 deviations": band})
    style.title(ax, name)
    label = f"|h|, user {user}, subcarrier {subcarrier}"
    ax.set(xlabel="Time (symbols)", ylabel=label, ylim=(0, None))
    return ax


def allocation_map(results: Results, ax: Axes | None = None, *, policy: str | None = None) -> Axes:
    """Who holds each subcarrier, at the start of the trace. White is idle.

    In a network, it shows the cell that starts with the most users.
    """
    ax = style.axes(ax)
    run = first_run(results, policy, "trace")
    rows = _trace(run, "power > 0 or user == 0")
    users = user_count(run)
    name = run.summary["policy"].iloc[0]
    holder = np.full((rows["subcarrier"].max() + 1, rows["symbol"].max() + 1), np.nan)
    used = rows[rows["power"] > 0]
    if cell_count(first_settings(run)) > 1:
        cells = _first_cells(run)
        cell = np.bincount(cells[cells >= 0], minlength=1).argmax()
        used = used[used["user"].map(cells) == cell]
        name = f"{name}, cell {cell}"
    holder[used["subcarrier"], used["symbol"]] = used["user"]
    shades = ListedColormap(sns.color_palette("Set2" if users <= 8 else "turbo", users))
    image = ax.imshow(holder, shades, aspect="auto", origin="lower", interpolation="nearest")
    image.set_clim(-0.5, users - 0.5)
    ax.figure.colorbar(image, ax=ax, label="User", ticks=MaxNLocator(integer=True, min_n_ticks=1))
    ax.grid(False)
    ax.set(xlabel="Time (symbols)", ylabel="Subcarrier")
    style.title(ax, name)
    return ax


def _first_cells(run: Results) -> pd.Series:
    """Each user's cell at the start of a network's run. The timeline's is an interval later."""
    rows = next(read_batches(run, "timeline", ["user", "cell", "interval_s"])).to_pandas()
    cells = rows.drop_duplicates("user").set_index("user")["cell"]
    early = attempts(run).query(f"time_s <= {rows['interval_s'][0]}").drop_duplicates("user")
    cells[early["user"]] = early["source"].to_numpy()
    return cells


def _trace(run: Results, query: str) -> pd.DataFrame:
    parts = []
    for batch in read_batches(run, "trace", None):
        if batch["symbol"][0].as_py() >= _TRACED_SYMBOLS:
            break
        parts.append(batch.to_pandas().query(f"symbol < {_TRACED_SYMBOLS} and ({query})"))
    return pd.concat(parts)
