"""Interference from cells that are scheduled: who interferes with whom, and how it fades."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from lte_sim.arrays import Complexes, Flags, Floats, Integers
from lte_sim.channel.base import Channel
from lte_sim.channel.impairments import Impairments
from lte_sim.channel.interference.base import Interference, Masts, Sent
from lte_sim.compiled import kernel
from lte_sim.modes.decomposition import Basis
from lte_sim.randomness import Purpose, Streams
from lte_sim.standards.numerology import SUBCARRIERS_PER_BLOCK

_RECORD_SAMPLES, SAMPLES_PER_WAVELENGTH = 1 << 18, 32
_WEAKEST_MODE = 1e-3  # Of the whole channel's power.


@cache
def clarke_record() -> np.ndarray:
    """One long, periodic record of Clarke fading. Each mode reads it from a place of its own."""
    edges = np.fft.fftfreq(_RECORD_SAMPLES)[:, None] + np.array([-0.5, 0.5]) / _RECORD_SAMPLES
    power = np.diff(np.arcsin(np.clip(edges * SAMPLES_PER_WAVELENGTH, -1, 1)))[:, 0] / np.pi
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random(_RECORD_SAMPLES))
    return np.fft.fft(np.sqrt(power) * phases).astype(np.complex64)


class Links(NamedTuple):
    """Powers are over the noise, at full load."""

    signal: Floats  # (users,), on one pair of antennas.
    steady: Floats  # (users, cells), with 0 for the serving cell and for those that fade.
    faded_cells: Integers  # (users, faded interferers)
    faded: Floats
    k_factor: Floats  # The power of a steady ray over that of the scatter.
    ray_doppler: Floats  # Its Doppler, as a share of the highest.


class Interferers(NamedTuple):
    record: np.ndarray
    starts: np.ndarray  # (users, cells, components, modes): places in the record.
    deviations: Floats  # (users, modes)
    basis: Basis  # At the middle of each resource block.
    driven: Floats  # (users,), in samples of the record.
    rays: Complexes  # (users, cells, receive antennas, transmit antennas): their phases now.


class ScheduledInterference(Interference):
    """Each user's strongest few interferers fade, with its own delay profile and Doppler.

    For the users who `follow_los`, a mast in LOS adds a steady ray. A subclass says how many
    `components` of each interferer fade, and what the receiver makes of them.
    """

    def __init__(
        self,
        channel: Channel,
        impairments: Impairments | None,
        cells: int,
        faded: int,
        follow_los: Flags,
        streams: Sequence[Streams],
    ) -> None:
        components, antennas = self._sizes(channel)
        super().__init__(channel, impairments, cells, antennas)
        modes, grid = channel.modes, channel.modes.numerology
        self._faded, self._follow_los = min(faded, cells - 1), follow_los[:, None]
        self._rbg_of = np.repeat(np.arange(len(grid.group_blocks)), grid.group_blocks)
        starts = np.zeros((len(streams), cells, components, modes.count), np.int32)
        turns = np.zeros((len(streams), cells, *channel.antennas))
        self._bearings = np.zeros((len(streams), cells))  # Of each user from each mast's array.
        for user, count in enumerate(modes.counts):
            random = streams[user].generator(Purpose.INTERFERENCE)
            shape = cells, components, count
            starts[user, ..., :count] = random.integers(_RECORD_SAMPLES, size=shape)
            turns[user] = random.random(turns.shape[1:])
            self._bearings[user] = random.uniform(-np.pi / 2, np.pi / 2, cells)
        strong = modes.variances * (modes.variances > _WEAKEST_MODE * grid.subcarriers)
        strong *= grid.subcarriers / strong.sum(axis=1, keepdims=True)
        basis = modes.basis((np.arange(self._rbg_of.size) + 0.5) * SUBCARRIERS_PER_BLOCK)
        self._interferers = Interferers(
            record=clarke_record(),
            starts=starts,
            deviations=np.sqrt(strong),
            basis=basis._replace(shapes=basis.shapes.astype(np.float32)),
            driven=np.zeros(len(streams)),
            rays=channel.arrays.ray(turns),
        )
        self._samples_per_hz = channel.step * grid.symbol_s * SAMPLES_PER_WAVELENGTH
        self._set_up()

    def move(self, masts: Masts) -> None:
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
        self._links = Links(signal, steady, strongest, faded, k_factor, ray_doppler)

    def meet(self, symbol: int, sent: Sent) -> None:
        power = sent.grant.power.take(self._rbg_of, axis=1)
        self._sent += power.mean(axis=1)
        self.subframes += 1
        np.matmul(self._links.steady, power, out=self._snr)
        self._add_faded(symbol, sent, power, self._channel.doppler_hz * self._samples_per_hz)
        if self._impairments:
            self._impairments.apply(self._snr, self._covariance)

    def _sizes(self, channel: Channel) -> tuple[int, int]:
        """The components of an interferer, and the antennas of `covariance`."""
        raise NotImplementedError

    def _set_up(self) -> None:
        raise NotImplementedError

    def _add_faded(self, symbol: int, sent: Sent, power: Floats, driven: Floats) -> None:
        """Turn the steady interference in `snr` into the SINR, with the faded kind and the noise.

        `power` is (cells, resource blocks). Users then drive on by so many samples of the record.
        """
        raise NotImplementedError


@kernel(allocates=False)
def scatter_gain(interferers: Interferers, m: int, cell: int, component: int, i: int) -> complex:
    """Mode i's, where user m is now."""
    record, whole = interferers.record, int(interferers.driven[m])
    place, last = interferers.starts[m, cell, component, i] + whole, record.size - 1
    before, after = record[place & last], record[place + 1 & last]
    part = interferers.driven[m] - whole
    return interferers.deviations[m, i] * (before + part * (after - before))


@kernel(allocates=False)
def add_mode(gain: complex, shapes: Floats, i: int, real: Floats, imaginary: Floats) -> None:
    a, b = np.float32(gain.real), np.float32(gain.imag)
    for k in range(real.size):
        real[k] += a * shapes[0, i, k] - b * shapes[1, i, k]
        imaginary[k] += a * shapes[1, i, k] + b * shapes[0, i, k]
