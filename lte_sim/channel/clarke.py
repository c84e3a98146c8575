"""Clarke fading: Gaussian tap gains whose autocorrelation is J0 (equation 3).

White noise on a grid of four samples per wavelength goes through one fixed filter, and is
interpolated to where the user is at each symbol. The noise is drawn in numbered chunks, so the
process is one continuous function of distance that can be read anywhere, in constant memory.
"""

from functools import cache

import numpy as np
from scipy import fft
from scipy.special import j0

from lte_sim.arrays import Complexes, Floats
from lte_sim.channel.base import Motion, UserGroup
from lte_sim.channel.interpolation import CHUNK, SAMPLES_PER_WAVELENGTH, SPAN, ChunkedGrid
from lte_sim.randomness import Purpose, complex_normal

_MEMORY_PERIODS = 48  # J0 never dies out, so it is tapered by a Gaussian of this deviation.
_HALF_FILTER = CHUNK - SPAN // 2


@cache
def doppler_filter() -> Floats:
    """The symmetric filter whose own autocorrelation is the tapered J0."""
    periods = np.fft.fftfreq(1 << 14, 1 / (1 << 14)) / SAMPLES_PER_WAVELENGTH
    target = j0(2 * np.pi * periods) * np.exp(-((periods / _MEMORY_PERIODS) ** 2) / 2)
    taps = np.fft.ifft(np.sqrt(np.maximum(np.fft.fft(target).real, 0))).real
    taps = np.roll(taps, _HALF_FILTER)[: 2 * _HALF_FILTER + 1]
    return taps / np.linalg.norm(taps)


@cache
def _filter_spectrum() -> Complexes:
    return np.fft.fft(doppler_filter(), 3 * CHUNK)


class ClarkeFading:
    """A `Fading` of unit power: a profile's scatter, without its steady ray."""

    def __init__(self, group: UserGroup) -> None:
        self._users, self._noise = group.users, _FilteredNoise(group)
        self._grid = ChunkedGrid(group, self._noise.samples)

    def move(self, symbol: int, wavelengths: Floats, motion: Motion) -> None:
        self._grid.position.change(symbol, SAMPLES_PER_WAVELENGTH * wavelengths[self._users])

    def fill(self, first: int, gains: Complexes) -> None:
        self._grid.fill(first, gains)


class _FilteredNoise:
    def __init__(self, group: UserGroup) -> None:
        self._group = group
        self._kept: dict[int, dict[int, Complexes]] = {}

    def samples(self, user: int, chunk: int) -> Complexes:
        kept = self._kept.get(user, {})
        parts = [kept[n] if n in kept else self._draw(user, n) for n in range(chunk, chunk + 3)]
        self._kept[user] = {chunk + 1: parts[1], chunk + 2: parts[2]}
        noise = np.concatenate(parts, -1, dtype=np.complex128)
        mix = self._group.modes.from_scatter[user]
        mix_first = 2 * len(mix) < mix.shape[1]  # Then there is far less to filter.
        spectrum = fft.fft(mix @ noise if mix_first else noise, overwrite_x=True)
        spectrum *= _filter_spectrum()
        filtered = fft.ifft(spectrum, overwrite_x=True)[..., 2 * _HALF_FILTER :]
        return filtered if mix_first else mix @ filtered

    def _draw(self, user: int, chunk: int) -> Complexes:
        """White noise for each tap. Single precision halves what is kept for the next chunk."""
        group = self._group
        source = group.streams[user].generator(Purpose.FADING, chunk)
        taps = group.modes.from_taps[user].shape[1]
        return complex_normal(source, *group.antennas, taps, CHUNK).astype(np.complex64)
