"""A CQI report, and what both ends agree that it means (TS 36.213, 7.2; TS 38.214, 5.2)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lte_sim.phy.coding.frame import Frame
from lte_sim.phy.coding.information import equivocation_at, snr_at
from lte_sim.phy.mimo.transmission import Transmission
from lte_sim.support.arrays import Floats, Integers, Records

FEEDBACKS = ("channel", "subband-cqi", "wideband-cqi")
LEAST_OFFSET, MOST_OFFSET = -1, 2
SILENT = -1


class CqiReport(NamedTuple):
    wideband: Integers  # (users, codewords): from 0 to 15, or SILENT if the handset sent nothing.
    offsets: Integers  # (users, codewords, subbands). There are none with wideband feedback.
    rank: Integers  # (users,)
    pmi: Integers  # (users, bands): places in that rank's codebook, if there is one.


class CqiFormat(NamedTuple):
    edges: Integers  # Of the subbands, in resource blocks. Empty with wideband feedback.
    blocks: Records  # The reference blocks, as (the subbands and then the band, CQI 1 to 15).
    resource_blocks: int
    thresholds: Floats  # The flat SNR at which the whole band just earns CQI 1 to 15.

    def bits(self, transmission: Transmission, codewords: int) -> Floats:
        """The size of a report at rank 1 and at rank 2 (TS 36.212, 5.2.2.6)."""
        cqi = 4.0 + 2 * max(self.edges.size - 1, 0)
        rank = float(len(transmission.ranks) > 1)
        mode = transmission.mode
        bands = transmission.edges.size - 1
        if not mode.codebook:
            return np.full(2, rank + cqi)
        by_rank = mode.codebook(transmission.antennas.transmit).round(6) + 0j  # No negative zeros.
        whole = np.log2([len({matrix.tobytes() for matrix in own}) for own in by_rank])
        each_band = np.log2(mode.subband_choices) if mode.subband_choices else whole
        return rank + cqi * np.array([1, codewords]) + whole + each_band * (bands - 1)

    @classmethod
    def of(cls, feedback: str, frame: Frame, thresholds: Sequence[float] | None) -> "CqiFormat":
        """A link that has `thresholds` of its own is reported on by them, and not by the curves."""
        edges, resource_blocks = frame.grid.subband_edges, frame.grid.blocks
        edges = edges if feedback == "subband-cqi" and edges.size > 2 else edges[:0]
        sizes = np.append(np.diff(edges), resource_blocks)
        blocks = frame.coding.cqi_formats(sizes.astype(float))
        kinds = frame.code.modulations[blocks["modulation"][-1]]
        if thresholds is None:
            thresholds = list(map(float, map(snr_at, blocks["threshold"][-1], kinds)))
        else:
            least = np.array(thresholds) * (1 - 1e-5)  # The handset works in single precision.
            limits = list(map(equivocation_at, least, kinds))
            blocks["safe"] = blocks["hopeless"] = blocks["threshold"] = limits
        return cls(edges, blocks, resource_blocks, np.array(thresholds))
