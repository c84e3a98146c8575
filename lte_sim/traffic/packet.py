"""A packet on its way. Times are in symbols."""

from dataclasses import dataclass


@dataclass(slots=True, eq=False)
class Packet:
    user: int
    arrival: int
    bits: float
    deadline: float  # By when it must be decoded, which is before any time for processing.
    unsent_bits: float  # Out of date while the packet heads its queue.
    wholly_sent: bool = False
    blocks_in_flight: int = 0
    closed: bool = False


Pieces = list[tuple[Packet, float]]  # Some bits of each packet.
