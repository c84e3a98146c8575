"""The plot by which 3GPP judges file traffic (TR 36.889): its throughput against the band used."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from lte_sim.report import style
from lte_sim.results.evidence import evidence_of
from lte_sim.results.reader import Results, first_point
from lte_sim.support.arrays import Floats

_LINE_STYLES: dict[int, Any] = {95: ":", 50: "-", 5: "--"}  # By percentile.


def file_throughput(results: Results, ax: Axes | None = None, *, flow: str | None = None) -> Axes:
    """The 5th, 50th and 95th percentiles of files' throughput, at each point of the sweep.

    The band is that which all traffic uses. An unfinished file counts with the bits that it got.
    """
    ax = style.axes(ax)
    first_point(results, "file_throughput_bps")
    keys = {}
    for policy, runs in style.each_policy(results):
        if not (points := _points(runs, flow)).size:
            continue
        look = style.look(results, policy)
        for column, line_style in enumerate(_LINE_STYLES.values(), start=1):
            own: dict[str, Any] = look | {
                "linestyle": line_style,
                "markersize": 7 if line_style == "-" else 4,
            }
            ax.plot(100 * points[:, 0], points[:, column] / 1e6, **own)
        keys[policy] = Line2D([], [], **look)
        if len(points) == 1:  # With no lines to tell the percentiles apart, a bar joins them.
            ax.vlines(100 * points[0, 0], *points[0, [1, 3]] / 1e6, color=look["color"], lw=0.8)
    if results.sweep_keys:
        for percent, line_style in _LINE_STYLES.items():
            keys[f"{percent}th percentile"] = Line2D([], [], color="0.3", linestyle=line_style)
    style.legend(ax, keys)
    style.title(ax, flow or "")
    ax.set(xlabel="Band in use (%)", ylabel="File throughput (Mbit/s)", xlim=(0, 102))
    ax.set_ylim(bottom=0)
    return ax


def _points(runs: Results, flow: str | None) -> Floats:
    """For each point that has files, the band used and then the percentiles. In order of band."""
    keys, points = runs.sweep_keys, []
    for labels in runs.summary[keys].drop_duplicates().to_dict("records") if keys else [{}]:
        point = runs.select(labels)
        samples = [run.packets.file_rates_bps for run in evidence_of(point.of_flow(flow))]
        rates_bps = np.concatenate(
            [np.repeat(own.values, own.counts.astype(int)) for own in samples]
        )
        if rates_bps.size:
            percentiles = np.percentile(rates_bps, list(_LINE_STYLES))
            points.append([point.summary["band_use"].mean(), *percentiles])
    return np.array(sorted(points))
