"""From what has been learned to a `Forecast`."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lte_sim.arrays import Complexes, Floats
from lte_sim.compiled import bind, kernel
from lte_sim.csi.draws import MOST_MODES
from lte_sim.csi.forecast import Forecast
from lte_sim.csi.learned import spectrum
from lte_sim.mimo.antennas import Antennas
from lte_sim.mimo.sinr import every_users_sinr
from lte_sim.modes.decomposition import Basis

_MOST_AGES = 64  # So many designs are kept.


class Learned:
    """Each user's shapes on the delay window, its model, and its newest reports on those shapes.

    `calibration` is the measured error over the models' own. `revisions` counts each user's fits.
    """

    def __init__(self, users: int, antennas: Antennas, order: int, spacing: int) -> None:
        self.antennas, self.spacing, self.newest_symbol, self.revision = antennas, spacing, 0, 0
        self.history = np.zeros((users, antennas.pairs, MOST_MODES, order), np.complex128)
        self.counts, self.revisions = np.zeros((2, users), np.int64)
        self.calibration = np.ones(users)
        self.snr: Floats = np.ones(users)
        self.fits: dict[int, tuple[Complexes, spectrum.Model]] = {}

    def adopt(self, user: int, shapes: Complexes, model: spectrum.Model) -> None:
        self.revision += 1
        self.fits[user] = (shapes, model)
        self.counts[user] = len(shapes)
        self.revisions[user] = self.revision


class _Design(NamedTuple):
    """For one age of the newest report."""

    filters: Complexes  # (users, modes, times, order)
    roots: Complexes  # As in `Gaussian`, before calibration.
    variance: Floats  # (users, times * frequencies), likewise.


class _Outputs(NamedTuple):
    """The arrays of the `Forecast`."""

    basis: Basis
    modes: Complexes
    error_roots: Complexes
    cnr: Floats
    error_ratio: Floats


class LearnedForecast(Forecast):
    """Its arrays have as many modes as the richest user has needed so far."""

    def __init__(self, learned: Learned, window: Complexes, offsets: Sequence[int]) -> None:
        users = learned.counts.size
        basis = Basis(np.zeros((users, 2, 0, window.shape[1])), np.arange(users))
        super().__init__(basis, len(offsets), learned.antennas)
        self._learned, self._window, self._offsets = learned, window, np.array(offsets)
        self._resize(int(learned.counts.max()))
        self._predict = bind(_predict, learned.history, learned.calibration, self._snr)

    def update(self, symbol: int) -> None:
        learned, age = self._learned, symbol - self._learned.newest_symbol
        if self._revision != learned.revision:
            self._follow_shapes()
        if self._designed.get(age) != learned.revision:
            self._follow_models(age)
        self._snr[:] = learned.snr
        self._predict(self._designs[age], self._outputs)

    def _resize(self, modes: int) -> None:
        times, users = self.times, self._snr.size
        shapes = np.zeros((users, 2, modes, self.frequencies))
        self._basis = self._error_basis = basis = Basis(shapes, self._basis.profile)
        self._modes = np.zeros((times, users, *self.antennas, modes), np.complex128)
        self._error_roots = roots = np.zeros((users, 1, modes, times, times), np.complex128)
        self._outputs = _Outputs(basis, self._modes, roots[:, 0], self._cnr, self._error_ratio)
        self._designs: dict[int, _Design] = {}
        self._designed: dict[int, int] = {}  # The revision that each design is up to.
        self._revision = 0

    def _empty_design(self) -> _Design:
        order, roots = self._learned.history.shape[3], self._outputs.error_roots
        filters = np.zeros((*roots.shape[:3], order), np.complex128)
        return _Design(filters, np.zeros_like(roots), np.zeros_like(self._cnr))

    def _follow_shapes(self) -> None:
        learned = self._learned
        if learned.counts.max() > self._modes.shape[4]:
            self._resize(int(learned.counts.max()))
        for user in np.flatnonzero(learned.revisions > self._revision).tolist():
            shapes = learned.fits[user][0] @ self._window
            self._basis.shapes[user] = 0.0
            self._basis.shapes[user, :, : len(shapes)] = shapes.real, shapes.imag
        self._revision = learned.revision

    def _follow_models(self, age: int) -> None:
        learned = self._learned
        if age not in self._designs:
            if len(self._designs) == _MOST_AGES:
                self._designs, self._designed = {}, {}
            self._designs[age] = self._empty_design()
        filters, roots, variance = self._designs[age]
        horizon = spectrum.horizon(tuple((age + self._offsets) / learned.spacing))
        for user in np.flatnonzero(learned.revisions > self._designed.get(age, 0)).tolist():
            filters[user] = roots[user] = 0.0
            spectrum.design(learned.fits[user][1], horizon, filters[user], roots[user])
            by_mode = (np.abs(roots[user]) ** 2).sum(axis=2)
            variance[user] = (by_mode.T @ (self._basis.shapes[user] ** 2).sum(axis=0)).ravel()
        self._designed[age] = learned.revision


@kernel(allocates=False)
def _predict(
    history: Complexes, calibration: Floats, snr: Floats, design: _Design, out: _Outputs
) -> None:
    (times, users, _, transmit, modes), pairs = out.modes.shape, history.shape[1]
    for m in range(users):
        deviation, scale = math.sqrt(calibration[m]), calibration[m] * pairs * snr[m]
        for i in range(modes):
            for t in range(times):
                for b in range(pairs):
                    total = 0j
                    for p in range(history.shape[3]):
                        total += design.filters[m, i, t, p] * history[m, b, i, p]
                    out.modes[t, m, b // transmit, b % transmit, i] = total
                for earlier in range(t + 1):
                    out.error_roots[m, i, t, earlier] = deviation * design.roots[m, i, t, earlier]
        for k in range(out.error_ratio.shape[1]):
            out.error_ratio[m, k] = scale * design.variance[m, k]
    every_users_sinr(out.modes, out.basis, snr, out.cnr)
