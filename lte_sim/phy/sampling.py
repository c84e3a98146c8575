"""Where a slot's grid is sampled, by the forecast and by the receiver."""

import math
from collections.abc import Sequence

import numpy as np

from lte_sim.phy.mimo.transmission import Transmission
from lte_sim.phy.standards.numerology import Numerology
from lte_sim.phy.standards.profiles import Profile
from lte_sim.support.arrays import Integers

# The rms delay spread that one sample in each of LTE's resource blocks can follow. A forecast's own
# error hides most of the sampling's.
RECEIVER_SPREAD_S, FORECAST_SPREAD_S = 150e-9, 450e-9


def sample_subcarriers(
    profiles: Sequence[Profile], grid: Numerology, spread_s: float, transmission: Transmission
) -> Integers:
    """From 1 to 4 evenly spread in each resource block, or whole cycles of precoders."""
    # A wider resource block needs more. In a large RBG, the errors of sampling average out.
    scale = grid.spacing_hz / 15e3 * 4 / max(grid.blocks_per_group, 4)
    needed = math.ceil(scale * max(profile.delay_spread_s for profile in profiles) / spread_s)
    cycle = transmission.cycle_length
    count = cycle * math.ceil(min(max(needed, 1), 4) / cycle)
    return midpoints(grid.subcarriers, grid.blocks * count)


def midpoints(length: int, count: int) -> Integers:
    return (2 * np.arange(count) + 1) * length // (2 * count)
