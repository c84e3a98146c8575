"""The paper's MMSE predictor (equation 5). It is told its statistics, and assumes J0."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import j0

from lte_sim.arrays import Complexes, Floats, Integers, read_only
from lte_sim.compiled import bind, kernel
from lte_sim.csi.forecast import Forecast, Samples
from lte_sim.csi.predictor import Report
from lte_sim.mimo.antennas import Antennas
from lte_sim.mimo.correlation import Statistics
from lte_sim.mimo.sinr import every_users_sinr
from lte_sim.modes.decomposition import Basis, Modes
from lte_sim.modes.synthesis import spread_variances

_CACHE_BYTES = 64 << 20
_USELESS = 1e30  # The noise variance of a report that is not to be used.


class Design(NamedTuple):
    """The best filters for one age of the newest report, and the error that they leave."""

    filters: Floats  # (users, components, modes, times, order), for reports from newest to oldest.
    error_roots: Floats  # As in `Gaussian`.
    error_variances: Floats  # (users, modes, times), as a mean over the components.
    taps: Any = None  # For a predictor that picks among its reports: which ones.

    @classmethod
    def of(
        cls, correlations: Floats, kind: np.ndarray, variances: Floats, noise: Floats
    ) -> "Design":
        """`correlations[kind[user]]` is over the reports and then the times that are wanted.

        `variances` is (users, components, modes), and `noise` is (reports, users).
        """
        parts = _design(correlations, kind, variances.reshape(len(variances), -1), noise)
        filters, roots, errors = (part.reshape(*variances.shape, *part.shape[2:]) for part in parts)
        return cls(filters, roots, errors.mean(axis=1))


class WienerPredictor:
    """Holds the last `order` reports, and designs a Wiener filter for each user and mode.

    It knows the users' delay profiles, as `modes`, and what it was last told. If the antennas are
    correlated, it predicts each of their independent components, whose directions are `axes`.
    `revision` counts the changes that make earlier designs invalid.
    """

    is_exact = False

    def __init__(
        self,
        modes: Modes,
        antennas: Antennas,
        order: int,
        spacing: int,
        assumed_doppler_hz: float | None = None,
    ) -> None:
        self.modes, self.antennas, self.order = modes, antennas, order
        self.pilot_basis, users = modes.basis(), modes.fades.size
        self.newest_symbol = self.revision = 0
        history = np.zeros((order, users, *antennas, modes.count), np.complex128)
        self._noise, self._snr = np.zeros((order, users)), np.ones(users)
        self._history, self._variances = history, modes.variances[:, None]
        self.history, self.snr = read_only(history), read_only(self._snr)
        self.axes: Complexes = np.zeros((0, 0, 0), complex)
        self._told: Statistics | None = None
        self._push = bind(_push, history.reshape(order, -1), self._noise)
        self._pilot_times = -spacing * np.arange(float(order))
        self._assumed_hz, self._doppler_hz = assumed_doppler_hz, np.full(users, np.nan)

    def tell(self, snr: Floats, doppler_hz: Floats) -> None:
        """Each user's mean SINR and Doppler from now on."""
        self._snr[:] = snr
        self.revision += 1
        if self._assumed_hz is not None:
            doppler_hz = self._assumed_hz * self.modes.fades
        if not np.array_equal(doppler_hz, self._doppler_hz):
            self._doppler_hz[:] = doppler_hz
            radians = 2 * np.pi * doppler_hz * self.modes.numerology.symbol_s
            self._radians, self._speed_of = np.unique(radians, return_inverse=True)
            self._correlations: dict[tuple[float, ...], Floats] = {}

    def tell_correlation(self, statistics: Statistics) -> None:
        """How the pairs of antennas are correlated from now on."""
        if self._told and all(map(np.array_equal, statistics[:3], self._told[:3])):
            return
        axes, k_factor = self._find_axes(statistics), statistics.k_factor[:, None]
        history = self._history.reshape(*self._history.shape[:2], self.antennas.pairs, -1)
        inverse = axes.conj().swapaxes(1, 2)
        history[:] = (inverse @ self.axes if self.axes.size else inverse) @ history
        scatter = np.abs(np.einsum("mja,mab,mbj->mj", inverse, statistics.scatter, axes))
        ray = k_factor * np.abs(np.einsum("mja,ma->mj", inverse, statistics.ray)) ** 2
        shares = np.stack([scatter, ray], axis=2) / (1 + k_factor[..., None])
        self._told, self.axes = statistics, axes
        self._variances = shares @ self.modes.of_scatter_and_ray
        self.revision += 1

    def _find_axes(self, statistics: Statistics) -> Complexes:
        return np.linalg.eigh(statistics.correlation())[1]

    def _components(self, report: Report) -> Complexes:
        if not self.axes.size:
            return report.modes
        return self.axes.conj().swapaxes(1, 2) @ report.modes.reshape(*self.axes.shape[:2], -1)

    def receive(self, report: Report) -> None:
        self.revision += self._push(self._components(report).ravel(), report.noise_variance)
        self.newest_symbol = report.symbol

    def restart(self, users: Integers) -> None:
        self._noise[:, users] = _USELESS * self.modes.fades[users]
        self.revision += 1

    def forecast(self, samples: Samples) -> Forecast:
        return WienerForecast(self, self.modes.basis(samples.subcarriers), samples.offsets)

    def design(self, ages: tuple[float, ...]) -> Design:
        """For the channel at these numbers of symbols after the newest report."""
        if ages not in self._correlations:
            times = np.concatenate([self._pilot_times, ages])
            self._correlations[ages] = j0(self._radians[:, None, None] * (times - times[:, None]))
        return Design.of(self._correlations[ages], self._speed_of, self._variances, self._noise)

    def inputs(self, design: Design) -> Complexes:
        """What its filters act on, as (order, users, receive, transmit, modes)."""
        return self.history


