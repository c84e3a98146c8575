"""Policies against time. Each shows the first replication, at the first point of a sweep."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from lte_sim.report import style
from lte_sim.report.binning import Binned, binned, first_run
from lte_sim.report.study_facts import cell_count, first_settings, promised_bps
from lte_sim.results.metrics import jain_index
from lte_sim.results.reader import Results, first_point
from lte_sim.support.arrays import Floats
from lte_sim.support.errors import InputError


def cell_throughput(results: Results, ax: Axes | None = None) -> Axes:
    """The cell's throughput under each policy; in a network, the mean per cell."""
    point = first_point(results)
    cells = cell_count(first_settings(point))
    label = style.cell_throughput_label(point)

    def curve(rates: Binned) -> Floats:
        return rates.by_user.sum(axis=1) / cells / 1e6

    return _by_policy(point, ax, "throughput_bps", label, curve, absent=True)


def fairness(results: Results, ax: Axes | None = None) -> Axes:
    """Jain's index of `average_bps`, over the users who are present."""

    def curve(averages: Binned) -> Floats:
        rows = [row[~np.isnan(row)] for row in averages.by_user]
        return np.array([jain_index(row) if row.size else np.nan for row in rows])

    ax = _by_policy(first_point(results), ax, "average_bps", "Jain index of moving averages", curve)
    ax.set_ylim(0, 1.04)
    return ax


def mcs(results: Results, ax: Axes | None = None) -> Axes:
    """The mean MCS of first transmissions; on the `discrete` link, their mean CQI."""
    point = first_point(results, "mcs")
    label = f"Mean {first_settings(point).link.kind.rate_index} index"
    return _by_policy(point, ax, "mcs", label, by="transmissions", absent=True)


def promised_rate(results: Results, ax: Axes | None = None, *, user: int | None = None) -> Axes:
    """A user's throughput under each policy, and its promise. By default, the first with one."""
    point, user = _promised(results, user)
    ax = style.axes(ax)
    ax.axhline(promised_bps(point)[user] / 1e6, color="0.2", linestyle=":", zorder=3)
    return _of_user(point, ax, user, "throughput_bps", "Throughput (Mbit/s)", 1e-6)


def rate_price(results: Results, ax: Axes | None = None, *, user: int | None = None) -> Axes:
    """The multiplier of a user's promise under each policy. By default, the first with one."""
    point, user = _promised(results, user)
    return _of_user(point, ax, user, "rate_price", "Price of the promise")


def _promised(results: Results, user: int | None) -> tuple[Results, int]:
    point = first_point(results, "guarantee_miss_rate")
    users = list(promised_bps(point))
    if user is not None and user not in users:
        raise InputError(f"user must be one with min_rate_kbps, such as {users[0]}, not {user!r}")
    return point, users[0] if user is None else user


def _of_user(
    point: Results, ax: Axes | None, user: int, column: str, label: str, scale: float = 1
) -> Axes:
    ax = _by_policy(point, ax, column, label, lambda values: scale * values.by_user[:, user])
    style.title(ax, f"User {user}")
    return ax


def rank(results: Results, ax: Axes | None = None) -> Axes:
    """The mean number of layers of first transmissions."""
    ax = _by_policy(first_point(results, "rank"), ax, "rank", "Mean rank (layers)", absent=True)
    ax.set_ylim(0.95, 2.05)
    return ax


def _by_policy(
    point: Results,
    ax: Axes | None,
    column: str,
    label: str,
    curve: Callable[[Binned], Floats] = lambda bins: bins.overall,
    **weighting: Any,
) -> Axes:
    """A line for each policy: the `curve` of a column that is `binned` with that `weighting`."""
    ax = style.axes(ax)
    lines = {}
    for policy, runs in style.each_policy(point):
        bins = binned(first_run(runs), column, **weighting)
        look = style.line_look(point, policy, bins.time_s.size)
        (lines[policy],) = ax.plot(bins.time_s, curve(bins), **look)
    style.shade_warmup(ax, point)
    style.legend(ax, lines)
    ax.set(xlabel="Time (s)", ylabel=label, xlim=(0, first_settings(point).duration_s))
    ax.set_ylim(0, 1.05 * ax.get_ylim()[1])
    return ax
