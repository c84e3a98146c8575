"""How far to trust the forecast when a rate must be chosen first."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lte_sim.arrays import Floats, read_only
from lte_sim.compiled import bind, kernel
from lte_sim.link.base import Parts
from lte_sim.link.olla import OuterLoop

RATE_CONTROLS = ("expected", "olla", "none", "fixed")


class Belief(NamedTuple):
    """As (users, resources)."""

    cnr: Floats
    error_ratio: Floats


class RateControl:
    """`believe()` brings `belief`, which allocators are shown, up to date with the forecast.

    `expected` and `fixed` show the forecast itself. `olla` and `none` show its mean as certain,
    times the outer loop's gain. `unit` transmissions count as one block, and `least_snr` is what
    the lowest rate needs.
    """

    def __init__(self, parts: Parts, forecast: Belief, unit: float, least_snr: float) -> None:
        options = parts.options
        self.uses_error = options.rate_control in ("expected", "fixed")
        self.listens = options.rate_control == "olla"
        self.loop = OuterLoop(parts.users, options.target_error_rate, unit)
        # A CQI says nothing of its own error, so under OLLA only acknowledgements give a risk.
        self.known_risk = self.loop.error_rate[: None if self.listens and parts.has_cqi else 0]
        self.belief = forecast
        self.believe: Callable[[], None] = lambda: None
        if not self.uses_error:
            mean, certain = np.zeros((2, *forecast.cnr.shape))
            self.belief = Belief(read_only(mean), read_only(certain))
            self.believe = bind(_scale_mean, forecast, self.loop.ranking_gain, least_snr, mean)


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
