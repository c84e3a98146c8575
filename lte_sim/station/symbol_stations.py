"""The base stations of the links that decide every symbol. They have one cell, and no HARQ."""

from collections.abc import Sequence

import numpy as np

from lte_sim.phy.messages.acknowledgement import Acknowledgements
from lte_sim.phy.messages.assignment import Assignment
from lte_sim.phy.messages.grant import BLOCK, SymbolGrant
from lte_sim.station.adaptation.base import LinkAdaptation
from lte_sim.station.adaptation.per_symbol import CapacityAdaptation, CqiAdaptation
from lte_sim.station.base_station import BaseStation, StationParts
from lte_sim.station.schedulers.interface import CellView


class CapacityStation(BaseStation):
    """It sends at no set rate, so it counts the bits that it hears to have got through."""

    def __init__(self, parts: StationParts) -> None:
        link = CapacityAdaptation(parts.knowledge)
        super().__init__(parts, link, [_only_view(link)])

    def schedule(self, views: Sequence[CellView]) -> SymbolGrant:
        return self.schedulers[0].schedule(views[0])

    def hear(self, acks: Acknowledgements) -> None:
        self.users.throughput.add(acks.decoded_bits)


class DiscreteStation(BaseStation):
    link: CqiAdaptation

    def __init__(self, parts: StationParts) -> None:
        link = CqiAdaptation(parts.knowledge)
        super().__init__(parts, link, [_only_view(link)])

    def schedule(self, views: Sequence[CellView]) -> SymbolGrant:
        grant = self.schedulers[0].schedule(views[0])
        self.link.ack_handler.efficiency.add(grant.payload, self.link.expected_bits)
        self.users.throughput.add(grant.payload)
        return grant

    def hear(self, acks: Acknowledgements) -> None:
        self.link.ack_handler.hear(acks)


def _only_view(link: LinkAdaptation) -> CellView:
    users, subcarriers = link.knowledge.users, link.width.size
    return CellView(
        cell=0,
        users=users,
        link=link,
        waiting=users.queues.has_data,
        is_taken=np.zeros(subcarriers, bool),
        taken=Assignment.idle(subcarriers),
        retransmitted=np.zeros((0, users.count), BLOCK),
    )
