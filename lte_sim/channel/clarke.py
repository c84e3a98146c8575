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
from lte_sim.compiled import kernel
from lte_sim.modes.decomposition import Modes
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
    grid: Floats, origin: int, rate: float, first: int, weights: Floats, out: Floats
) -> int:
    """Fill the rows of `out` from symbol `first` until the grid ends. Returns how many it did."""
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
        for j in range(0, _SPAN, 4):  # Four at a time saves three quarters of the stores.
            a, b, c, d = blend[j], blend[j + 1], blend[j + 2], blend[j + 3]
            rows = grid[whole - origin + j :]
            for i in range(grid.shape[1]):
                out[n, i] += a * rows[0, i] + b * rows[1, i] + c * rows[2, i] + d * rows[3, i]
    return out.shape[0]


class ClarkeFading:
    """A `Fading` that can be read at any symbol, negative ones included."""

    def __init__(
        self, modes: Modes, doppler_hz: Floats, streams: Sequence[Streams], branches: int = 1
    ) -> None:
        self._modes, self._streams, self._branches = modes, streams, branches
        rates = doppler_hz * modes.numerology.symbol_s * _SAMPLES_PER_PERIOD
        # Users of one speed share the interpolator's work.
        self._users = {
            rate: np.flatnonzero((rates == rate) & modes.fades)
            for rate in set(rates[modes.fades].tolist())
        }
        self._grids: dict[float, tuple[int, Floats]] = {}
        self._noise: list[dict[int, Complexes]] = [{} for _ in streams]

    def block(self, first: int, count: int) -> Complexes:
        modes = self._modes
        gains = np.zeros((count, modes.fades.size, self._branches, modes.count), np.complex128)
        gains[:, ~modes.fades] = np.sqrt(modes.variances[~modes.fades, None])
        for rate, users in self._users.items():
            parts, done = np.zeros((count, 2 * users.size * gains[0, 0].size)), 0
            while done < count:
                chunk = math.floor((first + done) * rate) // _CHUNK
                grid, origin = self._grid(rate, chunk), chunk * _CHUNK
                done += _interpolate(
                    grid, origin, rate, first + done, _interpolator(), parts[done:]
                )
            gains[:, users] = parts.view(np.complex128).reshape(
                count, users.size, self._branches, -1
            )
        return gains

    def _grid(self, rate: float, chunk: int) -> Floats:
        """One chunk with the interpolator's overlap, as (samples, users * modes * 2)."""
        if rate not in self._grids or self._grids[rate][0] != chunk:
            users = self._users[rate].tolist()
            grid = np.zeros(
                (_CHUNK + _SPAN, len(users), self._branches, self._modes.count), np.complex128
            )
            for place, user in enumerate(users):
                gains = self._samples(user, chunk)
                grid[:, place, :, : gains.shape[1]] = gains.transpose(2, 0, 1)
            self._grids[rate] = chunk, grid.view(np.float64).reshape(len(grid), -1)
        return self._grids[rate][1]

    def _samples(self, user: int, chunk: int) -> Complexes:
        from_taps = self._modes.from_taps[user]
        kept = self._noise[user]
        parts = [kept[n] if n in kept else self._draw(user, n) for n in range(chunk, chunk + 3)]
        self._noise[user] = {chunk + 1: parts[1], chunk + 2: parts[2]}
        spectrum = np.fft.fft(np.concatenate(parts, -1, dtype=np.complex128)) * _filter_spectrum()
        return from_taps @ np.fft.ifft(spectrum)[..., 2 * _HALF_FILTER :]

    def _draw(self, user: int, chunk: int) -> Complexes:
        """White noise for each tap. Single precision halves what is kept for the next chunk."""
        source = self._streams[user].generator(Purpose.FADING, chunk)
        taps = self._modes.from_taps[user].shape[1]
        return complex_normal(source, self._branches, taps, _CHUNK).astype(np.complex64)
