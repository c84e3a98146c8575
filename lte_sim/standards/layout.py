"""3GPP's hexagonal grid of sites, and its antenna patterns."""

from typing import NamedTuple

import numpy as np

from lte_sim.arrays import Complexes, Floats


class Antenna(NamedTuple):
    """A pattern that is parabolic in dB down to a floor, and its usual gain and tilt."""

    sectors: int
    gain_dbi: float
    downtilt_deg: float = 0.0
    horizontal_beam_deg: float = np.inf
    vertical_beam_deg: float = np.inf
    vertical_floor_db: float = 0.0
    floor_db: float = 0.0

    def gains_db(self, azimuth_deg: Floats, depression_deg: Floats) -> Floats:
        """Gain towards each direction, with a new last axis for the sectors. Sector 0 faces +x."""
        boresights = np.arange(self.sectors) * 360 / self.sectors
        across = np.abs(azimuth_deg[..., None] - boresights)
        across = np.minimum(across, np.abs(360 - across))
        down = 12 * ((depression_deg - self.downtilt_deg) / self.vertical_beam_deg) ** 2
        loss = 12 * (across / self.horizontal_beam_deg) ** 2
        loss += np.minimum(down, self.vertical_floor_db)[..., None]
        return self.gain_dbi - np.minimum(loss, self.floor_db)


ANTENNAS = {
    "omni": Antenna(1, 0.0),
    "sector": Antenna(3, 14.0, horizontal_beam_deg=70, floor_db=20),  # TR 25.814
    "sector-3d": Antenna(3, 14.0, 15.0, 70, 10, 20, 25),  # TR 36.814
    "element": Antenna(3, 8.0, 0.0, 65, 65, 30, 30),  # TR 38.901
}


def site_positions(sites: int, distance_m: float) -> Complexes:
    """Up to 19 sites as x + iy, nearest first. Site 0 is at the origin and site 1 on the x axis."""
    ring = np.exp(1j * np.pi / 3 * np.arange(6))
    grid = np.concatenate([[0], ring, ring + np.roll(ring, -1), 2 * ring])
    return distance_m * grid[:sites]


class Layout(NamedTuple):
    """Masts, and the distance between neighbours."""

    sites: Complexes
    spacing_m: float

    @property
    def radius_m(self) -> float:
        """From a mast to the corners of its hexagon."""
        return self.spacing_m / 3**0.5

    def offsets(self, places: Complexes) -> Complexes:
        """From each site to each place, with a new last axis for the sites."""
        return places[..., None] - self.sites
