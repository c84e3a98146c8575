"""Interference from cells that are scheduled: who interferes with whom, and how strongly."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lte_sim.phy.messages.grant import Grant
from lte_sim.phy.mimo.transmission import Transmission
from lte_sim.phy.standards.numerology import SUBCARRIERS_PER_BLOCK
from lte_sim.radio.fading.channel import Channel
from lte_sim.radio.handset.impairments import Impairments
from lte_sim.radio.interference.base import Interference, Masts
from lte_sim.radio.interference.scatter import SAMPLES_PER_WAVELENGTH, Scatter
from lte_sim.support.arrays import Complexes, Flags, Floats, Integers
from lte_sim.support.randomness import Purpose, Streams


class Links(NamedTuple):
    """Powers are over the noise, at full load."""

    signal: Floats  # (users,), on one pair of antennas.
    steady: Floats  # (users, cells), with 0 for the serving cell and for those that fade.
    faded_cells: Integers  # (users, faded interferers)
    faded: Floats
    k_factor: Floats  # The power of a steady ray over that of the scatter.
    ray_turn: Complexes  # What its phase is multiplied by in each subframe.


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
        transmission: Transmission,
    ) -> None:
        components, antennas = self._sizes(channel)
        super().__init__(channel, impairments, cells, antennas)
        modes, grid = channel.modes, channel.modes.numerology
        self._faded = min(faded, cells - 1)
        self._follow_los = follow_los[:, None]
        self._rbg_of = np.arange(grid.blocks) // grid.blocks_per_group
        self._shares = np.diff(grid.group_edges) / grid.blocks  # Of the band.
        self._basis = modes.basis((np.arange(grid.blocks) + 0.5) * SUBCARRIERS_PER_BLOCK)
        generators = [own.generator(Purpose.INTERFERENCE) for own in streams]
        self._scatter = Scatter(modes, self._basis, cells, self._faded, components, generators)
        # The rays' phases now, as (users, cells, receive antennas, transmit antennas).
        turns = [random.random((cells, *channel.antennas)) for random in generators]
        self._rays = channel.arrays.ray(np.array(turns))
        # Of each user from each mast's array.
        self._bearings = np.array([own.uniform(-np.pi / 2, np.pi / 2, cells) for own in generators])
        self._step_s = channel.step * grid.symbol_s
        self._set_up(transmission)

    def move(self, masts: Masts) -> None:
        super().move(masts)
        received, serving = masts.received, masts.serving
        users = np.arange(serving.size)[:, None]
        steady = received.copy()
        signal = received[users[:, 0], serving] / self._channel.antennas.transmit
        steady[users[:, 0], serving] = 0.0
        strongest = np.argpartition(-steady, self._faded, axis=1)[:, : self._faded].copy()
        faded = steady[users, strongest] * self._channel.modes.fades[:, None]
        steady[users, strongest] -= faded
        sites = masts.site_of_sector[strongest]
        k_factor = 10 ** (masts.k_factor_db[users, sites] / 10) * self._follow_los
        wavelengths = self._channel.doppler_hz * self._step_s
        ray_doppler = np.cos(np.angle(masts.directions[users, sites]))
        ray_turn = np.exp(2j * np.pi * ray_doppler * wavelengths[:, None])
        self._links = Links(signal, steady, strongest, faded, k_factor, ray_turn)
        self._has_rays = k_factor.any()
        self._driven = wavelengths * SAMPLES_PER_WAVELENGTH

    def update(self, symbol: int, grant: Grant) -> None:
        power = grant.assignment.power.take(self._rbg_of, axis=1)
        self._sent += grant.assignment.power @ self._shares
        self.subframes += 1
        np.matmul(self._links.steady, power, out=self._snr)
        self._scatter.read(self._links.faded_cells, self._driven)
        self._add_faded(symbol, grant, power)

    def wait(self) -> None:
        cells, turn = self._links.faded_cells, self._links.ray_turn
        self._scatter.read(cells, self._driven)
        self._rays[np.arange(len(cells))[:, None], cells] *= turn[..., None, None]

    def _sizes(self, channel: Channel) -> tuple[int, int]:
        """The components of an interferer, and the antennas of `covariance`."""
        raise NotImplementedError

    def _set_up(self, transmission: Transmission) -> None:
        raise NotImplementedError

    def _add_faded(self, symbol: int, grant: Grant, power: Floats) -> None:
        """Turn the steady interference in `snr` into the SINR, with the faded kind and the noise.

        `power` is (cells, resource blocks).
        """
        raise NotImplementedError
