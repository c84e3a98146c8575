"""Where masts stand, with or without wrap-around, and their antenna patterns."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lte_sim.support.arrays import Complexes, Flags, Floats, Integers
from lte_sim.support.compiled import kernel

_NEIGHBOURS = np.exp(1j * np.pi / 3 * np.arange(6))


class Sectors(NamedTuple):
    """A value for each cell."""

    site: Integers  # The number of its mast.
    azimuth_deg: Floats  # Where it faces: from 0 to 360, anticlockwise from the x axis.
    height_m: Floats
    power_dbm: Floats
    downtilt_deg: Floats


@dataclass(frozen=True, eq=False)
class CellList:
    """Masts and sectors as a file lists them, with NaN for what it does not say."""

    masts: Complexes
    sectors: Sectors
    origin: tuple[float, float] | None  # The latitude and longitude of (0, 0), if it has any.

    def gives(self, field: str) -> Flags:
        """For each sector, whether the file has a value for this field."""
        return ~np.isnan(getattr(self.sectors, field))

    def as_lists(self) -> dict[str, Any]:
        """For JSON, which has None for NaN."""
        arrays = {"x_m": self.masts.real, "y_m": self.masts.imag} | self.sectors._asdict()
        lists = {
            key: [None if np.isnan(v) else v for v in own.tolist()] for key, own in arrays.items()
        }
        return lists | {"origin": self.origin}

    @classmethod
    def from_lists(cls, lists: dict[str, Any]) -> "CellList":
        values = (np.array(lists[field], float) for field in Sectors._fields[1:])
        masts = np.array(lists["x_m"]) + 1j * np.array(lists["y_m"])
        origin = lists["origin"] and tuple(lists["origin"])
        return cls(masts, Sectors(np.array(lists["site"]), *values), origin)


class Antenna(NamedTuple):
    """A pattern that is parabolic in dB down to a floor, and its usual count, gain and tilt."""

    sectors: int
    gain_dbi: float
    downtilt_deg: float = 0.0
    horizontal_beam_deg: float = np.inf
    vertical_beam_deg: float = np.inf
    vertical_floor_db: float = 0.0
    floor_db: float = 0.0

    def gains_db(self, across_deg: Floats, below_deg: Floats) -> Floats:
        """The gain at these angles beside and below the beam. The first is within 540 degrees."""
        across_deg = np.abs(across_deg)
        across_deg = np.minimum(across_deg, np.abs(360 - across_deg))
        across_db = 12 * (across_deg / self.horizontal_beam_deg) ** 2
        down_db = np.minimum(12 * (below_deg / self.vertical_beam_deg) ** 2, self.vertical_floor_db)
        return self.gain_dbi - np.minimum(across_db + down_db, self.floor_db)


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
