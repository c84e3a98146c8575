"""The true channel, and what it asks of a model of fast fading."""

from typing import NamedTuple, Protocol

import numpy as np

from lte_sim.arrays import Complexes, Floats
from lte_sim.modes.decomposition import Modes

_BLOCK_VALUES = 1 << 15  # Fading is computed this many gains ahead, and released when due.


class Motion(NamedTuple):
    """How each user moves until the next update, and what it sees of its serving mast.

    The angles are NaN for a user without a place.
    """

    speed_mps: Floats
    mast_azimuth: Floats  # In radians, from the heading to the mast.
    mast_elevation: Floats
    los_k_factor: Floats  # Linear, as drawn for this spell of LOS; 0 without LOS.


class Fading(Protocol):
    def block(self, first: int, count: int) -> Complexes:
        """The gains at `count` symbols from `first`, as (symbols, users, branches, modes)."""


class Channel:
    """Every user's channel during the present step. Only a receiver or a log may read it.

    `gains` is (symbols of the step, users, branches, modes), on `basis`. `snr` is the mean SNR of
    each user on one branch. Both are replaced, and never changed in place.
    """

    def __init__(
        self, modes: Modes, doppler_hz: Floats, fading: Fading, step: int, antennas: tuple[int, int]
    ) -> None:
        self.modes, self.basis, self.doppler_hz = modes, modes.basis(), doppler_hz
        self.step, self._fading = step, fading
        self.transmit_antennas, self.branches = antennas[0], antennas[0] * antennas[1]
        self.gains = np.zeros((step, doppler_hz.size, self.branches, modes.count), np.complex128)
        self.snr: Floats = np.ones(doppler_hz.size)

    def set_sinr(self, sinr: Floats) -> None:
        """`sinr` is at one receive antenna, from the power that the transmit antennas share."""
        self.snr = sinr / self.transmit_antennas

    def move(self, motion: Motion) -> None:
        """Called before the first symbol, and then at each update if anybody moves."""

    def ahead(self, first: int) -> Complexes:
        """`gains` for each of the next few steps, from symbol `first`."""
        steps = min(max(_BLOCK_VALUES // self.gains.size, 4), 512)
        return self._fading.block(first, steps * self.step).reshape(steps, *self.gains.shape)
