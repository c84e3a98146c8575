"""The paper's MMSE predictor (equation 5). It is told its statistics, and assumes J0."""

import numpy as np
from scipy.special import j0

from lte_sim.phy.basis.decomposition import Modes
from lte_sim.phy.csi.forecast import Forecast, Gaussian, Outputs, Samples
from lte_sim.phy.messages.reports import PilotReport
from lte_sim.phy.mimo.antennas import Antennas
from lte_sim.phy.mimo.correlation import Statistics
from lte_sim.station.csi.linear import FilterDesign, add_filter
from lte_sim.station.csi.predictor import Predictor
from lte_sim.support.arrays import Complexes, Floats, Integers, read_only
from lte_sim.support.compiled import bind, kernel

_UNUSABLE_NOISE = 1e30  # The noise variance of a report that is not to be used.


class WienerPredictor(Predictor):
    """Holds the last `order` reports, and designs a Wiener filter for each user and mode.

    It knows the users' delay profiles, as `modes`, and what it was last told. If the antennas are
    `correlated`, it predicts each of their independent components, whose directions are its axes.
    """

    def __init__(
        self,
        modes: Modes,
        antennas: Antennas,
        order: int,
        spacing: int,
        assumed_doppler_hz: float | None = None,
        correlated: bool = False,
    ) -> None:
        self.modes = modes
        self.antennas = antennas
        self.order = order
        self._spacing = spacing
        self.pilot_basis = modes.basis()
        users = modes.fades.size
        pairs = antennas.pairs
        self.newest_symbol = self.revision = self._speeds_revision = 0
        self._history = np.zeros((users, pairs, modes.count, order), complex)  # Newest first.
        self._noise = np.zeros((users, order))
        self._snr = np.ones(users)
        self._variances = modes.variances[:, None].repeat(pairs if correlated else 1, axis=1)
        self._axes = np.tile(np.eye(pairs, dtype=complex), (users if correlated else 0, 1, 1))
        self._told: Statistics | None = None
        self._assumed_hz = assumed_doppler_hz
        self._doppler_hz = np.full(users, np.nan)
        self._add_report = bind(_add_report, self._history.reshape(-1, order), self._noise)

    def tell(self, snr: Floats, doppler_hz: Floats) -> None:
        self._snr[:] = snr
        if self._assumed_hz is not None:
            doppler_hz = self._assumed_hz * self.modes.fades
        if not np.array_equal(doppler_hz, self._doppler_hz):
            self._doppler_hz[:] = doppler_hz
            self._speeds_revision = self.revision = self.revision + 1

    def tell_correlation(self, statistics: Statistics) -> None:
        is_known = self._told and all(map(np.array_equal, statistics[:3], self._told[:3]))
        if is_known or not self._axes.size:
            return
        axes = self._find_axes(statistics)
        k_factor = statistics.k_factor[:, None]
        history = self._history.reshape(*axes.shape[:2], -1)
        inverse = axes.conj().swapaxes(1, 2)
        history[:] = inverse @ self._axes @ history
        scatter = np.abs(np.einsum("mja,mab,mbj->mj", inverse, statistics.scatter, axes))
        ray = k_factor * np.abs(np.einsum("mja,ma->mj", inverse, statistics.ray)) ** 2
        shares = np.stack([scatter, ray], axis=2) / (1 + k_factor[..., None])
        self._told, self._axes[:] = statistics, axes
        self._variances[:] = shares @ self.modes.of_scatter_and_ray
        self.revision += 1

    def receive(self, report: PilotReport) -> None:
        self.revision += self._add_report(self._components(report).ravel(), report.noise_variance)
        self.newest_symbol = report.symbol

    def restart(self, users: Integers) -> None:
        self._noise[users] = _UNUSABLE_NOISE * self.modes.fades[users, None]
        self.revision += 1

    def forecast(self, samples: Samples) -> Forecast:
        basis = self.modes.basis(samples.subcarriers)
        times = len(samples.offsets)
        belief = Gaussian.blank(basis, times, self.antennas, self._snr)
        roots = np.zeros((*self._variances.shape, times, times))
        forecast = Forecast(belief._replace(error_roots=roots, mixing=read_only(self._axes)))
        add_filter(forecast, samples.offsets, self, self.design, self._inputs)
        if self._axes.size:
            forecast.add_step(self._mix_components)
        return forecast

    def design(self, ages: Floats, old: FilterDesign | None = None, since: int = 0) -> FilterDesign:
        """For the channel at these numbers of symbols after the newest report."""
        if old and since >= self._speeds_revision:
            correlations = old.reusable
        else:
            times = np.concatenate([-self._spacing * np.arange(self.order), ages])
            radians = 2 * np.pi * self._doppler_hz * self.modes.numerology.symbol_s
            distinct, speed_of = np.unique(radians, return_inverse=True)
            correlations = j0(distinct[:, None, None] * (times - times[:, None]))[speed_of]
        filters, roots = wiener_filters(correlations, self._variances, self._noise)
        return FilterDesign(filters, roots, reusable=correlations)

    def _inputs(self, design: FilterDesign) -> Complexes:
        return self._history

    def _find_axes(self, statistics: Statistics) -> Complexes:
        return np.linalg.eigh(statistics.correlation())[1]

    def _components(self, report: PilotReport) -> Complexes:
        if not self._axes.size:
            return report.modes
        return self._axes.conj().swapaxes(1, 2) @ report.modes.reshape(self._history.shape[:3])

    def _mix_components(self, symbol: int, outputs: Outputs) -> None:
        """Back to the pairs of antennas. The sum of powers in `cnr` is the same on either axes."""
        by_pair = outputs.belief.modes.reshape(-1, *self._history.shape[:3])
        by_pair[:] = self._axes @ by_pair


