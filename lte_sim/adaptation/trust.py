"""How far a rate control trusts the forecast, and so what allocators are shown."""

from collections.abc import Callable

import numpy as np

from lte_sim.adaptation.base import Belief, Knowledge
from lte_sim.adaptation.olla import OuterLoop
from lte_sim.adaptation.rate_controls import RATE_CONTROLS
from lte_sim.arrays import Floats, read_only
from lte_sim.compiled import bind, kernel
from lte_sim.standards.cqi import cqi_thresholds


class Trust:
    """`update()` brings `shown` up to date with the forecast.

    It is the forecast itself for a `control` that uses its error. Otherwise it is the forecast's
    mean, taken as certain, times the outer loop's gain. `unit` transmissions count as one block.
    """

    def __init__(self, knowledge: Knowledge, forecast: Belief, unit: float) -> None:
        options = knowledge.options
        self.control = control = RATE_CONTROLS[options.rate_control]
        self.loop = OuterLoop(knowledge.users, options.target_error_rate, unit)
        # A CQI says nothing of its own error, so under OLLA only acknowledgements give a risk.
        self.risk_is_measured = control.listens and knowledge.reports is not None
        self.shown = forecast
        self.update: Callable[[], None] = lambda: None
        if not control.uses_error:
            mean, certain = np.zeros((2, *forecast.cnr.shape))
            self.shown = Belief(read_only(mean), read_only(certain))
            least_snr = cqi_thresholds(options.cqi_mapping)[0]
            self.update = bind(_scale_mean, forecast, self.loop.ranking_gain, least_snr, mean)


@kernel(allocates=False)
def _scale_mean(forecast: Belief, gain: Floats, least_snr: float, mean: Floats) -> None:
    """A user can always fall back to the lowest rate, so the gain leaves it its best resource."""
    for m in range(mean.shape[0]):
        best = 0.0
        for k in range(mean.shape[1]):
            mean[m, k] = forecast.cnr[m, k] + forecast.error_ratio[m, k]
            best = max(best, mean[m, k])
        scale = max(gain[m], min(1.001 * least_snr / best, 1.0))
        for k in range(mean.shape[1]):
            mean[m, k] *= scale
