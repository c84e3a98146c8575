"""What prediction is worth as each idealisation goes, and against delay and speed."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure
from scipy import stats

import lte_sim

from tables import publish, save

COMMON = {"duration_s": 1.1, "replications": 3, "log.interval_ms": 100, "baseline": None}
NETWORK = {
    "cell": {"scheduled": "all", "path_loss": "macro", "penetration_loss_db": 20, "sites": 7}
    | {"wrap_around": True, "antenna": "omni"},
    "users.snr_db": None,
    "users.count": 70,
    "users.random_drop": True,
    "replications": 3,
}
# Each step keeps the changes before it: its label, the predictor, the feedback, and other keys.
STEPS = [
    ("The paper's assumptions", "predicted", "channel", {}),
    ("Order 16, not 4", "predicted", "channel", {"csi.predictor_order": 16}),
    ("Statistics are learned", "learned", "channel", {}),
    ("Two receive antennas", "learned", "channel", {"antennas.receive": 2}),
    ("Rays and LOS", "learned", "channel", {"users.profile": "CDL-C", "users.k_factor_db": 7}),
    ("Subband CQI", "learned", "subband-cqi", {"csi.report_period_ms": 1}),
    (
        "LTE's delay",
        "learned",
        "subband-cqi",
        {"csi.report_period_ms": 5, "csi.feedback_delay_ms": 5},
    ),
    ("Antennas in a row", "learned", "subband-cqi", {"antennas.row_m": [0.4, 0]}),
    ("A report every 1 ms", "learned", "subband-cqi", {"csi.report_period_ms": 1}),
    ("A network", "learned", "subband-cqi", NETWORK),
]
# The steps that a remark in the figure spans.
CHAPTERS = [
    (0, 2, "What the\npaper gains"),
    (3, 6, "What real handsets and\nLTE's delay take away"),
    (7, 9, "What a row of\nantennas gives back"),
]
WORDS = {"ha": "right", "va": "center", "style": "italic", "color": "0.25"}
AXES = [
    ("csi.feedback_delay_ms", [0, 0.5, 1, 2, 5], "Feedback delay (ms), at 120 km/h"),
    ("users.speed_kph", [3, 30, 60, 120, 250], "Speed (km/h), at 0.5 ms of delay"),
]
TARGETS = 0.1, 0.3, 0.5, 0.85, 0.95, 0.99  # Of OLLA on stale CSI.
COLOURS = sns.color_palette("colorblind")


def policy(
    csi: str, target: float = 0, feedback: str = "channel", allocator: str = "equal-power"
) -> dict[str, Any]:
    """With OLLA at a target, or else with `expected`."""
    words = [csi, *[feedback] * (feedback != "channel"), *[allocator] * (allocator == "dual")]
    name = ", ".join([*words, f"OLLA {target:.0%}" if target else "expected"])
    loop = {"rate_control": "olla", "target_error_rate": target} if target else {}
    return {"name": name, "csi": csi, "feedback": feedback, "allocator": allocator} | loop


def fixed_rates() -> list[dict[str, Any]]:
    """Where OLLA ends as its target nears 100 %: a rate that only HARQ can get through."""
    fixed = {"rate_control": "fixed"}
    return [policy("none") | fixed | {"name": f"none, MCS {m}", "mcs": m} for m in (25, 28)]


def extremes(feedback: str = "channel") -> list[dict[str, Any]]:
    """Beyond both ends of TARGETS, so that the best target is never the first or the last."""
    highest = {"name": "stale, MCS 28", "rate_control": "fixed", "mcs": 28}
    return [*fixed_rates(), policy("stale", 0, feedback) | highest, policy("stale", 0.03, feedback)]


def goodputs(policies: list[dict], keys: dict[str, Any]) -> pd.DataFrame:
    """Mbit/s, with a column for each policy and a row for each run's channel."""
    results = lte_sim.run("prediction-gain", overrides=COMMON | keys | {"policies": policies})
    index = [*results.sweep_keys, "replication"]
    return results.summary.pivot(index=index, columns="policy", values="cell_throughput_bps") / 1e6


def finalists(
    run: Callable[[list[dict], dict[str, Any]], pd.DataFrame],
    ours: list[dict],
    rivals: list[dict],
    keys: dict[str, Any],
) -> list[dict]:
    """Our best and the two best rivals at each point, on a channel that the results do not use."""
    trial = run([*ours, *rivals], keys | {"replications": 1, "seed": 1})
    chosen = {
        name
        for _, point in trial.iterrows()
        for side, count in ((ours, 1), (rivals, 2))
        for name in point[[own["name"] for own in side]].nlargest(count).index
    }
    return [own for own in (*ours, *rivals) if own["name"] in chosen]


def best(table: pd.DataFrame, *starts: str) -> pd.Series:
    return table[table.loc[:, table.columns.str.startswith(starts)].mean().idxmax()]


