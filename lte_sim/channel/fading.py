"""Clarke fading: Gaussian tap gains whose autocorrelation is J0 (equation 3).

White noise on a grid of four samples per Doppler period goes through one fixed filter, and is
interpolated to symbol times. The noise is drawn in numbered chunks, so the process is one
continuous function of time that can be read anywhere, in constant memory.
"""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy.special import i0, j0

from lte_sim.arrays import Complexes, Floats
from lte_sim.channel.modes import Modes
from lte_sim.compiled import kernel
from lte_sim.randomness import Purpose, Streams, complex_normal

_SAMPLES_PER_PERIOD = 4
_MEMORY_PERIODS = 48  # J0 never dies out, so it is tapered by a Gaussian of this deviation.
_CHUNK, _SPAN, _PHASES = 768, 16, 1024
_HALF_FILTER = _CHUNK - _SPAN // 2


@cache
def doppler_filter() -> Floats:
    """The symmetric filter whose own autocorrelation is the tapered J0."""
    periods = np.fft.fftfreq(1 << 14, 1 / (1 << 14)) / _SAMPLES_PER_PERIOD
    target = j0(2 * np.pi * periods) * np.exp(-((periods / _MEMORY_PERIODS) ** 2) / 2)
    taps = np.fft.ifft(np.sqrt(np.maximum(np.fft.fft(target).real, 0))).real
    taps = np.roll(taps, _HALF_FILTER)[: 2 * _HALF_FILTER + 1]
    return taps / np.linalg.norm(taps)


@cache
def _filter_spectrum() -> Complexes:
    return np.fft.fft(doppler_filter(), 3 * _CHUNK)


@cache
def _interpolator() -> Floats:
    """A Kaiser-windowed sinc at each fraction of a sample. Its images lie below -100 dB."""
    offsets = np.arange(_SPAN) - (_SPAN // 2 - 1) - np.linspace(0, 1, _PHASES + 1)[:, None]
    return np.sinc(offsets) * i0(11.5 * np.sqrt(1 - (2 * offsets / _SPAN) ** 2)) / i0(11.5)


@kernel
def _interpolate(
    grid: Floats, origin: int, rate: float, first: int, weights: Floats, out: Floats, user: int
) -> int:
    """Fill out[:, user] from symbol `first` until the grid ends. Returns how many were filled."""
    blend = np.empty(_SPAN)
    for n in range(out.shape[0]):
        position = (first + n) * rate
        whole = math.floor(position)
        if whole - origin >= _CHUNK:
            return n
        phase = (position - whole) * _PHASES
        row = min(int(phase), _PHASES - 1)
        for j in range(_SPAN):
            blend[j] = weights[row, j] + (phase - row) * (weights[row + 1, j] - weights[row, j])
        for i in range(grid.shape[0]):
            total = 0.0
            for j in range(_SPAN):
                total += blend[j] * grid[i, np.uint64(whole - origin + j)]
            out[n, user, i] = total
    return out.shape[0]


class Fading:
    """Every user's mode gains at any symbol, negative ones included."""

    def __init__(self, modes: Modes, doppler_hz: Floats, streams: Sequence[Streams]) -> None:
        self._modes, self._streams = modes, streams
        self._rates = doppler_hz * modes.numerology.symbol_s * _SAMPLES_PER_PERIOD
        self._grids: dict[int, tuple[int, Floats]] = {}

    def block(self, first: int, count: int) -> Complexes:
        """The gains at `count` symbols from `first`, as (symbols, users, modes)."""
        gains = np.zeros((count, *self._modes.variances.shape), np.complex128)
        parts = gains.view(np.float64)
        for user, rate in enumerate(self._rates.tolist()):
            if not self._modes.fades[user]:
                gains[:, user, 0] = self._modes.from_taps[user][0, 0]
                continue
            done = 0
            while done < count:
                chunk = math.floor((first + done) * rate) // _CHUNK
                grid = self._grid(user, chunk)
                done += _interpolate(
                    grid, chunk * _CHUNK, rate, first + done, _interpolator(), parts[done:], user
                )
        return gains

    def _grid(self, user: int, chunk: int) -> Floats:
        """One chunk with the interpolator's overlap, with a real and an imaginary row per mode."""
        if user not in self._grids or self._grids[user][0] != chunk:
            from_taps = self._modes.from_taps[user]
            sources = (self._streams[user].generator(Purpose.FADING, chunk + i) for i in range(3))
            noise = np.hstack([complex_normal(s, from_taps.shape[1], _CHUNK) for s in sources])
            taps = np.fft.ifft(np.fft.fft(noise) * _filter_spectrum())[:, 2 * _HALF_FILTER :]
            gains = from_taps @ taps
            grid = np.stack([gains.real, gains.imag], axis=1).reshape(2 * len(gains), -1)
            self._grids[user] = chunk, grid
        return self._grids[user][1]
