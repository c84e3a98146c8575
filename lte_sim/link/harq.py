"""One subframe's transport blocks, and their decoding with chase combining.

HARQ is synchronous: a failed block is sent again exactly one round trip later. So all of a
subframe's retransmissions come from one earlier subframe, and always fit.
"""

import numpy as np

from lte_sim.arrays import Flags, Floats, Integers
from lte_sim.compiled import kernel
from lte_sim.link import DROPS, ERRORS, EXPECTED_ERRORS, RATE_INDEX, RETRANSMISSIONS, TRANSMISSIONS
from lte_sim.link.coding import BETA, block_error, effective_snr
from lte_sim.standards.numerology import SUBCARRIERS_PER_BLOCK

ROUND_TRIP_SUBFRAMES, ACK_SUBFRAMES, MAX_TRANSMISSIONS = 8, 4, 4


class Subframe:
    """At most one block per user."""

    def __init__(self, users: int, groups: int, grid: tuple[int, int]) -> None:
        self.user, self.power = np.full(groups, -1), np.zeros(groups)
        self.source = np.full(groups, -1)  # The group of the earlier subframe that each repeats.
        self.mcs = np.zeros(users, np.int64)
        self.payload = np.zeros(users)  # The bits in each block, padding left out.
        self.attempt = np.zeros(users, np.int64)  # 1 for a first transmission, 0 for no block.
        self.failed = np.zeros(users, np.bool_)
        self.snr = np.zeros(grid)  # (symbols, subcarriers), summed over a block's attempts.

    def clear(self) -> None:
        self.user.fill(-1)
        self.source.fill(-1)
        self.power.fill(0.0)
        self.attempt.fill(0)
        self.failed.fill(False)


@kernel
def combine(snr: Floats, earlier_snr: Floats, source: Integers, edges: Integers) -> None:
    """Add what the receiver kept of each repeated resource element."""
    for group in range(source.size):
        if source[group] >= 0:
            here, there = edges[group], edges[source[group]]
            for t in range(snr.shape[0]):
                for k in range(edges[group + 1] - here):
                    snr[t, np.uint64(here + k)] += earlier_snr[t, np.uint64(there + k)]


@kernel
def decode(
    snr: Floats,
    edges: Integers,
    user: Integers,
    mcs: Integers,
    formats: Floats,
    draws: Floats,
    failed: Flags,
) -> None:
    """Decide each block from the SNR on all its resource elements and one uniform draw."""
    elements = np.empty(snr.size)
    for m in range(mcs.size):
        count = 0
        for group in range(user.size):
            if user[group] == m:
                first, width = edges[group], edges[group + 1] - edges[group]
                for t in range(snr.shape[0]):
                    for k in range(width):
                        elements[np.uint64(count + k)] = snr[t, np.uint64(first + k)]
                    count += width
        if count:
            block_format = formats[count // (SUBCARRIERS_PER_BLOCK * snr.shape[0]), mcs[m]]
            effective = effective_snr(elements[:count], block_format[BETA])
            failed[m] = draws[m] < block_error(effective, block_format)


@kernel
def count_blocks(
    mcs: Integers,
    payload: Floats,
    attempt: Integers,
    failed: Flags,
    risk: Floats,
    bits: Floats,
    counts: Floats,
) -> None:
    """Credit the blocks that were decoded, and add to the counters."""
    for m in range(mcs.size):
        bits[m] = payload[m] if attempt[m] and not failed[m] else 0.0
        if attempt[m] == 1:
            counts[TRANSMISSIONS, m] += 1.0
            counts[ERRORS, m] += failed[m]
            counts[EXPECTED_ERRORS, m] += risk[m]
            counts[RATE_INDEX, m] += mcs[m]
        counts[RETRANSMISSIONS, m] += attempt[m] > 1
        counts[DROPS, m] += attempt[m] == MAX_TRANSMISSIONS and failed[m]
