"""Plots of packets' delays, over all replications and without the warm-up."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter

from lte_sim.report import style
from lte_sim.report.study_facts import first_settings
from lte_sim.results.flows import deadline_label
from lte_sim.results.overview import traffic_kinds
from lte_sim.results.reader import Results, first_point
from lte_sim.results.runs import read_batches
from lte_sim.support.arrays import Floats
from lte_sim.support.errors import InputError

_EDGES_MS = np.geomspace(1e-2, 1e7, 1801)


class _Delays(NamedTuple):
    """The packet delays of one policy."""

    policy: str
    steps_ms: Floats  # Empty if no packet was received.
    received: Floats  # The packets within each of those.
    decided: int  # Lost ones included.


def delay_cdf(
    results: Results, ax: Axes | None = None, *, traffic: str | None = None, flow: str | None = None
) -> Axes:
    """The share of packets received within each delay. Drops keep a curve below 1."""
    ax = style.axes(ax)
    point = first_point(results, "mean_delay_s").of_flow(flow)
    lines = {}
    for policy, steps_ms, received, decided in _delays(point, traffic):
        label = policy if steps_ms.size else f"{policy} (none received)"
        look = style.line_look(point, policy)
        (lines[label],) = ax.step(steps_ms, received / decided, where="post", **look)
    style.legend(ax, lines)
    if np.isfinite(ax.dataLim.x0):
        ax.set_xscale("log")
        ax.xaxis.set_minor_formatter(NullFormatter())
        ax.set_xlim(10 ** np.floor(np.log10(ax.dataLim.x0)), 10 ** np.ceil(np.log10(ax.dataLim.x1)))
    ax.set(xlabel="Delay (ms)", ylabel="Share of finished packets", ylim=(0, 1.02))
    style.title(ax, flow or traffic or "")
    return ax


def delay_tail(
    results: Results, ax: Axes | None = None, *, traffic: str | None = None, flow: str | None = None
) -> Axes:
    """The share of packets later than each delay. A lost packet is later than any."""
    ax = style.axes(ax)
    point = first_point(results, "mean_delay_s").of_flow(flow)
    lines = {}
    deadlines_ms = {
        1000 * own.deadline_s
        for own in first_settings(point).flow_tables.values()
        if own.deadline_s
        and traffic in (None, own.traffic)
        and flow in (None, own.flow_name, deadline_label(own.flow_name, own.deadline_s))
    }
    found = list(_delays(point, traffic))
    end_ms = max([*(ms for own in found for ms in own.steps_ms[-1:]), *deadlines_ms, 1.0]) * 1.1
    least = 0.5 / max(*(own.decided for own in found), 1)
    for policy, steps_ms, received, decided in found:
        later = np.maximum(1 - np.append(0, received) / max(decided, 1), least / 2)
        (lines[policy],) = ax.step(
            [0, *steps_ms, end_ms],
            [*later, later[-1]],
            where="post",
            **style.line_look(point, policy),
        )
    marks = [ax.axvline(ms, color="0.2", linestyle=":") for ms in deadlines_ms]
    style.legend(ax, lines | ({"the deadline": marks[0]} if marks else {}))
    ax.set(yscale="log", ylim=(least, 1.3), xlim=(0, end_ms))
    ax.set(xlabel="Delay (ms)", ylabel="Share of packets that are later")
    style.title(ax, flow or traffic or "")
    return ax


def _delays(point: Results, traffic: str | None) -> Iterator[_Delays]:
    warmup_s = first_settings(point).warmup_s
    kinds = sorted(traffic_kinds(point) - {"full-buffer"})
    if traffic and traffic not in kinds:
        raise InputError(f"traffic must be one of {', '.join(kinds)}, not {traffic!r}")
    for policy, runs in style.each_policy(point):
        counts = np.zeros(_EDGES_MS.size - 1)
        decided = 0
        for batch in read_batches(runs, "packets", ["end_s", "traffic", "outcome", "delay_s"]):
            packets = batch.to_pandas()
            kept = (packets["end_s"] >= warmup_s) & ~packets["outcome"].isin(["pending", "left"])
            delays_s = packets["delay_s"][kept & ((packets["traffic"] == traffic) | (not traffic))]
            counts += np.histogram(delays_s.dropna() * 1e3, _EDGES_MS)[0]
            decided += len(delays_s)
        steps_ms = received = np.zeros(0)
        if (seen := np.flatnonzero(counts)).size:
            steps_ms = _EDGES_MS[1:][[seen[0], *seen, seen[-1]]]
            received = np.concatenate([[0], counts[seen].cumsum(), [counts.sum()]])
            steps_ms[-1] *= 1.2
        yield _Delays(policy, steps_ms, received, decided)
