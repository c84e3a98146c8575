"""The told MMSE predictor for antennas in a row, over time and antennas together.

Scatter on two antennas correlates by rho J0(2 pi d), where d is the distance in wavelengths between
the places at which they met it, and rho is 1 for one antenna with itself.
"""

import numpy as np
from scipy.special import j0

from lte_sim.arrays import Complexes, Floats, Integers
from lte_sim.csi.predictor import Report
from lte_sim.csi.wiener import Design, WienerPredictor
from lte_sim.mimo.correlation import Arrays, Statistics, of_mast
from lte_sim.modes.decomposition import Modes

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
        super().__init__(modes, arrays.antennas, history, spacing, assumed_doppler_hz)
        self._arrays, self._own_order, self._spacing, self._slot = (
            arrays,
            max(order, _LEAST_OWN),
            spacing,
            0,
        )
        self._steps = np.zeros(self._noise.shape)  # Wavelengths driven up to each report.
        self._was_steady = False
        self._geometry: dict[tuple[float, ...], tuple[Integers, Integers, Floats]] = {}

    def tell(self, snr: Floats, doppler_hz: Floats) -> None:
        super().tell(snr, doppler_hz)
        self._rate = self._doppler_hz * self.modes.numerology.symbol_s  # Wavelengths a symbol.
        is_steady = (self._steps == self._rate * self._spacing).all()
        if not (is_steady and self._was_steady):
            self._geometry = {}
        self._was_steady = bool(is_steady)

    def receive(self, report: Report) -> None:
        self._slot = slot = (self._slot - 1) % self.order
        self._history[slot] = self._components(report).reshape(report.modes.shape)
        self._noise[slot], self._steps[slot] = report.noise_variance, self._rate * self._spacing
        self.newest_symbol = report.symbol

    def design(self, ages: tuple[float, ...]) -> Design:
        if ages not in self._geometry:
            self._geometry[ages] = self._choose_reports(np.array(ages))
        lags, antennas, correlations = self._geometry[ages]
        users, shape = np.arange(len(self.snr)), (len(self.snr), *self.antennas, -1)
        variances, noise = self._variances.reshape(shape), np.roll(self._noise, -self._slot, 0)
        designs = [
            Design.of(own, users, variances[:, r].copy(), noise[lags[..., r], users])
            for r, own in enumerate(correlations)
        ]
        filters, roots, errors, _ = zip(*designs, strict=True)
        joined = np.concatenate(filters, axis=1), np.concatenate(roots, axis=1)
        return Design(*joined, np.mean(errors, axis=0), (lags, users[:, None], antennas))

    def inputs(self, design: Design) -> Complexes:
        lags, users, antennas = design.taps
        return self._history[(self._slot + lags) % self.order, users, antennas]

    def _find_axes(self, statistics: Statistics) -> Complexes:
        """Only the mast's antennas are taken apart."""
        _, axes = np.linalg.eigh(of_mast(statistics.correlation(), self.antennas))
        return np.kron(np.eye(self.antennas.receive), axes)

    def _choose_reports(self, ages: Floats) -> tuple[Integers, Integers, Floats]:
        """Their lags and antennas, as (reports, users, receive), and for each receive antenna the
        correlations that `Design.of` takes."""
        places, rho = self._arrays.places, self._arrays.row_correlation
        receive = places.size
        steps = np.roll(self._steps, -self._slot, 0).T
        lag, antenna = np.indices((self.order, receive)).reshape(2, -1)
        met_at = (steps - steps.cumsum(axis=1))[:, lag] + places[antenna]
        count, chosen, correlations = _MOST_REPORTS, [], []
        for r, place in enumerate(places):
            targets = place + np.outer(self._rate, ages)
            distance = np.abs(met_at - targets.mean(axis=1, keepdims=True))
            distance[:, (antenna == r) & (lag < self._own_order)] = -1.0
            chosen.append(distance.argsort(axis=1, kind="stable")[:, :count])
            where = np.hstack([np.take_along_axis(met_at, chosen[-1], 1), targets])
            who = np.hstack([antenna[chosen[-1]], np.full(targets.shape, r)])
            alike = np.where(who[:, None] == who[..., None], 1.0, rho)
            correlations.append(alike * j0(2 * np.pi * (where[:, None] - where[..., None])))
        picked = np.transpose(chosen).copy()
        return lag[picked], antenna[picked], np.array(correlations)
