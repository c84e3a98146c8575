"""Where masts stand, with or without wrap-around, and their antenna patterns."""

from typing import NamedTuple

import numpy as np

from lte_sim.arrays import Complexes, Flags, Floats, Integers
from lte_sim.compiled import kernel

_NEIGHBOURS = np.exp(1j * np.pi / 3 * np.arange(6))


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
        down = 12 * ((depression_deg - self.downtilt_deg) / self.vertical_beam_deg) ** 2
        down = np.minimum(down, self.vertical_floor_db)
        gains_db = np.empty((*azimuth_deg.shape, self.sectors))
        across = float(self.gain_dbi), float(self.horizontal_beam_deg), float(self.floor_db)
        _sector_gains(azimuth_deg.ravel(), down.ravel(), *across, gains_db.reshape(down.size, -1))
        return gains_db


@kernel(allocates=False)
def _sector_gains(
    azimuth_deg: Floats, down_db: Floats, gain_dbi: float, beam: float, floor_db: float, out: Floats
) -> None:
    for sector in range(out.shape[1]):
        boresight = sector * 360 / out.shape[1]
        for i in range(out.shape[0]):
            across = abs(azimuth_deg[i] - boresight)
            across = min(across, abs(360 - across))
            out[i, sector] = gain_dbi - min(12 * (across / beam) ** 2 + down_db[i], floor_db)


ANTENNAS = {
    "omni": Antenna(1, 0.0),
    "sector": Antenna(3, 14.0, horizontal_beam_deg=70, floor_db=20),  # TR 25.814
    "sector-3d": Antenna(3, 14.0, 15.0, 70, 10, 20, 25),  # TR 36.814
    "element": Antenna(3, 8.0, 0.0, 65, 65, 30, 30),  # TR 38.901
    "itu": Antenna(3, 17.0, 6.0, 70, 15, 20, 20),  # ITU-R M.2135, with its rural tilt
}


def site_positions(sites: int, distance_m: float) -> Complexes:
    """Up to 19 sites as x + iy, nearest first. Site 0 is at the origin and site 1 on the x axis."""
    ring = _NEIGHBOURS
    grid = np.concatenate([[0], ring, ring + np.roll(ring, -1), 2 * ring])
    return distance_m * grid[:sites]


# From a grid to one of its six nearest copies, in site distances. The rest are 60 degrees apart.
WRAP_SHIFTS = {7: 3 - _NEIGHBOURS[1], 19: 5 - 2 * _NEIGHBOURS[1]}


class Layout(NamedTuple):
    """Masts, the distance between neighbours, and the area that they cover.

    A mast covers its hexagon on a grid, and otherwise the circle through that hexagon's corners.
    """

    sites: Complexes
    spacing_m: float
    gridded: bool = True
    wrapped: bool = False

    @classmethod
    def of_masts(cls, sites: Complexes, lone_spacing_m: float) -> "Layout":
        """The spacing is the longest way from a mast to its nearest neighbour."""
        apart_m = np.sort(np.abs(sites - sites[:, None]))
        return cls(sites, apart_m[:, 1].max() if sites.size > 1 else lone_spacing_m, gridded=False)

    @property
    def radius_m(self) -> float:
        """From a mast to the corners of its hexagon."""
        return self.spacing_m / 3**0.5

    def offsets(self, places: Complexes) -> Complexes:
        """To each place from each site, or its nearest copy, with a new last axis for the sites."""
        offsets = np.ascontiguousarray(places[..., None] - self.sites)
        if self.wrapped:
            shifts = self.spacing_m * WRAP_SHIFTS[self.sites.size] * _NEIGHBOURS
            _shorten(offsets.reshape(-1), shifts)
        return offsets

    def folded(self, places: Complexes, offsets: Complexes) -> Complexes:
        """With wrap-around, the copy of each place that lies within the area."""
        if not self.wrapped:
            return places
        site, offset = _nearest(offsets)
        return self.sites[site] + offset

    def covers(self, places: Complexes) -> Flags:
        _, offset = _nearest(self.offsets(places))
        if not self.gridded:
            return np.abs(offset) <= self.radius_m
        return (offset[..., None] * _NEIGHBOURS).real.max(axis=-1) <= self.spacing_m / 2


def _nearest(offsets: Complexes) -> tuple[Integers, Complexes]:
    site = np.abs(offsets).argmin(axis=-1)
    return site, np.take_along_axis(offsets, site[..., None], -1)[..., 0]


@kernel(allocates=False)
def _shorten(offsets: Complexes, shifts: Complexes) -> None:
    """Take whole shifts from each offset, until it is as short as it can be."""
    first, second = shifts[0], shifts[1]
    area = first.real * second.imag - first.imag * second.real
    for i in range(offsets.size):
        x, y = offsets[i].real, offsets[i].imag
        firsts = np.rint((x * second.imag - y * second.real) / area)
        seconds = np.rint((y * first.real - x * first.imag) / area)
        best = near = offsets[i] - firsts * first - seconds * second
        for shift in shifts:
            other = near + shift
            if other.real**2 + other.imag**2 < best.real**2 + best.imag**2:
                best = other
        offsets[i] = best
