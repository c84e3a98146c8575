"""Band-limited interpolation, from a coarse grid of samples to symbol times."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import i0

from lte_sim.phy.mimo.correlation import Statistics
from lte_sim.radio.fading.channel import UserGroup
from lte_sim.radio.fading.travel import Odometer
from lte_sim.support.arrays import Complexes, Floats, Integers
from lte_sim.support.compiled import kernel, stack_array
from lte_sim.support.lanes import LANES, load, spread, store

SAMPLES_PER_WAVELENGTH = 4
CHUNK, SPAN = 768, 16
LEAD = SPAN // 2 - 1  # The value at position p is made from SPAN samples, from floor(p) - LEAD.
_PHASES = 1024
_MOST_BLENDS = 32
_WINDOW_VALUES, _BLEND_VALUES = SPAN * LANES, SPAN * _MOST_BLENDS


class Grid(NamedTuple):
    """A stretch of each user's samples. The first is sample `origin - LEAD`."""

    users: Integers
    samples: Complexes  # (users, samples, receive, transmit, modes)
    origin: Integers
    position: Odometer  # In samples.

    def interpolate(self, first: int, gains: Complexes, done: Integers) -> None:
        """Fill each user's `gains` from row `done` until its samples end, and advance `done`."""
        samples = self.samples.view(np.float64).reshape(len(self.samples), -1)
        out = gains.view(np.float64).reshape(*gains.shape[:2], -1)
        offset, rate = self.position
        _interpolate(samples, self.origin, offset, rate, _weights(), self.users, first, done, out)


class SampledFading:
    """Fading from endless samples, of which each user holds one chunk.

    A subclass supplies the `samples`, and moves each user's `position` among them.
    """

    def __init__(self, group: UserGroup, correlation: np.ndarray) -> None:
        users, self._correlation = group.users, correlation
        self.position = Odometer.at_rest(users.size)
        shape = users.size, CHUNK + SPAN, *group.antennas, group.modes.count
        nowhere = np.full(users.size, 1 << 60)
        self._grid = Grid(users, np.zeros(shape, complex), nowhere, self.position)

    def samples(self, user: int, chunk: int) -> Complexes:
        """CHUNK + SPAN from `chunk * CHUNK - LEAD`, as (receive, transmit, its modes, samples)."""
        raise NotImplementedError

    def describe(self, statistics: Statistics) -> None:
        statistics.scatter[self._grid.users] = self._correlation

    def fill(self, first: int, gains: Complexes) -> None:
        grid = self._grid
        done = np.zeros(grid.users.size, np.int64)
        grid.interpolate(first, gains, done)
        while done.min() < len(gains):
            for i in np.flatnonzero(done < len(gains)).tolist():
                position = _position(grid.position.offset, grid.position.rate, i, first + done[i])
                chunk = math.floor(position) // CHUNK
                samples = self.samples(int(grid.users[i]), chunk)
                grid.samples[i, ..., : samples.shape[2]] = samples.transpose(3, 0, 1, 2)
                grid.origin[i] = chunk * CHUNK
            grid.interpolate(first, gains, done)


@cache
def _weights() -> Floats:
    """A Kaiser-windowed sinc at each fraction of a sample. Its images lie below -100 dB."""
    offsets = np.arange(SPAN) - LEAD - np.linspace(0, 1, _PHASES + 1)[:, None]
    window = i0(11.5 * np.sqrt(1 - (2 * offsets / SPAN) ** 2)) / i0(11.5)
    return np.sinc(offsets) * window


@kernel(allocates=False)
def _position(offset: Floats, rate: Floats, i: int, symbol: int) -> float:
    """Compiled once for all who ask, so that they round alike at a chunk's edge."""
    return offset[i] + rate[i] * symbol


@kernel(allocates=False)
def _interpolate(
    samples: Floats,
    origin: Integers,
    offset: Floats,
    rate: Floats,
    weights: Floats,
    users: Integers,
    first: int,
    done: Integers,
    out: Floats,
) -> None:
    """A user's `samples` lie end to end, each with as many values as a symbol has in `out`."""
    blends, (symbols, _, width) = stack_array(_BLEND_VALUES, np.float64), out.shape
    for i, m in enumerate(users):
        while done[i] < symbols:
            whole = math.floor(_position(offset, rate, i, first + done[i]))
            if not 0 <= whole - origin[i] < samples.shape[1] // width - SPAN:
                break
            count = 0  # The symbols from here on that are made from the same samples.
            while count < min(_MOST_BLENDS, symbols - done[i]):
                position = _position(offset, rate, i, first + done[i] + count)
                if count and math.floor(position) != whole:
                    break
                _fill_blend(weights, position - whole, blends, count * SPAN)
                count += 1
            start = (whole - origin[i]) * width
            _sum_samples(samples[i, start:], blends, out[done[i] : done[i] + count], m)
            done[i] += count


@kernel(allocates=False)
def _fill_blend(weights: Floats, fraction: float, blends: Floats, start: int) -> None:
    """The weight of each of SPAN samples, at this fraction of the way to the next."""
    phase = fraction * _PHASES
    row = min(int(phase), _PHASES - 1)
    for j in range(0, SPAN, LANES):
        below, above = load(weights[row], j), load(weights[row + 1], j)
        store(blends, start + j, below + (phase - row) * (above - below))


@kernel(allocates=False)
def _sum_samples(samples: Floats, blends: Floats, out: Floats, m: int) -> None:
    """Fill user m's values on each symbol of `out`, from the first SPAN `samples`."""
    window, width = stack_array(_WINDOW_VALUES, np.float64), out.shape[2]
    for column in range(0, width, LANES):
        for j in range(SPAN):
            store(window, j * LANES, load(samples, j * width + column))
        for n in range(len(out)):
            even, odd = spread(0.0), spread(0.0)  # Two sums, so that neither waits for the other.
            for j in range(0, SPAN, 2):
                even += blends[n * SPAN + j] * load(window, j * LANES)
                odd += blends[n * SPAN + j + 1] * load(window, (j + 1) * LANES)
            store(out[n, m], column, even + odd)
