"""What antennas in a row give back, and when they fail: docs/antenna-row.md."""

from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure

import lte_sim

from prediction_gain import COLOURS, NETWORK, best, cell, fixed_rates, interval, policy
from tables import publish, save

COMMON = {"duration_s": 1.1, "log.interval_ms": 100, "baseline": None}
CQI, NO_HARQ = "subband-cqi", {"link.max_transmissions": 1}
FOUR, BEAM = {"antennas.transmit": 4}, {"transmission": "beamforming", "rank": 1}
# A label, the feedback, the mode, and other keys.
CASES = [
    ("The complex channel", "channel", {}, {}),
    ("Subband CQI every 1 ms", CQI, {}, {}),
    ("Every 2 ms", CQI, {}, {"csi.report_period_ms": 2}),
    ("Every 5 ms", CQI, {}, {"csi.report_period_ms": 5}),
    ("Every 1 ms, with a steady ray of K = 7 dB", CQI, {}, {"users.k_factor_db": 7}),
    ("Every 1 ms, in a network of 7 cells", CQI, {}, NETWORK | {"replications": 3}),
    ("Every 1 ms, in closed loop on 4 ports", CQI, {"transmission": "closed-loop"}, FOUR),
    ("The complex channel, without HARQ", "channel", {}, NO_HARQ),
    ("The same, on one beam from 4 antennas", "channel", BEAM, NO_HARQ | FOUR),
    (
        "The same, with those correlated by 0.3",
        "channel",
        BEAM,
        NO_HARQ | FOUR | {"antennas.correlation": "medium"},
    ),
]
CURVES = {
    "antennas.row_m": [[length, 0] for length in (0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.8)],
    "antennas.row_correlation": [0, 0.3, 0.5, 0.7, 0.85, 0.95, 1],
}


def summary(policies: list[dict], keys: dict[str, Any]) -> pd.DataFrame:
    """Each metric has a column for each policy, and a row for each run's channel."""
    results = lte_sim.run("front-antenna", overrides=COMMON | keys | {"policies": policies})
    return results.summary.pivot(index=[*results.sweep_keys, "replication"], columns="policy")


def contenders(feedback: str, mode: dict[str, Any], has_harq: bool) -> tuple[list, list]:
    """The policies with prediction, and those without."""
    targets = (0.3, 0.5, 0.85, 0.93, 0.97, 0.99) if has_harq else (0.1, 0.2, 0.3)
    ours = [policy("learned")]
    if feedback == CQI:
        ours = [policy("learned", target, CQI) for target in (0.1, 0.3, 0.7, 0.93)]
    rivals = [policy("stale", target, feedback) for target in targets]
    rivals += [policy("none", target) for target in (0, *targets[:3])] + fixed_rates() * has_harq
    in_mode = [own | mode for own in rivals]
    if mode.get("transmission") == "closed-loop":  # Without prediction, open loop is better.
        for own in (rivals[0], rivals[2], rivals[5], rivals[-1]):
            in_mode.append(own | {"transmission": "open-loop", "name": f"{own['name']}, open loop"})
    cautious = policy("stale", 0.1, feedback), policy("stale", 0.2, feedback), policy("none", 0.1)
    in_mode += [own | mode for own in cautious if has_harq]
    return [own | mode for own in ours], in_mode


def cases() -> None:
    rows = []
    for label, feedback, mode, keys in CASES:
        ours, rivals = contenders(feedback, mode, "link.max_transmissions" not in keys)
        found = summary(ours + rivals, keys)
        table, uncorrelated = found.cell_throughput_bps, keys | {"antennas.row_correlation": 0}
        alone = summary(ours, uncorrelated).cell_throughput_bps
        winner, rival = best(table, "learned"), best(table, "stale", "none")
        kbps = f"{found.feedback_bps[winner.name].mean() / 1000:.1f}" * (feedback == CQI)
        gains = cell(best(alone, "learned") / rival), cell(winner / rival)
        rows.append([label, kbps, *gains, rival.name])
    headings = ["Reports", "kbit/s up", "Gain without the row", "With it", "Rival"]
    publish("antenna-row.md", "cases", headings, rows)


@sns.axes_style("whitegrid")
def curves() -> None:
    policies = [policy("predicted"), policy("learned")]
    policies += [policy("stale", 0.99), *fixed_rates()]
    figure, names = (
        Figure((10, 3.6), layout="constrained"),
        {"predicted": "Told", "learned": "Learned"},
    )
    for ax, (key, values) in zip(figure.subplots(1, 2, sharey=True), CURVES.items(), strict=True):
        tables = [
            summary(policies, {key: value}).cell_throughput_bps for i, value in enumerate(values)
        ]
        for (csi, name), colour, marker in zip(names.items(), COLOURS, "o^", strict=False):
            gains = [interval(best(own, csi) / best(own, "stale", "none")) for own in tables]
            x, (mean, margin) = (
                [np.max(value) for value in values],
                100 * (np.array(gains) - [1, 0]).T,
            )
            ax.errorbar(x, mean, margin, marker=marker, color=colour, ms=4, label=name)
    left, right = figure.axes
    left.axvline(0.0065 * 120 / 3.6, color="0.4", linestyle=":")
    left.annotate("Driven while a report ages", (0.225, 1), color="0.3")
    left.set(xlabel="Length of the row (m), at a correlation of 0.95", xlim=(0, None))
    left.set_ylabel("Gain over the strongest\nwithout prediction (%)")
    right.set(xlabel="Correlation at the same place, with a row of 0.4 m")
    right.legend()
    save(figure, "antenna-row.png")


def learned_against_told() -> None:
    rows = []
    for speed_kph, length_m in ((30, 0.4), (60, 0.4), (120, 0.4), (250, 0.4), (250, 1)):
        keys = {"users.speed_kph": speed_kph, "antennas.row_m": [length_m, 0]}
        policies = [policy("learned") | {"name": "learned"}, policy("predicted") | {"name": "told"}]
        found = summary(policies, keys)
        share = found.cell_throughput_bps.learned / found.cell_throughput_bps.told
        errors = found.prediction_nmse_db.told, found.prediction_nmse_db.learned
        errors_db = (f"{own.mean():.2f}" for own in (*errors, found.stated_nmse_db.learned))
        rows.append([speed_kph, length_m, cell(share), *errors_db])
    headings = [
        "km/h",
        "Row, m",
        "Learned over told",
        "Told's error, dB",
        "Learned's",
        "As it states",
    ]
    publish("antenna-row.md", "learned", headings, rows)
