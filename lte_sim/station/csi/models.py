"""The built-in sources of CSI, by their names in a scenario."""

import math
from collections.abc import Callable
from typing import NamedTuple

from lte_sim.phy.basis.decomposition import Modes
from lte_sim.phy.mimo.antennas import Antennas
from lte_sim.phy.mimo.correlation import Arrays
from lte_sim.station.csi.error_correlation import MeasuredCorrelation
from lte_sim.station.csi.learned.predictor import DEFAULT_ORDER, LearnedPredictor
from lte_sim.station.csi.predictor import Predictor
from lte_sim.station.csi.wiener import MeanOnly, Stale, WienerPredictor
from lte_sim.station.csi.wiener_row import RowPredictor


class Setup(NamedTuple):
    """What a predictor may be built from."""

    modes: Modes  # Of the users' delay profiles.
    arrays: Arrays
    spacing: int  # Symbols between pilots.
    order: int | None  # The policy's own.
    usual_order: int  # The scenario's.
    assumed_doppler_hz: float | None
    row_reports: int  # So many more are needed to reach back along a row of antennas.
    correlated: bool  # Whether the antennas are correlated, other than by standing in a row.

    @property
    def antennas(self) -> Antennas:
        return self.arrays.antennas

    def measuring_correlation(self, predictor: Predictor, is_mmse: bool) -> Predictor:
        """For a predictor that is not told how the antennas are correlated."""
        if not self.correlated:
            return predictor
        return MeasuredCorrelation(predictor, self.arrays, self.modes.numerology, is_mmse)


def _with_known_statistics(
    kind: type[WienerPredictor], setup: Setup, order: int, hz: float | None
) -> Predictor:
    correlated = setup.correlated or bool(setup.arrays.row)
    return kind(setup.modes, setup.antennas, order, setup.spacing, hz, correlated)


def _predicted(setup: Setup) -> Predictor:
    modes, arrays, spacing = setup.modes, setup.arrays, setup.spacing
    order = setup.order or setup.usual_order
    assumed_hz = setup.assumed_doppler_hz
    if arrays.row:
        return RowPredictor(modes, arrays, order, order + setup.row_reports, spacing, assumed_hz)
    return _with_known_statistics(WienerPredictor, setup, order, assumed_hz)


def _learned(setup: Setup) -> Predictor:
    """Reports hold delays up to 1.1 cyclic prefixes, or the multiple that covers every tap."""
    grid, profiles = setup.modes.numerology, setup.modes.profiles
    unit_s = 1.1 * grid.cyclic_prefix_s
    longest_s = max(max(p.delays_s) for p in profiles)
    span_s = unit_s * max(math.ceil(longest_s / unit_s), 1)
    order = setup.order or DEFAULT_ORDER
    front = int(setup.arrays.places.argmax()) if setup.arrays.row else None
    learned = LearnedPredictor(
        grid, span_s, len(profiles), setup.antennas, order, setup.spacing, front
    )
    return setup.measuring_correlation(learned, is_mmse=True)


class CsiModel(NamedTuple):
    make: Callable[[Setup], Predictor | None]
    description: str
    measures: bool = True  # Whether it hears the interference as it is, or knows only its mean.
    foresees: bool = True  # Whether it allows for a change in the interference since then.
    is_instant: bool = False  # Whether all that it knows arrives without delay.
    states_error: bool = True  # Whether it allows for the fading since its reports.
    predicts: bool = True  # Whether it forecasts from past pilots, and not from the newest alone.


PREDICTORS = {
    "predicted": CsiModel(_predicted, "predicts the channel from statistics that it is told"),
    "learned": CsiModel(_learned, "predicts the channel from statistics that it learns"),
    "stale": CsiModel(
        lambda setup: _with_known_statistics(Stale, setup, 1, 0.0),
        "takes the newest measurement of the channel as current",
        foresees=False,
        states_error=False,
        predicts=False,
    ),
    "none": CsiModel(
        lambda setup: _with_known_statistics(MeanOnly, setup, 1, None),
        "knows only the mean SINR",
        measures=False,
        foresees=False,
        predicts=False,
    ),
    "perfect": CsiModel(
        lambda setup: None, "knows the channel exactly", is_instant=True, predicts=False
    ),
}
