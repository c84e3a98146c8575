"""Path loss models. Distances and heights are in metres, and losses in dB.

The TR 38.901 formulas are those of its Tables 7.4.1-1 and 7.4.2-1. They are carried on past their
stated range of 10 m to 5 km.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy import log10

from lte_sim.arrays import Floats
from lte_sim.standards.numerology import SPEED_OF_LIGHT_M_PER_S

_BUILDING_HEIGHT_M, _STREET_WIDTH_M = 5.0, 20.0


class Path(NamedTuple):
    """Links from masts of one height to a user."""

    ground_m: Floats
    mast_height_m: float
    user_height_m: float
    frequency_ghz: float

    @property
    def direct_m(self) -> Floats:
        return np.maximum(np.hypot(self.ground_m, self.mast_height_m - self.user_height_m), 1.0)


class Loss(NamedTuple):
    """Losses with and without line of sight, its probability, and the shadowing that it has."""

    los_db: Floats
    nlos_db: Floats
    los_probability: Floats | float = 1.0
    los_shadowing_db: Floats | float = 0.0


class Model(NamedTuple):
    """A loss function and the defaults that go with it."""

    loss: Callable[[Path], Loss]
    mast_height_m: float
    nearest_m: float
    nlos_shadowing_db: float
    shadowing_distances_m: tuple[float, float]  # With and without line of sight.
    site_correlation: float = 0.0


def _free_space(path: Path) -> Loss:
    loss = 20 * log10(4 * np.pi * path.direct_m * path.frequency_ghz * 1e9 / SPEED_OF_LIGHT_M_PER_S)
    return Loss(loss, loss)


def _macro(path: Path) -> Loss:
    """TR 25.814's fit for 2 GHz, on the ground distance. It has no frequency term."""
    loss = 128.1 + 37.6 * log10(np.maximum(path.ground_m, 1.0) / 1000)
    return Loss(loss, loss, los_shadowing_db=8.0)


def _urban_los(path: Path, intercept: float, slope: float, correction: float) -> Floats:
    heights = (path.mast_height_m - 1) * (path.user_height_m - 1)
    breakpoint_m = 4 * heights * path.frequency_ghz * 1e9 / 3e8
    rise = path.mast_height_m - path.user_height_m
    near = slope * log10(path.direct_m)
    far = 40 * log10(path.direct_m) - correction * log10(breakpoint_m**2 + rise**2)
    return (
        intercept
        + 20 * log10(path.frequency_ghz)
        + np.where(path.ground_m <= breakpoint_m, near, far)
    )


def _urban_probability(ground_m: Floats, decay_m: float) -> Floats:
    near = 18 / np.maximum(ground_m, 18)
    return near + np.exp(-ground_m / decay_m) * (1 - near)


def _urban_macro(path: Path) -> Loss:
    los = _urban_los(path, 28.0, 22.0, 9.0)
    nlos = 13.54 + 39.08 * log10(path.direct_m) + 20 * log10(path.frequency_ghz)
    nlos -= 0.6 * (path.user_height_m - 1.5)
    height = (max(path.user_height_m - 13, 0) / 10) ** 1.5
    boost = 1 + 1.25 * height * (path.ground_m / 100) ** 3 * np.exp(-path.ground_m / 150)
    probability = np.minimum(_urban_probability(path.ground_m, 63) * boost, 1)
    return Loss(los, np.maximum(los, nlos), probability, 4.0)


def _urban_micro(path: Path) -> Loss:
    los = _urban_los(path, 32.4, 21.0, 9.5)
    nlos = 22.4 + 35.3 * log10(path.direct_m) + 21.3 * log10(path.frequency_ghz)
    nlos -= 0.3 * (path.user_height_m - 1.5)
    return Loss(los, np.maximum(los, nlos), _urban_probability(path.ground_m, 36), 4.0)


def _rural_macro(path: Path) -> Loss:
    _, mast, user, frequency_ghz = path
    roofs = _BUILDING_HEIGHT_M
    breakpoint_m = 2 * np.pi * mast * user * frequency_ghz * 1e9 / 3e8
    beyond = path.ground_m > breakpoint_m
    near_m = np.where(beyond, breakpoint_m, path.direct_m)
    los = (
        20 * log10(40 * np.pi * near_m * frequency_ghz / 3)
        + min(0.03 * roofs**1.72, 10) * log10(near_m)
        - min(0.044 * roofs**1.72, 14.77)
        + 0.002 * near_m * log10(roofs)
        + 40 * log10(path.direct_m / near_m)
    )
    nlos = (
        161.04
        - 7.1 * log10(_STREET_WIDTH_M)
        + 7.5 * log10(roofs)
        - (24.37 - 3.7 * (roofs / mast) ** 2) * log10(mast)
        + (43.42 - 3.1 * log10(mast)) * (log10(path.direct_m) - 3)
        + 20 * log10(frequency_ghz)
        - (3.2 * log10(11.75 * user) ** 2 - 4.97)
    )
    probability = np.exp(-np.maximum(path.ground_m - 10, 0) / 1000)
    return Loss(los, np.maximum(los, nlos), probability, np.where(beyond, 6.0, 4.0))


MODELS = {
    "free-space": Model(_free_space, 32.0, 35.0, 0.0, (50.0, 50.0)),
    "macro": Model(_macro, 32.0, 35.0, 8.0, (50.0, 50.0), site_correlation=0.5),
    "UMa": Model(_urban_macro, 25.0, 35.0, 6.0, (37.0, 50.0)),
    "UMi": Model(_urban_micro, 10.0, 10.0, 7.82, (10.0, 13.0)),
    "RMa": Model(_rural_macro, 35.0, 35.0, 8.0, (37.0, 120.0)),
}
