"""Plots against time. Each shows the first replication, at the first point of a sweep."""

import itertools
from collections.abc import Callable

import numpy as np
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.ticker import MaxNLocator

from lte_sim.arrays import Floats
from lte_sim.report import style
from lte_sim.report.binning import Binned, binned, first_run
from lte_sim.report.study_facts import link_models
from lte_sim.results.metrics import jain_index
from lte_sim.results.reader import Results, first_point

_USER_DASHES = ("-", "--", ":")
_MOST_SINR_LINES = 10


def cell_throughput(results: Results, ax: Axes | None = None) -> Axes:
    """The cell's throughput under each policy."""

    def curve(run: Results) -> tuple[Floats, Floats]:
        rates = binned(run, "throughput_bps", absent=True)
        return rates.time_s, rates.by_user.sum(axis=1) / 1e6

    return _by_policy(first_point(results), ax, curve, "Cell throughput (Mbit/s)")


def fairness(results: Results, ax: Axes | None = None) -> Axes:
    """Jain's index of `average_bps`, over the users in the cell."""

    def curve(run: Results) -> tuple[Floats, Floats]:
        averages = binned(run, "average_bps")
        rows = [row[~np.isnan(row)] for row in averages.by_user]
        return averages.time_s, np.array([jain_index(row) if row.size else np.nan for row in rows])

    ax = _by_policy(first_point(results), ax, curve, "Jain index of average throughput")
    ax.set_ylim(0, 1.04)
    return ax


def mcs(results: Results, ax: Axes | None = None) -> Axes:
    """The mean MCS of first transmissions; on the `discrete` link, their mean CQI."""

    def curve(run: Results) -> tuple[Floats, Floats]:
        indices = binned(run, "mcs", by="transmissions", absent=True)
        return indices.time_s, indices.overall

    point = first_point(results, "mcs")
    return _by_policy(point, ax, curve, f"Mean {link_models(point)[0].rate_index} index")


def user_throughput(results: Results, ax: Axes | None = None, *, policy: str | None = None) -> Axes:
    """Each user's throughput under one policy, by default the first."""
    run = first_run(results, policy)
    return _by_user(run, ax, binned(run, "throughput_bps"), 1e-6, "Throughput (Mbit/s)")


def weights(results: Results, ax: Axes | None = None, *, policy: str | None = None) -> Axes:
    """Each user's weight under one policy, by default the first."""
    run = first_run(results, policy)
    return _by_user(run, ax, binned(run, "weight"), 1.0, "Weight (sums to 1)")


def queues(results: Results, ax: Axes | None = None, *, policy: str | None = None) -> Axes:
    """Each user's queue under one policy, by default the first. Full buffers are blank."""
    run = first_run(results, policy, "pending_packets")
    return _by_user(run, ax, binned(run, "queue_bits"), 1 / 8000, "Queue (kB)")


def sinr(results: Results, ax: Axes | None = None) -> Axes:
    """Each user's mean SINR, which is the same under every policy."""
    run = first_run(results)
    return _by_user(run, ax, binned(run, "sinr_db"), 1.0, "Mean SINR (dB)", of_policy=False)


def _by_policy(
    point: Results, ax: Axes | None, curve: Callable[[Results], tuple[Floats, Floats]], label: str
) -> Axes:
    ax, lines = style.axes(ax), {}
    for policy, runs in style.each_policy(point):
        time_s, values = curve(first_run(runs))
        (lines[policy],) = ax.plot(time_s, values, **style.line_look(point, policy, time_s.size))
    style.shade_warmup(ax, point)
    style.legend(ax, list(lines.values()), list(lines))
    ax.set(xlabel="Time (s)", ylabel=label, xlim=(0, None))
    ax.set_ylim(0, 1.05 * ax.get_ylim()[1])
    return ax


def _by_user(
    run: Results, ax: Axes | None, data: Binned, scale: float, label: str, of_policy: bool = True
) -> Axes:
    """Lines for a few users, and a heat map for many."""
    ax, values, policy = style.axes(ax), data.by_user * scale, run.summary["policy"].iloc[0]
    users = values.shape[1]
    if users <= (len(_USER_DASHES) if of_policy else _MOST_SINR_LINES):
        shades = sns.dark_palette(style.look(run, policy)["color"], users + 1, reverse=True)
        shades = shades if of_policy else sns.color_palette("husl", users)
        marker = "o" if len(values) == 1 else None
        lines = [
            ax.plot(data.time_s, column, color=shade, linestyle=dashes, marker=marker)[0]
            for column, shade, dashes in zip(values.T, shades, itertools.cycle(_USER_DASHES))
        ]
        style.legend(ax, lines, [str(user) for user in range(users)], "User")
        style.shade_warmup(ax, run)
        ax.set_ylabel(label)
        if of_policy:
            ax.set_ylim(0, 1.05 * ax.get_ylim()[1])
    else:
        shades = sns.color_palette("mako_r" if of_policy else "viridis", as_cmap=True)
        rows, norm = np.arange(users + 1) - 0.5, PowerNorm(0.5, 0) if of_policy else None
        mesh = ax.pcolormesh(data.edges_s, rows, values.T, cmap=shades, norm=norm, rasterized=True)
        ax.figure.colorbar(mesh, ax=ax, label=label)
        ax.set(ylabel="User", ylim=(users - 0.5, -0.5))
        ax.yaxis.set_major_locator(MaxNLocator(6, integer=True))
        ax.grid(False)
    ax.set(xlabel="Time (s)", xlim=(0, data.edges_s[-1]))
    if of_policy:
        style.title(ax, policy)
    return ax
