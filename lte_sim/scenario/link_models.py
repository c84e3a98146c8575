"""The link models, by their names in a scenario.

An entry pairs a base station with a radio, and says all that the rest of the package needs to know.
"""

from typing import NamedTuple

from lte_sim.radio.links.base import Radio
from lte_sim.radio.links.capacity import CapacityRadio
from lte_sim.radio.links.discrete import DiscreteRadio
from lte_sim.radio.links.transport_block import BlockRadio
from lte_sim.station.block_station import BlockStation
from lte_sim.station.symbol_stations import CapacityStation, DiscreteStation
from lte_sim.traffic.payloads import BlockPayloads, DiscretePayloads, Payloads


class LinkModel(NamedTuple):
    station: type[CapacityStation | DiscreteStation | BlockStation]
    radio: type[Radio]
    payloads: type[Payloads]
    description: str  # A report says "Throughput is that of" this.
    reads: frozenset[str]  # The keys that can change its results, of those that not all read.
    columns: frozenset[str] = frozenset()  # The optional groups of log columns.
    has_slots: bool = False  # Whether it decides once a slot, and not on every symbol.
    needs_blocks: bool = False  # Whether its carrier must have resource blocks.
    has_networks: bool = False  # Whether it can serve more than one cell.
    has_layers: bool = False  # Whether it has transmission modes, and a real handset.
    rate_index: str = ""  # What the logs' `mcs` counts.
    caveat: str = ""  # Shown beside its results.


LINK_MODELS = {
    "capacity": LinkModel(
        CapacityStation,
        CapacityRadio,
        Payloads,
        description="the capacity bound",
        reads=frozenset({"method"}),
        caveat=(
            "Throughput is the capacity bound, log2(1 + SNR), which no real link reaches and which "
            "hides most of the cost of stale CSI. For LTE's rates, set link.model = "
            '"transport-block".'
        ),
    ),
    "discrete": LinkModel(
        DiscreteStation,
        DiscreteRadio,
        DiscretePayloads,
        description="LTE's CQI rates, chosen for each subcarrier and symbol",
        reads=frozenset({"cqi_mapping", "rate_control"}),
        columns=frozenset({"rates"}),
        rate_index="CQI",
    ),
    "transport-block": LinkModel(
        BlockStation,
        BlockRadio,
        BlockPayloads,
        description="transport blocks, scheduled in every slot",
        reads=frozenset({"rate_control", "harq"}),
        columns=frozenset({"rates", "harq"}),
        has_slots=True,
        needs_blocks=True,
        has_networks=True,
        has_layers=True,
        rate_index="MCS",
    ),
}
