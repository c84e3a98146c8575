"""From latitude and longitude to metres east and north of an origin."""

import numpy as np

from lte_sim.arrays import Floats

_EQUATOR_M, _FLATTENING = 6_378_137.0, 1 / 298.257223563  # WGS 84.
_ECCENTRICITY_SQUARED = _FLATTENING * (2 - _FLATTENING)


def east_north_up(
    latitude_deg: Floats, longitude_deg: Floats, origin_deg: tuple[float, float]
) -> tuple[Floats, Floats, Floats]:
    """On the plane that touches the ellipsoid at the origin. The ground falls away below it."""
    origin = np.radians(origin_deg[0])
    turn = np.radians(np.subtract(longitude_deg, origin_deg[1], dtype=float))
    outward, polar = _meridian(np.radians(latitude_deg, dtype=float))
    origin_outward, origin_polar = _meridian(origin)
    east = outward * np.sin(turn)
    outward = outward * np.cos(turn) - origin_outward
    polar -= origin_polar
    north = np.cos(origin) * polar - np.sin(origin) * outward
    return east, north, np.cos(origin) * outward + np.sin(origin) * polar


def _meridian(latitude: Floats) -> tuple[Floats, Floats]:
    """The distance from the Earth's axis, and from the equator's plane."""
    sine = np.sin(latitude)
    radius_m = _EQUATOR_M / np.sqrt(1 - _ECCENTRICITY_SQUARED * sine**2)
    return radius_m * np.cos(latitude), radius_m * (1 - _ECCENTRICITY_SQUARED) * sine
