"""A forecast of the channel, under the interference that was last measured."""

import numpy as np

from lte_sim.arrays import Complexes, Floats, Integers
from lte_sim.compiled import kernel
from lte_sim.csi.forecast import CsiSource, Forecast, Samples
from lte_sim.standards.numerology import SUBCARRIERS_PER_BLOCK


class MeasuredInterference:
    """A `CsiSource` around another. Interference is not predicted: it is taken to stay as it was.

    `snr` is the last measurement: each user's mean SNR on one branch, by resource block.
    """

    def __init__(self, source: CsiSource, snr: Floats) -> None:
        self._source, self.is_exact, self.snr = source, source.is_exact, snr

    def receive(self, snr: Floats) -> None:
        self.snr = snr

    def restart(self, users: Integers) -> None:
        """Until the new cell is measured, its interference is taken to be even."""
        self.snr = self.snr.copy()
        self.snr[users] = np.nan

    def forecast(self, samples: Samples) -> Forecast:
        blocks = samples.subcarriers // SUBCARRIERS_PER_BLOCK
        return _UnevenForecast(self, self._source.forecast(samples), blocks)


class _UnevenForecast(Forecast):
    def __init__(self, measured: MeasuredInterference, even: Forecast, blocks: Integers) -> None:
        super().__init__(even.basis, len(even.modes), even.modes.shape[2])
        self._measured, self._even, self._blocks = measured, even, blocks
        self._follow()

    def update(self, symbol: int) -> None:
        even = self._even
        even.update(symbol)
        self._follow()
        _divide(self._measured.snr, self._blocks, even.snr, self.relative_sinr)
        _scale(even.cnr, self.relative_sinr, self.cnr)
        _scale(even.error_ratio, self.relative_sinr, self.error_ratio)

    def estimate(self, snr: Floats, places: Integers) -> tuple[Complexes, Floats]:
        return self._even.estimate(snr, places)

    def _follow(self) -> None:
        even = self._even
        self.modes, self.basis, self.snr = even.modes, even.basis, even.snr
        self.error_roots, self.error_basis = even.error_roots, even.error_basis


@kernel(allocates=False)
def _divide(measured: Floats, blocks: Integers, mean: Floats, relative: Floats) -> None:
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
