"""Where a slot's grid is sampled, by the forecast and by the receiver."""

import math
from collections.abc import Sequence

import numpy as np

from lte_sim.adaptation.base import Knowledge
from lte_sim.arrays import Integers
from lte_sim.csi.forecast import Samples
from lte_sim.mimo.transmission import Transmission
from lte_sim.standards.numerology import Numerology
from lte_sim.standards.profiles import Profile

# The rms delay spread that one sample in each of LTE's resource blocks can follow. A forecast's own
# error hides most of the sampling's.
RECEIVER_SPREAD_S, FORECAST_SPREAD_S = 150e-9, 450e-9
_TURNS_APART, _MOST_TIMES = 0.15, 6  # Between a forecast's times, in cycles of the Doppler shift.


def forecast_samples(knowledge: Knowledge) -> Samples:
    """An exact forecast is sampled as the receiver samples the channel."""
    frame, profiles, transmission = knowledge.frame, knowledge.profiles, knowledge.transmission
    symbols, grid = frame.data_symbols, frame.grid
    if knowledge.csi.is_exact:
        return Samples(sample_subcarriers(profiles, grid, RECEIVER_SPREAD_S, transmission), symbols)
    turns = knowledge.top_doppler_hz * grid.slot_symbols * grid.symbol_s
    times = midpoints(len(symbols), min(math.ceil(1 + turns / _TURNS_APART), _MOST_TIMES))
    places = sample_subcarriers(profiles, grid, FORECAST_SPREAD_S, transmission)
    return Samples(places, (symbols.start + times).tolist())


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
