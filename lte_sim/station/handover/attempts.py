"""An attempt to hand over, and the ways in which it ends."""

from typing import NamedTuple

COMPLETED = "completed"
PING_PONG = "ping-pong"  # Completed, but back to the cell that the user had just left.
FAILED = "failed"
LINK_LOST = "link-lost"  # With no handover under way, and so with no target.
NO_CELL = -1


class Attempt(NamedTuple):
    user: int
    source: int
    target: int
    outcome: str
