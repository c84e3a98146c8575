"""The base station's side: each CQI stands for the least flat SNR that earns it."""

import numpy as np

from lte_sim.phy.basis.decomposition import Basis
from lte_sim.phy.csi.forecast import Forecast, Gaussian, Outputs, Samples
from lte_sim.phy.messages.cqi import SILENT, CqiFormat, CqiReport
from lte_sim.phy.mimo.transmission import Transmission
from lte_sim.phy.standards.numerology import SUBCARRIERS_PER_BLOCK
from lte_sim.support.arrays import Complexes, Floats, Integers, read_only
from lte_sim.support.compiled import bind, kernel

_BELOW_CQI_1 = 0.5  # CQI 0 stands for this share of CQI 1's SNR.


class ReportedCqi:
    """A `CsiSource`. It holds each user's last `snr`, `rank` and `precoders`, and counts `changes`.

    `snr` is (users, ranks, codewords, subbands), and 0 for a handset that is silent. One layer in
    place of a reported two has at least twice the SINR of the better one, and is given that.
    Two in place of one get half each. `cqi` is (users, codewords, subbands), as it was reported,
    and `wideband` is the mean over the codewords.
    """

    is_exact = False

    def __init__(self, form: CqiFormat, users: int, transmission: Transmission) -> None:
        self._edges = form.edges[1:-1]
        self._transmission = transmission
        self.changes = 0
        self._levels = np.append(_BELOW_CQI_1 * form.thresholds[0], form.thresholds)
        self._snr = np.zeros(
            (users, transmission.ranks[-1], transmission.ranks[-1], self._edges.size + 1)
        )
        self._cqi = np.zeros(self._snr[:, 0].shape, np.int64)
        self._wideband = np.zeros(users)
        self.cqi, self.wideband = read_only(self._cqi), read_only(self._wideband)
        self._rank = np.full(users, transmission.ranks[0])
        self._precoders = transmission.first_precoders(users)
        self.snr, self.rank, self.precoders = map(
            read_only, (self._snr, self._rank, self._precoders)
        )
        self._read = bind(_read_report)
        make_codebook, self.antennas = transmission.mode.codebook, transmission.antennas
        self._codebook = make_codebook(self.antennas.transmit) if make_codebook else None

    def receive(self, report: CqiReport) -> None:
        self._rank[:] = report.rank
        self._read(
            report.wideband,
            report.offsets,
            self._rank,
            self._levels,
            self._cqi,
            self._snr,
            self._wideband,
        )
        self.changes += 1
        if self._codebook is not None:
            users, better = np.arange(report.rank.size), report.wideband.argmax(axis=1)
            # The other rank may be sent too. Rank 1 then takes the reported precoder's
            # better column, and rank 2 stays as it was last reported.
            chosen = self._codebook[report.rank[:, None] - 1, report.pmi]
            two = report.rank == 2
            matrices = self._precoders[:, :, :, 0]
            column = chosen[users, ..., better]
            matrices[:, 0, ..., 0] = column * np.sqrt(report.rank)[:, None, None]
            matrices[two, 1] = chosen[two]

    def restart(self, users: Integers) -> None:
        self._snr[users], self._rank[users] = self._levels[0], self._transmission.ranks[0]
        self._cqi[users] = self._wideband[users] = 0
        self._precoders[users] = self._transmission.first_precoders(1)
        self.changes += 1

    def subbands(self, subcarriers: Integers) -> Integers:
        """The one that each subcarrier lies in."""
        return self._edges.searchsorted(subcarriers // SUBCARRIERS_PER_BLOCK, "right")

    def forecast(self, samples: Samples) -> Forecast:
        """The first codeword's. It is certain, and has no phase and no modes."""
        subbands = self.subbands(samples.subcarriers)
        users = len(self.snr)
        seen = -1

        everybody = np.arange(users)

        def read_report(symbol: int, outputs: Outputs) -> None:
            nonlocal seen
            if seen != self.changes:
                seen = self.changes
                outputs.cnr[:] = self.snr[everybody, self.rank - 1, 0][:, subbands]

        def estimate(snr: Floats, places: Integers) -> tuple[Complexes, Floats]:
            power = forecast.cnr[:, places] / (self.antennas.pairs * snr[:, None])
            gains = np.sqrt(power)[None, :, None, None] * np.ones((*self.antennas, 1), complex)
            return gains, np.zeros(gains.shape)

        basis = Basis(np.zeros((1, 2, 0, subbands.size)), np.zeros(users, np.int64))
        forecast = Forecast(Gaussian.blank(basis, 1, self.antennas, np.ones(users)), estimate)
        forecast.add_step(read_report)
        return forecast


@kernel(allocates=False)
def _read_report(
    wideband: Integers,
    offsets: Integers,
    rank: Integers,
    levels: Floats,
    cqi: Integers,
    snr: Floats,
    mean_cqi: Floats,
) -> None:
    """Fill the last three from a report's first three. `levels` is the SNR of each CQI."""
    _, codewords, subbands = cqi.shape
    for m in range(rank.size):
        better, total = 0, 0
        for codeword in range(codewords):
            total += max(wideband[m, codeword], 0)
            if wideband[m, codeword] > wideband[m, better]:
                better = codeword
        mean_cqi[m] = total / codewords
        for band in range(subbands):
            for codeword in range(codewords):
                offset = offsets[m, codeword, band] if offsets.size else 0
                own = min(max(wideband[m, codeword] + offset, 0), levels.size - 1)
                is_silent = wideband[m, codeword] == SILENT
                cqi[m, codeword, band] = 0 if is_silent else own
                snr[m, -1, codeword, band] = 0.0 if is_silent else levels[own]
            one_layer = snr[m, -1, better, band] * rank[m]
            for codeword in range(codewords):
                if codewords == 2 and rank[m] == 1:
                    snr[m, 1, codeword, band] /= 2
                snr[m, 0, codeword, band] = one_layer
