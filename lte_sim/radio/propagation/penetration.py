"""Buildings: where a user is in one, and the outdoor-to-indoor (O2I) loss that follows."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lte_sim.support.arrays import Floats

_FLOOR_M, _INDOOR_DB_PER_M = 3.0, 0.5


class Indoors(NamedTuple):
    """A user's floor above the ground, and the indoor part of its path to each site."""

    floor_m: float
    distance_m: Floats
    wall_db: float

    @property
    def loss_db(self) -> Floats:
        return self.wall_db + _INDOOR_DB_PER_M * self.distance_m


class Building(NamedTuple):
    draw: Callable[[np.random.Generator, int, float], Indoors]  # Given sites, and the GHz.
    shadowing_db: float
    top_floor_m: float


def _urban(random: np.random.Generator, sites: int, frequency_ghz: float) -> Indoors:
    """Any floor of a building of 4 to 8 (TR 36.873)."""
    floor = int(random.integers(random.integers(4, 9)))
    return Indoors(_FLOOR_M * floor, random.uniform(0, 25, sites), 20.0)


def _low_loss(random: np.random.Generator, sites: int, frequency_ghz: float) -> Indoors:
    """The ground floor, behind 30 % plain glass and 70 % concrete (TR 38.901, 7.4.3.1)."""
    glass_db = 2 + 0.2 * frequency_ghz
    concrete_db = 5 + 4 * frequency_ghz
    wall_db = 5 - 10 * np.log10(0.3 * 10 ** (-glass_db / 10) + 0.7 * 10 ** (-concrete_db / 10))
    distance_m = random.uniform(0, 10, 2).min()
    return Indoors(0.0, np.full(sites, distance_m), random.normal(wall_db, 4.4))


URBAN_BUILDING = Building(_urban, 7.0, 7 * _FLOOR_M)
LOW_LOSS_BUILDING = Building(_low_loss, 8.0, 0.0)
