"""From what has been learned to a `Forecast`."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lte_sim.arrays import Complexes, Floats
from lte_sim.compiled import kernel, specialise
from lte_sim.csi.draws import MOST_MODES
from lte_sim.csi.forecast import Forecast
from lte_sim.csi.learned import spectrum
from lte_sim.modes.decomposition import Basis
from lte_sim.modes.synthesis import combined_gains

_MOST_AGES = 64  # So many designs are kept.


class Learned:
    """Each user's shapes on the delay window, its model, and its newest reports on those shapes.

    `calibration` is the measured error over the models' own. `revisions` counts each user's fits.
    """

    def __init__(self, shape: tuple[int, int], order: int, spacing: int) -> None:
        users, self.spacing, self.newest_symbol, self.revision = shape[0], spacing, 0, 0
        self.history = np.zeros((*shape, MOST_MODES, order), np.complex128)
        self.counts, self.revisions = np.zeros((2, users), np.int64)
        self.calibration = np.ones(users)
        self.snr: Floats = np.ones(users)
        self.fits: dict[int, tuple[Complexes, spectrum.Model]] = {}

    def adopt(self, user: int, shapes: Complexes, model: spectrum.Model) -> None:
        self.revision += 1
        self.fits[user], self.counts[user], self.revisions[user] = (
            (shapes, model),
            len(shapes),
            self.revision,
        )


class _Design(NamedTuple):
    """For one age of the newest report."""

    filters: Complexes  # (users, modes, times, order)
    roots: Complexes  # As in `Forecast`, before calibration.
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
        users, branches = learned.history.shape[:2]
        basis = Basis(np.zeros((users, 2, 0, window.shape[1])), np.arange(users))
        super().__init__(basis, len(offsets), branches)
        self._learned, self._window, self._offsets = learned, window, np.array(offsets)
        self._resize(int(learned.counts.max()))
        self._predict = specialise(
            _predict,
            learned.history,
            self._empty_design(),
            learned.calibration,
            self.snr,
            self._outputs,
        )

    def update(self, symbol: int) -> None:
        learned, age = self._learned, symbol - self._learned.newest_symbol
        if self._revision != learned.revision:
            self._follow_shapes()
        if self._designed.get(age) != learned.revision:
            self._follow_models(age)
        self.snr = learned.snr
        self._predict(
            learned.history, self._designs[age], learned.calibration, self.snr, self._outputs
        )

    def _resize(self, modes: int) -> None:
        (times, users, branches, _), frequencies = self.modes.shape, self._window.shape[1]
        self.basis = self.error_basis = Basis(
            np.zeros((users, 2, modes, frequencies)), self.basis.profile
        )
        self.modes = np.zeros((times, users, branches, modes), np.complex128)
        self.error_roots = np.zeros((users, modes, times, times), np.complex128)
        self._outputs = _Outputs(
            self.basis, self.modes, self.error_roots, self.cnr, self.error_ratio
        )
        self._designs: dict[int, _Design] = {}
        self._designed: dict[int, int] = {}  # The revision that each design is up to.
        self._revision = 0

    def _empty_design(self) -> _Design:
        filters = np.zeros(
            (*self.error_roots.shape[:3], self._learned.history.shape[3]), np.complex128
        )
        return _Design(filters, np.zeros_like(self.error_roots), np.zeros_like(self.cnr))

    def _follow_shapes(self) -> None:
        learned = self._learned
        if learned.counts.max() > self.modes.shape[3]:
            self._resize(int(learned.counts.max()))
        for user in np.flatnonzero(learned.revisions > self._revision).tolist():
            shapes = learned.fits[user][0] @ self._window
            self.basis.shapes[user] = 0.0
            self.basis.shapes[user, :, : len(shapes)] = shapes.real, shapes.imag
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
            variance[user] = (by_mode.T @ (self.basis.shapes[user] ** 2).sum(axis=0)).ravel()
        self._designed[age] = learned.revision


@kernel(allocates=False)
def _predict(
    history: Complexes, design: _Design, calibration: Floats, snr: Floats, out: _Outputs
) -> None:
    times, users, branches, modes = out.modes.shape
    for m in range(users):
        deviation, scale = math.sqrt(calibration[m]), calibration[m] * branches * snr[m]
        for i in range(modes):
            for t in range(times):
                for b in range(branches):
                    total = 0j
                    for p in range(history.shape[3]):
                        total += design.filters[m, i, t, p] * history[m, b, i, p]
                    out.modes[t, m, b, i] = total
                for earlier in range(t + 1):
                    out.error_roots[m, i, t, earlier] = deviation * design.roots[m, i, t, earlier]
        for k in range(out.error_ratio.shape[1]):
            out.error_ratio[m, k] = scale * design.variance[m, k]
    combined_gains(out.modes, out.basis, snr, out.cnr)
