"""The told MMSE predictor for antennas in a row, over time and antennas together.

Scatter on two antennas correlates by rho J0(2 pi d), where d is the distance in wavelengths between
the places at which they measured it, and rho is 1 for one antenna with itself.
"""

import numpy as np
from scipy.special import j0

from lte_sim.phy.basis.decomposition import Modes
from lte_sim.phy.messages.reports import PilotReport
from lte_sim.phy.mimo.correlation import Arrays, Statistics, of_mast
from lte_sim.station.csi.linear import FilterDesign, Picks, pick
from lte_sim.station.csi.wiener import WienerPredictor, wiener_filters
from lte_sim.support.arrays import Complexes, Floats

_MOST_REPORTS, _LEAST_OWN = 96, 16


class RowPredictor(WienerPredictor):
    """It keeps `history` reports, in a ring.

    Each antenna is predicted from the reports of all of them. If those are over 96, it takes its
    own newest, and those made nearest to where it is going. Filters are designed anew when
    it is told something, which is every 10 ms if anybody moves.
    """

    def __init__(
        self,
        modes: Modes,
        arrays: Arrays,
        order: int,
        history: int,
        spacing: int,
        assumed_doppler_hz: float | None,
    ) -> None:
        super().__init__(
            modes, arrays.antennas, history, spacing, assumed_doppler_hz, correlated=True
        )
        self._arrays = arrays
        self._own_order = max(order, _LEAST_OWN)
        self._slot = 0
        self._rate = np.zeros(modes.fades.size)  # Wavelengths driven in a symbol.
        self._steps = np.zeros(self._noise.shape)  # Wavelengths driven since the report before.
        self._was_steady = False

    def tell(self, snr: Floats, doppler_hz: Floats) -> None:
        super().tell(snr, doppler_hz)
        self._rate[:] = self._doppler_hz * self.modes.numerology.symbol_s
        self.revision += 1
        is_steady = bool((self._rate * self._spacing == self._steps.T).all())
        if not (is_steady and self._was_steady):  # The reports' places have shifted.
            self._speeds_revision = self.revision
        self._was_steady = is_steady

    def receive(self, report: PilotReport) -> None:
        self._slot = slot = (self._slot - 1) % self.order
        self._history[..., slot] = self._components(report)
        self._noise[:, slot] = report.noise_variance
        self._steps[:, slot] = self._rate * self._spacing
        self.newest_symbol = report.symbol

    def design(self, ages: Floats, old: FilterDesign | None = None, since: int = 0) -> FilterDesign:
        if old and old.picks and since >= self._speeds_revision:
            picks, correlations = old.picks, old.reusable
        else:
            picks, correlations = self._choose_reports(ages)
        users, receive, reports = picks.lags.shape
        slots = (self._slot + picks.lags) % self.order
        noise = np.take_along_axis(self._noise[:, None], slots, axis=2)
        # Each receive antenna has reports of its own, so it is designed for as a user would be.
        variances = self._variances.reshape(users * receive, self.antennas.transmit, -1)
        filters, roots = wiener_filters(correlations, variances, noise.reshape(-1, reports))
        shape = *self._variances.shape, ages.size, -1
        return FilterDesign(filters.reshape(shape), roots.reshape(shape), picks, correlations)

    def _inputs(self, design: FilterDesign) -> Complexes:
        assert design.picks
        return pick(self._history, self._slot, design.picks, self.modes.count)

    def _find_axes(self, statistics: Statistics) -> Complexes:
        """Only the transmit antennas are decomposed: a row's are predicted where they are."""
        _, axes = np.linalg.eigh(of_mast(statistics.correlation(), self.antennas))
        return np.kron(np.eye(self.antennas.receive), axes)

    def _choose_reports(self, ages: Floats) -> tuple[Picks, Floats]:
        """Those, and the correlations for `wiener_filters`, by user and then by receive antenna."""
        places, rho = self._arrays.places, self._arrays.row_correlation
        steps = np.roll(self._steps, -self._slot, axis=1)
        lag, antenna = np.indices((self.order, places.size)).reshape(2, -1)
        measured_at = (steps - steps.cumsum(axis=1))[:, lag] + places[antenna]
        chosen, correlations = [], []
        for r, place in enumerate(places):
            targets = place + np.outer(self._rate, ages)
            distance = np.abs(measured_at - targets.mean(axis=1, keepdims=True))
            distance[:, (antenna == r) & (lag < self._own_order)] = -1.0
            chosen.append(distance.argsort(axis=1, kind="stable")[:, :_MOST_REPORTS])
            where = np.hstack([np.take_along_axis(measured_at, chosen[-1], 1), targets])
            who = np.hstack([antenna[chosen[-1]], np.full(targets.shape, r)])
            at_one_place = np.where(who[:, None] == who[..., None], 1.0, rho)
            correlations.append(at_one_place * j0(2 * np.pi * (where[:, None] - where[..., None])))
        picked, stacked = np.stack(chosen, axis=1), np.stack(correlations, axis=1)
        return Picks(lag[picked], antenna[picked]), stacked.reshape(-1, *stacked.shape[2:])
