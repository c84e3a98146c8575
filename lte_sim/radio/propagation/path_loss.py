"""Path loss models. Distances and heights are in metres, and losses in dB.

The TR 38.901 formulas are those of its Tables 7.4.1-1 and 7.4.2-1. They are carried on past their
`Validity`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy import log10

from lte_sim.phy.standards.numerology import SPEED_OF_LIGHT_M_PER_S
from lte_sim.radio.propagation.penetration import LOW_LOSS_BUILDING, URBAN_BUILDING, Building
from lte_sim.support.arrays import Floats

_BUILDING_HEIGHT_M, _STREET_WIDTH_M = 5.0, 20.0


@dataclass(frozen=True)
class Path:
    """Links from masts to users. The arrays broadcast together."""

    ground_m: Floats
    mast_height_m: Floats | float
    user_height_m: Floats
    frequency_ghz: float

    @cached_property
    def direct_m(self) -> Floats:
        rise_m = self.mast_height_m - self.user_height_m
        return np.maximum(np.sqrt(self.ground_m**2 + rise_m**2), 1.0)

    @cached_property
    def log_direct(self) -> Floats:
        return log10(self.direct_m)


class Loss(NamedTuple):
    """Losses with and without line of sight, and the shadowing with it."""

    los_db: Floats
    nlos_db: Floats
    los_shadowing_db: Floats | float = 0.0


class Sight(NamedTuple):
    """The chance of LOS, from the outdoor distance and the user's height, and its K-factor."""

    probability: Callable[[Floats, Floats], Floats]
    k_factor_db: float
    k_deviation_db: float


class Validity(NamedTuple):
    """The least and greatest values for which a model is stated."""

    ground_m: tuple[float, float] = (0, np.inf)
    frequency_ghz: tuple[float, float] = (0, np.inf)
    mast_height_m: tuple[float, float] = (0, np.inf)
    user_height_m: tuple[float, float] = (0, np.inf)
    farthest_los_m: float = 0  # If the loss with LOS holds beyond `ground_m`.


class PathLossModel(NamedTuple):
    """A loss function and the defaults that go with it."""

    loss: Callable[[Path], Loss]
    mast_height_m: float
    nearest_m: float
    nlos_shadowing_db: float
    shadowing_distances_m: tuple[float, float]  # With and without line of sight.
    site_correlation: float = 0.0
    sight: Sight | None = None  # None if the loss has one state.
    los_distance_m: float = 50.0  # The correlation distance of the LOS state.
    validity: Validity = Validity()
    building: Building = URBAN_BUILDING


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
    near = slope * path.log_direct
    far = 40 * path.log_direct - correction * log10(breakpoint_m**2 + rise**2)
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
    nlos = 13.54 + 39.08 * path.log_direct + 20 * log10(path.frequency_ghz)
    nlos -= 0.6 * (path.user_height_m - 1.5)
    return Loss(los, np.maximum(los, nlos), 4.0)


def _urban_macro_probability(outdoor_m: Floats, height_m: Floats) -> Floats:
    height = (np.maximum(height_m - 13, 0) / 10) ** 1.5
    boost = 1 + 1.25e-6 * height * outdoor_m * outdoor_m**2 * np.exp(-outdoor_m / 150)
    return np.minimum(_urban_probability(outdoor_m, 63) * boost, 1)


def _urban_micro(path: Path) -> Loss:
    los = _urban_los(path, 32.4, 21.0, 9.5)
    nlos = 22.4 + 35.3 * path.log_direct + 21.3 * log10(path.frequency_ghz)
    nlos -= 0.3 * (path.user_height_m - 1.5)
    return Loss(los, np.maximum(los, nlos), 4.0)


def _urban_micro_probability(outdoor_m: Floats, height_m: Floats) -> Floats:
    return _urban_probability(outdoor_m, 36)


def _rural_macro(path: Path) -> Loss:
    mast, user, frequency_ghz = path.mast_height_m, path.user_height_m, path.frequency_ghz
    roofs = _BUILDING_HEIGHT_M
    breakpoint_m = 2 * np.pi * mast * user * frequency_ghz * 1e9 / 3e8
    beyond = path.ground_m > breakpoint_m
    near_m = np.where(beyond, breakpoint_m, path.direct_m)
    log_near = np.where(beyond, log10(breakpoint_m), path.log_direct)
    los = (
        20 * log10(40 * np.pi * frequency_ghz / 3)
        - min(0.044 * roofs**1.72, 14.77)
        + (20 + min(0.03 * roofs**1.72, 10)) * log_near
        + 0.002 * log10(roofs) * near_m
        + 40 * (path.log_direct - log_near)
    )
    nlos = (
        161.04
        - 7.1 * log10(_STREET_WIDTH_M)
        + 7.5 * log10(roofs)
        - (24.37 - 3.7 * (roofs / mast) ** 2) * log10(mast)
        + 20 * log10(frequency_ghz)
        - (3.2 * log10(11.75 * user) ** 2 - 4.97)
        + (43.42 - 3.1 * log10(mast)) * (path.log_direct - 3)
    )
    return Loss(los, np.maximum(los, nlos), np.where(beyond, 6.0, 4.0))


def _rural_probability(outdoor_m: Floats, height_m: Floats) -> Floats:
    return np.exp(-np.maximum(outdoor_m - 10, 0) / 1000)


MODELS = {
    "free-space": PathLossModel(_free_space, 32.0, 35.0, 0.0, (50.0, 50.0)),
    "macro": PathLossModel(
        _macro,
        mast_height_m=32.0,
        nearest_m=35.0,
        nlos_shadowing_db=8.0,
        shadowing_distances_m=(50.0, 50.0),
        site_correlation=0.5,
        validity=Validity(ground_m=(35, np.inf)),
    ),
    "UMa": PathLossModel(
        _urban_macro,
        mast_height_m=25.0,
        nearest_m=35.0,
        nlos_shadowing_db=6.0,
        shadowing_distances_m=(37.0, 50.0),
        sight=Sight(_urban_macro_probability, 9.0, 3.5),
        validity=Validity((10, 5000), (0.5, 100), (25, 25), (1.5, 22.5)),
    ),
    "UMi": PathLossModel(
        _urban_micro,
        mast_height_m=10.0,
        nearest_m=10.0,
        nlos_shadowing_db=7.82,
        shadowing_distances_m=(10.0, 13.0),
        sight=Sight(_urban_micro_probability, 9.0, 5.0),
        validity=Validity((10, 5000), (0.5, 100), (10, 10), (1.5, 22.5)),
    ),
    "RMa": PathLossModel(
        _rural_macro,
        mast_height_m=35.0,
        nearest_m=35.0,
        nlos_shadowing_db=8.0,
        shadowing_distances_m=(37.0, 120.0),
        sight=Sight(_rural_probability, 7.0, 4.0),
        los_distance_m=60.0,
        validity=Validity((10, 5000), (0.5, 30), (10, 150), (1, 10), farthest_los_m=10_000),
        building=LOW_LOSS_BUILDING,
    ),
}
