"""How a forecast's error is correlated between antennas, for a predictor that is not told.

The reports give the channel's covariance. An MMSE estimate is uncorrelated with its error, so the
error's covariance is the channel's less that of the estimates. Any other estimate's error is taken
to be correlated as the channel is. Only the shape is taken from here, and not the size.
"""

import numpy as np

from lte_sim.phy.basis.synthesis import responses
from lte_sim.phy.csi.forecast import Forecast, Outputs, Samples
from lte_sim.phy.messages.reports import PilotReport
from lte_sim.phy.mimo.correlation import Arrays, of_mast
from lte_sim.phy.standards.numerology import Numerology
from lte_sim.station.csi.predictor import Predictor
from lte_sim.support.arrays import Complexes, Floats, Integers, read_only

_INTERVAL_S, _MEMORY_S = 0.005, 0.3  # A covariance is sampled so often, and averaged so long.
_PLACES = 12  # The estimates' covariance is taken at so many frequencies.


class _Covariance:
    """A running mean of each user's covariance between pairs of antennas."""

    def __init__(self, users: int, pairs: int, grid: Numerology) -> None:
        self.mean = np.zeros((users, pairs, pairs), complex)
        self._counts = np.zeros(users)
        self._interval = grid.symbols(_INTERVAL_S)
        self._last = -np.inf

    def is_due(self, symbol: int) -> bool:
        return symbol >= self._last + self._interval

    def add(self, symbol: int, covariance: Complexes) -> None:
        self._last = symbol
        self._counts[:] = np.minimum(self._counts + 1, round(_MEMORY_S / _INTERVAL_S))
        self.mean += (covariance - self.mean) / self._counts[:, None, None]

    def restart(self, users: Integers) -> None:
        self._counts[users] = 0


class MeasuredCorrelation(Predictor):
    """Adds that correlation to the forecasts of another predictor."""

    def __init__(
        self, predictor: Predictor, arrays: Arrays, grid: Numerology, is_mmse: bool
    ) -> None:
        self._predictor = predictor
        self._arrays = arrays
        self._grid = grid
        self._is_mmse = is_mmse
        self.order, self.pilot_basis = predictor.order, predictor.pilot_basis
        self._channel = _Covariance(self.pilot_basis.profile.size, arrays.antennas.pairs, grid)

    def receive(self, report: PilotReport) -> None:
        self._predictor.receive(report)
        if self._channel.is_due(report.symbol):
            pairs = self._arrays.antennas.pairs
            size, subcarriers = self.pilot_basis.shapes.shape[2:]
            gains = report.modes.reshape(-1, pairs, size)
            noise = size * report.noise_variance[:, None, None] * np.eye(pairs)
            self._channel.add(report.symbol, (_products(gains) - noise) / subcarriers)

    def tell(self, snr: Floats, doppler_hz: Floats) -> None:
        self._predictor.tell(snr, doppler_hz)

    def restart(self, users: Integers) -> None:
        self._predictor.restart(users)
        self._channel.restart(users)

    def forecast(self, samples: Samples) -> Forecast:
        forecast = self._predictor.forecast(samples)
        users, pairs, _ = self._channel.mean.shape
        estimates = _Covariance(users, pairs, self._grid)
        mixing = np.zeros_like(self._channel.mean)
        shrinkage = np.tile(np.eye(pairs, dtype=complex), (users, 1, 1))
        shrinks = self._is_mmse and not self._arrays.row and self._arrays.correlation != "low"
        places = np.unique(np.arange(_PLACES) * forecast.frequencies // _PLACES)

        def measure(symbol: int, outputs: Outputs) -> None:
            if estimates.is_due(symbol):
                middle = outputs.belief.modes[[forecast.times // 2]]
                gains = responses(middle, outputs.belief.basis, places).reshape(users, pairs, -1)
                estimates.add(symbol, _products(gains) / places.size)
                shrinkage[:] = (
                    _shrinkage(self._channel.mean, estimates.mean) if shrinks else shrinkage
                )
                kept = shrinkage @ estimates.mean @ shrinkage.conj().swapaxes(1, 2)
                mixing[:] = self._mixing(self._channel.mean - self._is_mmse * kept)
            if shrinks:
                modes = outputs.belief.modes
                modes[:] = (shrinkage @ modes.reshape(len(modes), users, pairs, -1)).reshape(
                    modes.shape
                )

        forecast.amend(mixing=read_only(mixing))
        forecast.add_step(measure)
        return forecast

    def _mixing(self, error: Complexes) -> Complexes:
        """A square root of the error's covariance, scaled to a mean power of 1."""
        antennas = self._arrays.antennas
        # Along a row each antenna has an error of its own, which its predictor states.
        sizes, axes = np.linalg.eigh(of_mast(error, antennas) if self._arrays.row else error)
        sizes = np.abs(sizes) + 1e-9  # Where there is little error, noise can make one negative.
        roots = axes * np.sqrt(sizes / sizes.mean(axis=1, keepdims=True))[:, None]
        return np.kron(np.eye(antennas.pairs // len(sizes[0])), roots)


def _shrinkage(channel: Complexes, estimates: Complexes) -> Complexes:
    """Weights across the antennas, that shrink an estimate where it is stronger than the channel.

    Each antenna's predictor passes noise of its own. Where correlated antennas have next to no
    channel, that noise would look like a second layer.
    """
    sizes, axes = np.linalg.eigh(channel)
    powers = np.einsum("mij,mik,mkj->mj", axes.conj(), estimates, axes).real
    gains = np.clip(sizes / (powers + 1e-12), 0.0, 1.0)
    return (axes * gains[:, None]) @ axes.conj().swapaxes(1, 2)


def _products(gains: Complexes) -> Complexes:
    return gains @ gains.conj().swapaxes(1, 2)
