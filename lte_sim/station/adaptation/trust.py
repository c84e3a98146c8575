"""How far the base station trusts its forecast, by its rate control and by acknowledgements."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lte_sim.phy.messages.grant import Acknowledgements
from lte_sim.phy.standards.cqi import cqi_thresholds
from lte_sim.station.adaptation.base import Belief, Knowledge
from lte_sim.station.adaptation.efficiency import Efficiency
from lte_sim.station.adaptation.olla import Loops, OuterLoop, ranking_gain
from lte_sim.station.adaptation.rate_controls import control_of
from lte_sim.support.arrays import Floats, Integers, read_only
from lte_sim.support.compiled import bind, kernel


class Ranks(NamedTuple):
    """Each user's."""

    advised: Integers  # Allocators are shown this one.
    highest: Integers  # That the antennas, the policy and the handset's last report allow.


class Trust:
    """`unit` transmissions count as one block."""

    def __init__(self, knowledge: Knowledge, ranks: Ranks, unit: float) -> None:
        options, self._users = knowledge.options, knowledge.users
        self.control = control = control_of(options.rate_control)
        self.loop = OuterLoop(self._users, options.target_error_rate, unit)
        self.efficiency = Efficiency(self._users)
        # A CQI says nothing of its own error, so under OLLA only acknowledgements give a risk.
        self.risk_is_measured = control.listens and knowledge.reports is not None
        self.listeners: list[Callable[[Acknowledgements], None]] = []
        self._ranks, self._least_snr = ranks, cqi_thresholds(options.cqi_mapping)[0]

    def show(self, forecast: Belief) -> tuple[Belief, Callable[[], None]]:
        """What allocators see of a forecast, and a function that brings it up to date.

        It is the forecast itself for a `control` that uses its error. Otherwise it is the
        forecast's mean, taken as certain, times the outer loop's gain.
        """
        if self.control.uses_error:
            return forecast, lambda: None
        mean, certain = np.zeros((2, *forecast.cnr.shape))
        update = bind(_scale_mean, forecast, self.loop.state, self._ranks, self._least_snr, mean)
        return Belief(read_only(mean), read_only(certain)), update

    def hear(self, heard: Acknowledgements) -> None:
        """This is the only way in which a base station learns what was decoded."""
        self._users.take_back(*heard)
        self.efficiency.take_back(*heard)
        if self.control.listens:
            self.loop.receive(heard.records)
        for listener in self.listeners:
            listener(heard)


@kernel(allocates=False)
def _scale_mean(forecast: Belief, loops: Loops, ranks: Ranks, least: float, mean: Floats) -> None:
    """A user can always fall back to the lowest rate, so its best resource keeps that SNR."""
    for m in range(mean.shape[0]):
        best = 0.0
        for k in range(mean.shape[1]):
            mean[m, k] = forecast.cnr[m, k] + forecast.error_ratio[m, k]
            best = max(best, mean[m, k])
        gain = ranking_gain(loops, m, ranks.highest[m], ranks.advised[m])
        scale = max(gain, min(1.001 * least / best, 1.0))
        for k in range(mean.shape[1]):
            mean[m, k] *= scale
