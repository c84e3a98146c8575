"""The base station of LTE and NR, which sends transport blocks in each slot."""

from collections.abc import Sequence

import numpy as np

from lte_sim.phy.messages.acknowledgement import Acknowledgements
from lte_sim.phy.messages.grant import Grant
from lte_sim.station.adaptation.transport_blocks import BlockAdaptation
from lte_sim.station.base_station import BaseStation, StationParts
from lte_sim.station.commit import GrantWriter
from lte_sim.station.harq import Harq
from lte_sim.station.schedulers.interface import CellView
from lte_sim.station.users import Cells
from lte_sim.support.arrays import Flags, Floats, Integers, read_only
from lte_sim.support.compiled import bind, kernel


class BlockStation(BaseStation):
    link: BlockAdaptation

    def __init__(self, parts: StationParts) -> None:
        users, frame = parts.knowledge.users, parts.knowledge.frame
        link, multiplexer = BlockAdaptation(parts.knowledge), parts.knowledge.multiplexer
        self._harq = Harq(
            clock=parts.clock,
            frame=frame,
            users=users,
            codewords=link.codewords,
            cnr=link.resource_csi.cnr,
            is_held_back=multiplexer.is_held_back,
            on_abandon=parts.on_abandon,
        )
        self._waiting = np.zeros((users.cells.total, users.count), bool)
        self._find_waiting = bind(_find_waiting)
        waiting, retransmissions = read_only(self._waiting), self._harq.retransmissions
        self._writer = GrantWriter(link, waiting, self._harq.process_free_at)
        views = [
            CellView(
                cell=cell,
                users=users,
                link=link,
                multiplexer=multiplexer,
                waiting=waiting[cell],
                waiting_flows=multiplexer.waiting_flows(waiting)[cell],
                is_taken=retransmissions.is_taken[cell],
                taken=retransmissions.assignment.of(cell),
                retransmitted=retransmissions.blocks,
            )
            for cell in range(users.cells.total)
        ]
        super().__init__(parts, link, views)

    def observe(self, symbol: int) -> Sequence[CellView]:
        """Retransmissions go first, and the views show what they have taken."""
        harq, multiplexer = self._harq, self.multiplexer
        self.users.begin_step(symbol)
        self.link.update(symbol)
        self._find_waiting(
            multiplexer.may_have_data, self.users.cells, harq.process_free_at, symbol, self._waiting
        )
        harq.place_retransmissions(symbol)
        multiplexer.select(self._waiting, self.link.band, harq.retransmissions.blocks)
        return self.views

    def schedule(self, views: Sequence[CellView]) -> Grant:
        symbol = self.users.symbol
        rows = [self.schedulers[view.cell].schedule(view) for view in views]
        grant = self._writer.commit(self.link.kind, self._harq.retransmissions, rows)
        self.multiplexer.fill_blocks(symbol, grant)
        self._harq.keep(symbol, grant)
        self.users.throughput.add(self.link.record_grant(grant))
        return grant

    def hear(self, acks: Acknowledgements) -> None:
        self._harq.hear(acks)
        self.link.ack_handler.hear(acks)
        self.multiplexer.hear(acks)

    def restart(self, users: Integers) -> None:
        self.link.ack_handler.outer_loop.restart(users)


@kernel(allocates=False)
def _find_waiting(
    has_data: Flags, cells: Cells, process_free_at: Floats, symbol: int, waiting: Flags
) -> None:
    """Fill who can be sent a new block, as (cells, users)."""
    for cell in range(len(waiting)):
        for m in range(has_data.size):
            waiting[cell, m] = False
    for m, free_at in enumerate(process_free_at):
        has_process = False
        for free_symbol in free_at:
            has_process |= free_symbol <= symbol
        waiting[cells.serving[m], m] = has_data[m] and cells.attached[m] and has_process
