"""Interference that is even and steady, and what every kind of interference offers."""

from typing import NamedTuple

import numpy as np

from lte_sim.phy.messages.grant import Grant
from lte_sim.phy.messages.reports import InterferenceReport
from lte_sim.radio.fading.channel import Channel
from lte_sim.radio.handset.impairments import Impairments
from lte_sim.support.arrays import Complexes, Floats, Integers, read_only


class Masts(NamedTuple):
    """What the users see of the masts, until the next update."""

    received: Floats  # (users, sectors): the mean power at full load, over the noise.
    serving: Integers
    site_of_sector: Integers
    directions: Complexes  # (users, sites), from the user's heading.
    k_factor_db: Floats  # (users, sites); -inf without LOS.


class Interference:
    """This kind is already part of the channel's mean SINR.

    `sent` adds up each scheduled cell's load over `subframes`.
    """

    def __init__(
        self, channel: Channel, impairments: Impairments | None, cells: int = 1, antennas: int = 0
    ) -> None:
        self._channel, self._impairments = channel, impairments
        shape = channel.snr.size, channel.modes.numerology.blocks
        self._snr = np.ones(shape)
        self._sent = np.zeros(cells)
        self._covariance = np.tile(np.eye(antennas, dtype=complex), (*shape, 1, 1))
        self.sent = read_only(self._sent)
        self.subframes = 0
        self._ideal = InterferenceReport(self._snr, read_only(self._covariance), np.zeros(0))

    def move(self, masts: Masts) -> None:
        if self._impairments:
            self._impairments.update()
        if not self.subframes:
            self._snr[:] = self._channel.snr[:, None]

    def update(self, symbol: int, grant: Grant) -> None:
        """Move on to the subframe of this `grant`."""

    def wait(self) -> None:
        """A slot passes in which no cell sends. What was last met stays, to be measured."""

    def received(self, grant: Grant) -> InterferenceReport:
        """What the users meet in that subframe, for each unit of their power."""
        return self._impairments.under(grant, self._ideal) if self._impairments else self._ideal

    def measure(self, symbol: int) -> InterferenceReport:
        """The same at equal power, as a copy."""
        if self._impairments:
            return self._impairments.apply(self._ideal)
        return self._ideal._replace(snr=self._snr.copy(), covariance=self._covariance.copy())

    def measure_mean(self, symbol: int) -> InterferenceReport:
        """As if interference were even and white."""
        white = np.eye(self._covariance.shape[2], dtype=complex)
        even = self._ideal._replace(snr=self._channel.snr[:, None].copy(), covariance=white)
        return self._impairments.apply(even) if self._impairments else even


class LoadMeter:
    """The share of full power at which each sector has sent, since it was last `read`."""

    def __init__(self, interference: Interference, first_load: Floats) -> None:
        self._interference, self._load = interference, first_load
        self._sent = interference.sent.copy()
        self._subframes = 0

    def read(self) -> Floats:
        sent = self._interference.sent.copy()
        subframes = self._interference.subframes
        if subframes > self._subframes:
            self._load = (sent - self._sent) / (subframes - self._subframes)
            self._sent, self._subframes = sent, subframes
        return self._load
