"""The link budget: from a user's position and shadowing to a mean SINR."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from lte_sim.arrays import Complexes, Floats
from lte_sim.channel.pathloss import Model, Path
from lte_sim.standards.layout import Antenna

THERMAL_NOISE_DBM_PER_HZ = -174.0
_INDOOR_SHADOWING_DB = 7.0
_SIGHT_DISTANCE_M = 50.0  # How far a user drives before line of sight is drawn afresh, roughly.


class Shelter(NamedTuple):
    """A user's height, and the indoor distance on the path to each site (None if outdoors)."""

    height_m: float
    indoor_m: Floats | None = None


@dataclass(frozen=True)
class LinkBudget:
    """Sector 0 of site 0 serves. Every other sector is Gaussian noise, `load` of the time.

    Randomness enters as `luck`, unit normals of shape (places, 3, sites + 1). The three rows drive
    shadowing with line of sight, shadowing without it, and line of sight itself. The last column
    is the part of the shadowing that all sites share.
    """

    sites: Complexes
    site_distance_m: float
    antenna: Antenna
    model: Model
    frequency_ghz: float
    power_dbm: float
    noise_dbm: float
    load: float
    penetration_loss_db: float
    line_of_sight: str
    shadowing_db: float | None

    @property
    def correlation_distances_m(self) -> Floats:
        """One for each row of `luck`."""
        return np.array([*self.model.shadowing_distances_m, _SIGHT_DISTANCE_M])

    def coupling_db(self, places: Complexes, luck: Floats, shelter: Shelter) -> Floats:
        """Antenna gain less all losses, as (places, sectors of all sites)."""
        offset = places[:, None] - self.sites
        path = Path(np.abs(offset), self.model.mast_height_m, shelter.height_m, self.frequency_ghz)
        loss = self.model.loss(path)
        probability, walls_db = loss.clear_probability, self.penetration_loss_db
        if shelter.indoor_m is not None:
            outdoors = path._replace(ground_m=np.maximum(path.ground_m - shelter.indoor_m, 0))
            probability = self.model.loss(outdoors).clear_probability
            walls_db = walls_db + 20 + 0.5 * shelter.indoor_m  # type: ignore[assignment]
        probability = {"always": 1.0, "never": 0.0}.get(self.line_of_sight, probability)
        clear = ndtr(luck[:, 2, :-1]) <= probability
        deviation_db = np.where(clear, loss.clear_shadowing_db, self.model.blocked_shadowing_db)
        if self.shadowing_db is not None:
            deviation_db[:] = self.shadowing_db
        elif shelter.indoor_m is not None:
            deviation_db[:] = _INDOOR_SHADOWING_DB
        shared = self.model.site_correlation
        shadow = np.sqrt(1 - shared) * luck[:, :2, :-1] + np.sqrt(shared) * luck[:, :2, -1:]
        loss_db = np.where(clear, loss.clear_db, loss.blocked_db) + walls_db
        loss_db += deviation_db * np.where(clear, shadow[:, 0], shadow[:, 1])
        depression = np.arctan2(path.mast_height_m - path.user_height_m, path.ground_m)
        gains_db = self.antenna.gains_db(np.angle(offset, deg=True), np.degrees(depression))
        return (gains_db - loss_db[..., None]).reshape(len(places), -1)

    def sinr_db(self, coupling_db: Floats) -> Floats:
        received = np.exp((coupling_db + self.power_dbm - self.noise_dbm) * (np.log(10) / 10))
        return 10 * np.log10(received[:, 0] / (1 + self.load * received[:, 1:].sum(axis=1)))
