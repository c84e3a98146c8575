"""What link adaptation on transport blocks tells users' own code. It is knowledge alone."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lte_sim.phy.messages.assignment import Assignment
from lte_sim.phy.messages.grant import Acknowledgements, block_samples, split_layers
from lte_sim.station.adaptation.block import Tables, failures
from lte_sim.station.adaptation.layers import Estimate, Question, codeword_block
from lte_sim.station.adaptation.transport_blocks import BlockAdaptation
from lte_sim.support.arrays import Floats, Integers, Records, record_type
from lte_sim.support.compiled import bind, kernel

_ACK = record_type(
    user=int, codeword=int, rank=int, mcs=int, attempt=int, decoded=bool, sent_s=float
)


@dataclass
class _Facts:
    """Copies of what a base station knew, from which a view's fields follow when they are read."""

    cell: int
    users: Integers
    heard: list[tuple[float, Records]]  # Each slot's time, and its acknowledgements in all cells.
    advised: Integers  # These four have a value for every user.
    ordered: Integers
    ages_s: Floats
    heads: Floats
    reported: tuple[Integers, Integers] | None  # The rows' CQIs by subband, and each column's.

    @cached_property
    def acks(self) -> Records:
        rows = []
        for sent_s, records in self.heard:
            is_own = (records["attempt"] > 0) & (records["cell"] == self.cell)
            for user, codeword in np.argwhere(is_own.T):
                own = records[codeword, user]
                rows.append(
                    (user, codeword, own.rank, own.mcs, own.attempt, not own.failed_bits, sent_s)
                )
        return np.array(rows, _ACK).view(np.recarray)

    @cached_property
    def cqi(self) -> Integers | None:
        return self.reported[0][:, 0, self.reported[1]] if self.reported else None

    @cached_property
    def report_age_s(self) -> Floats:
        return self.ages_s[self.users]

    @cached_property
    def rank(self) -> Integers:
        return np.where(self.ordered, self.ordered, self.advised)[self.users]

    @cached_property
    def head_bits(self) -> Floats:
        return self.heads[self.users]


class BlockStation:
    """A `scheduling.view.Station`, for one plug-in in one cell."""

    def __init__(self, adaptation: BlockAdaptation, cell: int) -> None:
        self._adaptation, self._cell = adaptation, cell
        self._knowledge = knowledge = adaptation.knowledge
        self.orders, self.ranks = adaptation.orders, knowledge.transmission.ranks
        self.mcs_count = self._tables.code.formats.shape[1]
        self._blocks, self._reports = np.diff(knowledge.frame.grid.group_edges), knowledge.reports
        if self._reports:
            self._subbands = self._reports.subbands(adaptation.edges[:-1])
        self._heard: list[tuple[float, Records]] = []
        self._has_sent, self._failures = bind(_has_sent, cell), bind(_failures)
        adaptation.trust.listeners.append(self._hear)

    @property
    def _tables(self) -> Tables:
        return self._adaptation.tables[self._adaptation.kind]

    def facts(self, users: Integers, resources: Integers) -> _Facts:
        state, reports, heard = self._knowledge.users, self._reports, self._heard
        self._heard = []
        return _Facts(
            cell=self._cell,
            users=users,
            heard=heard,
            advised=self._adaptation.rank.copy(),
            ordered=self.orders.rank.copy(),
            ages_s=self._knowledge.report_age(state.symbol) * state.symbol_s,
            heads=state.queues.head_bits.copy(),
            reported=(reports.cqi.take(users, 0), self._subbands[resources]) if reports else None,
        )

    def rank_of(self, users: Integers | int) -> Integers:
        ordered = self.orders.rank[users]
        return np.where(ordered, ordered, self._adaptation.rank[users])

    def ahead(self, steps: int) -> tuple[Floats, Floats]:
        return self._adaptation.foresee(steps)

    def block_bits(self, resources: Integers, mcs: Integers) -> Floats:
        return self._tables.code.formats["bits"][self._blocks[resources].sum(), mcs]

    def failures(self, user: int, resources: Integers, mcs: Integers, rank: int) -> Floats:
        assignment = Assignment.idle(self._blocks.size)
        assignment.user[resources], assignment.power[resources] = user, 1.0
        asked = np.arange(self._knowledge.users.count) == user
        question = Question(asked, self._tables.per_block * self._knowledge.frame.grid.group_edges)
        estimate = self._adaptation.layers.estimate(question, assignment)
        return self._failures(self._tables, estimate, question, assignment, user, mcs, rank)

    def _hear(self, heard: Acknowledgements) -> None:
        if self._has_sent(heard.records):
            users = self._knowledge.users
            sent_s = (users.symbol - heard.age * users.step) * users.symbol_s
            self._heard.append((sent_s, heard.records))


@kernel(allocates=False)
def _has_sent(cell: int, records: Records) -> bool:
    count = 0
    for row in records:
        for heard in row:
            count += heard.attempt > 0 and heard.cell == cell
    return count > 0


@kernel
def _failures(
    tables: Tables,
    estimate: Estimate,
    question: Question,
    assignment: Assignment,
    m: int,
    mcs: Integers,
    rank: int,
) -> Floats:
    places, _ = block_samples(assignment, m, question.edges)
    chances = np.empty((split_layers(rank, tables.codewords)[0], mcs.size))
    for codeword in range(len(chances)):
        block = codeword_block(tables, estimate, rank, codeword, places, 1.0)
        for i in range(mcs.size):
            chances[codeword, i], _ = failures(block, mcs[i])
    return chances
