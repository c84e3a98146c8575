"""Antennas in a row: by how many reports each one lags behind the front one, from reports alone."""

import numpy as np
from scipy import fft

from lte_sim.station.csi.learned.fits import Fits
from lte_sim.support.arrays import Complexes, Floats

LENGTH, PERIOD = 512, 48  # So many reports are kept, and the lags are sought after so many.
_COMPARED = 128
_STRONGEST_MODES = 4
_FINER = 4
LONGEST_LAG = LENGTH - _COMPARED
_LEAST_GAIN = 0.002  # A lag moves only for so much more correlation, since it needs new filters.


class AntennaRow:
    """`series[..., newest:]` has the reports on the learned shapes, newest first.

    It is (users, pairs, modes, reports). `lags` is (users, receive), and `searches` counts the
    periods. `noise` and `outside` are the last period's noise on each mode, and its power that no
    mode holds.
    """

    def __init__(self, fits: Fits, front: int) -> None:
        self.fits, self.front, users = fits, front, fits.counts.size
        # A ring that is stored twice can be read from anywhere without wrapping round.
        self.series = np.zeros((*fits.history.shape[:3], 2 * LENGTH), np.complex64)
        self.lags = np.zeros((users, fits.antennas.receive))
        self.noise, self.outside, self._outside_sum = np.zeros((3, users))
        self.newest = self.searches = self._since_search = 0

    def receive(self, noise: Floats, outside: Floats) -> None:
        """Take over the report that the predictor has just put on its shapes."""
        self.newest = (self.newest - 1) % LENGTH
        modes = self.fits.modes
        self.series[:, :, :modes, self.newest :: LENGTH] = self.fits.history[:, :, :modes, :1]
        self._outside_sum += outside
        self._since_search += 1
        if self._since_search == PERIOD:
            self.noise[:], self.outside[:] = noise, self._outside_sum / PERIOD
            self._outside_sum[:] = 0.0
            self._since_search = 0
            self.searches = self.searches + 1
            self._search()

    def rewrite(self, user: int, series: Complexes) -> None:
        """The user has new shapes, on which its past is this (modes, pairs, newest first)."""
        ring = np.zeros((self.series.shape[1], len(series), LENGTH), np.complex64)
        ring[..., : series.shape[2]] = series[..., :LENGTH].swapaxes(0, 1)
        self.series[user, :, : len(series)] = np.tile(np.roll(ring, self.newest, axis=2), 2)

    def _search(self) -> None:
        """Move each lag to where the newest reports correlate best with the front antenna's."""
        users, receive = self.lags.shape
        counts = self.fits.counts
        series = self.series[:, :, :_STRONGEST_MODES, self.newest : self.newest + LENGTH]
        series = series * (np.arange(_STRONGEST_MODES) < counts[:, None])[:, None, :, None]
        series = series.reshape(users, receive, -1, LENGTH)[:, :, : 2 * _STRONGEST_MODES]
        for r in set(range(receive)) - {self.front}:
            correlation = _correlation(series[:, r, :, :_COMPARED], series[:, self.front])
            peak = correlation[:, 1:-1].argmax(axis=1) + 1
            before, top, after = np.take_along_axis(correlation, peak[:, None] + [-1, 0, 1], 1).T
            vertex = (after - before) / np.maximum(4 * top - 2 * before - 2 * after, 1e-12)
            held = correlation[np.arange(users), np.rint(self.lags[:, r] * _FINER).astype(int)]
            found = (peak + vertex.clip(-1, 1)) / _FINER
            curvature = (2 * top - before - after) * _FINER**2 / 2
            loss = np.maximum(top - held, curvature * (found - self.lags[:, r]) ** 2)
            moved = loss > _LEAST_GAIN
            self.lags[moved, r] = np.rint(16 * found[moved]) / 16
            self.fits.invalidate(moved)


def _correlation(rear: np.ndarray, front: np.ndarray) -> Floats:
    """Their correlation coefficient at each quarter of a lag. Both are (users, series, reports)."""
    cross = (fft.fft(rear, LENGTH).conj() * fft.fft(front)).sum(axis=1)
    padded = np.zeros((len(cross), _FINER * LENGTH), np.complex64)
    padded[:, : LENGTH // 2], padded[:, -LENGTH // 2 :] = np.split(cross, 2, axis=1)
    energy = np.pad((np.abs(front) ** 2).sum(axis=1), ((0, 0), (1, 0))).cumsum(axis=1, dtype=float)
    energy = energy[:, _COMPARED:] - energy[:, :-_COMPARED]
    between = energy[:, :-1, None] + np.diff(energy)[..., None] * np.arange(_FINER) / _FINER
    between = between.reshape(len(cross), -1) * (np.abs(rear) ** 2).sum(axis=(1, 2))[:, None]
    # Where few reports are there yet, a coefficient would be large by chance.
    between = np.maximum(between, between[:, :1] / 2) + 1e-30
    return _FINER * fft.ifft(padded)[:, : between.shape[1]].real / np.sqrt(between)
