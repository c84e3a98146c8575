"""The built-in sources of CSI, by their names in a scenario."""

import math
from collections.abc import Callable
from typing import NamedTuple

from lte_sim.csi.learned.predictor import DEFAULT_ORDER, LearnedPredictor
from lte_sim.csi.predictor import Predictor
from lte_sim.csi.wiener import MeanOnly, Stale, WienerPredictor
from lte_sim.mimo.antennas import Antennas
from lte_sim.modes.decomposition import Modes
from lte_sim.plugins import BuiltIn


class Setup(NamedTuple):
    """What a predictor may be built from."""

    modes: Modes  # Of the users' delay profiles.
    antennas: Antennas
    spacing: int  # Symbols between pilots.
    order: int | None  # The policy's own.
    usual_order: int  # The scenario's.
    assumed_doppler_hz: float | None


def _predicted(setup: Setup) -> Predictor:
    modes, antennas, spacing, order, usual_order, assumed_hz = setup
    return WienerPredictor(modes, antennas, order or usual_order, spacing, assumed_hz)


def _learned(setup: Setup) -> Predictor:
    """Reports hold the cyclic prefix and a tenth more, or as many times that as loses nothing."""
    grid, profiles = setup.modes.numerology, setup.modes.profiles
    unit_s, longest_s = 1.1 * grid.cyclic_prefix_s, max(max(p.delays_s) for p in profiles)
    span_s, order = unit_s * max(math.ceil(longest_s / unit_s), 1), setup.order or DEFAULT_ORDER
    return LearnedPredictor(grid, span_s, len(profiles), setup.antennas, order, setup.spacing)


PREDICTORS: dict[str, BuiltIn[Callable[[Setup], Predictor | None]]] = {
    "predicted": BuiltIn(_predicted, "predicts the channel from statistics that it is told"),
    "learned": BuiltIn(_learned, "predicts the channel from statistics that it learns"),
    "stale": BuiltIn(
        lambda setup: Stale(setup.modes, setup.antennas, 1, setup.spacing, 0.0),
        "takes the newest measurement of the channel as current",
    ),
    "none": BuiltIn(
        lambda setup: MeanOnly(setup.modes, setup.antennas, 1, setup.spacing),
        "knows only the mean SINR",
    ),
    "perfect": BuiltIn(lambda setup: None, "knows the channel exactly"),
}
