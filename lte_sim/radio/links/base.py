"""What every link model's radio is built from, and what it offers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lte_sim.phy.coding.frame import Frame
from lte_sim.phy.messages.acknowledgement import Acknowledgements
from lte_sim.phy.mimo.transmission import Transmission
from lte_sim.radio.fading.channel import Channel
from lte_sim.radio.interference.base import Interference
from lte_sim.radio.links.breakdown import Breakdown, Sums
from lte_sim.support.arrays import float_record
from lte_sim.support.randomness import Streams

# What a radio counts for each user, until the log empties it.
COUNTERS = float_record(
    "transmissions",  # First transmissions, of blocks or of subcarriers.
    "errors",  # Those that failed.
    "expected_errors",  # The sum of their forecast risks.
    "rate_index",  # The sum of their MCSs or CQIs.
    "retransmissions",
    "drops",  # Blocks that failed for the last time.
    "new_grants",  # Slots in which the user had a first transmission.
    "layers",  # The sum of the ranks of those.
    # The rest are for the throughput's breakdown, and count every transmission.
    "size_bits",  # What its rates could hold, with any padding.
    "failed_size_bits",  # The part of that which was not decoded.
    "top_mcs_bits",  # What its blocks would have held at the highest MCS,
    "top_rank_bits",  # and at the highest rank too.
    "band_bits",  # Its share of the largest blocks that the whole band holds.
)


@dataclass(frozen=True)
class RadioParts:
    channel: Channel
    interference: Interference
    streams: Sequence[Streams]  # One for each user.
    frame: Frame
    transmission: Transmission
    cells: int
    feedback_delay: int  # In symbols.
    cqi_mapping: str | tuple[float, ...]  # These three are the keys of [link].
    harq: str
    max_transmissions: int


class Radio:
    """The air and the handsets. `counters` and each user's `total_bits` are for the logs."""

    def __init__(self, parts: RadioParts) -> None:
        self.counters = np.zeros(len(parts.streams), COUNTERS)
        self.total_bits = np.zeros(len(parts.streams))

    def transmit(self, symbol: int, grant: Any) -> Acknowledgements:
        """Send the step that starts at this symbol over the true channel."""
        raise NotImplementedError

    def breakdown(self, sums: Sums, steps: range) -> Breakdown:
        """Where the bits went in the steps from these symbols, over which the `sums` were taken."""
        raise NotImplementedError
