"""How a forecast's error is correlated between antennas, for a predictor that is not told.

The reports give the channel's covariance. An MMSE estimate is uncorrelated with its error, so the
error's covariance is the channel's less that of the estimates. Any other estimate's error is taken
to be correlated as the channel is. Only the shape is taken from here, and not the size.
"""

import numpy as np

from lte_sim.arrays import Complexes, Integers
from lte_sim.csi.forecast import Forecast, Gaussian, Refined, Samples
from lte_sim.csi.predictor import Predictor, Report
from lte_sim.mimo.correlation import Arrays, of_mast

_SYMBOLS_APART, _AVERAGED, _PLACES = 70, 60, 12  # So 5 ms apart, over 0.3 s.


class _Covariance:
    """A running mean, to which something is added now and then."""

    def __init__(self, users: int, pairs: int) -> None:
        self.mean, self._counts = np.zeros((users, pairs, pairs), complex), np.zeros(users)
        self._last = -np.inf

    def is_due(self, symbol: int) -> bool:
        return symbol >= self._last + _SYMBOLS_APART

    def add(self, symbol: int, covariance: Complexes) -> None:
        self._last, self._counts = symbol, np.minimum(self._counts + 1, _AVERAGED)
        self.mean += (covariance - self.mean) / self._counts[:, None, None]

    def restart(self, users: Integers) -> None:
        self._counts[users] = 0


class MeasuredCorrelation:
    """A `Predictor` around another."""

    is_exact = False

    def __init__(self, predictor: Predictor, arrays: Arrays, is_mmse: bool) -> None:
        self._predictor, self._arrays, self._is_mmse = predictor, arrays, is_mmse
        self.order, self.pilot_basis = predictor.order, predictor.pilot_basis
        self._channel = _Covariance(self.pilot_basis.profile.size, arrays.antennas.pairs)

    def receive(self, report: Report) -> None:
        self._predictor.receive(report)
        if self._channel.is_due(report.symbol):
            pairs = self._arrays.antennas.pairs
            size, subcarriers = self.pilot_basis.shapes.shape[2:]
            gains = report.modes.reshape(-1, pairs, size)
            noise = size * report.noise_variance[:, None, None] * np.eye(pairs)
            self._channel.add(report.symbol, (_products(gains) - noise) / subcarriers)

    def restart(self, users: Integers) -> None:
        self._predictor.restart(users)
        self._channel.restart(users)

    def forecast(self, samples: Samples) -> Forecast:
        source = self._predictor.forecast(samples)
        return _CorrelatedForecast(source, self._channel, bool(self._arrays.row), self._is_mmse)


class _CorrelatedForecast(Refined):
    def __init__(
        self, source: Forecast, channel: _Covariance, in_a_row: bool, is_mmse: bool
    ) -> None:
        super().__init__(source)
        self.cnr, self.error_ratio = source.cnr, source.error_ratio
        self._channel, self._estimates = channel, _Covariance(*channel.mean.shape[:2])
        self._places = np.unique(np.arange(_PLACES) * source.frequencies // _PLACES)
        self._in_a_row, self._is_mmse = in_a_row, is_mmse

    def update(self, symbol: int) -> None:
        self._source.update(symbol)
        if not self._estimates.is_due(symbol):
            return
        gains, _ = self._source.estimate(self._snr, self._places)
        gains = gains[len(gains) // 2].reshape(len(self._snr), -1, self._places.size)
        self._estimates.add(symbol, _products(gains) / self._places.size)
        error = self._channel.mean - self._is_mmse * self._estimates.mean
        # Along a row each antenna has an error of its own, which its predictor states.
        sizes, axes = np.linalg.eigh(of_mast(error, self.antennas) if self._in_a_row else error)
        sizes = np.abs(sizes) + 1e-9  # Where there is little error, noise can make one negative.
        roots = axes * np.sqrt(sizes / sizes.mean(axis=1, keepdims=True))[:, None]
        self._mixing = np.kron(np.eye(self.antennas.pairs // len(sizes[0])), roots)

    def gaussian(self) -> Gaussian:
        return self._source.gaussian()._replace(mixing=self._mixing)


def _products(gains: Complexes) -> Complexes:
    return gains @ gains.conj().swapaxes(1, 2)
