"""The link budget: from a user's place, LOS and shadow fading to the power that it receives."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lte_sim.phy.standards.layout import Antenna, Layout, Sectors
from lte_sim.radio.propagation.path_loss import Path, PathLossModel
from lte_sim.support.arrays import Complexes, Flags, Floats, Integers

THERMAL_NOISE_DBM_PER_HZ = -174.0


class Terminal(NamedTuple):
    """What stays the same for a user. The last axis is the sites', and may have length 1."""

    height_m: Floats
    indoors: Flags
    indoor_distance_m: Floats
    penetration_db: Floats


class _Mounts(NamedTuple):
    """Sectors at one height on one mast have one path loss, which is computed once."""

    site: Integers
    height_m: Floats
    of_sector: Integers


@dataclass(frozen=True)
class LinkBudget:
    """`offsets` run from each site to a user, as (..., sites).

    Randomness enters as unit `normals` of shape (..., 3, sites + 1). The three rows drive shadow
    fading with LOS, shadow fading without it, and the LOS state. The last column is the part of
    the shadow fading that all sites share. A site's sectors share both.
    """

    layout: Layout
    sectors: Sectors
    antenna: Antenna
    model: PathLossModel
    frequency_ghz: float
    noise_dbm: float
    penetration_loss_db: float
    penetration_spread_db: float
    line_of_sight: str
    shadowing_db: float | None

    @property
    def normals_shape(self) -> tuple[int, int]:
        return 3, self.layout.sites.size + 1

    @cached_property
    def _mounts(self) -> _Mounts:
        pairs = np.column_stack([self.sectors.site, self.sectors.height_m])
        mounts, of_sector = np.unique(pairs, axis=0, return_inverse=True)
        return _Mounts(mounts[:, 0].astype(np.int64), mounts[:, 1], of_sector.ravel())

    def terminal(
        self, height_m: float, indoor_share: float, random: np.random.Generator, spread: float
    ) -> Terminal:
        """`spread` is a unit normal, for the penetration loss that is the user's own."""
        sites = self.layout.sites.size
        indoors = random.random() < indoor_share
        own_db = self.penetration_loss_db + self.penetration_spread_db * spread
        distance_m = np.zeros(sites)
        loss_db = np.full(sites, own_db)
        if indoors:
            indoor = self.model.building.draw(random, sites, self.frequency_ghz)
            height_m += indoor.floor_m
            distance_m += indoor.distance_m
            loss_db += indoor.loss_db
        return Terminal(np.array([height_m]), np.array([indoors]), distance_m, loss_db)

    def los_probability(self, offsets: Complexes, terminal: Terminal) -> Floats:
        if self.model.sight is None or self.line_of_sight != "random":
            return np.full(offsets.shape, float(self.line_of_sight != "never"))
        outdoor_m = np.maximum(np.abs(offsets) - terminal.indoor_distance_m, 0)
        return self.model.sight.probability(outdoor_m, terminal.height_m)

    def k_factor_db(self, spell: Floats, terminal: Terminal) -> Floats:
        """From each spell's unit normal. As in TR 38.901, no steady ray reaches a user indoors."""
        if (sight := self.model.sight) is None:
            return np.full(spell.shape, -np.inf)
        return np.where(terminal.indoors, -np.inf, sight.k_factor_db + sight.k_deviation_db * spell)

    def levels_db(
        self, offsets: Complexes, los_share: Floats, normals: Floats, terminal: Terminal
    ) -> Floats:
        """Each sector's full power as received, over the noise, as (..., sectors of all sites)."""
        model, shared = self.model, self.model.site_correlation
        sectors, mounts = self.sectors, self._mounts
        offsets = offsets.take(mounts.site, -1)
        los_share = los_share.take(mounts.site, -1)
        path = Path(np.abs(offsets), mounts.height_m, terminal.height_m, self.frequency_ghz)
        loss = model.loss(path)

        def shadow_db(row: int, outdoors_db: Floats | float) -> Floats:
            usual_db = np.where(terminal.indoors, model.building.shadowing_db, outdoors_db)
            own = normals[..., row, :].take(mounts.site, -1)
            common = normals[..., row, -1:]
            deviation_db = usual_db if self.shadowing_db is None else self.shadowing_db
            mixed = np.sqrt(1 - shared) * own + np.sqrt(shared) * common if shared else own
            return deviation_db * mixed

        loss_db = los_share * (loss.los_db + shadow_db(0, loss.los_shadowing_db))
        if los_share.min() < 1:
            loss_db += (1 - los_share) * (loss.nlos_db + shadow_db(1, model.nlos_shadowing_db))
        loss_db += terminal.penetration_db.take(mounts.site, -1)
        # An arctangent is the dearest step here, so each is left out if the pattern ignores it.
        across_deg = below_deg = np.zeros(1)
        if self.antenna.horizontal_beam_deg < np.inf:
            azimuth_deg = np.angle(offsets, deg=True)
            across_deg = azimuth_deg.take(mounts.of_sector, -1) - sectors.azimuth_deg
        if self.antenna.vertical_beam_deg < np.inf:
            rise_m = path.mast_height_m - path.user_height_m
            depression_deg = np.arctan(rise_m / np.maximum(path.ground_m, 1e-9)) * (180 / np.pi)
            below_deg = depression_deg.take(mounts.of_sector, -1) - sectors.downtilt_deg
        gains_db = self.antenna.gains_db(across_deg, below_deg)
        return gains_db + (sectors.power_dbm - self.noise_dbm) - loss_db.take(mounts.of_sector, -1)
