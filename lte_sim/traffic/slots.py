"""The most that a queue could send before a deadline. Times are in symbols."""

import math
from collections.abc import Sequence
from itertools import accumulate


class Slots:
    """`has_downlink` has an entry for each slot of a pattern that repeats.

    No user can be sent more than `peak_bits` in one slot. The default is for a link that decides on
    every symbol, and has no highest rate.
    """

    def __init__(
        self, symbols: int = 1, has_downlink: Sequence[bool] = (True,), peak_bits: float = 1e30
    ) -> None:
        self._symbols, self.peak_bits = symbols, peak_bits
        self._before = [0, *accumulate(map(int, has_downlink))]

    def ended_by(self, symbol: float) -> float:
        """The number of downlink slots from the start of the run that have ended by then."""
        if symbol == math.inf:
            return math.inf
        patterns, rest = divmod(int(symbol) // self._symbols, len(self._before) - 1)
        return float(patterns * self._before[-1] + self._before[rest])
