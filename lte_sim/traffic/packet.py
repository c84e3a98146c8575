"""A packet on its way. Times are in symbols."""

from dataclasses import dataclass


@dataclass(slots=True, eq=False)
class Packet:
    flow: int
    arrival: int
    bits: float
    deadline: float  # By when it must be passed on, which is before any time for processing.
    unsent_bits: float  # Out of date while the packet heads its queue.
    wholly_sent: bool = False
    pieces_outstanding: int = 0  # That have been sent, and not yet passed on by the handset.
    bits_in_flight: float = 0.0  # That have been sent, and not yet decoded.
    closed: bool = False

    @property
    def decoded_bits(self) -> float:
        """Of a packet of which nothing was lost."""
        return self.bits - self.bits_in_flight - (0.0 if self.wholly_sent else self.unsent_bits)


Pieces = list[tuple[Packet, float]]  # Some bits of each packet.
