"""What users' own code is told of a link of transport blocks. It is knowledge alone."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lte_sim.phy.messages.acknowledgement import Acknowledgements
from lte_sim.station.adaptation.block_rates import BlockRates
from lte_sim.station.adaptation.transport_blocks import BlockAdaptation
from lte_sim.support.arrays import Floats, Integers, Records, record_type

_ACK = record_type(
    user=int,
    codeword=int,
    rank=int,
    mcs=int,
    attempt=int,
    decoded=bool,
    sent_s=float,
    at_highest=bool,
)


@dataclass
class LinkFacts:
    """Copies of what a base station knew, from which a view's fields follow when they are read."""

    cell: int
    symbol_s: float
    slot_s: float
    mcs_count: int
    codewords: int
    users: Integers  # Those of the view's rows.
    heard: list[Acknowledgements]  # They hold the answers to all cells.
    every_advised_rank: Integers
    every_fixed_rank: Integers
    every_report_age_s: Floats
    every_head_bits: Floats
    row_cqis: Integers | None  # (rows, codewords, subbands), with CQI feedback.
    column_subbands: Integers

    @cached_property
    def acks(self) -> Records:
        rows = []
        for slot in self.heard:
            records, sent_s = slot.records, slot.sent_at * self.symbol_s
            is_own = (records["attempt"] > 0) & (records["cell"] == self.cell)
            for user, codeword in np.argwhere(is_own.T):
                ack = records[codeword, user]
                block = user, codeword, ack.rank, ack.mcs, ack.attempt
                rows.append((*block, not ack.is_nack, sent_s, ack.at_highest > 0))
        return np.array(rows, _ACK).view(np.recarray)

    @cached_property
    def cqi(self) -> Integers | None:
        return None if self.row_cqis is None else self.row_cqis[:, 0, self.column_subbands]

    @cached_property
    def report_age_s(self) -> Floats:
        return self.every_report_age_s[self.users]

    @cached_property
    def rank(self) -> Integers:
        fixed = self.every_fixed_rank
        return np.where(fixed, fixed, self.every_advised_rank)[self.users]

    @cached_property
    def head_bits(self) -> Floats:
        return self.every_head_bits[self.users]


class LinkView:
    """For one plug-in in one cell. `rates` are those of that cell's scheduler."""

    def __init__(self, link: BlockAdaptation, cell: int, rates: BlockRates) -> None:
        self._link, self.rates, self._cell = link, rates, cell
        self.ranks = link.knowledge.transmission.ranks
        self.most_layers = self.ranks[-1] // link.codewords  # In one block.
        self.mcs_count = link.every_mcs.size
        self.transmissions = range(1, link.tables[0].transmissions + 1)
        self._reports = reports = link.knowledge.reports
        starts = link.edges[:-1]
        self._subbands = reports.subbands(starts) if reports else np.zeros_like(starts)
        self._inbox = link.ack_handler.open_inbox(cell)

    def facts(self, users: Integers, resources: Integers) -> LinkFacts:
        """With the ACKs that were heard since the last call."""
        knowledge, heard = self._link.knowledge, self._inbox.copy()
        state = knowledge.users
        self._inbox.clear()
        return LinkFacts(
            cell=self._cell,
            symbol_s=state.symbol_s,
            slot_s=state.step * state.symbol_s,
            mcs_count=self.mcs_count,
            codewords=self._link.codewords,
            users=users,
            heard=heard,
            every_advised_rank=self._link.rank.copy(),
            every_fixed_rank=self.rates.fixed.rank.copy(),
            every_report_age_s=knowledge.report_age(state.symbol) * state.symbol_s,
            every_head_bits=knowledge.multiplexer.buffers.head_bits.copy(),
            row_cqis=self._reports.cqi.take(users, 0) if self._reports else None,
            column_subbands=self._subbands[resources],
        )

    def rank_of(self, users: Integers | int) -> Integers:
        """The one that is advised, unless a `Decision` has fixed it."""
        fixed = self.rates.fixed.rank[users]
        return np.where(fixed, fixed, self._link.rank[users])
