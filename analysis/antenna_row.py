"""What antennas in a row give back, and when they fail: docs/findings/antenna-row.md."""

from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure

import lte_sim

from prediction_gain import COLOURS, NETWORK, best, cell, finalists, fixed_rates, interval, policy
from tables import publish, save

COMMON = {"duration_s": 1.1, "log.interval_ms": 100, "baseline": None}
CQI, NO_HARQ = "subband-cqi", {"link.max_transmissions": 1}
FOUR, BEAM = {"antennas.transmit": 4}, {"transmission": "beamforming", "rank": 1}
# A label, the feedback, the mode, and other keys.
CASES = [
    ("The complex channel", "channel", {}, {}),
    ("Subband CQI every 1 ms", CQI, {}, {}),
    ("Every 5 ms", CQI, {}, {"csi.report_period_ms": 5}),
    ("Every 1 ms, in a network of 7 cells", CQI, {}, NETWORK),
    ("The complex channel, without HARQ", "channel", {}, NO_HARQ),
    ("The same, on one beam from 4 antennas", "channel", BEAM, NO_HARQ | FOUR),
]
CURVES = {
    "antennas.row_m": [[length, 0] for length in (0.05, 0.1, 0.2, 0.3, 0.8)],
    "antennas.row_correlation": [0, 0.5, 0.7, 0.85, 1],
}


def summary(policies: list[dict], keys: dict[str, Any]) -> pd.DataFrame:
    """Each metric has a column for each policy, and a row for each run's channel."""
    results = lte_sim.run("front-antenna", overrides=COMMON | keys | {"policies": policies})
    return results.summary.pivot(index=[*results.sweep_keys, "replication"], columns="policy")


def goodputs(policies: list[dict], keys: dict[str, Any]) -> pd.DataFrame:
    return summary(policies, keys).cell_throughput_bps


def contenders(feedback: str, mode: dict[str, Any], has_harq: bool) -> tuple[list, list]:
    """The policies with prediction, and those without."""
    targets = (0.1, 0.3, 0.85, 0.99) if has_harq else (0.1, 0.2, 0.3)
    ours = [policy("learned")]
    if feedback == CQI:
        ours = [policy("learned", target, CQI) for target in (0.1, 0.3, 0.85)]
    rivals = [policy("stale", target, feedback) for target in targets]
    rivals += [policy("none", target) for target in (0, *targets[:2])] + fixed_rates() * has_harq
    return [own | mode for own in ours], [own | mode for own in rivals]


def cases() -> None:
    rows = []
    for label, feedback, mode, keys in CASES:
        ours, rivals = contenders(feedback, mode, "link.max_transmissions" not in keys)
        policies = finalists(goodputs, ours, rivals, keys)
        found = summary(policies, keys)
        table, uncorrelated = found.cell_throughput_bps, keys | {"antennas.row_correlation": 0}
        alone = goodputs(policies[:1], uncorrelated)
        winner, rival = best(table, "learned"), best(table, "stale", "none")
        kbps = f"{found.feedback_bps[winner.name].mean() / 1000:.1f}" * (feedback == CQI)
        gains = cell(best(alone, "learned") / rival), cell(winner / rival)
        rows.append([label, kbps, *gains, rival.name])
    headings = ["Reports", "kbit/s up", "Gain without the row", "With it", "Rival"]
    publish("findings/antenna-row.md", "cases", headings, rows)


@sns.axes_style("whitegrid")
def curves() -> None:
    policies = [policy("predicted"), policy("learned")]
    policies += finalists(goodputs, [], contenders("channel", {}, True)[1], {})
    figure, names = (
        Figure((10, 3.6), layout="constrained"),
        {"predicted": "Told", "learned": "Learned"},
    )
    for ax, (key, values) in zip(figure.subplots(1, 2, sharey=True), CURVES.items(), strict=True):
        tables = [goodputs(policies, {key: value}) for value in values]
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
    for speed_kph, length_m in ((30, 0.4), (120, 0.4), (250, 0.4)):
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
    publish("validation.md", "learned", headings, rows)
