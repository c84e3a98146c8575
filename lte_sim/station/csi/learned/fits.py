"""What has been learned of each user, and the shapes and filters that it gives a `Forecast`."""

import numpy as np
from scipy.special import j0

from lte_sim.phy.basis.decomposition import Basis
from lte_sim.phy.csi.forecast import MOST_MODES, Forecast, Gaussian, Outputs
from lte_sim.phy.mimo.antennas import Antennas
from lte_sim.station.csi.learned import spectrum
from lte_sim.station.csi.linear import FilterDesign
from lte_sim.support.arrays import Complexes, Flags, Floats


class Fits:
    """Each user's shapes on the delay window, its model, and its newest reports on those shapes.

    `counts` are the users' numbers of shapes, and `modes` is the most that any has had.
    `calibration` is the measured error over the models' own. A user with an `aliased_doppler`,
    in cycles between pilots, is expected at its mean, with Clarke's fading around it.
    """

    def __init__(self, users: int, antennas: Antennas, order: int, spacing: int) -> None:
        self.antennas, self.order, self.spacing = antennas, order, spacing
        self.newest_symbol = self.revision = self.modes = 0
        self.history = np.zeros((users, antennas.pairs, MOST_MODES, order), complex)
        self.counts, self._changed_at = np.zeros((2, users), np.int64)
        self.calibration, self.snr = np.ones((2, users))
        self.aliased_doppler = np.zeros(users)
        self.models: dict[int, spectrum.AutoregressiveModel] = {}
        self._shapes: dict[int, Complexes] = {}

    def adopt(self, user: int, shapes: Complexes, model: spectrum.AutoregressiveModel) -> None:
        self._shapes[user], self.models[user] = shapes, model
        self.counts[user], self.modes = len(shapes), max(self.modes, len(shapes))
        self.invalidate(user)

    def invalidate(self, users: int | Flags) -> None:
        """These users need new filters."""
        self._changed_at[users] = self.revision = self.revision + 1

    def changed_since(self, revision: int) -> list[int]:
        return np.flatnonzero(self._changed_at > revision).tolist()

    def design(self, ages: Floats, old: FilterDesign | None, since: int) -> FilterDesign:
        shape = self.counts.size, 1, MOST_MODES, ages.size
        design = old or FilterDesign(
            filters=np.zeros((*shape, self.order), complex),
            error_roots=np.zeros((*shape, ages.size), complex),
        )
        for user in self.changed_since(since):
            filters, roots = design.filters[user, 0], design.error_roots[user, 0]
            self.fill(user, ages / self.spacing, filters, roots)
        return design

    def fill(self, user: int, lags: Floats, filters: Complexes, roots: Complexes) -> None:
        """Write one user's filters and error, for so many reports after the newest."""
        filters[:] = roots[:] = 0.0
        model = self.models[user]
        if doppler := self.aliased_doppler[user]:
            power = model.powers
            over_time = j0(2 * np.pi * doppler * (lags - lags[:, None])) + 1e-9 * np.eye(lags.size)
            roots[: power.size] = np.sqrt(power)[:, None, None] * np.linalg.cholesky(over_time)
        else:
            spectrum.design(model, spectrum.horizon(tuple(lags)), filters, roots)

    def forecast(self, window: Complexes, times: int, components: int) -> Forecast:
        """One whose basis follows the learned shapes, and which still needs a filter.

        Its `Gaussian` is made anew whenever `modes` grows. One with room for `MOST_MODES` would
        cost every reader up to four times as much.
        """
        users, seen = self.counts.size, 0

        def blank() -> Gaussian:
            basis = Basis(np.zeros((users, 2, self.modes, window.shape[1])), np.arange(users))
            roots = np.zeros((users, components, self.modes, times, times), complex)
            return Gaussian.blank(basis, times, self.antennas, self.snr)._replace(error_roots=roots)

        def follow_shapes(symbol: int, outputs: Outputs) -> None:
            nonlocal seen
            if seen == self.revision:
                return
            if self.modes > outputs.belief.modes.shape[4]:
                modes, basis, roots, *_ = blank()
                forecast.amend(modes=modes, basis=basis, error_roots=roots, error_basis=basis)
                seen = 0
            for user in self.changed_since(seen):
                shapes = self._shapes[user] @ window
                own = forecast.gaussian().basis.shapes[user]
                if self.aliased_doppler[user]:  # Any slope over the band is the fit's own noise.
                    shapes /= np.sqrt(self.models[user].powers @ np.abs(shapes) ** 2)
                own[:] = 0.0
                own[:, : len(shapes)] = shapes.real, shapes.imag
            seen = self.revision

        forecast = Forecast(blank())
        forecast.add_step(follow_shapes)
        return forecast
