"""A forecast of the channel, under the interference that was last measured."""

import numpy as np

from lte_sim.phy.csi.forecast import CsiSource, Forecast, Outputs, Samples
from lte_sim.phy.messages.reports import InterferenceReport
from lte_sim.phy.standards.numerology import SUBCARRIERS_PER_BLOCK
from lte_sim.support.arrays import Floats, Integers, read_only
from lte_sim.support.compiled import bind, kernel


class MeasuredInterference:
    """A `CsiSource` around another. Interference is taken to stay as it was last measured."""

    def __init__(self, source: CsiSource, first: InterferenceReport) -> None:
        self._source = source
        self.is_exact = source.is_exact
        self._last = first

    def receive(self, measurement: InterferenceReport) -> None:
        self._last.snr[:], self._last.covariance[:], self._last.own_noise[:] = measurement

    def restart(self, users: Integers) -> None:
        """Until the new cell is measured, its interference is taken to be even and white."""
        self._last.snr[users] = np.nan
        self._last.covariance[users] = np.eye(self._last.covariance.shape[2])

    def forecast(self, samples: Samples) -> Forecast:
        forecast = self._source.forecast(samples)
        relative = np.ones((len(forecast.cnr), forecast.frequencies))
        blocks = samples.subcarriers // SUBCARRIERS_PER_BLOCK
        scale = bind(_scale, self._last.snr, blocks, relative)
        _, covariance, own_noise = map(read_only, self._last)
        forecast.amend(
            relative_sinr=read_only(relative), covariance=covariance, own_noise=own_noise
        )
        forecast.add_step(lambda symbol, outputs: scale(outputs))
        return forecast


@kernel(allocates=False)
def _scale(measured: Floats, blocks: Integers, relative: Floats, outputs: Outputs) -> None:
    """Scale a forecast of the mean SINR by each resource block's measured SINR over that mean."""
    for m, mean in enumerate(outputs.belief.snr):
        for f in range(blocks.size):
            snr = measured[m, np.uint64(blocks[f])]
            relative[m, f] = 1.0 if np.isnan(snr) else snr / mean
        for first in range(0, outputs.cnr.shape[1], blocks.size):
            for f in range(blocks.size):
                outputs.cnr[m, np.uint64(first + f)] *= relative[m, f]
                outputs.error_ratio[m, np.uint64(first + f)] *= relative[m, f]
