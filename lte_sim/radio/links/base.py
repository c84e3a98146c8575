"""What every link model is built from, and what it offers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from lte_sim.phy.messages.grant import Grant
from lte_sim.radio.fading.channel import Channel
from lte_sim.radio.interference.base import Interference
from lte_sim.station.adaptation.base import Knowledge, LinkAdaptation
from lte_sim.support.arrays import float_record, read_only
from lte_sim.support.clock import Clock
from lte_sim.support.randomness import Streams
from lte_sim.traffic.rlc import Rlc

# What a link counts for each user, until the log empties it.
COUNTERS = float_record(
    *("transmissions", "errors", "expected_errors", "rate_index", "retransmissions", "drops"),
    *("new_grants", "layers"),  # The grants that carry a first transmission, and their ranks.
)


@dataclass(frozen=True)
class Parts:
    knowledge: Knowledge  # Decisions rest on this alone. The rest is for delivery.
    channel: Channel
    interference: Interference
    streams: Sequence[Streams]
    feedback_delay: int  # In symbols.
    rlc: Rlc


class Link:
    """In a step its `adaptation` looks ahead, `begin_step` follows, cells decide, and it transmits.

    The class's own attributes say what the model needs, so that no other code tests its name.
    """

    description: ClassVar[str]  # A report says "Throughput is that of" this.
    has_slots: ClassVar[bool] = False  # Whether it decides once a slot, and not on every symbol.
    needs_blocks: ClassVar[bool] = False  # Whether its carrier must have resource blocks.
    has_networks: ClassVar[bool] = False  # Whether it can serve more than one cell.
    has_layers: ClassVar[bool] = False  # Whether it has transmission modes, and a real handset.
    columns: ClassVar[frozenset[str]] = frozenset()  # The optional groups of log columns.
    reads: ClassVar[frozenset[str]] = frozenset()  # The `Options` that can change its results.
    rate_index: ClassVar[str] = ""  # What the logs' `mcs` counts.
    caveat: ClassVar[str] = ""  # Shown beside its results.

    grant: Grant | None = None  # The last step's, if the model has transport blocks.

    def __init__(self, parts: Parts, adaptation: LinkAdaptation) -> None:
        self.adaptation = adaptation
        self._held = np.zeros(adaptation.assignment.user.shape, bool)  # Taken by `begin_step`.
        self.held = read_only(self._held)
        self.counters = np.zeros(parts.knowledge.users.count, COUNTERS)

    def begin_step(self, symbol: int) -> None:
        """Take what must be sent in any case."""

    def transmit(self, symbol: int, clock: Clock) -> None:
        """Send the grant over the true channel, and set the users' `delivered_bits`."""
        raise NotImplementedError

    def acknowledge(self, symbol: int) -> None:
        """Let the base station hear the acknowledgements that reach it by this symbol."""
