"""The MCS with the most expected bits per transmission, over the forecast's error."""

import math
from typing import NamedTuple

from lte_sim.station.adaptation.base import Options
from lte_sim.station.adaptation.block import (
    NO_MCS,
    CandidateBlock,
    failures,
    fall_back,
    goodput,
    highest_mcs,
)
from lte_sim.support.compiled import method

_MOST_ERRORS = 0.5  # HARQ would reward still more, at the price of delay.


class ByGoodput(NamedTuple):
    max_error_rate: float
    falls_back: bool

    @classmethod
    def of(cls, options: Options) -> "ByGoodput":
        """A cap that was asked for is kept, even if the user then gets nothing."""
        return cls(options.max_error_rate or _MOST_ERRORS, options.max_error_rate is None)

    @method
    def choose_mcs(self, block: CandidateBlock) -> int:
        """Search down, and then up, from the MCS that the mean allows."""
        start = max(highest_mcs(block, 1.0, False), 0)
        best, most, too_risky = NO_MCS, 0.0, False
        for direction in (-1, 1):
            mcs = start + (direction > 0)
            while 0 <= mcs < block.formats.size and block.formats[mcs].bits >= most:
                if too_risky and direction > 0:
                    break
                first, second = failures(block, mcs)
                bits = goodput(block.tables, block.formats[mcs].bits, first, second)
                if first > self.max_error_rate:
                    # So is every higher MCS, unless this one's code rate is too high to decode.
                    too_risky |= block.formats[mcs].midpoint < math.inf
                elif bits >= most:
                    best, most = mcs, bits
                mcs += direction
        return fall_back(block) if best == NO_MCS and self.falls_back else best
