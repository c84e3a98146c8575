"""The true channel, and what it asks of a model of fast fading."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from lte_sim.phy.basis.decomposition import Modes
from lte_sim.phy.mimo.antennas import Antennas
from lte_sim.phy.mimo.correlation import Arrays, Statistics
from lte_sim.phy.standards.numerology import SPEED_OF_LIGHT_M_PER_S
from lte_sim.support.arrays import Complexes, Floats, Integers, read_only
from lte_sim.support.clock import UPDATE_S
from lte_sim.support.randomness import Streams

_BLOCK_VALUES = 1 << 16  # Fading is computed about this many gains ahead.


class Motion(NamedTuple):
    """How each user moves until the next update, and what it sees of its serving mast.

    The angles are NaN for a user without a place.
    """

    speed_mps: Floats
    mast_azimuth: Floats  # In radians, from the heading to the mast.
    mast_elevation: Floats
    los_k_factor: Floats  # Linear, as drawn for this spell of LOS; 0 without LOS.

    @classmethod
    def without_places(cls, speed_mps: Floats) -> "Motion":
        unknown = np.full(speed_mps.size, np.nan)
        return cls(speed_mps, unknown, unknown, np.zeros(speed_mps.size))


class UserGroup(NamedTuple):
    """The `users` who have one kind of fading. `modes` and `streams` are everybody's."""

    users: Integers
    modes: Modes
    streams: Sequence[Streams]
    arrays: Arrays

    @property
    def antennas(self) -> Antennas:
        return self.arrays.antennas


class Fading(Protocol):
    """One kind of fading. The arguments cover everybody, and it acts on its own group."""

    def move(self, symbol: int, wavelengths: Floats, motion: Motion) -> None:
        """From `symbol` on, each user drives so many wavelengths in a symbol."""

    def fill(self, first: int, gains: Complexes) -> None:
        """Write `gains`, which is (symbols from `first`, users, receive, transmit, modes).

        No update lies within them.
        They depend on the symbol and the last `move` alone, so they may be read in any order.
        """

    def describe(self, statistics: Statistics) -> None:
        """Write what it adds to independent scatter."""


class Channel:
    """Every user's channel, computed a little ahead. Only a receiver or a log may read it.

    `gains` is (symbols from `first`, users, receive, transmit, modes), on `basis`. `snr` is each
    user's mean SINR on one pair of antennas. `fadings` act in their order, so that one can add to
    what an earlier one wrote.
    """

    def __init__(
        self,
        modes: Modes,
        fadings: Sequence[Fading],
        carrier_hz: float,
        step: int,
        arrays: Arrays,
    ) -> None:
        self.modes = modes
        self.basis = modes.basis()
        self.step = step
        self.arrays = arrays
        self.antennas = antennas = arrays.antennas
        self._fadings, self._carrier_hz = fadings, carrier_hz
        self._update_symbols = modes.numerology.symbols(UPDATE_S)
        users = modes.fades.size
        shape = (modes.fades.size, *antennas, modes.count)
        steps = max(_BLOCK_VALUES // (step * math.prod(shape)), 1)
        self._gains = np.zeros((steps * step, *shape), np.complex128)
        self._snr = np.ones(users)
        self._doppler_hz = np.zeros(users)
        self.gains = read_only(self._gains)
        self.first = 0
        self._next_symbol = 0
        self.snr, self.doppler_hz = read_only(self._snr), read_only(self._doppler_hz)

    def set_sinr(self, sinr: Floats) -> None:
        """`sinr` is at one receive antenna, from the power that the transmit antennas share."""
        self._snr[:] = sinr / self.antennas.transmit

    def move(self, motion: Motion) -> None:
        """Called before the first symbol, and then at each update if anybody moves.

        It holds from the end of what `ahead` last gave. Distances count from symbol 0, so the
        channel is the same however early the clock starts.
        """
        doppler_hz = motion.speed_mps * self._carrier_hz / SPEED_OF_LIGHT_M_PER_S * self.modes.fades
        self._doppler_hz[:] = doppler_hz
        wavelengths = doppler_hz * self.modes.numerology.symbol_s
        for fading in self._fadings:
            fading.move(max(self._next_symbol, 0), wavelengths, motion)

    def statistics(self) -> Statistics:
        """As they are until the next update."""
        users, pairs = self._snr.size, self.antennas.pairs
        scatter = np.tile(np.eye(pairs, dtype=complex), (users, 1, 1))
        statistics = Statistics(
            scatter=scatter,
            ray=np.zeros((users, pairs), complex),
            k_factor=np.zeros(users),
            ray_doppler=np.zeros(users),
        )
        for fading in self._fadings:
            fading.describe(statistics)
        return statistics

    def at(self, symbol: int, count: int = 1) -> Complexes:
        """The gains on so many symbols from this one. They reach to the step's end at least."""
        return self.gains[symbol - self.first : min(symbol + count, self._next_symbol) - self.first]

    def foresee(self, symbols: Integers, gains: Complexes) -> None:
        """Fill `gains` at these rising symbols, however late, if the users keep their motion."""
        if symbols[-1] < self._next_symbol:
            self.gains.take(symbols - self.first, 0, gains, "clip")
            return
        for row, symbol in enumerate(symbols.tolist()):
            for fading in self._fadings:
                fading.fill(symbol, gains[row : row + 1])

    def ahead(self, first: int) -> Complexes:
        """Move `gains` on to the next few steps, from symbol `first` to an update at most."""
        to_update = self._update_symbols - first % self._update_symbols
        count = min(math.ceil(to_update / self.step) * self.step, len(self._gains))
        for fading in self._fadings:
            fading.fill(first, self._gains[:count])
        self.first = first
        self._next_symbol = first + count
        return self.gains[:count]
