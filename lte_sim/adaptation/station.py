"""What link adaptation on transport blocks tells users' own code. It is knowledge alone."""

from typing import Any

import numpy as np

from lte_sim.adaptation.block import Tables, failures, make_block
from lte_sim.adaptation.layers import Estimate, Question
from lte_sim.adaptation.transport_blocks import BlockAdaptation
from lte_sim.allocation.request import Assignment
from lte_sim.arrays import Floats, Integers, Records, record_type
from lte_sim.compiled import bind, kernel
from lte_sim.grant import Acknowledgements, block_samples

_ACK = record_type(
    user=int, codeword=int, rank=int, mcs=int, attempt=int, decoded=bool, sent_s=float
)


class BlockStation:
    """A `scheduling.view.Station`, for one plug-in in one cell."""

    def __init__(self, adaptation: BlockAdaptation, cell: int) -> None:
        self._adaptation, self._tables = adaptation, adaptation.tables
        self._knowledge = knowledge = adaptation.knowledge
        self.orders, self.ranks = adaptation.orders, knowledge.transmission.ranks
        self.mcs_count = self._tables.code.formats.shape[1]
        self._blocks, self._reports = np.diff(knowledge.frame.grid.group_edges), knowledge.reports
        if self._reports:
            self._subbands = self._reports.subbands(adaptation.edges[:-1])
        self._room = np.zeros(2 * self._blocks.size, _ACK)
        self._heard: list[Records] = []
        self._list, self._failures = bind(_list, cell, self._room), bind(_failures, self._tables)
        adaptation.trust.listeners.append(self._hear)

    def facts(self, users: Integers, resources: Integers) -> dict[str, Any]:
        state, reports, heard = (
            self._knowledge.users,
            self._reports,
            self._heard or [self._room[:0]],
        )
        self._heard = []
        return {
            "acks": (heard[0] if len(heard) == 1 else np.concatenate(heard)).view(np.recarray),
            "cqi": reports.cqi[users, 0][:, self._subbands[resources]] if reports else None,
            "report_age_s": self._knowledge.report_age(state.symbol)[users] * state.symbol_s,
            "rank": self.rank_of(users),
            "head_bits": state.queues.head_bits[users],
        }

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
        return self._failures(estimate, question, assignment, user, mcs, rank)

    def _hear(self, heard: Acknowledgements) -> None:
        users = self._knowledge.users
        sent_s = (users.symbol - heard.age * users.step) * users.symbol_s
        if count := self._list(heard.records, sent_s):
            self._heard.append(self._room[:count].copy())


@kernel(allocates=False)
def _list(cell: int, rows: Records, records: Records, sent_s: float) -> int:
    """Put this cell's acknowledgements in the first `rows`, and return how many there are."""
    count = 0
    for m in range(records.shape[1]):
        for codeword, heard in enumerate(records[:, m]):
            if heard.attempt and heard.cell == cell:
                row, count = rows[count], count + 1
                row.user, row.codeword, row.rank, row.mcs = m, codeword, heard.rank, heard.mcs
                row.attempt, row.decoded, row.sent_s = heard.attempt, not heard.failed_bits, sent_s
    return count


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
    chances = np.empty((rank, mcs.size))
    for layer in range(rank):
        mean, drawn = estimate.mean[rank - 1, layer], estimate.drawn[rank - 1, layer]
        block = make_block(tables, mean, drawn, places, 1.0)
        for i in range(mcs.size):
            chances[layer, i], _ = failures(block, mcs[i])
    return chances
