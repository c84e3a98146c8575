"""Which resource elements of a subframe carry data, and the order in which a block fills them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lte_sim.arrays import Flags, Floats, Integers
from lte_sim.standards.numerology import SUBCARRIERS_PER_BLOCK, SYMBOLS_PER_SUBFRAME

# The first antenna port's pilots beyond the control region: symbol, and first of every sixth
# subcarrier. The second port's lie three subcarriers away.
_PILOTS = ((4, 3), (7, 0), (11, 3))
# A carrier of at most so many resource blocks has 2 to 4 control symbols, and a wider one 1 to 3.
NARROW_BLOCKS = 10


def data_elements(control_symbols: int, transmit_antennas: int) -> Flags:
    """One resource block, as (symbols, subcarriers)."""
    data = np.ones((SYMBOLS_PER_SUBFRAME, SUBCARRIERS_PER_BLOCK), bool)
    data[:control_symbols] = False
    for symbol, first in _PILOTS:
        for port in range(transmit_antennas):
            data[symbol, (first + 3 * port) % 6 :: 6] = False
    return data


class Sampling(NamedTuple):
    """How samples of a block, as (rows, columns) laid out flat, stand for its data elements.

    Elements fill frequency first, so each code block has its own stretch of time.
    """

    share: Floats  # Of the block's elements, in each symbol that carries data.
    row: Integers  # The row of samples that stands for each of those symbols.
    rows: int

    @classmethod
    def at(cls, times: Sequence[float], data: Flags) -> "Sampling":
        """For rows of samples taken at these symbols."""
        symbols = np.flatnonzero(data.any(axis=1))
        nearest = np.abs(symbols[:, None] - np.array(times)).argmin(axis=1)
        return cls(data.sum(axis=1)[symbols] / data.sum(), nearest, len(times))
