"""The base station's side: each CQI stands for the least flat SNR that earns it."""

import numpy as np

from lte_sim.arrays import Complexes, Floats, Integers
from lte_sim.csi.cqi.report import SILENT, CqiFormat, CqiReport
from lte_sim.csi.forecast import Forecast, Samples
from lte_sim.modes.decomposition import Basis
from lte_sim.standards.numerology import SUBCARRIERS_PER_BLOCK

_BELOW_CQI_1 = 0.5  # CQI 0 stands for this share of CQI 1's SNR.


class ReportedCqi:
    """A `CsiSource`. A handset that is silent gets nothing."""

    is_exact = False

    def __init__(self, form: CqiFormat, users: int, branches: int) -> None:
        self.edges, self.branches, thresholds = form.edges[1:-1], branches, form.thresholds
        self.snr = np.zeros((users, self.edges.size + 1))  # Replaced when it changes.
        self._levels = np.append(_BELOW_CQI_1 * thresholds[0], thresholds)

    def receive(self, report: CqiReport) -> None:
        offsets = report.offsets if report.offsets.size else 0
        cqi = np.clip(report.wideband[:, None] + offsets, 0, self._levels.size - 1)
        self.snr = self._levels[cqi] * (report.wideband != SILENT)[:, None]

    def restart(self, users: Integers) -> None:
        self.snr = self.snr.copy()
        self.snr[users] = self._levels[0]

    def forecast(self, samples: Samples) -> Forecast:
        subbands = self.edges.searchsorted(samples.subcarriers // SUBCARRIERS_PER_BLOCK, "right")
        return _CqiForecast(self, subbands)


class _CqiForecast(Forecast):
    """It is certain, and has no phase and no modes."""

    def __init__(self, source: ReportedCqi, subbands: Integers) -> None:
        basis = Basis(np.zeros((1, 2, 0, subbands.size)), np.zeros(len(source.snr), np.int64))
        super().__init__(basis, 1, source.branches)
        self._source, self._subbands = source, subbands
        self._shown: Floats | None = None

    def update(self, symbol: int) -> None:
        if self._source.snr is not self._shown:
            self._shown = self._source.snr
            self._shown.take(self._subbands, 1, self.cnr, "clip")

    def estimate(self, snr: Floats, places: Integers) -> tuple[Complexes, Floats]:
        branches = self._source.branches
        gains = np.sqrt(self.cnr[:, None, places] / (branches * snr[:, None, None]), dtype=complex)
        return gains.repeat(branches, axis=1)[None], self.variance(places)
