"""The waterfall from the peak rate to the delivered one."""

import numpy as np
from matplotlib.axes import Axes

from lte_sim.report import style
from lte_sim.results.reader import Results, first_point


def throughput_breakdown(results: Results, ax: Axes | None = None) -> Axes:
    """Each loss as a bar that hangs from what was left before it. Policies are side by side."""
    point = first_point(results, "breakdown")
    ax, table = style.axes(ax), point.throughput_breakdown()
    mbps = table.pivot(index="step", columns="policy", values="bps") / 1e6
    steps = [step for step in table["step"].unique() if step == "peak" or mbps.loc[step].any()]
    policies, marks = list(table["policy"].unique()), {}
    rows, height = np.arange(len(steps) + 1), 0.8 / len(policies)
    for number, policy in enumerate(policies):
        changes = mbps.loc[steps, policy].to_numpy()
        sizes, left_over = np.append(changes, changes.sum()), changes.cumsum()
        places = rows - 0.4 + height * (number + 0.5)
        colour = style.look(point, policy)["color"]
        bars = ax.barh(places, sizes, height, [0, *left_over[:-1], 0], color=colour, linewidth=0)
        for bar in bars[1:-1]:
            bar.set_alpha(0.55)
        marks[policy] = bars[0]
        for place, size, end in zip(places, sizes, [changes[0], *left_over], strict=True):
            text = f"{size:z.2f}".replace("-", "\N{MINUS SIGN}")
            ax.annotate(
                text,
                (end, place),
                (3, 0),
                textcoords="offset points",
                va="center",
                fontsize="x-small",
            )
    style.name_rows(ax, [*(step.replace("mcs", "MCS") for step in steps), "delivered"])
    style.legend(ax, marks)
    ax.set(xlabel=style.cell_throughput_label(point), xlim=(0, 1.13 * mbps.max(axis=None) or 1))
    return ax
