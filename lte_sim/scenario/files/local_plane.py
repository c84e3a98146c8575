"""From latitude and longitude to metres east and north of an origin."""

import numpy as np

from lte_sim.support.arrays import Floats
from lte_sim.support.errors import InputError

_EQUATOR_M, _FLATTENING = 6_378_137.0, 1 / 298.257223563  # WGS 84.
_ECCENTRICITY_SQUARED = _FLATTENING * (2 - _FLATTENING)
_DEEPEST_M = 20_000  # How far the ground is below the plane, about 500 km from its origin.
_BLOCK_ROWS = 100_000  # Degrees become metres in blocks, which saves memory.


def origin_text(origin_deg: tuple[float, float]) -> str:
    return f"latitude {origin_deg[0]:.9g}, longitude {origin_deg[1]:.9g}"


def to_metres(
    latitude: Floats, longitude: Floats, origin_deg: tuple[float, float]
) -> tuple[Floats, Floats]:
    """East and north. A place that is too far away for a flat map is refused."""
    x_m, y_m = np.empty(latitude.size), np.empty(latitude.size)
    for start in range(0, latitude.size, _BLOCK_ROWS):
        block = slice(start, start + _BLOCK_ROWS)
        x_m[block], y_m[block], up_m = east_north_up(latitude[block], longitude[block], origin_deg)
        if up_m.min() < -_DEEPEST_M:
            row = start + up_m.argmin()
            raise InputError(
                f"{origin_text((latitude[row], longitude[row]))} is over 500 km from the origin "
                f"at {origin_text(origin_deg)}; are latitude and longitude swapped in one of them?"
            )
    return x_m, y_m


def may_be_degrees(x: Floats, y: Floats, least_span_m: float) -> bool:
    """Whether places would be oddly close together, were they in metres."""
    in_range = max(np.abs(x).max(), np.abs(y).max()) <= 180
    return bool(in_range and 0 < max(np.ptp(x), np.ptp(y)) < least_span_m)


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
