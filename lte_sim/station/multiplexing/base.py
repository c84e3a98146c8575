"""What every multiplexer offers, and the one for users who have one flow each."""

from typing import NamedTuple

import numpy as np

from lte_sim.phy.messages.acknowledgement import Acknowledgements
from lte_sim.phy.messages.grant import Grant
from lte_sim.station.users import UserState
from lte_sim.support.arrays import Flags, Floats, Integers, Records, read_only


class Buffers(NamedTuple):
    """What may be sent to each user now. The last three are those of its most urgent flow."""

    bits: Floats  # Infinite for a full buffer.
    head_bits: Floats  # What is left of the oldest packet.
    head_arrival: Floats  # The symbol at which that packet came, or infinity.
    deadline: Floats  # In symbols from a packet's arrival, or infinity.


class BandForecast(NamedTuple):
    """Enough to tell roughly what the whole band would carry to a user."""

    cnr: Floats  # (users, resources)
    error_ratio: Floats
    rank: Integers  # Each user's advised one.
    elements: float  # The resource elements that carry data in one step.


class Multiplexer:
    """In this one a flow is its user, so it hands on the arrays of the queues and the users.

    `sendable_bits`, `throughput` and `serving` have a value for each flow. A user who does not have
    `may_have_data` is not waiting. Unless buffers `can_be_short`, they are all endless.
    """

    is_shared = False

    def __init__(self, users: UserState, harq_processes: int) -> None:
        self._users, queues = users, users.queues
        self.buffers = Buffers(
            queues.backlog, queues.head_bits, queues.head_arrival, read_only(queues.deadlines)
        )
        self.sendable_bits, self.may_have_data = queues.backlog, queues.has_data
        self.can_be_short = queues.any_finite
        self.throughput, self.serving = users.throughput, users.cells.serving
        # (users, HARQ processes): a slice's maximum holds back this process's retransmission.
        self.is_held_back = read_only(np.zeros((users.count, harq_processes), bool))

    def waiting_flows(self, waiting: Flags) -> Flags:
        """An array of (cells, flows) that follows the users who are `waiting` in each cell."""
        return waiting

    def open_slices(self, cell: int) -> int:
        """A mask of those that may have new data in this step."""
        return 0

    def select(self, waiting: Flags, band: BandForecast, retransmitted: Records) -> None:
        """Bring the `buffers` up to date. Those left with nothing are no longer `waiting`."""

    def bits_through(self, flow: int, bits: float) -> float:
        """The payload that a user's block needs, to carry so many bits of this flow."""
        return bits

    def discard(self, flow: int) -> None:
        """Drop a flow's oldest packet, which the scheduler has given up."""
        self._users.queues.give_up(flow, self._users.symbol)

    def fill_blocks(self, symbol: int, grant: Grant) -> None:
        """Share out the payload of each of a slot's new blocks."""

    def fill_symbol(self, symbol: int, bits: Floats) -> None:
        """Share out each user's bits in one symbol."""

    def hear(self, acks: Acknowledgements) -> None:
        """Take back from each flow's average its part of what failed."""

    def block_bits(self, grant: Grant) -> Floats:
        """Each flow's bits in the last slot's blocks, as (codewords, flows)."""
        return grant.blocks["payload"]

    def share_of(self, bits: Floats) -> Floats:
        """Each flow's part of so many of its user's bits in the last symbol."""
        return bits
