"""The highest MCS that the forecast's mean allows, after the outer loop's offset."""

from typing import NamedTuple

from lte_sim.station.adaptation.base import Options
from lte_sim.station.adaptation.block import NO_MCS, CandidateBlock, fall_back, highest_mcs
from lte_sim.support.compiled import method


class ByThreshold(NamedTuple):
    by_code_block: bool  # Whether each code block must meet the target, or only their mean.
    falls_back: bool

    @classmethod
    def of(cls, options: Options, falls_back: bool = False) -> "ByThreshold":
        return cls(options.cqi_mapping == "bler", falls_back)

    @method
    def choose_mcs(self, block: CandidateBlock) -> int:
        mcs = highest_mcs(block, block.gain, self.by_code_block)
        return fall_back(block) if mcs == NO_MCS and self.falls_back else mcs
