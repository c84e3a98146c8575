"""The WINNER+ rural calibration: the figure and the table of docs/validation.md."""

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure

import lte_sim

from tables import REFERENCE, publish, save

PERCENTS = np.array([5, 10, 25, 50, 75, 90, 95])
CASES = {
    "`winner-rma`": {},
    "Its users drive, and are handed over": {"users.drives": True},
    "It has OLLA, which aims at 10 %": {"policies.rate_control": "olla"},
}


def calibration() -> None:
    published = (
        pd.read_csv(REFERENCE / "winner_rma.csv", index_col="organisation").iloc[:, 1:].to_numpy()
    )
    cells, edges = 10 * published[:, -1], published[:, 0]
    rows = [
        [
            "Five organisations",
            f"{cells.min():.2f} to {cells.max():.2f}",
            f"{edges.min():.3f} to {edges.max():.3f}",
        ]
    ]
    with sns.axes_style("whitegrid"):
        ax = Figure((7, 3.8), layout="constrained").subplots()
    ax.plot(published[:, :-1].T, PERCENTS / 100, "o:", color="0.55", ms=4)[0].set_label(
        "Five organisations"
    )
    for (name, keys), colour in zip(CASES.items(), sns.color_palette("colorblind"), strict=False):
        results = lte_sim.run(
            "winner-rma", overrides=keys | {"replications": 3, "log.interval_ms": 200}
        )
        cell, edge = (
            results.compare(metric)[["mean", "ci95"]].iloc[0] / 10e6
            for metric in ("cell_throughput_bps", "cell_edge_bps")
        )
        texts = ["{:.2f} ± {:.2f}".format(*cell), "{:.3f} ± {:.3f}".format(*edge)]
        rows.append([name, *(text.replace(" ± nan", ", not settled") for text in texts)])
        efficiency = results.users.throughput_bps / 10e6
        if len(rows) <= 3:
            ax.ecdf(
                efficiency, color=colour, label="lte-sim" + ", with users who drive" * bool(keys)
            )
    ax.set(xlabel="User throughput (bit/s/Hz)", ylabel="Share of users", xlim=(0, 0.35))
    ax.legend(loc="lower right")
    save(ax.figure, "winner-rma.png")
    publish("validation.md", "winner", ["bit/s/Hz", "Cell", "5th-percentile user"], rows)
