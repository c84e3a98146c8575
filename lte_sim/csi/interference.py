"""A forecast of the channel, under the interference that was last measured."""

from typing import NamedTuple

import numpy as np

from lte_sim.arrays import Complexes, Floats, Integers, read_only
from lte_sim.compiled import bind, kernel
from lte_sim.csi.forecast import CsiSource, Forecast, Gaussian, Refined, Samples
from lte_sim.standards.numerology import SUBCARRIERS_PER_BLOCK


class Measurement(NamedTuple):
    snr: Floats  # (users, resource blocks): the mean SINR of one pair of antennas.
    # (users, resource blocks, receive, receive): that of the interference and noise, over their
    # mean power. It has no antennas if they are white.
    covariance: Complexes


class MeasuredInterference:
    """A `CsiSource` around another. Interference is taken to stay as it was last measured."""

    def __init__(self, source: CsiSource, first: Measurement) -> None:
        self._source, self.is_exact, self._last = source, source.is_exact, first

    def receive(self, measurement: Measurement) -> None:
        self._last.snr[:], self._last.covariance[:] = measurement

    def restart(self, users: Integers) -> None:
        """Until the new cell is measured, its interference is taken to be even and white."""
        self._last.snr[users] = np.nan
        self._last.covariance[users] = np.eye(self._last.covariance.shape[2])

    def forecast(self, samples: Samples) -> Forecast:
        blocks = samples.subcarriers // SUBCARRIERS_PER_BLOCK
        measured = Measurement(*map(read_only, self._last))
        return _UnevenForecast(self._source.forecast(samples), measured, blocks)


class _UnevenForecast(Refined):
    def __init__(self, even: Forecast, measured: Measurement, blocks: Integers) -> None:
        super().__init__(even)
        self._relative, self._covariance = np.ones(self._even.shape), measured.covariance
        self._compare = bind(_compare, measured.snr, blocks, self._relative)
        self._scale_cnr = bind(_scale, even.cnr, self._relative, self._cnr)
        self._scale_error = bind(_scale, even.error_ratio, self._relative, self._error_ratio)

    def update(self, symbol: int) -> None:
        self._source.update(symbol)
        self._compare(self._source.gaussian().snr)
        self._scale_cnr()
        self._scale_error()

    def gaussian(self) -> Gaussian:
        even = self._source.gaussian()
        return even._replace(relative_sinr=self._relative, covariance=self._covariance)


@kernel(allocates=False)
def _compare(measured: Floats, blocks: Integers, relative: Floats, mean: Floats) -> None:
    for m in range(mean.size):
        for f in range(blocks.size):
            snr = measured[m, np.uint64(blocks[f])]
            relative[m, f] = 1.0 if np.isnan(snr) else snr / mean[m]


@kernel(allocates=False)
def _scale(even: Floats, relative: Floats, uneven: Floats) -> None:
    for m in range(even.shape[0]):
        for first in range(0, even.shape[1], relative.shape[1]):
            for f in range(relative.shape[1]):
                uneven[m, np.uint64(first + f)] = even[m, np.uint64(first + f)] * relative[m, f]
