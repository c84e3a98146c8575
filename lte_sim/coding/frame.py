"""A carrier's frame: its slots, the elements that carry data, its code, and the times of HARQ."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

from lte_sim.arrays import Flags
from lte_sim.coding.formats import Code, turbo_code
from lte_sim.coding.grid import PilotGrid, pilot_grid
from lte_sim.standards.numerology import Numerology

# On a carrier of up to so many resource blocks, so many share a beam (TS 36.213, Table 7.1.6.5-1).
_BUNDLES = (10, 1), (26, 2), (63, 3), (110, 2)


@dataclass(frozen=True)
class Frame:
    """Times are in symbols, and a slot is named by its first."""

    grid: Numerology
    pilots: PilotGrid
    make_code: Callable[[int], Code]  # For so many data elements in a resource block.
    ack_slots: int
    round_trip_slots: int

    @cached_property
    def data(self) -> Flags:
        return self.pilots.is_data()

    @property
    def data_symbols(self) -> range:
        return range(self.pilots.data[0][0], self.grid.slot_symbols)

    @property
    def code(self) -> Code:
        return self.make_code(len(self.pilots.data))

    def acknowledged_at(self, slot: int) -> int:
        """When the base station hears what became of this slot's blocks."""
        return slot + self.ack_slots * self.grid.slot_symbols

    def repeat_due(self, slot: int) -> int:
        """The first slot in which this slot's failed blocks may be sent again."""
        return slot + self.round_trip_slots * self.grid.slot_symbols


@cache
def lte_frame(
    grid: Numerology, control_symbols: int, ports: int, own_pilots: bool, round_trip_slots: int = 8
) -> Frame:
    """FDD, where a slot is one subframe of 1 ms. An acknowledgement takes half the round trip."""
    pilots = pilot_grid(control_symbols, ports, own_pilots)
    if own_pilots:
        bundle = next(size for most, size in _BUNDLES if grid.blocks <= most)
        pilots = pilots._replace(bundle=bundle)
    return Frame(grid, pilots, turbo_code, (round_trip_slots + 1) // 2, round_trip_slots)
