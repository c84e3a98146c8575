"""A packet on its way. Times are in symbols."""

from dataclasses import dataclass


@dataclass(slots=True, eq=False)
class Packet:
    number: int  # Unique in its run.
    flow: int
    arrival: int
    bits: float
    deadline: float  # The arrival plus the delay budget, less the time for processing.
    unsent_bits: float  # Out of date while the packet heads its queue.
    oldest_ahead: float  # The arrival of the oldest packet in its queue when it came, or its own.
    wholly_sent: bool = False
    pieces_outstanding: int = 0  # Pieces that have been sent, and not yet passed on by the handset.
    bits_in_flight: float = 0.0  # Bits that have been sent, and not yet decoded.
    closed: bool = False
    # The rest explain its delay.
    steps_on_air: int = 0  # The slots or symbols in which new bits of it were sent.
    sent_by: int = 0  # The end of the last of those. If a block of it was given up, of that one.
    decoded_by: int = 0  # The end of the last slot in which any of it was decoded.
    is_skipped: bool = False  # Whether the handset's timer gave up waiting for a block of it.

    @property
    def decoded_bits(self) -> float:
        """The bits decoded so far, if none of the packet was lost."""
        return self.bits - self.bits_in_flight - (0.0 if self.wholly_sent else self.unsent_bits)


Pieces = list[tuple[Packet, float]]  # Some bits of each packet.
