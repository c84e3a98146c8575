"""The true channel, and what it asks of a model of fast fading."""

from typing import Protocol

import numpy as np

from lte_sim.arrays import Complexes, Floats
from lte_sim.modes.decomposition import Modes

_BLOCK_VALUES = 1 << 15  # Fading is computed this many gains ahead, and released when due.


class Fading(Protocol):
    def block(self, first: int, count: int) -> Complexes:
        """The gains at `count` symbols from `first`, as (symbols, users, branches, modes)."""


class Channel:
    """Every user's channel during the present step. Only a receiver or a log may read it.

    `gains` is (symbols of the step, users, branches, modes), on `basis`. `snr` is the mean SNR of
    each user on one branch. Both are replaced, and never changed in place.
    """

    def __init__(self, modes: Modes, doppler_hz: Floats, fading: Fading, step: int) -> None:
        self.modes, self.basis, self.doppler_hz = modes, modes.basis(), doppler_hz
        self.branches, self.step, self._fading = 1, step, fading
        self.gains = np.zeros((step, doppler_hz.size, self.branches, modes.count), np.complex128)
        self.snr: Floats = np.ones(doppler_hz.size)

    def ahead(self, first: int) -> Complexes:
        """`gains` for each of the next few steps, from symbol `first`."""
        steps = min(max(_BLOCK_VALUES // self.gains.size, 4), 512)
        return self._fading.block(first, steps * self.step).reshape(steps, *self.gains.shape)
