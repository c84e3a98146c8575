"""The keys of the air interface: [carrier], [csi] and [link]."""

from typing import Annotated

from lte_sim.phy.coding.grid import NARROW_BLOCKS
from lte_sim.phy.coding.ldpc import MCS_TABLES
from lte_sim.phy.mimo.antennas import Antennas
from lte_sim.phy.mimo.correlation import CORRELATIONS
from lte_sim.phy.standards.numerology import (
    PAPER,
    Numerology,
    lte,
    lte_bandwidths,
    nr,
    nr_bandwidths,
)
from lte_sim.scenario import validators
from lte_sim.scenario.link_models import LINK_MODELS, LinkModel
from lte_sim.scenario.schema.table import Table
from lte_sim.scenario.validators import choice, flag, number, whole
from lte_sim.station.harq import HARQ_KINDS

_BANDWIDTHS_MHZ = sorted({*lte_bandwidths(), *nr_bandwidths(15), *nr_bandwidths(30)})


class Carrier(Table):
    numerology: Annotated[str, choice(["paper", "lte", "nr"])] = "paper"
    bandwidth_mhz: Annotated[float | None, validators.among(_BANDWIDTHS_MHZ)] = None
    resource_blocks: Annotated[int | None, whole(1, 273)] = None
    control_symbols: Annotated[int, whole(1, 4)] = 2
    broadcast_signals: Annotated[bool, flag()] = True
    frequency_ghz: Annotated[float, number(0.1, 100, "GHz")] = 2.6
    subcarrier_spacing_khz: Annotated[int, validators.among([15, 30])] = 15
    tdd_pattern: Annotated[str | None, validators.tdd_pattern()] = None
    special_symbols: Annotated[int, whole(4, 13)] = 10
    dmrs_symbols: Annotated[int, whole(1, 4)] = 2

    @property
    def is_nr(self) -> bool:
        return self.numerology == "nr"

    @property
    def pattern(self) -> str:
        """A letter for each slot: D is downlink, S special and U uplink. FDD is "D" alone."""
        return (self.is_nr and self.tdd_pattern) or "D"

    @property
    def bandwidths(self) -> dict[float, int]:
        """The resource blocks of each bandwidth in MHz that its standard has."""
        if self.is_nr:
            return nr_bandwidths(self.subcarrier_spacing_khz)
        return {mhz: int(row["n_rb"]) for mhz, row in lte_bandwidths().items()}

    @property
    def grid(self) -> Numerology:
        if self.numerology == "paper":
            return PAPER
        mhz = self._mhz
        if self.is_nr:
            return nr(self.subcarrier_spacing_khz, self.resource_blocks or self.bandwidths[mhz])
        return lte(mhz, self.resource_blocks)

    @property
    def whole_blocks(self) -> int:
        """The resource blocks of the bandwidth, however many of them are used."""
        return self.bandwidths[self._mhz]

    @property
    def _mhz(self) -> float:
        """A bandwidth that the standard lacks is refused by a check, which needs a grid first."""
        return self.bandwidth_mhz if self.bandwidth_mhz in self.bandwidths else 10.0

    @property
    def is_narrow(self) -> bool:
        """Whether LTE gives it 2 to 4 control symbols, in place of 1 to 3."""
        return self.grid.blocks <= NARROW_BLOCKS and not self.is_nr


class AntennaKeys(Table):
    transmit: Annotated[int, validators.among([1, 2, 4, 8])] = 1
    receive: Annotated[int, validators.among([1, 2, 4])] = 1
    correlation: Annotated[str, choice(CORRELATIONS)] = "low"
    row_m: Annotated[tuple[float, ...] | None, validators.row()] = None
    row_correlation: Annotated[float, number(0, 1)] = 0.95

    @property
    def shape(self) -> Antennas:
        return Antennas(self.receive, self.transmit)


class Receiver(Table):
    estimation: Annotated[str, choice(["perfect", "pilots"])] = "perfect"
    inter_carrier_interference: Annotated[bool, flag()] = False
    rejects_interference: Annotated[bool, flag()] = False

    @property
    def is_impaired(self) -> bool:
        return self.estimation != "perfect" or self.inter_carrier_interference


class Csi(Table):
    pilot_spacing_symbols: Annotated[int, whole(1, 1000)] = 7
    predictor_order: Annotated[int, whole(1, 32)] = 4
    feedback_delay_ms: Annotated[float, number(0, 100, "ms")] = 0.0
    report_period_ms: Annotated[float, number(0.5, 160, "ms")] = 5
    pilot_snr_offset_db: Annotated[float, number(-60, 100, "dB")] = 0.0


class Link(Table):
    model: Annotated[str, choice(LINK_MODELS)] = "capacity"
    cqi_mapping: Annotated[str | tuple[float, ...], validators.cqi_mapping()] = "bler"
    mcs_table: Annotated[str, choice(MCS_TABLES)] = "64qam"
    harq: Annotated[str, choice(HARQ_KINDS)] = "chase"
    max_transmissions: Annotated[int, whole(1, 8)] = 4
    harq_round_trip_ms: Annotated[float | None, number(0.5, 20, "ms")] = None
    processing_ms: Annotated[float, number(0, 1000, "ms")] = 0.0
    reordering_ms: Annotated[float, number(0, 3000, "ms")] = 50.0

    @property
    def kind(self) -> LinkModel:
        return LINK_MODELS[self.model]
