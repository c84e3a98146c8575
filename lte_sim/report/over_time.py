"""Policies against time. Each shows the first replication, at the first point of a sweep."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes

from lte_sim.arrays import Floats
from lte_sim.errors import InputError
from lte_sim.report import style
from lte_sim.report.binning import binned, first_run
from lte_sim.report.study_facts import cell_count, first_settings, promised_bps
from lte_sim.results.metrics import jain_index
from lte_sim.results.reader import Results, first_point


def cell_throughput(results: Results, ax: Axes | None = None) -> Axes:
    """The cell's throughput under each policy; in a network, the mean per cell."""
    point = first_point(results)
    cells = cell_count(first_settings(point))

    def curve(run: Results) -> tuple[Floats, Floats]:
        rates = binned(run, "throughput_bps", absent=True)
        return rates.time_s, rates.by_user.sum(axis=1) / cells / 1e6

    return _by_policy(point, ax, curve, style.cell_throughput_label(point))


def fairness(results: Results, ax: Axes | None = None) -> Axes:
    """Jain's index of `average_bps`, over the users who are present."""

    def curve(run: Results) -> tuple[Floats, Floats]:
        averages = binned(run, "average_bps")
        rows = [row[~np.isnan(row)] for row in averages.by_user]
        return averages.time_s, np.array([jain_index(row) if row.size else np.nan for row in rows])

    ax = _by_policy(first_point(results), ax, curve, "Jain index of moving averages")
    ax.set_ylim(0, 1.04)
    return ax


def mcs(results: Results, ax: Axes | None = None) -> Axes:
    """The mean MCS of first transmissions; on the `discrete` link, their mean CQI."""

    def curve(run: Results) -> tuple[Floats, Floats]:
        indices = binned(run, "mcs", by="transmissions", absent=True)
        return indices.time_s, indices.overall

    point = first_point(results, "mcs")
    return _by_policy(point, ax, curve, f"Mean {first_settings(point).link.kind.rate_index} index")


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
    def curve(run: Results) -> tuple[Floats, Floats]:
        values = binned(run, column)
        return values.time_s, scale * values.by_user[:, user]

    ax = _by_policy(point, ax, curve, label)
    style.title(ax, f"User {user}")
    return ax


def rank(results: Results, ax: Axes | None = None) -> Axes:
    """The mean number of layers of first transmissions."""

    def curve(run: Results) -> tuple[Floats, Floats]:
        ranks = binned(run, "rank", absent=True)
        return ranks.time_s, ranks.overall

    ax = _by_policy(first_point(results, "rank"), ax, curve, "Mean rank (layers)")
    ax.set_ylim(0.95, 2.05)
    return ax


def _by_policy(
    point: Results, ax: Axes | None, curve: Callable[[Results], tuple[Floats, Floats]], label: str
) -> Axes:
    ax, lines = style.axes(ax), {}
    for policy, runs in style.each_policy(point):
        time_s, values = curve(first_run(runs))
        (lines[policy],) = ax.plot(time_s, values, **style.line_look(point, policy, time_s.size))
    style.shade_warmup(ax, point)
    style.legend(ax, list(lines.values()), list(lines))
    ax.set(xlabel="Time (s)", ylabel=label, xlim=(0, first_settings(point).duration_s))
    ax.set_ylim(0, 1.05 * ax.get_ylim()[1])
    return ax
