"""What neighbours send, as each user meets it on each resource block."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from lte_sim.allocation.request import Grant
from lte_sim.arrays import Complexes, Flags, Floats, Integers
from lte_sim.channel.base import Channel
from lte_sim.compiled import kernel
from lte_sim.modes.decomposition import Basis
from lte_sim.randomness import Purpose, Streams
from lte_sim.standards.numerology import SUBCARRIERS_PER_BLOCK

_RECORD_SAMPLES, _SAMPLES_PER_WAVELENGTH = 1 << 18, 32
_WEAKEST_MODE = 1e-3  # Of the whole channel's power.


class Interference:
    """Even and steady, and so already part of the channel's mean SNR.

    `snr` is each user's mean SNR on one branch, as (users, resource blocks), in the last subframe.
    It is replaced when it changes.
    """

    def __init__(self, channel: Channel) -> None:
        self._channel, self._mean = channel, channel.snr
        self._blocks = channel.modes.numerology.subcarriers // SUBCARRIERS_PER_BLOCK
        self.snr: Floats = channel.snr[:, None].repeat(self._blocks, axis=1)

    def meet(self, symbol: int, grant: Grant) -> Floats:
        """`snr` in the subframe from this symbol, in which the cells send this grant."""
        if self._channel.snr is not self._mean:
            self._mean = self._channel.snr
            self.snr = self._mean[:, None].repeat(self._blocks, axis=1)
        return self.snr


@cache
def clarke_record() -> np.ndarray:
    """One long, periodic record of Clarke fading. Each mode reads it from a place of its own."""
    edges = np.fft.fftfreq(_RECORD_SAMPLES)[:, None] + np.array([-0.5, 0.5]) / _RECORD_SAMPLES
    power = np.diff(np.arcsin(np.clip(edges * _SAMPLES_PER_WAVELENGTH, -1, 1)))[:, 0] / np.pi
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random(_RECORD_SAMPLES))
    return np.fft.fft(np.sqrt(power) * phases).astype(np.complex64)


class _Links(NamedTuple):
    """Powers are over the noise, at full load."""

    signal: Floats  # (users,), on one branch.
    steady: Floats  # (users, cells), with 0 for the serving cell and for those that fade.
    faded_cells: Integers  # (users, faded interferers)
    faded: Floats
    k_factor: Floats  # (users, cells): the power of a steady ray over that of the scatter.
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

    `sent` adds up each cell's load over `subframes`.
    """

    def __init__(
        self,
        channel: Channel,
        cells: int,
        faded: int,
        follow_los: Flags,
        streams: Sequence[Streams],
    ) -> None:
        super().__init__(channel)
        modes, grid = channel.modes, channel.modes.numerology
        self.sent, self.subframes, self._faded = np.zeros(cells), 0, min(faded, cells - 1)
        self._rbg_of = np.repeat(np.arange(len(grid.group_blocks)), grid.group_blocks)
        shape = cells, channel.transmit_antennas
        starts = np.zeros((len(streams), *shape, modes.count), np.int32)
        receivers = channel.branches // channel.transmit_antennas
        rays = np.zeros((len(streams), cells, receivers, channel.transmit_antennas), np.complex128)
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

    def move(self, received: Floats, serving: Integers, k_factor: Floats, azimuth: Floats) -> None:
        """Each cell's mean power over the noise, K-factor and direction, as (users, cells)."""
        users, steady = np.arange(serving.size)[:, None], received.copy()
        signal = received[users[:, 0], serving] / self._channel.transmit_antennas
        steady[users[:, 0], serving] = 0.0
        strongest = np.ascontiguousarray(
            np.argpartition(-steady, self._faded, axis=1)[:, : self._faded]
        )
        faded = steady[users, strongest] * self._channel.modes.fades[:, None]
        steady[users, strongest] -= faded
        rays = k_factor * self._follow_los, np.cos(azimuth)
        self._links = _Links(signal, steady, strongest, faded, *rays)

    def meet(self, symbol: int, grant: Grant) -> Floats:
        channel, power = self._channel, grant.power.take(self._rbg_of, axis=1)
        self.sent += power.mean(axis=1)
        self.subframes += 1
        self.snr = self._links.steady @ power
        (own,), driven = (
            channel.at(symbol + channel.step // 2),
            channel.doppler_hz * self._samples_per_hz,
        )
        _divide(self._links, self._fading, own, driven, power, self.snr)
        return self.snr


@kernel
def _combiner(own: Complexes, shapes: Floats, antennas: int) -> Complexes:
    """Maximum-ratio weights of unit length, as (receive, transmit antennas, resource blocks)."""
    receivers, blocks = own.shape[0] // antennas, shapes.shape[2]
    weights = np.zeros((receivers, antennas, blocks), np.complex128)
    for antenna in range(antennas):
        for r in range(receivers):
            for i, mode in enumerate(own[r * antennas + antenna]):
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
    links: _Links, fading: _Fading, own: Complexes, driven: Floats, power: Floats, snr: Floats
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
            k_factor = links.k_factor[m, cell]
            if k_factor > 0.0 and not combiner.size:
                combiner = _combiner(own[m], shapes, antennas)
            for antenna in range(antennas):
                for k in range(blocks):
                    real[k] = imaginary[k] = 0.0
                for r in range(combiner.shape[0] if k_factor > 0.0 else 0):
                    ray = np.sqrt(k_factor) * fading.rays[m, cell, r, antenna]
                    for k in range(blocks):
                        real[k] += (ray * combiner[r, antenna, k]).real
                        imaginary[k] += (ray * combiner[r, antenna, k]).imag
                    turns = links.ray_doppler[m, cell] * driven[m] / _SAMPLES_PER_WAVELENGTH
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
