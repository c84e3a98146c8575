"""A CQI report, and what both ends agree that it means (TS 36.213, 7.2)."""

from typing import NamedTuple

import numpy as np

from lte_sim.arrays import Floats, Integers, Records
from lte_sim.coding.formats import cqi_formats
from lte_sim.coding.information import modulations, snr_at
from lte_sim.standards.cqi import subband_edges

FEEDBACKS = ("channel", "subband-cqi", "wideband-cqi")
LEAST_OFFSET, MOST_OFFSET = -1, 2
_REFERENCE_ELEMENTS = 120  # In a resource block, with three control symbols.


class CqiReport(NamedTuple):
    wideband: Integers  # (users,): 4 bits, from 0 to 15.
    offsets: Integers  # (users, subbands): 2 bits each. There are none with wideband feedback.


class CqiFormat(NamedTuple):
    edges: Integers  # Of the subbands, in resource blocks. Empty with wideband feedback.
    blocks: Records  # The reference blocks, as (the subbands and then the band, CQI 1 to 15).
    resource_blocks: int

    @classmethod
    def of(cls, feedback: str, resource_blocks: int) -> "CqiFormat":
        edges = np.array(subband_edges(resource_blocks))
        edges = edges if feedback == "subband-cqi" and edges.size > 2 else edges[:0]
        sizes = np.append(np.diff(edges), resource_blocks)
        return cls(edges, cqi_formats(_REFERENCE_ELEMENTS * sizes.astype(float)), resource_blocks)

    @property
    def thresholds(self) -> Floats:
        """The flat SNR at which the whole band just earns CQI 1 to 15."""
        return np.array(
            [snr_at(b["threshold"], modulations()[b["modulation"]]) for b in self.blocks[-1]]
        )
