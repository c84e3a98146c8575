"""What neighbours send, as each user meets it on each resource block."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from lte_sim.allocation.request import Grant
from lte_sim.arrays import Complexes, Flags, Floats, Integers, read_only
from lte_sim.channel.base import Channel
from lte_sim.compiled import bind, kernel
from lte_sim.modes.decomposition import Basis
from lte_sim.randomness import Purpose, Streams
from lte_sim.standards.numerology import SUBCARRIERS_PER_BLOCK

_RECORD_SAMPLES, _SAMPLES_PER_WAVELENGTH = 1 << 18, 32
_WEAKEST_MODE = 1e-3  # Of the whole channel's power.


class Masts(NamedTuple):
    """What the users see of the masts, until the next update."""

    received: Floats  # (users, sectors): the mean power at full load, over the noise.
    serving: Integers
    site_of_sector: Integers
    directions: Complexes  # (users, sites), from the user's heading.
    k_factor_db: Floats  # (users, sites); -inf without LOS.


class Interference:
    """Even and steady, and so already part of the channel's mean SINR.

    `snr` is each user's mean SINR on one pair of antennas in the last subframe, as (users, resource
    blocks). `sent` adds up each scheduled cell's load over `subframes`.
    """

    def __init__(self, channel: Channel, cells: int = 1) -> None:
        self._channel = channel
        self._blocks = channel.modes.numerology.subcarriers // SUBCARRIERS_PER_BLOCK
        self._snr, self._sent = np.ones((channel.snr.size, self._blocks)), np.zeros(cells)
        self.snr, self.sent, self.subframes = read_only(self._snr), read_only(self._sent), 0

    def move(self, masts: Masts) -> None:
        self._snr[:] = self._channel.snr[:, None]

    def meet(self, symbol: int, grant: Grant) -> None:
        """Bring `snr` to the subframe from this symbol, in which the cells send this grant."""

    def measure(self, symbol: int) -> Floats:
        return self._snr.copy()


class LoadMeter:
    """The share of full power at which each sector has sent, since it was last `read`."""

    def __init__(self, interference: Interference, first_load: Floats) -> None:
        self._interference, self._load = interference, first_load
        self._sent, self._subframes = interference.sent.copy(), 0

    def read(self) -> Floats:
        sent, subframes = self._interference.sent.copy(), self._interference.subframes
        if subframes > self._subframes:
            self._load = (sent - self._sent) / (subframes - self._subframes)
            self._sent, self._subframes = sent, subframes
        return self._load


@cache
def clarke_record() -> np.ndarray:
    """One long, periodic record of Clarke fading. Each mode reads it from a place of its own."""
    edges = np.fft.fftfreq(_RECORD_SAMPLES)[:, None] + np.array([-0.5, 0.5]) / _RECORD_SAMPLES
    power = np.diff(np.arcsin(np.clip(edges * _SAMPLES_PER_WAVELENGTH, -1, 1)))[:, 0] / np.pi
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random(_RECORD_SAMPLES))
    return np.fft.fft(np.sqrt(power) * phases).astype(np.complex64)


class _Links(NamedTuple):
    """Powers are over the noise, at full load."""

    signal: Floats  # (users,), on one pair of antennas.
    steady: Floats  # (users, cells), with 0 for the serving cell and for those that fade.
    faded_cells: Integers  # (users, faded interferers)
    faded: Floats
    k_factor: Floats  # The power of a steady ray over that of the scatter.
    ray_doppler: Floats  # Its Doppler, as a share of the highest.


class _Fading(NamedTuple):
    record: np.ndarray
    starts: np.ndarray  # (users, cells, transmit antennas, modes): places in the record.
    deviations: Floats  # (users, modes)
    basis: Basis  # At the middle of each resource block.
    driven: Floats  # (users,), in samples of the record.
    rays: Complexes  # (users, cells, receive antennas, transmit antennas): their phases now.


class ScheduledInterference(Interference):
    """Each user's strongest few interferers fade, with its own delay profile and Doppler.

    Maximum-ratio combining leaves one Rayleigh component of each antenna that interferes, however
    many antennas receive. For the users who `follow_los`, a mast in LOS adds a steady ray, of which
    the combiner passes the part that lies along the user's own channel.
    """

    def __init__(
        self,
        channel: Channel,
        cells: int,
        faded: int,
        follow_los: Flags,
        streams: Sequence[Streams],
    ) -> None:
        super().__init__(channel, cells)
        modes, grid = channel.modes, channel.modes.numerology
        self._faded = min(faded, cells - 1)
        self._rbg_of = np.repeat(np.arange(len(grid.group_blocks)), grid.group_blocks)
        shape = cells, channel.antennas.transmit
        starts = np.zeros((len(streams), *shape, modes.count), np.int32)
        rays = np.zeros((len(streams), cells, *channel.antennas), np.complex128)
        for user, count in enumerate(modes.counts):
            random = streams[user].generator(Purpose.INTERFERENCE)
            starts[user, ..., :count] = random.integers(_RECORD_SAMPLES, size=(*shape, count))
            rays[user] = np.exp(2j * np.pi * random.random(rays.shape[1:]))
        strong = modes.variances * (modes.variances > _WEAKEST_MODE * grid.subcarriers)
        strong *= grid.subcarriers / strong.sum(axis=1, keepdims=True)
        basis = modes.basis((np.arange(self._blocks) + 0.5) * SUBCARRIERS_PER_BLOCK)
        basis = basis._replace(shapes=basis.shapes.astype(np.float32))
        driven = np.zeros(len(streams))
        self._fading = _Fading(clarke_record(), starts, np.sqrt(strong), basis, driven, rays)
        self._samples_per_hz = channel.step * grid.symbol_s * _SAMPLES_PER_WAVELENGTH
        self._follow_los = follow_los[:, None]
        self._divide = bind(_divide, self._fading, self._snr)

    def move(self, masts: Masts) -> None:
        if not self.subframes:
            super().move(masts)
        received, serving = masts.received, masts.serving
        users, steady = np.arange(serving.size)[:, None], received.copy()
        signal = received[users[:, 0], serving] / self._channel.antennas.transmit
        steady[users[:, 0], serving] = 0.0
        strongest = np.argpartition(-steady, self._faded, axis=1)[:, : self._faded].copy()
        faded = steady[users, strongest] * self._channel.modes.fades[:, None]
        steady[users, strongest] -= faded
        sites = masts.site_of_sector[strongest]
        k_factor = 10 ** (masts.k_factor_db[users, sites] / 10) * self._follow_los
        ray_doppler = np.cos(np.angle(masts.directions[users, sites]))
        self._links = _Links(signal, steady, strongest, faded, k_factor, ray_doppler)

    def meet(self, symbol: int, grant: Grant) -> None:
        channel, power = self._channel, grant.power.take(self._rbg_of, axis=1)
        self._sent += power.mean(axis=1)
        self.subframes += 1
        np.matmul(self._links.steady, power, out=self._snr)
        (own,) = channel.at(symbol + channel.step // 2)
        self._divide(self._links, own, channel.doppler_hz * self._samples_per_hz, power)


@kernel
def _combiner(own: Complexes, shapes: Floats) -> Complexes:
    """Maximum-ratio weights of unit length, as (receive, transmit antennas, resource blocks)."""
    (receivers, antennas, _), blocks = own.shape, shapes.shape[2]
    weights = np.zeros((receivers, antennas, blocks), np.complex128)
    for antenna in range(antennas):
        for r in range(receivers):
            for i, mode in enumerate(own[r, antenna]):
                for k in range(blocks):
                    weights[r, antenna, k] += mode * complex(shapes[0, i, k], shapes[1, i, k])
        for k in range(blocks):
            length = 1e-100
            for r in range(receivers):
                length += weights[r, antenna, k].real ** 2 + weights[r, antenna, k].imag ** 2
            first = weights[0, antenna, k] + 1e-100  # The first antenna's weight is made real.
            scale = first / np.sqrt(length * (first.real**2 + first.imag**2))
            for r in range(receivers):
                weights[r, antenna, k] = weights[r, antenna, k].conjugate() * scale
    return weights


@kernel
def _divide(
    fading: _Fading, snr: Floats, links: _Links, own: Complexes, driven: Floats, power: Floats
) -> None:
    """Turn the steady interference in `snr` into the SNR, with the faded interferers and noise.

    `own` is the users' own channel. They then drive on by `driven` samples of the record.
    """
    blocks, antennas, last = snr.shape[1], fading.starts.shape[2], fading.record.size - 1
    real, imaginary = np.empty(blocks, np.float32), np.empty(blocks, np.float32)
    for m in range(snr.shape[0]):
        shapes, whole = fading.basis.shapes[fading.basis.profile[m]], int(fading.driven[m])
        part, combiner = fading.driven[m] - whole, np.zeros((0, 0, 0), np.complex128)
        for rank, cell in enumerate(links.faded_cells[m]):
            k_factor = links.k_factor[m, rank]
            if k_factor > 0.0 and not combiner.size:
                combiner = _combiner(own[m], shapes)
            for antenna in range(antennas):
                for k in range(blocks):
                    real[k] = imaginary[k] = 0.0
                for r in range(combiner.shape[0] if k_factor > 0.0 else 0):
                    ray = np.sqrt(k_factor) * fading.rays[m, cell, r, antenna]
                    for k in range(blocks):
                        real[k] += (ray * combiner[r, antenna, k]).real
                        imaginary[k] += (ray * combiner[r, antenna, k]).imag
                    turns = links.ray_doppler[m, rank] * driven[m] / _SAMPLES_PER_WAVELENGTH
                    fading.rays[m, cell, r, antenna] *= np.exp(2j * np.pi * turns)
                for i, deviation in enumerate(fading.deviations[m]):
                    if deviation == 0.0:
                        break
                    place = fading.starts[m, cell, antenna, i] + whole
                    before, after = fading.record[place & last], fading.record[place + 1 & last]
                    gain = deviation * (before + part * (after - before))
                    a, b = np.float32(gain.real), np.float32(gain.imag)
                    for k in range(blocks):
                        real[k] += a * shapes[0, i, k] - b * shapes[1, i, k]
                        imaginary[k] += a * shapes[1, i, k] + b * shapes[0, i, k]
                level = links.faded[m, rank] / (antennas * (1.0 + k_factor))
                for k in range(blocks):
                    snr[m, k] += level * power[cell, k] * (real[k] ** 2 + imaginary[k] ** 2)
        for k in range(blocks):
            snr[m, k] = links.signal[m] / (1.0 + snr[m, k])
        fading.driven[m] += driven[m]
