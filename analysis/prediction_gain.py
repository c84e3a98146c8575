"""What prediction is worth on transport blocks, against delay and speed: docs/prediction-gain.md.

python analysis/prediction_gain.py [FOLDER]

It takes about 10 CPU minutes, and resumes in FOLDER (default results/prediction-study).
"""

import sys
from itertools import product
from pathlib import Path

import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure

import lte_sim

from tables import DOCS, publish

TARGETS = (0.03, 0.1, 0.2, 0.3, 0.4, 0.5)
LOOPS = list(product(("predicted", "stale"), ("dual", "equal-power"), TARGETS))
POLICIES = [{"name": "perfect", "csi": "perfect"}, {"name": "expected"}] + [
    {"name": f"{csi} {allocator} {target}", "csi": csi, "allocator": allocator}
    | {"rate_control": "olla", "target_error_rate": target}
    for csi, allocator, target in LOOPS
]
# With pilots drowned in noise, the predictor knows each user's mean SNR and nothing more.
BLIND = [{"name": f"blind {a}", "allocator": a} for a in ("dual", "equal-power", "round-robin")]
# Each curve is the best of the policies that match its pattern, at each point.
CURVES = {
    "Perfect CSI": "perfect",
    "Ours": "expected",
    "Predicted, OLLA 10 %": r"predicted \S+ 0\.1",
    "Predicted, best OLLA": "predicted .*",
    "Stale, OLLA 10 %": r"stale \S+ 0\.1",
    "Stale, best OLLA": "stale .*",
    "Mean SNR only": "blind .*",
}
LOOKS = [("s-", 7), ("^-", 0), ("o:", 2), ("o--", 2), ("D:", 1), ("D--", 1), ("x-.", 4)]
AXES = {
    "delay": ("csi.feedback_delay_ms", [0, 0.5, 1, 2, 4, 8], "Feedback delay (ms), at 120 km/h"),
    "speed": ("users.speed_kph", [3, 30, 60, 120, 250, 350], "Speed (km/h), at 0.5 ms of delay"),
}


def study(folder: Path, key: str, values: list[float]) -> pd.DataFrame:
    def compare(name: str, policies: list[dict], changes: dict) -> pd.DataFrame:
        common = {"policies": policies, "log.interval_ms": 100, "sweep": {key: values}}
        return lte_sim.run("prediction-gain", folder / name, overrides=common | changes).compare()

    blind = {"baseline": "blind dual", "csi.pilot_snr_offset_db": -60}
    rivals = compare("rivals", POLICIES, {"baseline": "expected"})
    return pd.concat([rivals, compare("blind", BLIND, blind)], ignore_index=True)


def best_curves(table: pd.DataFrame, key: str) -> pd.DataFrame:
    curves = []
    for name, pattern in CURVES.items():
        rivals = table[table.policy.str.fullmatch(pattern)]
        curves.append(rivals.loc[rivals.groupby(key)["mean"].idxmax()].assign(curve=name))
    return pd.concat(curves).set_index([key, "curve"])


def table_rows(curves: pd.DataFrame, values: list[float]) -> list[list[str]]:
    rows = []
    for value in values:
        point, cells = curves.loc[value], []
        for name, row in point.iterrows():
            target = f" ({float(row.policy.split()[-1]):.0%})" if "best" in name else ""
            cells.append(f"{row['mean'] / 1e6:.2f} ± {row.ci95 / 1e6:.2f}{target}")
        for name in ("Stale, OLLA 10 %", "Stale, best OLLA"):
            rival = point.loc[name]
            gain, margin = -rival.difference / rival["mean"], rival.difference_ci95 / rival["mean"]
            cells.append(f"{1 + gain:.2f} ± {margin:.2f}")
        rows.append([f"{value:g}", *cells])
    return rows


def main(folder: Path) -> None:
    figure = Figure((10, 4), layout="constrained")
    axes, palette = figure.subplots(1, 2, sharey=True), sns.color_palette("colorblind")
    for ax, (name, (key, values, label)) in zip(axes, AXES.items(), strict=True):
        curves = best_curves(study(folder / name, key, values), key)
        for curve, (form, colour) in zip(CURVES, LOOKS, strict=True):
            points = curves.xs(curve, level="curve")[["mean", "ci95"]].to_numpy().T / 1e6
            ax.errorbar(values, *points, fmt=form, color=palette[colour], ms=4, label=curve)
        ax.set(xlabel=label, ylim=(0, 22))
        headings = [label.split(",")[0], *CURVES, "Ours / stale 10 %", "Ours / stale best"]
        publish("prediction-gain.md", name, headings, table_rows(curves, values))
    figure.axes[0].set_ylabel("Cell goodput (Mbit/s)")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside right upper", frameon=False)
    figure.savefig(DOCS / "figures/prediction-gain.png", dpi=120)


if __name__ == "__main__":
    with sns.axes_style("whitegrid"):
        main(Path(sys.argv[1] if sys.argv[1:] else "results/prediction-study"))
