"""Which resource elements of a slot carry data, and the order in which a block fills them."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from lte_sim.phy.standards.numerology import SUBCARRIERS_PER_BLOCK, SYMBOLS_PER_SLOT
from lte_sim.support.arrays import Flags, Floats, Integers

Elements = tuple[tuple[int, int], ...]  # Each is a symbol and a subcarrier of a resource block.
# Each port's pilots (TS 36.211, 6.10): a symbol, and the first of every sixth subcarrier.
_PORTS = (
    ((0, 0), (4, 3), (7, 0), (11, 3)),
    ((0, 3), (4, 0), (7, 3), (11, 0)),
    ((1, 0), (8, 3)),
    ((1, 3), (8, 0)),
)
_USER_PILOTS = tuple((symbol, k) for symbol in (5, 6, 12, 13) for k in (1, 6, 11))
# A carrier of at most so many resource blocks has 2 to 4 control symbols, and a wider one 1 to 3.
NARROW_BLOCKS = 10
NR_BUNDLE = 2  # The resource blocks that share a precoder.
# In a slot of up to so many symbols, those after the first that have demodulation reference signals
# (DMRS), if 1, 2, 3 or 4 are asked for (TS 38.211, Table 7.4.1.1.2-3).
_LATER_DMRS: tuple[tuple[int, list[tuple[int, ...]]], ...] = (
    (7, [()]),
    (9, [(), (7,)]),
    (11, [(), (9,), (6, 9)]),
    (12, [(), (9,), (6, 9), (5, 8, 11)]),
    (14, [(), (11,), (7, 11), (5, 8, 11)]),
)


class PilotGrid(NamedTuple):
    """One resource block's data elements, and the pilots that they are estimated from."""

    data: Elements
    ports: tuple[Elements, ...]
    is_precoded: bool  # Whether those pilots are a beam's own.
    bundle: int = 3  # A handset estimates so many resource blocks together, from one slot's pilots.

    @property
    def symbols(self) -> int:
        """The length of the downlink, which TDD's special slot cuts short."""
        return 1 + max(symbol for part in (self.data, *self.ports) for symbol, _ in part)

    def is_data(self) -> Flags:
        """As (symbols, subcarriers)."""
        data = np.zeros((SYMBOLS_PER_SLOT, SUBCARRIERS_PER_BLOCK), bool)
        data[*np.transpose(self.data)] = True
        return data


def pilot_grid(control_symbols: int, transmit_antennas: int, own_pilots: bool = False) -> PilotGrid:
    """A beam has `own_pilots` beside the cell's."""
    ports = tuple(
        tuple((symbol, k) for symbol, first in port for k in (first, first + 6))
        for port in _PORTS[:transmit_antennas]
    )
    taken = {element for port in ports for element in port}
    if own_pilots:
        taken.update(_USER_PILOTS)
    every = product(range(control_symbols, SYMBOLS_PER_SLOT), range(SUBCARRIERS_PER_BLOCK))
    data = tuple(element for element in every if element not in taken)
    return PilotGrid(data, (_USER_PILOTS,) if own_pilots else ports, own_pilots)


def sharing_symbols(grid: PilotGrid, symbols: Sequence[int], share: float) -> PilotGrid:
    """Another signal takes this share of the data elements in these symbols, evenly spread."""
    shared = [element for element in grid.data if element[0] in symbols]
    count = round(share * len(shared))
    taken = {shared[(2 * n + 1) * len(shared) // (2 * count)] for n in range(count)}
    return grid._replace(data=tuple(element for element in grid.data if element not in taken))


def dmrs_grid(control_symbols: int, dmrs_symbols: int, end: int = SYMBOLS_PER_SLOT) -> PilotGrid:
    """NR's, where the downlink stops before the symbol `end`. A short slot has fewer pilots."""
    later = next(places for most, places in _LATER_DMRS if end <= most)
    symbols = max(control_symbols, 2), *later[min(dmrs_symbols, len(later)) - 1]
    pilots = tuple(product(symbols, range(0, SUBCARRIERS_PER_BLOCK, 2)))
    every = product(range(control_symbols, end), range(SUBCARRIERS_PER_BLOCK))
    return PilotGrid(tuple(own for own in every if own not in pilots), (pilots,), True, NR_BUNDLE)


class Sampling(NamedTuple):
    """How samples of a block, as (rows, columns) laid out flat, stand for its data elements.

    Elements fill frequency first, so each code block has its own stretch of time.
    """

    share: Floats  # Of the block's elements, in each symbol that carries data.
    row: Integers  # The row of samples that stands for each of those symbols.
    rows: int  # Up to the last that stands for any.
    elements: int = 1  # In a resource block.

    @classmethod
    def at(cls, times: Sequence[float], data: Flags) -> "Sampling":
        """For rows of samples taken at these symbols."""
        symbols = np.flatnonzero(data.any(axis=1))
        nearest = np.abs(symbols[:, None] - np.array(times)).argmin(axis=1)
        return cls(
            data.sum(axis=1)[symbols] / data.sum(), nearest, int(nearest[-1]) + 1, int(data.sum())
        )
