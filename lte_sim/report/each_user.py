"""Users against time, in the first replication at the first point of a sweep.

A few users get a line each, and many a heat map. Random drops get percentiles.
"""

import itertools

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.ticker import MaxNLocator

from lte_sim.report import style
from lte_sim.report.binning import binned, first_run
from lte_sim.report.study_facts import cell_count, dropped_at_random, first_settings, user_count
from lte_sim.results.reader import Results
from lte_sim.support.arrays import Floats

MOST_LINES = 6
_FEWEST_FOR_PERCENTILES = 4
_COLOURS = ("#3b2f8f", "#d1495b", "#2a9d8f", "#9a8c1f", "#7a2a5a", "#5fa8d3")
_DASHES = ("-", "--", "-.")


def user_throughput(results: Results, ax: Axes | None = None, *, policy: str | None = None) -> Axes:
    """Each user's throughput under one policy, by default the first."""
    return _draw(first_run(results, policy), ax, "throughput_bps", "Throughput (Mbit/s)", 1e-6)


def weights(results: Results, ax: Axes | None = None, *, policy: str | None = None) -> Axes:
    """Each user's weight under one policy, by default the first."""
    run = first_run(results, policy)
    several = cell_count(first_settings(run)) > 1
    return _draw(run, ax, "weight", "Weight within its cell" if several else "Weight (sums to 1)")


def queues(results: Results, ax: Axes | None = None, *, policy: str | None = None) -> Axes:
    """Each user's queue under one policy, by default the first. Full buffers are left out."""
    run = first_run(results, policy, "pending_packets")
    return _draw(run, ax, "queue_bits", "Queue (kB)", 1 / 8000)


def sinr(results: Results, ax: Axes | None = None, *, policy: str | None = None) -> Axes:
    """Each user's mean SINR. Only in a network can it depend on the policy."""
    run = first_run(results, policy)
    ax = _draw(run, ax, "sinr_db", "Mean SINR (dB)", from_zero=False)
    if cell_count(first_settings(run)) == 1:
        style.title(ax, "")
    return ax


def shows_percentiles(run: Results) -> bool:
    return dropped_at_random(first_settings(run)) and user_count(run) >= _FEWEST_FOR_PERCENTILES


def _draw(
    run: Results, ax: Axes | None, column: str, label: str, scale: float = 1, from_zero: bool = True
) -> Axes:
    ax = style.axes(ax)
    data = binned(run, column)
    policy = run.summary["policy"].iloc[0]
    values = data.by_user * scale
    pooled = shows_percentiles(run)
    if pooled or values.shape[1] <= MOST_LINES:
        if pooled:
            _percentiles(ax, data.edges_s, values, style.look(run, policy)["color"])
        else:
            _lines(ax, data.time_s, values)
        style.shade_warmup(ax, run)
        ax.set_ylabel(label)
        if from_zero:
            ax.set_ylim(0, 1.05 * ax.get_ylim()[1])
    else:
        _heat_map(ax, data.edges_s, values, label, from_zero)
    ax.set(xlabel="Time (s)", xlim=(0, data.edges_s[-1]))
    style.title(ax, policy)
    return ax


def _lines(ax: Axes, time_s: Floats, values: Floats) -> None:
    marker = "o" if len(values) == 1 else None
    lines = [
        ax.plot(time_s, column, color=colour, linestyle=dashes, marker=marker)[0]
        for column, colour, dashes in zip(values.T, _COLOURS, itertools.cycle(_DASHES))
    ]
    style.legend(ax, {str(user): line for user, line in enumerate(lines)}, "User")


def _percentiles(ax: Axes, edges_s: Floats, values: Floats, colour: str) -> None:
    p5, p25, p50, p75, p95 = pd.DataFrame(values.T).quantile([0.05, 0.25, 0.5, 0.75, 0.95]).values
    outer = ax.stairs(p95, edges_s, baseline=p5, fill=True, fc=colour, lw=0, alpha=0.18)
    inner = ax.stairs(p75, edges_s, baseline=p25, fill=True, fc=colour, lw=0, alpha=0.35)
    median = ax.stairs(p50, edges_s, baseline=None, color=colour, linewidth=1.5)
    ax.use_sticky_edges = False
    style.legend(ax, {"median": median, "middle 50 %": inner, "middle 90 %": outer}, "Users")


def _heat_map(ax: Axes, edges_s: Floats, values: Floats, label: str, from_zero: bool) -> None:
    users = values.shape[1]
    shades = sns.color_palette("mako_r" if from_zero else "viridis", as_cmap=True)
    rows = np.arange(users + 1) - 0.5
    norm = PowerNorm(0.5, 0) if from_zero else None
    mesh = ax.pcolormesh(edges_s, rows, values.T, cmap=shades, norm=norm, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=label)
    ax.set(ylabel="User", ylim=(users - 0.5, -0.5))
    ax.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    ax.grid(False)
