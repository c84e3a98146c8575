"""How many independent trials a metric rests on.

A user's packets are not independent if they meet the same fade, the same shadow or the same place.
So each user brings one trial, and one more each time that its channel has been drawn anew.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lte_sim.results.evidence import Evidence
from lte_sim.results.names import TOPICS, USER_PERCENTILES
from lte_sim.station.handover.attempts import COMPLETED, FAILED, PING_PONG
from lte_sim.support.arrays import Floats, sum_by

_OF_THE_RADIO = {*TOPICS["link"], *TOPICS["handover"], "mcs"}


class Trials(NamedTuple):
    observations: float  # The packets, blocks, users or handovers that the metric is made from.
    independent: float  # The independent trials that those are worth.
    are_clustered: bool  # Whether a trial holds several, so that a few trials can carry a mean.


def trials_of(metric: str, runs: Sequence[Evidence]) -> Trials:
    """Trials of unequal weight count as Kish's effective number, and every run weighs the same."""
    count = 0.0
    every_trial = 0.0
    squared_weights = 0.0
    counted_runs = 0
    for run in runs:
        counts = np.nan_to_num(_counts(metric, run))
        if has := counts.sum():
            with np.errstate(divide="ignore", invalid="ignore"):
                channels = 1 + run.users["present_s"] / run.design.memory_s
            trials = np.fmax(np.fmin(counts, channels), 1)
            squared_weights += ((counts / has) ** 2 / trials).sum()
            every_trial += trials[counts > 0].sum()
            count, counted_runs = count + has, counted_runs + 1
    independent = counted_runs**2 / squared_weights if count else 0.0
    return Trials(count, independent, are_clustered=count >= 2 * every_trial > 0)


def _counts(metric: str, run: Evidence) -> Floats:
    """What each user adds to the metric's denominator."""
    users = run.users
    symbols = users["present_s"] / run.design.timing.symbol_s
    match metric:
        case "deadline_miss_rate":
            flows = run.deadlines
            return sum_by(flows.user, flows.packets * np.isfinite(flows.miss_rate))
        case "satisfied_share":
            return 1.0 * np.isfinite(users["deadline_miss_rate"])
        case "file_throughput_bps" | "p5_file_throughput_bps":
            return run.packets.files_by_user
        case "guarantee_miss_rate":  # A promise is judged a second at a time.
            seconds = np.maximum(users["present_s"].round(), 1)
            return seconds * np.isfinite(users["guarantee_miss_rate"])
        case "handover_failure_rate":
            return run.handovers[COMPLETED] + run.handovers[PING_PONG] + run.handovers[FAILED]
        case "ping_pong_rate":
            return run.handovers[COMPLETED] + run.handovers[PING_PONG]
        case "error_rate" | "predicted_error_rate" | "block_drop_rate":
            return np.where(np.isnan(users["transmissions"]), symbols, users["transmissions"])
        case _ if metric == "band_use" or metric in USER_PERCENTILES:
            return symbols
        case _ if metric in _OF_THE_RADIO or (
            metric in TOPICS["throughput"] and run.design.has_full_buffers
        ):
            return np.zeros(symbols.size)  # Every user adds to these, so no few can carry them.
        case _:
            return run.packets.by_user