class Stale(WienerPredictor):
    """The newest report, denoised: the same filter, when it is told a Doppler of 0."""

    def forecast(self, samples: Samples) -> Forecast:
        return super().forecast(samples._replace(offsets=[0]))


class MeanOnly(WienerPredictor):
    """Knows each user's statistics, and nothing of its fading."""

    def receive(self, report: PilotReport) -> None:
        fades = self.modes.fades
        steady = report.modes * ~fades[:, None, None, None]
        super().receive(PilotReport(report.symbol, steady, _UNUSABLE_NOISE * fades, report.snr))


def wiener_filters(correlations: Floats, variances: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """The filters and the error's roots of a `FilterDesign`.

    Each user's `correlations` are over the reports and then the times that are wanted.
    `variances` is (users, components, modes), and `noise` is (users, reports).
    """
    filters, roots = _design(correlations, variances.reshape(len(variances), -1), noise)
    shape = *variances.shape, roots.shape[2], -1
    return filters.reshape(shape), roots.reshape(shape)


@kernel(allocates=False)
def _add_report(history: Complexes, noise: Floats, report: Complexes, variance: Floats) -> bool:
    """Returns whether the `noise`, which the filters are designed for, has changed."""
    _push(history, report)
    return _push(noise, variance)


@kernel(allocates=False)
def _push(rows: np.ndarray, newest: np.ndarray) -> bool:
    """Move each row along by one, behind a new first value. Returns whether any has changed."""
    changed = False
    for k in range(len(rows)):
        value = newest[k]
        for p in range(rows.shape[1]):
            changed |= rows[k, p] != value
            rows[k, p], value = value, rows[k, p]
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
                else:  # Targets close in time make the matrix almost singular.
                    root[row, row, i] = np.sqrt(max(total, 0.0) + 1e-13 * variances[i] + 1e-200)


@kernel
def _design(correlations: Floats, variances: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """If the factor is [[A, 0], [B, C]], the filters are B A^-1 and the error's factor is C."""
    users, modes = variances.shape
    order = noise.shape[1]
    size = correlations.shape[1]
    times = size - order
    filters, roots = np.zeros((users, modes, times, order)), np.zeros((users, modes, times, times))
    root = np.empty((size, size, modes))
    for m in range(users):
        if noise[m, 0] == 0.0:
            for i, t in np.ndindex(modes, times):
                filters[m, i, t, 0] = 1.0
            continue
        _factor(correlations[m], variances[m], noise[m], root)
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
    return filters, roots
