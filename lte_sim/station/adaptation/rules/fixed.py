"""One MCS, whatever the channel. This is the shortest rule to copy."""

from typing import NamedTuple

from lte_sim.station.adaptation.base import Options
from lte_sim.station.adaptation.block import CandidateBlock
from lte_sim.support.compiled import method


class Fixed(NamedTuple):
    mcs: int

    @classmethod
    def of(cls, options: Options) -> "Fixed":
        return cls(options.mcs or 0)

    @method
    def choose_mcs(self, block: CandidateBlock) -> int:
        return self.mcs
