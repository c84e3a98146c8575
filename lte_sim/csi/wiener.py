"""The paper's MMSE predictor (equation 5). It is told its statistics, and assumes J0."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import j0

from lte_sim.arrays import Complexes, Floats, Integers
from lte_sim.compiled import kernel, specialise
from lte_sim.csi.forecast import Forecast, Samples
from lte_sim.csi.predictor import Report
from lte_sim.modes.decomposition import Basis, Modes
from lte_sim.modes.synthesis import combined_gains, spread_variances

_CACHE_BYTES = 64 << 20
_USELESS = 1e30  # The noise variance of a report that is not to be used.


@dataclass(slots=True)
class Statistics:
    """What the predictor is told of each user. The arrays are replaced when they change."""

    modes: Modes  # Of the delay profiles.
    branches: int
    doppler_hz: Floats
    snr: Floats


class Design(NamedTuple):
    """The best filters for one age of the newest report, and the error that they leave."""

    filters: Floats  # (users, modes, times, order), for reports from newest to oldest.
    error_roots: Floats  # As in `Forecast`.
    error_variances: Floats  # (users, modes, times)


class WienerPredictor:
    """Holds the last `order` reports, and designs a Wiener filter for each user and mode.

    `revision` changes whenever the reports' noise makes earlier designs invalid.
    """

    is_exact = False

    def __init__(self, told: Statistics, order: int, spacing: int) -> None:
        users, modes = told.modes.variances.shape
        self.told, self.order, self.pilot_basis = told, order, told.modes.basis()
        self.history = np.zeros((order, users, told.branches, modes), np.complex128)
        self.newest_symbol = self.revision = 0
        self._push = specialise(_push, self.history, self.history[0])
        self._pilot_times = -spacing * np.arange(float(order))
        self._noise = np.zeros((order, users))
        self._newest_noise: Floats | None = None
        self._doppler_hz: Floats | None = None
        self._unsettled = 0
        self._correlations: dict[tuple[float, ...], Floats] = {}

    def receive(self, report: Report) -> None:
        self._push(self.history, report.modes)
        self.newest_symbol = report.symbol
        if report.noise_variance is not self._newest_noise:
            self._newest_noise, self._unsettled = report.noise_variance, self.order
        if self._unsettled:
            self._noise[1:] = self._noise[:-1]
            self._noise[0] = report.noise_variance
            self._unsettled -= 1
            self.revision += 1

    def restart(self, users: Integers) -> None:
        self._noise[:, users] = _USELESS * self.told.modes.fades[users]
        self._unsettled, self.revision = self.order, self.revision + 1

    def forecast(self, samples: Samples) -> Forecast:
        return WienerForecast(self, self.told.modes.basis(samples.subcarriers), samples.offsets)

    def design(self, ages: tuple[float, ...]) -> Design:
        """For the channel at these numbers of symbols after the newest report."""
        told = self.told
        if told.doppler_hz is not self._doppler_hz:
            radians = 2 * np.pi * told.doppler_hz * told.modes.numerology.symbol_s
            self._radians, self._speed_of = np.unique(radians, return_inverse=True)
            self._doppler_hz, self._correlations = told.doppler_hz, {}
        if ages not in self._correlations:
            times = np.concatenate([self._pilot_times, ages])
            self._correlations[ages] = j0(self._radians[:, None, None] * (times - times[:, None]))
        correlations = self._correlations[ages]
        return Design(*_design(correlations, self._speed_of, told.modes.variances, self._noise))


class Stale(WienerPredictor):
    """The newest report, denoised: the same filter, when it is told a Doppler of 0."""

    def forecast(self, samples: Samples) -> Forecast:
        return super().forecast(samples._replace(offsets=[0]))


class MeanOnly(WienerPredictor):
    """Knows each user's statistics, and nothing of its fading."""

    def __init__(self, told: Statistics, order: int, spacing: int) -> None:
        super().__init__(told, order, spacing)
        self._useless = _USELESS * told.modes.fades

    def receive(self, report: Report) -> None:
        steady = report.modes * ~self.told.modes.fades[:, None, None]
        super().receive(Report(report.symbol, steady, self._useless, report.snr))


class _Prediction(NamedTuple):
    """A predictor's history, and the arrays of a `Forecast` that it fills."""

    history: Complexes
    basis: Basis
    modes: Complexes
    cnr: Floats
    error_ratio: Floats


class WienerForecast(Forecast):
    def __init__(self, predictor: WienerPredictor, basis: Basis, offsets: Sequence[float]) -> None:
        super().__init__(basis, len(offsets), predictor.told.branches)
        self._predictor, self._offsets, self._revision = predictor, offsets, -1
        self._by_age: dict[int, tuple[Design, Floats]] = {}
        self._arrays = _Prediction(predictor.history, basis, self.modes, self.cnr, self.error_ratio)
        filters = np.zeros((0, 0, 0, 0))
        self._predict: Callable[..., None] = specialise(
            _predict, self._arrays, filters, self.error_ratio, self.snr
        )

    def update(self, symbol: int) -> None:
        predictor = self._predictor
        if predictor.revision != self._revision or predictor.told.snr is not self.snr:
            self._revision, self.snr = predictor.revision, predictor.told.snr
            self._by_age.clear()
        age = symbol - predictor.newest_symbol
        design, error_ratio = self._by_age.get(age) or self._design(age)
        self.error_roots = design.error_roots
        self._predict(self._arrays, design.filters, error_ratio, self.snr)

    def _design(self, age: int) -> tuple[Design, Floats]:
        design = self._predictor.design(tuple([age + offset for offset in self._offsets]))
        scale = self.snr * self._predictor.told.branches
        error_ratio = spread_variances(design.error_variances, self.basis, scale)
        if len(self._by_age) * (error_ratio.nbytes + design.filters.nbytes) < _CACHE_BYTES:
            self._by_age[age] = design, error_ratio
        return design, error_ratio


@kernel(allocates=False)
def _push(history: Complexes, newest: Complexes) -> None:
    for p in range(len(history) - 1, -1, -1):
        source = history[p - 1] if p else newest
        for m in range(history.shape[1]):
            for b in range(history.shape[2]):
                for i in range(history.shape[3]):
                    history[p, m, b, i] = source[m, b, i]


@kernel(allocates=False)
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


@kernel(allocates=False)
def _predict(arrays: _Prediction, filters: Floats, error_ratio: Floats, snr: Floats) -> None:
    history, (times, users, branches, modes) = arrays.history, arrays.modes.shape
    for t in range(times):
        for m in range(users):
            for b in range(branches):
                for i in range(modes):
                    real = imaginary = 0.0
                    for p in range(history.shape[0]):
                        real += filters[m, i, t, p] * history[p, m, b, i].real
                        imaginary += filters[m, i, t, p] * history[p, m, b, i].imag
                    arrays.modes[t, m, b, i] = complex(real, imaginary)
    combined_gains(arrays.modes, arrays.basis, snr, arrays.cnr)
    for m in range(users):
        for k in range(error_ratio.shape[1]):
            arrays.error_ratio[m, k] = error_ratio[m, k]