def interval(values: pd.Series) -> tuple[float, float]:
    return values.mean(), stats.t.ppf(0.975, values.size - 1) * values.sem()


def cell(values: pd.Series) -> str:
    return "{:.2f} ± {:.2f}".format(*interval(values))


def steps() -> None:
    keys, rows, points = {}, [], []
    for label, csi, feedback, change in STEPS:
        keys |= change
        predicting = [policy(csi, target, feedback) for target in (0.1, 0.3, 0.85)]
        rivals = [policy("stale", target, feedback) for target in TARGETS]
        rivals += [policy("none", target) for target in (0, 0.1, 0.3)] + extremes(feedback)
        if feedback == "channel":
            predicting += [policy(csi, allocator="dual")]
            rivals += [policy("stale", 0.3, allocator="dual")]
        else:
            rivals += [policy("stale", 0.3, "wideband-cqi")]
        policies, common = finalists(goodputs, predicting, rivals, keys), rivals[0]
        table = goodputs(policies if common in policies else [*policies, common], keys)
        ours, rival = best(table, csi), best(table, "stale", "none")
        usual = table[common["name"]]
        points.append([interval(values) for values in (ours, rival, usual, ours / rival)])
        sides = [f"{cell(side)} ({side.name})" for side in (ours, rival)]
        rows.append([label, *sides, cell(ours / rival), cell(ours / usual)])
    headings = ["Step", "With prediction", "Strongest without", "Gain", "Over stale, OLLA 10 %"]
    publish("findings/prediction.md", "steps", headings, rows)
    draw_steps(np.array(points))


@sns.axes_style("whitegrid")
def draw_steps(points: np.ndarray) -> None:
    figure, rows = Figure((10, 5.2), layout="constrained"), np.arange(len(STEPS))
    left, right = figure.subplots(1, 2, sharey=True, width_ratios=[1, 1])
    names = "With prediction", "Strongest without prediction", "Stale CSI, OLLA at 10 %"
    for i, (name, colour) in enumerate(zip(names, (0, 1, 7), strict=True)):
        mean, margin = points[:, i].T
        left.barh(rows + 0.27 * (i - 1), mean, 0.27, xerr=margin, color=COLOURS[colour], label=name)
    gain, margin = 100 * (points[:, 3] - [1, 0]).T
    bars = right.barh(rows, gain, 0.55, xerr=margin, color=COLOURS[0])
    right.bar_label(bars, [f"{value:+.0f} %" for value in gain], padding=4)
    left.set_yticks(rows, [label if not i else f"+ {label}" for i, (label, *_) in enumerate(STEPS)])
    left.set(xlabel="Goodput of a cell at 120 km/h (Mbit/s)", ylim=(len(rows) - 0.5, -0.5))
    right.set(
        xlabel="Gain over the strongest without (%)",
        xlim=(None, 2.1 * (gain + margin).max()),
    )
    for ax in (left, right):
        ax.grid(False, axis="y")
    for first, last, text in CHAPTERS:
        right.text(0.98, (first + last) / 2, text, transform=right.get_yaxis_transform(), **WORDS)
        for ax in (left, right):
            ax.axhline(last + 0.5, color="0.4", linewidth=0.8)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    save(figure, "prediction-gain.png")


@sns.axes_style("whitegrid")
def curves() -> None:
    predicting = [policy(csi) for csi in ("perfect", "learned", "predicted")]
    rivals = [policy("stale", target) for target in TARGETS] + extremes()
    rivals += [policy("none", target) for target in (0, 0.3)]
    names = {
        "Perfect CSI": ["perfect"],
        "Learned, order 16": ["learned"],
        "Told, order 4": ["predicted"],
    }
    names["Strongest without prediction"] = ["stale", "none"]
    figure = Figure((10, 3.6), layout="constrained")
    for ax, (key, values, label) in zip(figure.subplots(1, 2, sharey=True), AXES, strict=True):
        found = []
        for value in values:
            strongest = finalists(goodputs, [], rivals, {key: value})
            table = goodputs([*predicting, *strongest], {key: value})
            found.append([best(table, *starts) for starts in names.values()])
        for i, (curve, colour, marker) in enumerate(zip(names, (7, 0, 2, 1), "s^oD", strict=True)):
            mean, margin = np.array([interval(point[i]) for point in found]).T
            ax.errorbar(
                values, mean, margin, marker=marker, color=COLOURS[colour], ms=4, label=curve
            )
        ax.set(xlabel=label, ylim=(0, 26))
        for value, point in zip(values, found, strict=True):
            print(label, value, *(cell(own / point[3]) for own in point[:3]))
    figure.axes[0].set_ylabel("Cell goodput (Mbit/s)")
    figure.legend(
        *ax.get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False
    )
    save(figure, "prediction-curves.png")