class Stale(WienerPredictor):
    """The newest report, denoised: the same filter, when it is told a Doppler of 0."""

    def forecast(self, samples: Samples) -> Forecast:
        return super().forecast(samples._replace(offsets=[0]))


class MeanOnly(WienerPredictor):
    """Knows each user's statistics, and nothing of its fading."""

    def receive(self, report: Report) -> None:
        fades = self.modes.fades
        steady = report.modes * ~fades[:, None, None, None]
        super().receive(Report(report.symbol, steady, _USELESS * fades, report.snr))


class _Prediction(NamedTuple):
    """The arrays of a `Forecast`."""

    snr: Floats
    basis: Basis
    modes: Complexes
    cnr: Floats
    error_ratio: Floats


class WienerForecast(Forecast):
    def __init__(self, predictor: WienerPredictor, basis: Basis, offsets: Sequence[float]) -> None:
        super().__init__(basis, len(offsets), predictor.antennas)
        self._predictor, self._offsets, self._revision = predictor, offsets, -1
        self._by_age: dict[int, tuple[Design, Floats]] = {}
        outputs = self._modes, self._cnr, self._error_ratio
        self._predict = bind(_predict, _Prediction(self._snr, basis, *outputs))

    def update(self, symbol: int) -> None:
        predictor = self._predictor
        if predictor.revision != self._revision:
            self._revision, self._snr[:] = predictor.revision, predictor.snr
            self._by_age.clear()
        age = symbol - predictor.newest_symbol
        design, error_ratio = self._by_age.get(age) or self._design(age)
        self._error_roots, self._mixing = design.error_roots, predictor.axes
        self._predict(predictor.inputs(design), design.filters, error_ratio)
        if self._mixing.size:  # The sum of powers in `cnr` is the same on either axes.
            by_pair = self._modes.reshape(*self._modes.shape[:2], self.antennas.pairs, -1)
            by_pair[:] = self._mixing @ by_pair

    def _design(self, age: int) -> tuple[Design, Floats]:
        design = self._predictor.design(tuple([age + offset for offset in self._offsets]))
        scale = self._snr * self.antennas.pairs
        error_ratio = spread_variances(design.error_variances, self._basis, scale)
        if len(self._by_age) * (error_ratio.nbytes + design.filters.nbytes) < _CACHE_BYTES:
            self._by_age[age] = design, error_ratio
        return design, error_ratio


@kernel(allocates=False)
def _push(history: Complexes, noise: Floats, newest: Complexes, newest_noise: Floats) -> bool:
    """Move each row down by one, under a new row 0. Returns whether `noise` has changed."""
    changed = False
    for p in range(len(history) - 1, -1, -1):
        for i, value in enumerate(history[p - 1] if p else newest):
            history[p, i] = value
        for m, variance in enumerate(noise[p - 1] if p else newest_noise):
            changed |= noise[p, m] != variance
            noise[p, m] = variance
    return changed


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
            for i, t in np.ndindex(modes, times):
                filters[m, i, t, 0] = 1.0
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
def _predict(arrays: _Prediction, history: Complexes, filters: Floats, error_ratio: Floats) -> None:
    times, users, receive, transmit, modes = arrays.modes.shape
    for time, m, r, t in np.ndindex(times, users, receive, transmit):
        own = filters[m, r * transmit + t if filters.shape[1] > 1 else 0]
        for i in range(modes):
            real = imaginary = 0.0
            for p in range(history.shape[0]):
                real += own[i, time, p] * history[p, m, r, t, i].real
                imaginary += own[i, time, p] * history[p, m, r, t, i].imag
            arrays.modes[time, m, r, t, i] = complex(real, imaginary)
    every_users_sinr(arrays.modes, arrays.basis, arrays.snr, arrays.cnr)
    for m in range(users):
        for k in range(error_ratio.shape[1]):
            arrays.error_ratio[m, k] = error_ratio[m, k]
