"""From the queues into what is sent, and from what is decoded to the packets' fates.

There is a class for each link model. Times are in symbols.
"""

from typing import Any, NamedTuple

import numpy as np

from lte_sim.phy.messages.acknowledgement import Acknowledgements
from lte_sim.phy.messages.grant import Grant, SymbolGrant
from lte_sim.support.arrays import Flags, Records, record_type
from lte_sim.support.clock import ARRIVALS, RECEPTION, Clock
from lte_sim.support.compiled import bind, kernel
from lte_sim.traffic.packet import Pieces
from lte_sim.traffic.queues import Queues
from lte_sim.traffic.rlc import Bearer, Payload


class PayloadParts(NamedTuple):
    clock: Clock
    queues: Queues
    bearers: list[Bearer]  # One for each flow.
    step: int


class Payloads:
    """The simplest case, as on the capacity link: decoded bits leave the queues at once."""

    def __init__(self, parts: PayloadParts) -> None:
        self._clock, self._queues = parts.clock, parts.queues

    def carry(self, grant: Any, acks: Acknowledgements) -> None:
        """Move the bits of a step that has just been sent. It is not needed by full buffers."""
        self._queues.serve(acks.decoded_bits, acks.sent_at + 1)

    def abandon(self, user: int, process: int, now: int) -> None:
        """HARQ will not repeat this process, since its user has left the cell."""


class DiscretePayloads(Payloads):
    """Bits that fail are out of their queue until their NACK is heard."""

    def carry(self, grant: SymbolGrant, acks: Acknowledgements) -> None:
        super().carry(grant, acks)
        if acks.heard_at == acks.sent_at + 1:
            return
        failed_bits = acks.records["failed_bits"][0]
        for flow in np.flatnonzero(failed_bits * self._queues.finite).tolist():
            if pieces := self._queues.take_for_sending(flow, float(failed_bits[flow])):
                loss = flow, pieces, acks.heard_at
                self._clock.deliver(acks.heard_at, ARRIVALS, self._queue_again, loss)

    def _queue_again(self, loss: tuple[int, Pieces, int]) -> None:
        flow, pieces, now = loss
        self._queues.restore(flow, pieces, now)


# A block that carries packets.
_SENT = record_type(
    user=int,
    process=int,
    codeword=int,
    is_new=bool,
    bits=float,
    later_bits=float,  # In the user's new blocks of this slot that are still to be filled.
    is_decoded=bool,
    is_last_attempt=bool,
)


class _EndedSlot(NamedTuple):
    decoded: list[tuple[int, Payload]]  # Each with its flow.
    given_up: list[tuple[int, Payload]]
    end: int
    heard_at: int


class BlockPayloads(Payloads):
    """RLC fills each new block. Its payload stays with the HARQ process until that is closed."""

    def __init__(self, parts: PayloadParts) -> None:
        super().__init__(parts)
        self._bearers, self._step = parts.bearers, parts.step
        self._in_harq: dict[tuple[int, int, int], Payload] = {}  # By user, process and codeword.
        self._sent = np.zeros(2 * len(parts.bearers), _SENT)
        self._list_sent = bind(_list_sent)

    def carry(self, grant: Grant, acks: Acknowledgements) -> None:
        count = self._list_sent(grant.blocks, acks.records, self._queues.finite, self._sent)
        slot = _EndedSlot([], [], acks.sent_at + self._step, acks.heard_at)
        for row in self._sent[:count].tolist():
            user, process, codeword, is_new, bits, later_bits, is_decoded, is_last_attempt = row
            if is_new:
                payload = self._bearers[user].fill(bits, later_bits, slot.end)
            else:
                payload = self._in_harq.pop((user, process, codeword))
            if is_decoded:
                slot.decoded.append((user, payload))
            elif is_last_attempt:
                slot.given_up.append((user, payload))
            else:
                self._in_harq[user, process, codeword] = payload
        if slot.decoded or slot.given_up:
            self._clock.deliver(slot.end - 1, RECEPTION, self._receive, slot)

    def abandon(self, user: int, process: int, now: int) -> None:
        for codeword in (0, 1):
            if payload := self._in_harq.pop((user, process, codeword), None):
                self._bearers[user].interrupted(payload, now)

    def _receive(self, slot: _EndedSlot) -> None:
        for flow, payload in slot.decoded:
            self._bearers[flow].decoded(payload, slot.end)
        for flow, payload in slot.given_up:
            self._bearers[flow].given_up(payload, slot.end, slot.heard_at)


@kernel(allocates=False)
def _list_sent(blocks: Records, acks: Records, has_queue: Flags, sent: Records) -> int:
    """List the blocks that carry packets. Returns how many there are."""
    count = 0
    for codeword, m in np.ndindex(blocks.shape):
        block: Any = blocks[codeword, m]
        ack: Any = acks[codeword, m]
        if block.attempt and has_queue[m]:
            row, count = sent[count], count + 1
            row.user, row.process, row.codeword = m, block.process, codeword
            row.is_new, row.bits, row.later_bits = block.attempt == 1, block.payload, 0.0
            for later in blocks[codeword + 1 :, m]:
                row.later_bits += later.payload if later.attempt == 1 else 0.0
            row.is_decoded = not ack.is_nack
            row.is_last_attempt = block.attempt == block.most_attempts
    return count
