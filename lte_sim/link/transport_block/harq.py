"""One subframe's transport blocks, and where retransmissions go.

HARQ is synchronous: a failed block is sent again exactly one round trip later. So all of a
subframe's retransmissions come from one earlier subframe, and always fit. One process holds
both codewords. One that is left with no new codeword beside it is sent at rank 1.
"""

from typing import Any, NamedTuple

import numpy as np

from lte_sim.allocation.request import Grant
from lte_sim.arrays import Flags, Floats, Integers, Records
from lte_sim.compiled import kernel
from lte_sim.link.transport_block.rbg import opens_block

HARQ_KINDS = ("chase", "incremental")
ROUND_TRIP_SUBFRAMES, ACK_SUBFRAMES = 8, 4
BLOCK = np.dtype(
    [
        ("attempt", "i8"),  # 1 for a first transmission, and 0 for no block.
        ("cell", "i8"),
        ("rbgs", "i8"),  # Bit g is set if it holds RBG g.
        ("resource_blocks", "i8"),
        ("rank", "i8"),  # Of this transmission.
        ("mcs", "i8"),
        ("payload", "f8"),  # In bits, without padding.
        ("risk", "f8"),  # The forecast's chance that the first transmission fails.
        ("start", "i8"),  # Of its samples in `Subframe.snr`.
        ("equivocation", "f8"),  # The mean equivocation of this transmission alone.
        ("at_highest", "?"),  # No higher MCS could have carried more.
        ("failed", "?"),
        ("pending", "?"),  # It is to be sent again.
    ],
    align=True,
)


class Subframe(NamedTuple):
    grant: Grant  # (cells, RBGs)
    blocks: Records  # (codewords, users)
    snr: Floats  # (transmissions, samples): what the handsets keep of each block.


class Placement(NamedTuple):
    """What retransmissions are placed by, and the arrays that they are placed in."""

    serving: Integers
    attached: Flags
    present: Flags
    cnr: Floats
    width: Floats
    grant: Grant
    held: Flags  # (cells, RBGs)


@kernel(allocates=False)
def codewords_of(blocks: Records, m: int) -> int:
    """How many blocks user m has so far in this subframe."""
    count = 0
    for codeword in range(len(blocks)):
        count += blocks[codeword, m].attempt > 0
    return count


@kernel(allocates=False)
def open_blocks(grant: Grant, sent_rank: Integers, now: Subframe) -> None:
    """Record the final grant in `now`. Each new block that has a payload is sent."""
    for cell, g in np.ndindex(grant.user.shape):
        user = grant.user[cell]
        m = int(user[g])
        now.grant.user[cell, g], now.grant.power[cell, g] = m, grant.power[cell, g]
        if not opens_block(user, g):
            continue
        for block in now.blocks[:, m]:
            block.attempt = max(block.attempt, block.payload > 0.0)
        sent_rank[m] = codewords_of(now.blocks, m)
        for block in now.blocks[:, m]:
            block.cell, block.rank, block.rbgs = cell, sent_rank[m], 0
            for held in range(g, user.size):
                block.rbgs |= (user[held] == m) << held


@kernel(allocates=False)
def place_repeats(placement: Placement, earlier: Subframe, blocks: Records) -> None:
    """Start a subframe's `blocks` and its grant with the blocks that are due again.

    Each repeated RBG moves, at its old power, to its user's best idle RBG of that width.
    """
    serving, attached, present, cnr, width, (user, power), held = placement
    for codeword, m in np.ndindex(blocks.shape):
        blocks[codeword, m] = earlier.blocks[codeword, m]
        block: Any = blocks[codeword, m]
        stayed = present[m] and attached[m] and serving[m] == block.cell
        block.attempt = block.attempt + 1 if block.pending and stayed else 0
        block.failed = block.pending = False
        block.payload *= block.attempt > 0
    for cell in range(user.shape[0]):
        for g in range(width.size):
            user[cell, g], power[cell, g], held[cell, g] = -1, 0.0, False
        for old in range(width.size):
            m, best = earlier.grant.user[cell, old], -1
            if m < 0 or not codewords_of(blocks, m):
                continue
            for g in range(width.size):
                fits = not held[cell, g] and width[g] == width[old]
                if fits and (best < 0 or cnr[m, g] > cnr[m, best]):
                    best = g
            user[cell, best], power[cell, best] = m, earlier.grant.power[cell, old]
            held[cell, best] = True
