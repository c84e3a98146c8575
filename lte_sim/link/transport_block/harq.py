"""One subframe's transport blocks, and where retransmissions go.

HARQ is synchronous: a failed block is sent again exactly one round trip later. So all of a
subframe's retransmissions come from one earlier subframe, and always fit.
"""

from typing import NamedTuple

import numpy as np

from lte_sim.allocation.request import Grant
from lte_sim.arrays import Flags, Floats, Integers, Records
from lte_sim.compiled import kernel

HARQ_KINDS = ("chase", "incremental")
ROUND_TRIP_SUBFRAMES, ACK_SUBFRAMES = 8, 4
BLOCK = np.dtype(
    [
        ("attempt", "i8"),  # 1 for a first transmission, and 0 for no block.
        ("cell", "i8"),
        ("rbgs", "i8"),  # Bit g is set if it holds RBG g.
        ("resource_blocks", "i8"),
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
    """At most one block per user."""

    grant: Grant  # (cells, RBGs)
    blocks: Records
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
def place_repeats(placement: Placement, earlier: Subframe, blocks: Records) -> None:
    """Start a subframe's `blocks` and its grant with the blocks that are due again.

    Each repeated RBG moves, at its old power, to its user's best idle RBG of that width.
    """
    serving, attached, present, cnr, width, (user, power), held = placement
    for m in range(blocks.size):
        blocks[m] = earlier.blocks[m]
        stayed = present[m] and attached[m] and serving[m] == blocks[m].cell
        blocks[m].attempt = blocks[m].attempt + 1 if blocks[m].pending and stayed else 0
        blocks[m].failed = blocks[m].pending = False
    for cell in range(user.shape[0]):
        for g in range(width.size):
            user[cell, g], power[cell, g], held[cell, g] = -1, 0.0, False
        for old in range(width.size):
            m, best = earlier.grant.user[cell, old], -1
            if m < 0 or not blocks[m].attempt:
                continue
            for g in range(width.size):
                fits = not held[cell, g] and width[g] == width[old]
                if fits and (best < 0 or cnr[m, g] > cnr[m, best]):
                    best = g
            user[cell, best], power[cell, best] = m, earlier.grant.power[cell, old]
            held[cell, best] = True
