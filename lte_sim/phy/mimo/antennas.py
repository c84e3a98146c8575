"""The size of a channel matrix."""

from typing import NamedTuple


class Antennas(NamedTuple):
    """Arrays of a channel have these two axes, in this order, after the one for users."""

    receive: int
    transmit: int

    @property
    def pairs(self) -> int:
        """What users see as `branches`. Pair (r, t) is branch r * transmit + t."""
        return self.receive * self.transmit
