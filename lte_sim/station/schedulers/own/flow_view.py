"""What users' own code is told of each flow."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lte_sim.station.flows import FlowTerms
from lte_sim.station.schedulers.interface import CellView
from lte_sim.support.arrays import Floats, Integers, Records


@dataclass
class FlowFacts:
    """Copies of what a base station knew. The `records` are worked out only if they are read."""

    terms: FlowTerms
    users: Integers  # The user of each of the view's rows.
    sendable_bits: Floats
    head_bits: Floats
    head_arrival: Floats
    deadlines: Floats
    symbol: int
    symbol_s: float

    @classmethod
    def of(cls, cell: CellView, users: Integers) -> "FlowFacts":
        state, queues = cell.users, cell.users.queues
        return cls(
            terms=state.flows,
            users=users,
            sendable_bits=cell.multiplexer.sendable_bits.copy(),
            head_bits=queues.head_bits.copy(),
            head_arrival=queues.head_arrival.copy(),
            deadlines=queues.deadlines,
            symbol=state.symbol,
            symbol_s=state.symbol_s,
        )

    @cached_property
    def records(self) -> Records:
        """In order of row, and within a row in the order of precedence."""
        terms = self.terms
        flows = np.flatnonzero((self.sendable_bits > 0) & np.isin(terms.user, self.users))
        flows = flows[np.lexsort((terms.precedence[flows], terms.user[flows]))]
        columns = {
            "row": self.users.searchsorted(terms.user[flows]),
            "name": np.array(terms.names)[flows],
            "slice": np.array(terms.slices.names)[terms.slice[flows]],
            "queue_bits": self.sendable_bits[flows],
            "head_bits": self.head_bits[flows],
            "delay_s": np.maximum(self.symbol - self.head_arrival[flows], 0) * self.symbol_s,
            "deadline_s": self.deadlines[flows] * self.symbol_s,
            "reliability": terms.reliability[flows],
            "priority": terms.priority[flows],
        }
        fields = [(name, column.dtype) for name, column in columns.items()]
        return np.rec.fromarrays(list(columns.values()), dtype=fields)
