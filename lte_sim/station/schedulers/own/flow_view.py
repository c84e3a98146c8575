"""What users' own code is told of each flow."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lte_sim.station.flows import FlowTerms
from lte_sim.station.schedulers.interface import CellView
from lte_sim.station.schedulers.packets import packets_held_up, useful_transmissions
from lte_sim.support.arrays import Floats, Integers, Records, record_type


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
        terms, flows = self.terms, _listed(self.terms, self.sendable_bits, self.users)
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


_PACKET = record_type(
    row=int,
    flow=int,
    bits=float,
    size_bits=float,
    bits_through=float,
    left_s=float,
    slots_left=int,
    transmissions=int,
    held_up=int,
)


def timed_packets(cell: CellView, users: Integers) -> Records:
    """What the `deadline` rule is shown of the packets of these users' flows."""
    state, records = cell.users, []
    for number, flow in enumerate(_listed(state.flows, cell.multiplexer.sendable_bits, users)):
        if state.queues.deadlines[flow] == np.inf:
            continue
        user, bits = int(state.flows.user[flow]), 0.0
        for packet in state.queues.peek(flow, cell.link.expected_band_bits(user)):
            bits += packet.unsent_bits
            records.append(
                (
                    users.searchsorted(user),
                    number,
                    packet.unsent_bits,
                    packet.size_bits,
                    cell.multiplexer.bits_through(flow, bits),
                    (packet.deadline - state.symbol) * state.symbol_s,
                    packet.slots_left,
                    useful_transmissions(cell, flow, packet.deadline),
                    packets_held_up(cell, flow, packet.deadline),
                )
            )
    return np.array(records, _PACKET).view(np.recarray)


def _listed(terms: FlowTerms, sendable_bits: Floats, users: Integers) -> Integers:
    """These users' flows that have something to send, by user and then by precedence."""
    flows = np.flatnonzero((sendable_bits > 0) & np.isin(terms.user, users))
    return flows[np.lexsort((terms.precedence[flows], terms.user[flows]))]
