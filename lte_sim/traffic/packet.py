"""A packet on its way. Times are in symbols."""

from dataclasses import dataclass


@dataclass(slots=True, eq=False)
class Packet:
    flow: int
    arrival: int
    bits: float
    deadline: float  # The arrival plus the delay budget, less the time for processing.
    unsent_bits: float  # Out of date while the packet heads its queue.
    wholly_sent: bool = False
    pieces_outstanding: int = 0  # Pieces that have been sent, and not yet passed on by the handset.
    bits_in_flight: float = 0.0  # Bits that have been sent, and not yet decoded.
    closed: bool = False

    @property
    def decoded_bits(self) -> float:
        """The bits decoded so far, if none of the packet was lost."""
        return self.bits - self.bits_in_flight - (0.0 if self.wholly_sent else self.unsent_bits)


Pieces = list[tuple[Packet, float]]  # Some bits of each packet.
