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
from lte_sim.support.arrays import read_only


class _SymbolStation(BaseStation):
    def __init__(self, parts: StationParts, link: LinkAdaptation) -> None:
        users, multiplexer = parts.knowledge.users, parts.knowledge.multiplexer
        subcarriers = link.width.size
        self._waiting = np.zeros((1, users.count), bool)
        waiting = read_only(self._waiting) if multiplexer.is_shared else users.queues.has_data[None]
        view = CellView(
            cell=0,
            users=users,
            link=link,
            multiplexer=multiplexer,
            waiting=waiting[0],
            waiting_flows=multiplexer.waiting_flows(waiting)[0],
            is_taken=np.zeros(subcarriers, bool),
            taken=Assignment.idle(subcarriers),
            retransmitted=np.zeros((0, users.count), BLOCK),
        )
        super().__init__(parts, link, [view])

    def observe(self, symbol: int) -> Sequence[CellView]:
        self.users.begin_step(symbol)
        self.link.update(symbol)
        if self.multiplexer.is_shared:
            self._waiting[0] = self.users.present
            self.multiplexer.select(self._waiting, self.link.band, self.views[0].retransmitted)
        return self.views


class CapacityStation(_SymbolStation):
    """It sends at no set rate, so it counts the bits that it hears to have got through."""

    def __init__(self, parts: StationParts) -> None:
        super().__init__(parts, CapacityAdaptation(parts.knowledge))

    def schedule(self, views: Sequence[CellView]) -> SymbolGrant:
        return self.schedulers[0].schedule(views[0])

    def hear(self, acks: Acknowledgements) -> None:
        self.users.throughput.add(acks.decoded_bits)
        if self.multiplexer.is_shared:
            self.multiplexer.fill_symbol(acks.sent_at, acks.decoded_bits)
            self.multiplexer.hear(acks)


class DiscreteStation(_SymbolStation):
    link: CqiAdaptation

    def __init__(self, parts: StationParts) -> None:
        super().__init__(parts, CqiAdaptation(parts.knowledge))

    def schedule(self, views: Sequence[CellView]) -> SymbolGrant:
        grant = self.schedulers[0].schedule(views[0])
        self.link.ack_handler.efficiency.add(grant.payload, self.link.expected_bits)
        self.users.throughput.add(grant.payload)
        self.multiplexer.fill_symbol(self.users.symbol, grant.payload)
        return grant

    def hear(self, acks: Acknowledgements) -> None:
        self.link.ack_handler.hear(acks)
        self.multiplexer.hear(acks)
