"""From the queues into what is sent, and from what is decoded to the packets' fates.

There is a class for each link model. Times are in symbols.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from lte_sim.phy.messages.acknowledgement import Acknowledgements
from lte_sim.phy.messages.grant import Grant, SymbolGrant
from lte_sim.support.arrays import Flags, Floats, Integers, Records, record_type
from lte_sim.support.clock import ARRIVALS, RECEPTION, Clock
from lte_sim.support.compiled import bind, kernel
from lte_sim.traffic.packet import Pieces
from lte_sim.traffic.queues import Queues
from lte_sim.traffic.rlc import Bearer, Payload


class FlowShares(Protocol):
    """Whose bits were in the step that was last sent. A real block says so in its MAC header."""

    def block_bits(self, grant: Grant) -> Floats:
        """As (codewords, flows)."""

    def share_of(self, bits: Floats) -> Floats:
        """Each flow's part of so many of its user's bits in one symbol."""


class PayloadParts(NamedTuple):
    clock: Clock
    queues: Queues
    bearers: list[Bearer]  # One for each flow.
    step: int


class Payloads:
    """The simplest case, as on the capacity link: decoded bits leave the queues at once."""

    def __init__(self, parts: PayloadParts) -> None:
        self._clock, self._queues = parts.clock, parts.queues

    def carry(self, grant: Any, shares: FlowShares, acks: Acknowledgements) -> None:
        """Move the bits of a step that has just been sent. Full buffers do not need it."""
        self._queues.serve(shares.share_of(acks.decoded_bits), acks.sent_at + 1)

    def abandon(self, user: int, process: int, now: int) -> None:
        """HARQ will not repeat this process, since its user has left the cell."""


class DiscretePayloads(Payloads):
    """Bits that fail are out of their queue until their NACK is heard."""

    def carry(self, grant: SymbolGrant, shares: FlowShares, acks: Acknowledgements) -> None:
        super().carry(grant, shares, acks)
        if acks.heard_at == acks.sent_at + 1:
            return
        failed_bits = shares.share_of(acks.records["failed_bits"][0])
        for flow in np.flatnonzero(failed_bits * self._queues.finite).tolist():
            if pieces := self._queues.take_for_sending(flow, float(failed_bits[flow])):
                for packet, _ in pieces:
                    packet.sent_by = acks.sent_at + 1
                loss = flow, pieces, acks.heard_at
                self._clock.deliver(acks.heard_at, ARRIVALS, self._queue_again, loss)

    def _queue_again(self, loss: tuple[int, Pieces, int]) -> None:
        flow, pieces, now = loss
        self._queues.restore(flow, pieces, now)


# One flow's packets in one block.
_SENT = record_type(
    flow=int,
    process=int,
    codeword=int,
    is_new=bool,
    bits=float,
    later_bits=float,  # The flow's in the new blocks of this slot that are still to be filled.
    is_decoded=bool,
    is_last_attempt=bool,
)


class _EndedSlot(NamedTuple):
    decoded: list[tuple[int, Payload]]  # Each with its flow.
    given_up: list[tuple[int, Payload]]
    end: int
    heard_at: int


class BlockPayloads(Payloads):
    """RLC fills each flow's part of a new block. It stays with the HARQ process to its end.

    A log may set `on_fill`, to hear the flow, the codeword and the payload of each such part.
    """

    def __init__(self, parts: PayloadParts) -> None:
        super().__init__(parts)
        self._bearers, self._step = parts.bearers, parts.step
        self._in_harq: dict[tuple[int, int, int], Payload] = {}  # By flow, process and codeword.
        self.on_fill: Callable[[int, int, Payload], None] | None = None
        self._sent = np.zeros(2 * len(parts.bearers), _SENT)
        self._list_sent = bind(_list_sent, parts.queues.user, parts.queues.finite)

    def carry(self, grant: Grant, shares: FlowShares, acks: Acknowledgements) -> None:
        count = self._list_sent(grant.blocks, shares.block_bits(grant), acks.records, self._sent)
        slot = _EndedSlot([], [], acks.sent_at + self._step, acks.heard_at)
        for row in self._sent[:count].tolist():
            flow, process, codeword, is_new, bits, later_bits, is_decoded, is_last_attempt = row
            if is_new:
                payload = self._bearers[flow].fill(bits, later_bits, slot.end)
                if self.on_fill:
                    self.on_fill(flow, codeword, payload)
            else:
                payload = self._in_harq.pop((flow, process, codeword))
            if is_decoded:
                slot.decoded.append((flow, payload))
            elif is_last_attempt:
                slot.given_up.append((flow, payload))
            else:
                self._in_harq[flow, process, codeword] = payload
        if slot.decoded or slot.given_up:
            self._clock.deliver(slot.end - 1, RECEPTION, self._receive, slot)

    def abandon(self, user: int, process: int, now: int) -> None:
        for flow in self._queues.flows_of(user):
            for codeword in (0, 1):
                if payload := self._in_harq.pop((flow, process, codeword), None):
                    self._bearers[flow].interrupted(payload, now)

    def _receive(self, slot: _EndedSlot) -> None:
        for flow, payload in slot.decoded:
            self._bearers[flow].decoded(payload, slot.end)
        for flow, payload in slot.given_up:
            self._bearers[flow].given_up(payload, slot.end, slot.heard_at)


@kernel(allocates=False)
def _list_sent(
    user: Integers, has_queue: Flags, blocks: Records, bits: Floats, acks: Records, sent: Records
) -> int:
    """List the flows that have packets in each block. Returns how many entries that makes."""
    count = 0
    for codeword, f in np.ndindex(bits.shape):
        block: Any = blocks[codeword, user[f]]
        ack: Any = acks[codeword, user[f]]
        if block.attempt and has_queue[f] and bits[codeword, f] > 0.0:
            row, count = sent[count], count + 1
            row.flow, row.process, row.codeword = f, block.process, codeword
            row.is_new, row.bits, row.later_bits = block.attempt == 1, bits[codeword, f], 0.0
            for later in range(codeword + 1, len(blocks)):
                row.later_bits += bits[later, f] if blocks[later, user[f]].attempt == 1 else 0.0
            row.is_decoded = not ack.is_nack
            row.is_last_attempt = block.attempt == block.most_attempts
    return count
