"""The link models, by their names in a scenario."""

from lte_sim.radio.links.capacity import CapacityLink
from lte_sim.radio.links.discrete import DiscreteLink
from lte_sim.radio.links.transport_block import BlockLink

Model = type[CapacityLink | DiscreteLink | BlockLink]
LINK_MODELS: dict[str, Model] = {
    "capacity": CapacityLink,
    "discrete": DiscreteLink,
    "transport-block": BlockLink,
}
