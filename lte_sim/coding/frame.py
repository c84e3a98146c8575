"""A carrier's frame: its slots, the elements that carry data, its code, and the times of HARQ."""

from dataclasses import dataclass, replace
from functools import cache, cached_property

from lte_sim.arrays import Flags
from lte_sim.coding.formats import Code, Coding
from lte_sim.coding.grid import PilotGrid, dmrs_grid, pilot_grid
from lte_sim.coding.ldpc import ldpc
from lte_sim.coding.turbo import TURBO
from lte_sim.standards.numerology import Numerology, size_on

# On a carrier of up to so many resource blocks, so many share a beam (TS 36.213, Table 7.1.6.5-1).
_BUNDLES = (10, 1), (26, 2), (63, 3), (110, 2)


@dataclass(frozen=True)
class Frame:
    """Times are in symbols, and a slot is named by its first.

    The `pattern` has a letter for each slot: D is downlink, U is uplink, and S is a downlink slot
    that ends early, on the `special` grid. Without any U it is FDD, whose uplink is always open.
    """

    grid: Numerology
    pilots: PilotGrid
    coding: Coding
    round_trip_slots: int  # HARQ's, in FDD. An acknowledgement takes half of it.
    codewords: int  # The most blocks that a user's layers carry.
    pattern: str = "D"
    special: PilotGrid | None = None

    @cached_property
    def data(self) -> Flags:
        return self.pilots.is_data()

    @property
    def data_symbols(self) -> range:
        return range(self.pilots.data[0][0], self.grid.slot_symbols)

    @property
    def code(self) -> Code:
        return self.coding.code(len(self.pilots.data))

    @cached_property
    def kinds(self) -> tuple["Frame", ...]:
        """A frame for a whole slot's data and code, and one for any special slot's."""
        return (self, replace(self, pilots=self.special)) if self.special else (self,)

    def kind_at(self, symbol: int) -> int:
        return 1 if self.special and self._letter(symbol) == "S" else 0

    def turn_at(self, symbol: int) -> int:
        """How many earlier slots had this one's letter."""
        periods, place = divmod(symbol // self.grid.slot_symbols, len(self.pattern))
        letter = self.pattern[place]
        return periods * self.pattern.count(letter) + self.pattern.count(letter, 0, place)

    def is_uplink(self, symbol: int) -> bool:
        return "U" in self.pattern and self._letter(symbol) == "U"

    def acknowledged_at(self, slot: int) -> int:
        """When the base station hears what became of this slot's blocks."""
        ready = slot + (self.round_trip_slots + 1) // 2 * self.grid.slot_symbols
        return self._next(ready, "U")

    def repeat_due(self, slot: int) -> int:
        """The first slot in which this slot's failed blocks may be sent again."""
        preparing = self.round_trip_slots // 2 * self.grid.slot_symbols
        return self._next(self.acknowledged_at(slot) + preparing, "DS")

    def _letter(self, symbol: int) -> str:
        return self.pattern[symbol // self.grid.slot_symbols % len(self.pattern)]

    def _next(self, slot: int, letters: str) -> int:
        """In FDD both directions are open in every slot."""
        while "U" in self.pattern and self._letter(slot) not in letters:
            slot += self.grid.slot_symbols
        return slot


@cache
def lte_frame(
    grid: Numerology, control_symbols: int, ports: int, own_pilots: bool, round_trip_slots: int = 8
) -> Frame:
    """FDD, where a slot is one subframe of 1 ms."""
    pilots = pilot_grid(control_symbols, ports, own_pilots)
    if own_pilots:
        pilots = pilots._replace(bundle=size_on(grid.blocks, _BUNDLES))
    return Frame(grid, pilots, TURBO, round_trip_slots, codewords=2)


@cache
def nr_frame(
    grid: Numerology,
    control_symbols: int,
    dmrs_symbols: int,
    mcs_table: str,
    round_trip_slots: int,
    pattern: str,
    special_symbols: int,
) -> Frame:
    pilots = dmrs_grid(control_symbols, dmrs_symbols)
    special = dmrs_grid(control_symbols, dmrs_symbols, special_symbols) if "S" in pattern else None
    return Frame(grid, pilots, ldpc(mcs_table), round_trip_slots, 1, pattern, special)
