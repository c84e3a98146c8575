"""From latitude and longitude to metres east and north of an origin."""

import numpy as np

from lte_sim.support.arrays import Floats
from lte_sim.support.errors import InputError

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
    return x_m.round(6), y_m.round(6)  # So that a place due north has an x of 0, and not 1e-11.


def may_be_degrees(x: Floats, y: Floats, least_span_m: float) -> bool:
    """Whether places would be oddly close together, were they in metres."""
    in_range = max(np.abs(x).max(), np.abs(y).max()) <= 180
    return bool(in_range and 0 < max(np.ptp(x), np.ptp(y)) < least_span_m)


def east_north_up(
    latitude_deg: Floats, longitude_deg: Floats, origin_deg: tuple[float, float]
) -> tuple[Floats, Floats, Floats]:
    """On the plane that touches WGS 84 at the origin. The ground falls away below it."""
    from pymap3d import geodetic2enu  # Most runs have no degrees.

    return geodetic2enu(latitude_deg, longitude_deg, 0 * latitude_deg, *origin_deg, 0.0)
