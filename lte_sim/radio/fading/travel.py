"""What the kinds of fading make of a user's motion: distances, and the direction of its mast."""

from typing import NamedTuple

import numpy as np

from lte_sim.radio.fading.channel import Motion, UserGroup
from lte_sim.support.arrays import Floats
from lte_sim.support.randomness import Purpose


class Odometer(NamedTuple):
    """For each user, a reading of `offset + rate * symbol`. It is 0 at symbol 0."""

    offset: Floats
    rate: Floats

    @classmethod
    def at_rest(cls, users: int) -> "Odometer":
        return cls(np.zeros(users), np.zeros(users))

    def read(self, symbol: int) -> Floats:
        return self.offset + self.rate * symbol

    def change(self, symbol: int, rate: Floats) -> None:
        """Go on from the reading at `symbol`, at a new rate."""
        self.offset[:] += (self.rate - rate) * symbol
        self.rate[:] = rate


class MastAzimuth:
    """The azimuth of the mast from each user's heading. One without a place draws it once."""

    def __init__(self, group: UserGroup) -> None:
        self._users = group.users
        sources = (group.streams[user].generator(Purpose.BEARING) for user in group.users)
        self._drawn = np.array([source.uniform(-np.pi, np.pi) for source in sources])

    def azimuth(self, motion: Motion) -> Floats:
        seen = motion.mast_azimuth[self._users]
        return np.where(np.isnan(seen), self._drawn, seen)
