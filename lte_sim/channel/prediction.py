"""Noisy pilots, and the MMSE predictor that they feed (equation 5)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import j0

from lte_sim.arrays import Complexes, Floats
from lte_sim.channel.modes import Modes
from lte_sim.compiled import inline, kernel
from lte_sim.randomness import Purpose, Streams, complex_normal

LEAST_PILOT_NOISE = 1e-7  # Pilot SNR stops at 70 dB, which keeps the filters well conditioned.
_NOISE_CHUNK = 256


class Report(NamedTuple):
    """One pilot symbol as every user measured it."""

    symbol: int
    modes: Complexes  # (users, modes)
    noise_variance: Floats  # (users,); the same object for as long as it does not change.


class Design(NamedTuple):
    """The best filters for one age of the newest report, and the error that they leave."""

    filters: Floats  # (users, modes, times, order), for reports from newest to oldest.
    error_roots: Floats  # (users, modes, times, times): Cholesky factors of the error covariance.
    error_variances: Floats  # (users, modes, times)


def pilot_noise_variance(modes: Modes, pilot_snr: Floats) -> Floats:
    """1 / pilot SNR. A channel that does not fade is known exactly."""
    return np.maximum(1 / pilot_snr, LEAST_PILOT_NOISE) * modes.fades


class PilotReceiver:
    """The users' side: measures the channel in noise. Pilot i has the same noise in every run."""

    def __init__(
        self, modes: Modes, streams: Sequence[Streams], spacing: int, snr_offset_db: float
    ) -> None:
        self._modes, self._streams, self._spacing = modes, streams, spacing
        self._gain = 10 ** (snr_offset_db / 10)
        self._chunk: int | None = None
        self._mean_snr: Floats | None = None
        self._noise = np.zeros((_NOISE_CHUNK, *modes.variances.shape), np.complex128)

    def measure(self, symbol: int, gains: Complexes, mean_snr: Floats) -> Report:
        chunk, index = divmod(symbol // self._spacing, _NOISE_CHUNK)
        if chunk != self._chunk:
            self._chunk = chunk
            for user, streams in enumerate(self._streams):
                count = len(self._modes.from_taps[user])
                generator = streams.generator(Purpose.PILOT_NOISE, chunk)
                self._noise[:, user, :count] = complex_normal(generator, _NOISE_CHUNK, count)
        if mean_snr is not self._mean_snr:
            self._mean_snr = mean_snr
            self._variance = pilot_noise_variance(self._modes, mean_snr * self._gain)
            self._deviation = np.outer(np.sqrt(self._variance), np.ones(self._modes.count, complex))
        return Report(symbol, gains + self._deviation * self._noise[index], self._variance)


class Predictor:
    """Holds the last `order` reports, and designs a Wiener filter for each user and mode.

    It is told each user's Doppler and profile, and nothing of the channel but the reports.
    `edition` changes whenever earlier designs stop being valid.
    """

    def __init__(self, modes: Modes, doppler_hz: Floats, order: int, spacing: int) -> None:
        self.history = np.zeros((order, *modes.variances.shape), np.complex128)
        self.newest_symbol = 0
        self.edition = 0
        self._variances = modes.variances
        self._radians, self._speed_of = np.unique(
            2 * np.pi * doppler_hz * modes.numerology.symbol_s, return_inverse=True
        )
        self._pilot_times = -spacing * np.arange(float(order))
        self._noise = np.zeros((order, len(doppler_hz)))
        self._newest_noise: Floats | None = None
        self._unsettled = 0
        self._correlations: dict[tuple[float, ...], Floats] = {}

    def receive(self, report: Report) -> None:
        _push(self.history, report.modes)
        self.newest_symbol = report.symbol
        if report.noise_variance is not self._newest_noise:
            self._newest_noise, self._unsettled = report.noise_variance, len(self._noise)
        if self._unsettled:
            self._noise[1:] = self._noise[:-1]
            self._noise[0] = report.noise_variance
            self._unsettled -= 1
            self.edition += 1

    def design(self, ages: tuple[float, ...]) -> Design:
        """For the channel at these numbers of symbols after the newest report."""
        if ages not in self._correlations:
            times = np.concatenate([self._pilot_times, ages])
            self._correlations[ages] = j0(self._radians[:, None, None] * (times - times[:, None]))
        return Design(
            *_design(self._correlations[ages], self._speed_of, self._variances, self._noise)
        )


@inline
def _push(history: Complexes, newest: Complexes) -> None:
    for p in range(history.shape[0] - 1, -1, -1):
        for m in range(history.shape[1]):
            for i in range(history.shape[2]):
                history[p, m, i] = history[p - 1, m, i] if p else newest[m, i]


@inline
def _factor(correlation: Floats, variances: Floats, noise: Floats, root: Floats) -> None:
    """Cholesky factors (row, column, mode) of the joint covariance of pilots, then targets."""
    for row in range(root.shape[0]):
        for column in range(row + 1):
            for i in range(variances.size):
                total = variances[i] * correlation[row, column]
                for inner in range(column):
                    total -= root[row, inner, i] * root[column, inner, i]
                if column < row:
                    root[row, column, i] = total / root[column, column, i]
                elif row < noise.size:
                    root[row, row, i] = np.sqrt(total + noise[row])
                else:  # Targets close in time are all but dependent.
                    root[row, row, i] = np.sqrt(max(total, 0.0) + 1e-13 * variances[i] + 1e-200)


@kernel
def _design(
    correlations: Floats, speed_of: np.ndarray, variances: Floats, noise: Floats
) -> tuple[Floats, Floats, Floats]:
    """If the factor is [[A, 0], [B, C]], the filters are B A^-1 and the error's factor is C."""
    (users, modes), order, size = variances.shape, noise.shape[0], correlations.shape[1]
    times = size - order
    filters, roots = np.zeros((users, modes, times, order)), np.zeros((users, modes, times, times))
    errors, root = np.zeros((users, modes, times)), np.empty((size, size, modes))
    for m in range(users):
        if noise[0, m] == 0.0:
            for t in range(times):
                filters[m, 0, t, 0] = 1.0
            continue
        _factor(correlations[speed_of[m]], variances[m], noise[:, m], root)
        for t in range(times):
            for p in range(order - 1, -1, -1):
                for i in range(modes):
                    total = root[order + t, p, i]
                    for later in range(p + 1, order):
                        total -= filters[m, i, t, later] * root[later, p, i]
                    filters[m, i, t, p] = total / root[p, p, i]
            for earlier in range(t + 1):
                for i in range(modes):
                    roots[m, i, t, earlier] = root[order + t, order + earlier, i]
                    errors[m, i, t] += roots[m, i, t, earlier] ** 2
    return filters, roots, errors


@inline
def apply_filters(filters: Floats, history: Complexes, estimate: Complexes) -> None:
    """Fill estimate (times, users, modes)."""
    for t in range(estimate.shape[0]):
        for m in range(estimate.shape[1]):
            for i in range(estimate.shape[2]):
                real = imaginary = 0.0
                for p in range(history.shape[0]):
                    real += filters[m, i, t, p] * history[p, m, i].real
                    imaginary += filters[m, i, t, p] * history[p, m, i].imag
                estimate[t, m, i] = complex(real, imaginary)
