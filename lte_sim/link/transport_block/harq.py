"""One subframe's transport blocks, and their decoding with chase combining.

HARQ is synchronous: a failed block is sent again exactly one round trip later. So all of a
subframe's retransmissions come from one earlier subframe, and always fit.
"""

from typing import NamedTuple

import numpy as np

from lte_sim.allocation.request import Grant
from lte_sim.arrays import Complexes, Floats, Integers, Records
from lte_sim.compiled import inline, kernel
from lte_sim.link.transport_block.coding import BETA, block_error, effective_snr
from lte_sim.modes.decomposition import Basis
from lte_sim.modes.synthesis import combined_gain
from lte_sim.standards.numerology import SUBCARRIERS_PER_BLOCK, SYMBOLS_PER_SUBFRAME

ROUND_TRIP_SUBFRAMES, ACK_SUBFRAMES, MAX_TRANSMISSIONS = 8, 4, 4
# `payload` leaves out padding. `attempt` is 1 for a first transmission, and 0 for no block.
BLOCK = np.dtype(
    [("mcs", "i8"), ("payload", "f8"), ("attempt", "i8"), ("risk", "f8"), ("failed", "i8")]
)


class Subframe(NamedTuple):
    """At most one block per user."""

    grant: Grant
    source: Integers  # The RBG of the earlier subframe that each one repeats.
    blocks: Records
    snr: Floats  # (symbols, subcarriers), summed over a block's attempts.

    @classmethod
    def empty(cls, users: int, edges: Integers) -> "Subframe":
        rbgs, snr = edges.size - 1, np.zeros((SYMBOLS_PER_SUBFRAME, edges[-1]))
        return cls(Grant.idle(rbgs), np.full(rbgs, -1), np.zeros(users, BLOCK), snr)


class Receiver(NamedTuple):
    basis: Basis
    edges: Integers
    formats: Floats
    bits: Floats
    counters: Records


@kernel
def receive(
    receiver: Receiver, now: Subframe, kept: Floats, gains: Complexes, snr: Floats, draws: Floats
) -> None:
    """Decode each block on the true channel, with what was `kept` of its earlier attempts."""
    edges, (shapes, profile) = receiver.edges, receiver.basis
    for g, m in enumerate(now.grant.user):
        for t in range(gains.shape[0] if m >= 0 else 0):
            row, level = now.snr[t, edges[g] : edges[g + 1]], now.grant.power[g] * snr[m]
            combined_gain(gains[t, m], shapes[profile[m]], edges[g], level, row)
            for k in range(row.size if now.source[g] >= 0 else 0):
                row[k] += kept[t, np.uint64(edges[now.source[g]] + k)]
    _decode(receiver, now, draws)
    _count(now.blocks, receiver.bits, receiver.counters)


@kernel
def _decode(receiver: Receiver, now: Subframe, draws: Floats) -> None:
    """Decide each block from the SNR on all its resource elements and one uniform draw."""
    elements, edges, symbols = np.empty(now.snr.size), receiver.edges, now.snr.shape[0]
    for m, block in enumerate(now.blocks):
        count = 0
        for g in range(now.grant.user.size):
            if now.grant.user[g] == m:
                first, width = edges[g], edges[g + 1] - edges[g]
                for t in range(symbols):
                    for k in range(width):
                        elements[np.uint64(count + k)] = now.snr[t, np.uint64(first + k)]
                    count += width
        if count:
            block_format = receiver.formats[count // (SUBCARRIERS_PER_BLOCK * symbols), block.mcs]
            effective = effective_snr(elements[:count], block_format[BETA])
            block.failed = draws[m] < block_error(effective, block_format)


@inline
def _count(blocks: Records, bits: Floats, counters: Records) -> None:
    """Credit the blocks that were decoded, and add to the counters."""
    for m in range(blocks.size):
        block, count = blocks[m], counters[m]
        bits[m] = block.payload if block.attempt and not block.failed else 0.0
        if block.attempt == 1:
            count.transmissions += 1.0
            count.errors += block.failed
            count.expected_errors += block.risk
            count.rate_index += block.mcs
        count.retransmissions += block.attempt > 1
        count.drops += block.attempt == MAX_TRANSMISSIONS and block.failed != 0
