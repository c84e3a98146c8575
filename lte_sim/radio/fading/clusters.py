"""The CDL profiles of TR 38.901: each tap is a cluster of 20 plane waves of random phase.

The waves make a fixed field around the user, whose x axis points at the mast. Between two updates
the user crosses it in a straight line. That line is sampled four times a wavelength, and
interpolated to symbol times.
"""

import math

import numpy as np
from scipy.special import j0

from lte_sim.phy.mimo.correlation import Arrays, Statistics, square_root
from lte_sim.phy.standards.profiles import Clusters, ray_offsets
from lte_sim.radio.fading.channel import Motion, UserGroup
from lte_sim.radio.fading.interpolation import LEAD, SAMPLES_PER_WAVELENGTH, SPAN, Grid
from lte_sim.radio.fading.travel import MastAzimuth, Odometer
from lte_sim.support.arrays import Complexes, Floats
from lte_sim.support.clock import UPDATE_S
from lte_sim.support.compiled import kernel, stack_array
from lte_sim.support.randomness import Purpose

_RAYS, _CLUSTERS = 20, 24  # Profiles with fewer clusters are padded.
_WAVES = _RAYS * _CLUSTERS
_LOS_AZIMUTH_DEG = -180.0


def draw_waves(clusters: Clusters, source: np.random.Generator) -> Floats:
    """The waves between one pair of antennas, as (3, rays, clusters).

    They are the phase in turns at the origin, and the turns per wavelength along x and along y.
    """
    offsets = np.tile(np.array(ray_offsets())[:, None], len(clusters.azimuths_deg))
    azimuth_deg = clusters.azimuths_deg + clusters.azimuth_spread_deg * offsets
    shuffled = source.permuted(offsets, axis=0)
    zenith_deg = clusters.zeniths_deg + clusters.zenith_spread_deg * shuffled
    azimuth = np.radians(azimuth_deg - _LOS_AZIMUTH_DEG)
    level = np.sin(np.radians(zenith_deg))
    return np.stack([source.random(level.shape), level * np.cos(azimuth), level * np.sin(azimuth)])


def draw_all_waves(clusters: Clusters, arrays: Arrays, source: np.random.Generator) -> Floats:
    """As (receive, transmit, 3, rays, clusters). An array or a row shares its waves."""
    receive, transmit = arrays.antennas
    waves = np.array(
        [[draw_waves(clusters, source) for _ in range(transmit)] for _ in range(receive)]
    )
    if arrays.correlation == "array":
        assert clusters.departure
        # Both arrays lie along the y axis, with half a wavelength between their antennas.
        leaving = -source.permuted(draw_waves(clusters.departure, source)[2], axis=0)
        waves[:] = waves[0, 0]
        waves[:, :, 0] += np.arange(transmit)[:, None, None] * leaving / 2
        if not arrays.row:
            waves[:, :, 0] += np.arange(receive)[:, None, None, None] * waves[:, :, 2] / 2
    if arrays.row:
        # Phases with independent errors of variance s leave a correlation of exp(-s).
        radians = math.sqrt(math.log(1 / max(arrays.row_correlation, 1e-12)))
        waves[:] = waves[0]
        errors = source.normal(0, radians / (2 * np.pi), (receive, 1, *waves.shape[3:]))
        waves[:, :, 0] += errors
    return waves


