"""The link budget: from a user's position and shadowing to a mean SINR."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from lte_sim.arrays import Complexes, Floats
from lte_sim.propagation.path_loss import Model, Path
from lte_sim.standards.layout import Antenna

THERMAL_NOISE_DBM_PER_HZ = -174.0
_O2I_SHADOWING_DB = 7.0
_LOS_DISTANCE_M = 50.0  # How far a user drives before line of sight is drawn afresh, roughly.


class Terminal(NamedTuple):
    """A user's height, and the indoor distance on the path to each site (None if outdoors)."""

    height_m: float
    o2i_distance_m: Floats | None = None


@dataclass(frozen=True)
class LinkBudget:
    """Sector 0 of site 0 serves. Every other sector is Gaussian noise, `load` of the time.

    Randomness enters as unit `normals` of shape (places, 3, sites + 1). The three rows drive
    shadow fading with LOS, shadow fading without it, and the LOS state. The last column is
    the part of the shadow fading that all sites share.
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
        """One for each row of `normals`."""
        return np.array([*self.model.shadowing_distances_m, _LOS_DISTANCE_M])

    def coupling_db(self, places: Complexes, normals: Floats, terminal: Terminal) -> Floats:
        """Antenna gain less all losses, as (places, sectors of all sites)."""
        offset = places[:, None] - self.sites
        path = Path(np.abs(offset), self.model.mast_height_m, terminal.height_m, self.frequency_ghz)
        loss = self.model.loss(path)
        probability, penetration_db = loss.los_probability, self.penetration_loss_db
        if terminal.o2i_distance_m is not None:
            outdoors = path._replace(
                ground_m=np.maximum(path.ground_m - terminal.o2i_distance_m, 0)
            )
            probability = self.model.loss(outdoors).los_probability
            penetration_db = penetration_db + 20 + 0.5 * terminal.o2i_distance_m  # type: ignore[assignment]
        probability = {"always": 1.0, "never": 0.0}.get(self.line_of_sight, probability)
        los = ndtr(normals[:, 2, :-1]) <= probability
        deviation_db = np.where(los, loss.los_shadowing_db, self.model.nlos_shadowing_db)
        if self.shadowing_db is not None:
            deviation_db[:] = self.shadowing_db
        elif terminal.o2i_distance_m is not None:
            deviation_db[:] = _O2I_SHADOWING_DB
        shared = self.model.site_correlation
        shadow = np.sqrt(1 - shared) * normals[:, :2, :-1] + np.sqrt(shared) * normals[:, :2, -1:]
        loss_db = np.where(los, loss.los_db, loss.nlos_db) + penetration_db
        loss_db += deviation_db * np.where(los, shadow[:, 0], shadow[:, 1])
        depression = np.arctan2(path.mast_height_m - path.user_height_m, path.ground_m)
        gains_db = self.antenna.gains_db(np.angle(offset, deg=True), np.degrees(depression))
        return (gains_db - loss_db[..., None]).reshape(len(places), -1)

    def sinr_db(self, coupling_db: Floats) -> Floats:
        received = np.exp((coupling_db + self.power_dbm - self.noise_dbm) * (np.log(10) / 10))
        return 10 * np.log10(received[:, 0] / (1 + self.load * received[:, 1:].sum(axis=1)))
