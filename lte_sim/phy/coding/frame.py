"""A carrier's frame: its slots, the elements that carry data, its code, and the times of HARQ."""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

from lte_sim.phy.coding.formats import Code, Coding
from lte_sim.phy.coding.grid import PilotGrid, dmrs_grid, pilot_grid, sharing_symbols
from lte_sim.phy.coding.turbo import TURBO
from lte_sim.phy.standards.numerology import Numerology, size_on
from lte_sim.support.arrays import Flags

# On a carrier of up to so many resource blocks, so many share a beam (TS 36.213, Table 7.1.6.5-1).
_BUNDLES = (10, 1), (26, 2), (63, 3), (110, 2)
MOST_KINDS = 3  # No frame has more kinds of slot.
# LTE's subframe 0 has the broadcast channel, and subframes 0 and 5 the synchronisation signals.
# Both fill these symbols of the central six resource blocks (TS 36.211, 6.6.4 and 6.11).
_LTE_PATTERN, _CENTRAL_BLOCKS = "BDDDDSDDDD", 6
_SYNCHRONISATION_SYMBOLS, _BROADCAST_SYMBOLS = (5, 6), (7, 8, 9, 10)
_NR_HARQ_PROCESSES = 16  # TS 38.214, 5.1.


class _Place(NamedTuple):
    kind: int
    ack_delay: int  # In symbols, from the start of the slot.
    round_trip: int


@dataclass(frozen=True)
class Frame:
    """Times are in symbols, and a slot is named by its first.

    The `pattern` has a letter for each slot. D is downlink and U is uplink. Any other letter is a
    downlink slot with fewer data elements, whose grid is in `smaller`. Without any U it is FDD,
    whose uplink is always open.
    """

    grid: Numerology
    pilots: PilotGrid
    coding: Coding
    round_trip_slots: int  # HARQ's, in FDD. An acknowledgement takes half of it.
    codewords: int  # The most blocks that a user's layers carry.
    harq_processes: int  # The number that a handset has.
    pattern: str = "D"
    smaller: tuple[tuple[str, PilotGrid], ...] = ()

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
        """A frame for a whole slot's data and code, and one for each of the `smaller` slots."""
        return self, *(replace(self, pilots=pilots) for _, pilots in self.smaller)

    def kind_at(self, symbol: int) -> int:
        return self._places[symbol // self.grid.slot_symbols % len(self.pattern)].kind

    def turn_at(self, symbol: int) -> int:
        """How many earlier slots had this one's letter."""
        periods, place = divmod(symbol // self.grid.slot_symbols, len(self.pattern))
        letter = self.pattern[place]
        return periods * self.pattern.count(letter) + self.pattern.count(letter, 0, place)

    def is_uplink(self, symbol: int) -> bool:
        return self.pattern[symbol // self.grid.slot_symbols % len(self.pattern)] == "U"

    def acknowledged_at(self, slot: int) -> int:
        """When the base station hears what became of this slot's blocks."""
        return slot + self._places[slot // self.grid.slot_symbols % len(self.pattern)].ack_delay

    def repeat_due(self, slot: int) -> int:
        """The first slot in which this slot's failed blocks may be sent again."""
        return slot + self._places[slot // self.grid.slot_symbols % len(self.pattern)].round_trip

    @cached_property
    def _places(self) -> list[_Place]:
        """One for each slot of the pattern."""
        kinds = {letter: kind for kind, (letter, _) in enumerate(self.smaller, 1)}
        step, places = self.grid.slot_symbols, []
        for number, letter in enumerate(self.pattern):
            slot = number * step
            heard = self._next(slot + (self.round_trip_slots + 1) // 2 * step, "U")
            due = self._next(heard + self.round_trip_slots // 2 * step, "DS")
            places.append(_Place(kinds.get(letter, 0), heard - slot, due - slot))
        return places

    def _letter(self, symbol: int) -> str:
        return self.pattern[symbol // self.grid.slot_symbols % len(self.pattern)]

    def _next(self, slot: int, letters: str) -> int:
        """In FDD both directions are open in every slot."""
        while "U" in self.pattern and self._letter(slot) not in letters:
            slot += self.grid.slot_symbols
        return slot


@cache
def lte_frame(
    grid: Numerology,
    control_symbols: int,
    ports: int,
    own_pilots: bool,
    round_trip_slots: int,
    signalled_blocks: int | None,
) -> Frame:
    """FDD, where a slot is one subframe of 1 ms.

    The broadcast and synchronisation signals are spread evenly over the `signalled_blocks`, which
    are those of the whole bandwidth. With None they are left out.
    """
    pilots = pilot_grid(control_symbols, ports, own_pilots)
    if own_pilots:
        pilots = pilots._replace(bundle=size_on(grid.blocks, _BUNDLES))
    # One process for each subframe of the round trip keeps a user busy. With one more, a user whose
    # retransmission is due still counts as waiting, so that its weight is unaffected.
    frame = Frame(
        grid, pilots, TURBO, round_trip_slots, codewords=2, harq_processes=round_trip_slots + 1
    )
    if signalled_blocks is None:
        return frame
    share = _CENTRAL_BLOCKS / signalled_blocks
    smaller = (
        ("B", sharing_symbols(pilots, _SYNCHRONISATION_SYMBOLS + _BROADCAST_SYMBOLS, share)),
        ("S", sharing_symbols(pilots, _SYNCHRONISATION_SYMBOLS, share)),
    )
    return replace(frame, pattern=_LTE_PATTERN, smaller=smaller)


@cache
def nr_frame(
    grid: Numerology,
    control_symbols: int,
    dmrs_symbols: int,
    coding: Coding,
    round_trip_slots: int,
    pattern: str,
    special_symbols: int,
) -> Frame:
    """An S in the `pattern` is a slot whose downlink ends after the `special_symbols`."""
    special = dmrs_grid(control_symbols, dmrs_symbols, special_symbols)
    return Frame(
        grid=grid,
        pilots=dmrs_grid(control_symbols, dmrs_symbols),
        coding=coding,
        round_trip_slots=round_trip_slots,
        codewords=1,
        pattern=pattern,
        smaller=(("S", special),) if "S" in pattern else (),
        harq_processes=_NR_HARQ_PROCESSES,
    )


def uplink_turns(pattern: str) -> range:
    """The slots of a TDD pattern in which a handset sounds and reports.

    They are the most uplink slots that are evenly spaced, and of those the latest.
    """
    periods = (period for period in range(1, len(pattern) + 1) if len(pattern) % period == 0)
    turns = (range(first, len(pattern), p) for p in periods for first in reversed(range(p)))
    return next(slots for slots in turns if all(pattern[slot] == "U" for slot in slots))
