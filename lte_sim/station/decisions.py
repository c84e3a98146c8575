"""Where schedulers record the reasons for their decisions."""

from collections.abc import Mapping
from typing import Any, Protocol


class Decisions(Protocol):
    """Users' own code may always add rows. Built-in schedulers do so only if they `are_wanted`."""

    are_wanted: bool

    def add(self, time_s: float, cell: int, values: Mapping[str, Any]) -> None:
        """Each value is a number, a text or a list of those. An array is copied as a list."""
