"""A forecast of the channel, under the interference that was last measured."""

import numpy as np

from lte_sim.arrays import Complexes, Floats, Integers, read_only
from lte_sim.compiled import bind, kernel
from lte_sim.csi.forecast import CsiSource, Forecast, Gaussian, Samples
from lte_sim.standards.numerology import SUBCARRIERS_PER_BLOCK


class MeasuredInterference:
    """A `CsiSource` around another. Interference is not predicted: it is taken to stay as it was.

    A measurement is each user's mean SINR on one pair of antennas, by resource block.
    """

    def __init__(self, source: CsiSource, snr: Floats) -> None:
        self._source, self.is_exact, self._snr = source, source.is_exact, snr.copy()

    def receive(self, snr: Floats) -> None:
        self._snr[:] = snr

    def restart(self, users: Integers) -> None:
        """Until the new cell is measured, its interference is taken to be even."""
        self._snr[users] = np.nan

    def forecast(self, samples: Samples) -> Forecast:
        blocks = samples.subcarriers // SUBCARRIERS_PER_BLOCK
        return _UnevenForecast(self._source.forecast(samples), read_only(self._snr), blocks)


class _UnevenForecast(Forecast):
    def __init__(self, even: Forecast, measured: Floats, blocks: Integers) -> None:
        super().__init__(even.gaussian().basis, even.times, even.antennas)
        self._source, self._relative = even, np.ones(self._even.shape)
        self._compare = bind(_compare, measured, blocks, self._relative)
        self._scale_cnr = bind(_scale, even.cnr, self._relative, self._cnr)
        self._scale_error = bind(_scale, even.error_ratio, self._relative, self._error_ratio)

    def update(self, symbol: int) -> None:
        self._source.update(symbol)
        self._compare(self._source.gaussian().snr)
        self._scale_cnr()
        self._scale_error()

    def gaussian(self) -> Gaussian:
        return self._source.gaussian()._replace(relative_sinr=self._relative)

    def estimate(self, snr: Floats, places: Integers) -> tuple[Complexes, Floats]:
        return self._source.estimate(snr, places)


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
