"""The base station's side: each CQI stands for the least flat SNR that earns it."""

import numpy as np

from lte_sim.arrays import Complexes, Floats, Integers, read_only
from lte_sim.csi.cqi.report import SILENT, CqiFormat, CqiReport
from lte_sim.csi.forecast import Forecast, Samples
from lte_sim.mimo.antennas import Antennas
from lte_sim.mimo.transmission import Transmission
from lte_sim.modes.decomposition import Basis
from lte_sim.standards.numerology import SUBCARRIERS_PER_BLOCK

_BELOW_CQI_1 = 0.5  # CQI 0 stands for this share of CQI 1's SNR.


class ReportedCqi:
    """A `CsiSource`. A handset that is silent gets nothing. `revision` counts changes of `snr`."""

    is_exact = False

    def __init__(
        self, form: CqiFormat, users: int, antennas: Antennas, transmission: Transmission | None
    ) -> None:
        self.edges, self.antennas, thresholds = form.edges[1:-1], antennas, form.thresholds
        codewords = transmission.ranks[-1] if transmission else 1
        self._snr = np.zeros((users, codewords, self.edges.size + 1))
        self.snr, self.revision = read_only(self._snr), 0
        self._levels = np.append(_BELOW_CQI_1 * thresholds[0], thresholds)
        self._precoding = transmission.first_precoding(users) if transmission else None
        self.precoding = self._precoding.read_only() if self._precoding else None
        self._first = transmission.first_precoding(1) if transmission else None
        make_codebook = transmission.mode.codebook if transmission else None
        self._codebook = make_codebook(antennas.transmit) if make_codebook else None

    def receive(self, report: CqiReport) -> None:
        offsets, wideband = report.offsets if report.offsets.size else 0, report.wideband[..., None]
        cqi = np.clip(wideband + offsets, 0, self._levels.size - 1)
        self._snr[:] = self._levels[cqi] * (wideband != SILENT)
        self.revision += 1
        if self._precoding:
            self._precoding.rank[:] = report.rank
        if self._precoding and self._codebook is not None:
            # Retransmissions may need the other rank. Rank 1 then takes the reported precoder's
            # better column, and rank 2 stays as it was last reported.
            chosen, two = self._codebook[report.rank[:, None] - 1, report.pmi], report.rank == 2
            matrices = self._precoding.matrices[:, :, :, 0]
            better = report.wideband.argmax(axis=1)
            column = chosen[np.arange(two.size), ..., better]
            matrices[:, 0, ..., 0] = column * np.sqrt(report.rank)[:, None, None]
            matrices[two, 1] = chosen[two]

    def restart(self, users: Integers) -> None:
        self._snr[users] = self._levels[0]
        self.revision += 1
        if self._precoding and self._first:
            self._precoding.rank[users] = self._first.rank
            self._precoding.matrices[users] = self._first.matrices

    def forecast(self, samples: Samples) -> Forecast:
        subbands = self.edges.searchsorted(samples.subcarriers // SUBCARRIERS_PER_BLOCK, "right")
        return _CqiForecast(self, subbands)


class _CqiForecast(Forecast):
    """It is certain, and has no phase and no modes."""

    def __init__(self, source: ReportedCqi, subbands: Integers) -> None:
        basis = Basis(np.zeros((1, 2, 0, subbands.size)), np.zeros(len(source.snr), np.int64))
        super().__init__(basis, 1, source.antennas, source.snr.shape[1])
        self.precoding = source.precoding
        self._source, self._subbands, self.revision = source, subbands, 0

    def update(self, symbol: int) -> None:
        if self._source.revision != self.revision:
            self.revision = self._source.revision
            by_codeword = self._cnr.reshape(-1, self.codewords, self.frequencies)
            self._source.snr.take(self._subbands, 2, by_codeword, "clip")

    def estimate(self, snr: Floats, places: Integers) -> tuple[Complexes, Floats]:
        gains = np.sqrt(self.cnr[:, places] / (self.antennas.pairs * snr[:, None]), dtype=complex)
        alike = gains[None, :, None, None] * np.ones((*self.antennas, 1))
        return alike, np.zeros(alike.shape)