class ClusterFading:
    """A `Fading` of unit power: a CDL profile's clusters, without its steady ray."""

    def __init__(self, group: UserGroup) -> None:
        users, modes, streams, arrays = self._group = group
        self._compass = MastAzimuth(group)
        self._update_symbols = modes.numerology.symbols(UPDATE_S)
        pairs = arrays.antennas.pairs
        self._waves = np.zeros((users.size, pairs, 3, _RAYS, _CLUSTERS))
        self._to_modes = np.zeros((users.size, _CLUSTERS, modes.count), np.complex128)
        # A row's own correlation is in its waves already.
        self._mixing = square_root(arrays._replace(row_correlation=0.0).at_one_place())
        self._places = arrays.places.repeat(arrays.antennas.transmit)
        self._correlation = np.tile(arrays.at_one_time().astype(complex), (users.size, 1, 1))
        for i, user in enumerate(users):
            profile = modes.profiles[user]
            mixing = modes.from_scatter[user].T
            assert profile.clusters
            source = streams[user].generator(Purpose.CLUSTER_RAYS)
            waves = draw_all_waves(profile.clusters, arrays, source).reshape(pairs, 3, _RAYS, -1)
            self._waves[i, ..., : len(mixing)] = waves
            self._to_modes[i, : len(mixing), : mixing.shape[1]] = mixing / math.sqrt(_RAYS)
            if arrays.correlation == "array":
                gains = np.exp(2j * np.pi * waves[:, 0]) * np.sqrt(profile.with_k_factor(0).powers)
                apart = j0(2 * np.pi * (self._places - self._places[:, None]))
                self._correlation[i] = np.einsum("awc,bwc->ab", gains, gains.conj()) * apart / _RAYS
        # All three count samples: along the road, and along the field's axes.
        self._driven, self._x, self._y = (Odometer.at_rest(users.size) for _ in range(3))
        self._grids: dict[int, Grid] = {}

    def move(self, symbol: int, wavelengths: Floats, motion: Motion) -> None:
        rate = SAMPLES_PER_WAVELENGTH * wavelengths[self._group.users]
        heading = -self._compass.azimuth(motion)
        self._direction = np.stack([np.cos(heading), np.sin(heading)])
        self._driven.change(symbol, rate)
        self._x.change(symbol, rate * self._direction[0])
        self._y.change(symbol, rate * self._direction[1])
        self._grids = {}

    def fill(self, first: int, gains: Complexes) -> None:
        start = first - first % self._update_symbols
        if start not in self._grids:
            self._grids = {start: self._sample(start)}
        self._grids[start].interpolate(first, gains, np.zeros(self._group.users.size, np.int64))

    def describe(self, statistics: Statistics) -> None:
        statistics.scatter[self._group.users] = self._correlation

    def _sample(self, start: int) -> Grid:
        """The line that each user drives from symbol `start` to the next update."""
        users, antennas = self._group.users, self._group.antennas
        driven = self._driven.read(start)
        origin = np.floor(driven - 1e-3).astype(np.int64)  # The margins allow for rounding.
        rows = math.ceil(self._driven.rate.max() * self._update_symbols + 2e-3) + 1 + SPAN
        place = np.stack([self._x.read(start), self._y.read(start)])
        place += self._direction * (origin - LEAD - driven)
        taps = np.empty((users.size, rows, antennas.pairs, _CLUSTERS), np.complex128)
        waves = self._waves.reshape(users.size, antennas.pairs, 3, _WAVES)
        places = (
            place[..., None] / SAMPLES_PER_WAVELENGTH + self._direction[..., None] * self._places
        )
        _sum_waves(waves, places, self._direction / SAMPLES_PER_WAVELENGTH, taps)
        taps = taps if self._group.arrays.are_independent else self._mixing @ taps
        samples = taps.reshape(users.size, -1, _CLUSTERS) @ self._to_modes
        return Grid(users, samples.reshape(users.size, rows, *antennas, -1), origin, self._driven)


@kernel(allocates=False)
def _phasor(turns: float) -> tuple[float, float]:
    """cos and sin of 2 pi turns to 1e-10, from a quarter of the angle. It vectorises."""
    x = (turns - np.floor(turns + 0.5)) * (np.pi / 2)
    z = x * x
    tail = 1 / 40320 - z * (1 / 3628800 - z * (1 / 479001600))
    cos = 1 - z * (1 / 2 - z * (1 / 24 - z * (1 / 720 - z * tail)))
    tail = 1 / 362880 - z * (1 / 39916800 - z * (1 / 6227020800))
    sin = x * (1 - z * (1 / 6 - z * (1 / 120 - z * (1 / 5040 - z * tail))))
    cos, sin = cos * cos - sin * sin, 2 * cos * sin
    return cos * cos - sin * sin, 2 * cos * sin


@kernel(allocates=False)
def _sum_waves(waves: Floats, place: Floats, stride: Floats, taps: Complexes) -> None:
    """Each cluster's sum at `place` (2, users, pairs) and each `stride` on, in wavelengths."""
    real, imaginary = stack_array(_WAVES, np.float64), stack_array(_WAVES, np.float64)
    cos, sin = stack_array(_WAVES, np.float64), stack_array(_WAVES, np.float64)
    for m in range(waves.shape[0]):
        for pair in range(waves.shape[1]):
            x, y, dx, dy = place[0, m, pair], place[1, m, pair], stride[0, m], stride[1, m]
            phase, along_x, along_y = waves[m, pair, 0], waves[m, pair, 1], waves[m, pair, 2]
            for i in range(_WAVES):
                real[i], imaginary[i] = _phasor(phase[i] + along_x[i] * x + along_y[i] * y)
                cos[i], sin[i] = _phasor(along_x[i] * dx + along_y[i] * dy)
            for row in range(taps.shape[1]):
                out = taps[m, row, pair]
                for cluster in range(out.size):
                    total = 0j
                    for ray in range(_RAYS):
                        wave = np.uint64(ray * _CLUSTERS + cluster)
                        total += complex(real[wave], imaginary[wave])
                    out[cluster] = total
                for i in range(_WAVES):
                    a, b = real[i], imaginary[i]
                    real[i], imaginary[i] = a * cos[i] - b * sin[i], a * sin[i] + b * cos[i]
