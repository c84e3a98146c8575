"""The base station's side: each CQI stands for the least flat SNR that earns it."""

import numpy as np

from lte_sim.arrays import Complexes, Floats, Integers, read_only
from lte_sim.csi.cqi.report import SILENT, CqiFormat, CqiReport
from lte_sim.csi.forecast import Forecast, Samples
from lte_sim.mimo.antennas import Antennas
from lte_sim.modes.decomposition import Basis
from lte_sim.standards.numerology import SUBCARRIERS_PER_BLOCK

_BELOW_CQI_1 = 0.5  # CQI 0 stands for this share of CQI 1's SNR.


class ReportedCqi:
    """A `CsiSource`. A handset that is silent gets nothing. `revision` counts changes of `snr`."""

    is_exact = False

    def __init__(self, form: CqiFormat, users: int, antennas: Antennas) -> None:
        self.edges, self.antennas, thresholds = form.edges[1:-1], antennas, form.thresholds
        self._snr = np.zeros((users, self.edges.size + 1))
        self.snr, self.revision = read_only(self._snr), 0
        self._levels = np.append(_BELOW_CQI_1 * thresholds[0], thresholds)

    def receive(self, report: CqiReport) -> None:
        offsets = report.offsets if report.offsets.size else 0
        cqi = np.clip(report.wideband[:, None] + offsets, 0, self._levels.size - 1)
        self._snr[:] = self._levels[cqi] * (report.wideband != SILENT)[:, None]
        self.revision += 1

    def restart(self, users: Integers) -> None:
        self._snr[users] = self._levels[0]
        self.revision += 1

    def forecast(self, samples: Samples) -> Forecast:
        subbands = self.edges.searchsorted(samples.subcarriers // SUBCARRIERS_PER_BLOCK, "right")
        return _CqiForecast(self, subbands)


class _CqiForecast(Forecast):
    """It is certain, and has no phase and no modes."""

    def __init__(self, source: ReportedCqi, subbands: Integers) -> None:
        basis = Basis(np.zeros((1, 2, 0, subbands.size)), np.zeros(len(source.snr), np.int64))
        super().__init__(basis, 1, source.antennas)
        self._source, self._subbands, self._revision = source, subbands, 0

    def update(self, symbol: int) -> None:
        if self._source.revision != self._revision:
            self._revision = self._source.revision
            self._source.snr.take(self._subbands, 1, self._cnr, "clip")

    def estimate(self, snr: Floats, places: Integers) -> tuple[Complexes, Floats]:
        gains = np.sqrt(self.cnr[:, places] / (self.antennas.pairs * snr[:, None]), dtype=complex)
        alike = gains[None, :, None, None] * np.ones((*self.antennas, 1))
        return alike, np.zeros((1, *gains.shape))
