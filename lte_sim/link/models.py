"""The link models, by their names in a scenario."""

from lte_sim.link.capacity import CapacityLink
from lte_sim.link.discrete import DiscreteLink
from lte_sim.link.transport_block.link import BlockLink

Model = type[CapacityLink | DiscreteLink | BlockLink]
LINK_MODELS: dict[str, Model] = {
    "capacity": CapacityLink,
    "discrete": DiscreteLink,
    "transport-block": BlockLink,
}
