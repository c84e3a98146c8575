"""The account from a link's peak rate down to what it delivered. docs/results.md has its steps."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from lte_sim.phy.coding.decoder import kind_of
from lte_sim.phy.coding.frame import Frame
from lte_sim.phy.messages.grant import Grant, split_layers
from lte_sim.support.arrays import Floats, Records
from lte_sim.support.compiled import kernel

Sums = Mapping[str, float]  # The `COUNTERS`, `delivered_bits` and `subcarrier_share` of all users.
Breakdown = dict[str, float]  # In bits: the `peak`, and then each loss, which is negative.


def losses_of_sent(sums: Sums, top_mcs_bits: float) -> Breakdown:
    """The last steps on a link with rates, from what its highest rate would have carried."""
    return {
        "mcs": sums["size_bits"] - top_mcs_bits,
        "retransmissions": -sums["failed_size_bits"],
        "padding": sums["delivered_bits"] - (sums["size_bits"] - sums["failed_size_bits"]),
    }


class LargestBlocks(NamedTuple):
    """In bits, by the kind of slot and then by the number of resource blocks."""

    size: Floats  # Of every format, as (kinds, resource blocks times layers, MCS).
    at_top_mcs: Floats  # Of one block. Its resource blocks are counted once for each layer.
    at_top_rank: Floats  # Of all of one user's blocks, at the highest rank and MCS.

    @classmethod
    def of(cls, frame: Frame, top_rank: int) -> "LargestBlocks":
        size = np.stack([kind.code.formats["bits"] for kind in frame.kinds])
        codewords, layers = split_layers(top_rank, frame.codewords)
        at_top_mcs = size.max(axis=2)
        held = layers * np.arange(frame.grid.blocks + 1)
        return cls(size, at_top_mcs, np.ascontiguousarray(codewords * at_top_mcs[:, held]))


@kernel(allocates=False)
def count_sizes(
    largest: LargestBlocks, counters: Records, kind: int, grant: Grant, decodings: Records
) -> None:
    """Add what each user's resource blocks carried, and what they could have carried."""
    band = largest.at_top_rank.shape[1] - 1
    for m, count in enumerate(counters):
        is_counted = False
        for codeword in range(len(grant.blocks)):
            block = grant.blocks[codeword, m]
            if not block.attempt:
                continue
            sized_in, held = kind_of(block.kinds, 0), block.resource_blocks
            size = largest.size[sized_in, held * block.layers, block.mcs]
            count.size_bits += size
            count.failed_size_bits += size if decodings[codeword, m].failed else 0.0
            count.top_mcs_bits += largest.at_top_mcs[sized_in, held * block.layers]
            if not is_counted:  # Both codewords have the same resource blocks.
                is_counted = True
                count.top_rank_bits += largest.at_top_rank[sized_in, held]
                count.band_bits += largest.at_top_rank[kind, band] * held / band


def blocks_breakdown(
    largest: LargestBlocks, frame: Frame, sums: Sums, slots: range, cells: int
) -> Breakdown:
    """The peak is the largest blocks' bits for each data element, on every element of the grid."""
    whole_band, length = largest.at_top_rank[:, -1], frame.grid.slot_symbols
    slot_peak = whole_band[0] * frame.data.size / frame.data.sum()
    downlink_symbols = usable = 0.0
    for place, first in enumerate(slots[: len(frame.pattern)]):
        if not frame.is_uplink(first):
            count, kind = cells * len(slots[place :: len(frame.pattern)]), frame.kind_at(first)
            downlink_symbols += count * frame.kinds[kind].pilots.symbols
            usable += count * whole_band[kind]
    peak, downlink = slot_peak * (cells * len(slots)), slot_peak * (downlink_symbols / length)
    idle = max(usable - sums["band_bits"], 0.0)
    return {
        "peak": peak,
        "uplink": downlink - peak,
        "overhead": sums["top_rank_bits"] + idle - downlink,
        "idle": -idle,
        "rank": sums["top_mcs_bits"] - sums["top_rank_bits"],
    } | losses_of_sent(sums, sums["top_mcs_bits"])
