"""Clarke fading: Gaussian tap gains whose autocorrelation is J0 (equation 3).

White noise on a grid of four samples per wavelength goes through one fixed filter, and is
interpolated to where the user is at each symbol. The noise is drawn in numbered chunks, so the
process is one continuous function of distance that can be read anywhere, in constant memory.
Antennas in a row filter the same noise, each with the filter moved to its own place.
"""

from functools import cache

import numpy as np
from scipy import fft
from scipy.special import j0

from lte_sim.phy.mimo.correlation import square_root
from lte_sim.radio.fading.channel import Motion, UserGroup
from lte_sim.radio.fading.interpolation import CHUNK, SAMPLES_PER_WAVELENGTH, SPAN, SampledFading
from lte_sim.support.arrays import Complexes, Floats
from lte_sim.support.randomness import Purpose, complex_normal

_MEMORY_PERIODS = 48  # J0 never dies out, so it is tapered by a Gaussian of this deviation.
_HALF_FILTER = CHUNK - SPAN // 2


@cache
def doppler_filter(place: float = 0.0) -> Floats:
    """The filter whose own autocorrelation is the tapered J0, `place` wavelengths ahead."""
    periods = np.fft.fftfreq(1 << 14, 1 / (1 << 14)) / SAMPLES_PER_WAVELENGTH
    target = j0(2 * np.pi * periods) * np.exp(-((periods / _MEMORY_PERIODS) ** 2) / 2)
    ahead = np.exp(2j * np.pi * np.fft.fftfreq(periods.size, 1 / SAMPLES_PER_WAVELENGTH) * place)
    taps = np.fft.ifft(np.sqrt(np.maximum(np.fft.fft(target).real, 0)) * ahead).real
    taps = np.roll(taps, _HALF_FILTER)[: 2 * _HALF_FILTER + 1]
    return taps / np.linalg.norm(taps)


class ClarkeFading(SampledFading):
    """A `Fading` of unit power: a profile's scatter, without its steady ray."""

    def __init__(self, group: UserGroup) -> None:
        super().__init__(group, group.arrays.at_one_time())
        self._group = group
        self._mixing = square_root(group.arrays.at_one_place())
        filters = [doppler_filter(place) for place in group.arrays.places]
        self._spectra = np.fft.fft(filters, 3 * CHUNK)[:, None, None]
        self._kept: dict[int, dict[int, Complexes]] = {}

    def move(self, symbol: int, wavelengths: Floats, motion: Motion) -> None:
        self.position.change(symbol, SAMPLES_PER_WAVELENGTH * wavelengths[self._group.users])

    def samples(self, user: int, chunk: int) -> Complexes:
        kept = self._kept.get(user, {})
        parts = [kept[n] if n in kept else self._draw(user, n) for n in range(chunk, chunk + 3)]
        self._kept[user] = {chunk + 1: parts[1], chunk + 2: parts[2]}
        noise = np.concatenate(parts, -1, dtype=np.complex128)
        mix = self._group.modes.from_scatter[user]
        mix_first = 2 * len(mix) < mix.shape[1]  # Then there is far less to filter.
        spectrum = fft.fft(mix @ noise if mix_first else noise, overwrite_x=True)
        spectrum *= self._spectra
        filtered = fft.ifft(spectrum, overwrite_x=True)[..., 2 * _HALF_FILTER :]
        return filtered if mix_first else mix @ filtered

    def _draw(self, user: int, chunk: int) -> Complexes:
        """Noise for each tap, white in time. Single precision halves what is kept of it."""
        group = self._group
        source = group.streams[user].generator(Purpose.FADING, chunk)
        taps = group.modes.from_taps[user].shape[1]
        noise = complex_normal(source, len(self._mixing), taps * CHUNK)
        noise = noise if group.arrays.are_independent else self._mixing @ noise
        return noise.reshape(*group.antennas, taps, CHUNK).astype(np.complex64)
