"""What link adaptation learns from ACKs and NACKs, and how that changes what allocators see."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lte_sim.phy.messages.acknowledgement import Acknowledgements
from lte_sim.phy.standards.cqi import cqi_thresholds
from lte_sim.station.adaptation.base import Knowledge, SinrForecast
from lte_sim.station.adaptation.efficiency import Efficiency
from lte_sim.station.adaptation.olla import Loops, OuterLoop, ranking_gain
from lte_sim.station.adaptation.rate_controls import control_of
from lte_sim.support.arrays import Floats, Integers, Records, read_only
from lte_sim.support.compiled import bind, kernel


class Ranks(NamedTuple):
    """Each user's advised rank and highest allowed rank."""

    advised: Integers  # Allocators are shown this one.
    highest: Integers  # The most that the antennas, the policy and the last report allow.


class AckHandler:
    """It owns the `outer_loop` and the `efficiency`. `unit` transmissions count as one block."""

    def __init__(self, knowledge: Knowledge, ranks: Ranks, unit: float) -> None:
        options, self._users = knowledge.options, knowledge.users
        self.control = control_of(options.rate_control)
        self.outer_loop = (self.control.outer_loop or OuterLoop)(knowledge, unit)
        self.efficiency = Efficiency(self._users)
        # A CQI says nothing of its own error, so under OLLA only acknowledgements give a risk.
        self.risk_is_measured = self.control.uses_olla and knowledge.reports is not None
        self._ranks, self._least_snr = ranks, cqi_thresholds(options.cqi_mapping)[0]
        self._inboxes: list[tuple[int, list[Acknowledgements]]] = []
        self._has_sent = bind(_has_sent)

    def corrected(self, forecast: SinrForecast) -> tuple[SinrForecast, Callable[[], None]]:
        """What allocators see of a forecast, and a function that brings it up to date.

        It is the forecast itself for a `control` that uses its error. Otherwise it is the
        forecast's mean, taken as certain, times the outer loop's gain.
        """
        if self.control.uses_error:
            return forecast, lambda: None
        mean, no_error = np.zeros((2, *forecast.cnr.shape))
        loops = self.outer_loop.state
        update = bind(_scale_mean, forecast, loops, self._ranks, self._least_snr, mean)
        return SinrForecast(read_only(mean), read_only(no_error)), update

    def open_inbox(self, cell: int) -> list[Acknowledgements]:
        """A list that gains each later answer to this cell's blocks. Its reader empties it."""
        self._inboxes.append((cell, []))
        return self._inboxes[-1][1]

    def hear(self, acks: Acknowledgements) -> None:
        """Failed bits are taken back from the averages, and the outer loop's offsets move."""
        age = (acks.heard_at - acks.sent_at) // self._users.step - 1  # The steps sent since.
        self._users.throughput.take_back(acks.records["failed_bits"], age)
        self.efficiency.take_back(acks.records, age)
        if self.control.outer_loop:
            self.outer_loop.hear(acks.records)
        for cell, inbox in self._inboxes:
            if self._has_sent(cell, acks.records):
                inbox.append(acks)


@kernel(allocates=False)
def _has_sent(cell: int, acks: Records) -> bool:
    count = 0
    for row in acks:
        for ack in row:
            count += ack.attempt > 0 and ack.cell == cell
    return count > 0


@kernel(allocates=False)
def _scale_mean(
    forecast: SinrForecast, loops: Loops, ranks: Ranks, least: float, mean: Floats
) -> None:
    """A user can always fall back to the lowest rate, so its best resource keeps that SNR."""
    for m in range(mean.shape[0]):
        best = 0.0
        for k in range(mean.shape[1]):
            mean[m, k] = forecast.cnr[m, k] + forecast.error_ratio[m, k]
            best = max(best, mean[m, k])
        gain = ranking_gain(loops, m, ranks.advised[m])
        scale = max(gain, min(1.001 * least / best, 1.0))
        for k in range(mean.shape[1]):
            mean[m, k] *= scale
