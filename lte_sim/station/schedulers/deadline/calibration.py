"""How far a forecast of a block's quality (`coding.tails`) can be trusted.

It is learned from acknowledgements, by Bayes' rule on a grid of hypotheses.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np

from lte_sim.phy.coding.tails import tail
from lte_sim.support.arrays import Floats, Records, float_record
from lte_sim.support.compiled import kernel

# The true quality is gain * (forecast + pull * (usual - forecast)), give or take `spread` of it.
_HYPOTHESIS = float_record("gain", "pull", "spread")
_GAINS, _PULLS = np.linspace(0.6, 1.3, 15), (0.0, 0.5, 1.0)
_SPREADS = (0.0, 0.03, 0.06, 0.1, 0.15, 0.21, 0.28)  # 0.08 is about 1 dB.
_CORRECTION = float_record("gain", "pull", "variance", "pull_variance")
SENT = float_record("forecast", "usual", "variance", "needed")
_FIRST_TRUST, _FORGETTING, _LEAST_LIKELIHOOD = 0.995, 1e-5, 1e-4


class ForecastCalibration(NamedTuple):
    """What each user's acknowledgements have shown of its forecast, at each rank."""

    hypotheses: Records
    prior: Floats
    chances: Floats  # (users, 2 ranks, hypotheses)
    moments: Records  # (users, 2 ranks)

    @classmethod
    def at_first(cls, users: int, states_error: bool) -> "ForecastCalibration":
        """A forecast that states its error is believed, until blocks fail that should not."""
        grid = np.array(list(itertools.product(_GAINS, _PULLS, _SPREADS)), _HYPOTHESIS)
        is_honest = np.isclose(grid["gain"], 1) & (grid["pull"] == 0) & (grid["spread"] == 0)
        trust = _FIRST_TRUST * states_error
        prior = trust * is_honest + (1 - trust) / grid.size
        moments = np.zeros((users, 2), _CORRECTION)
        _summarise(grid, prior, moments[0, 0])
        moments[:] = moments[0, 0]
        return cls(grid, prior, np.tile(prior, (users, 2, 1)), moments)


@kernel(allocates=False)
def corrected(
    correction: Any, forecast: float, usual: float, variance: float
) -> tuple[float, float]:
    """The mean and the variance of the true quality."""
    gap = usual - forecast
    mean = forecast + correction.pull * gap
    return (
        correction.gain * mean,
        variance + correction.variance * mean**2 + correction.pull_variance * gap**2,
    )


@kernel(allocates=False)
def weigh_outcome(
    calibration: ForecastCalibration, m: int, rank: int, sent: Any, failed: bool
) -> None:
    """Hear what became of a first transmission."""
    chances, total = calibration.chances[m, rank - 1], 0.0
    for i, guess in enumerate(calibration.hypotheses):
        mean = sent.forecast + guess.pull * (sent.usual - sent.forecast)
        margin, variance = guess.gain * mean - sent.needed, (guess.spread * mean) ** 2
        likelihood = tail(margin if failed else -margin, variance + sent.variance)
        chances[i] *= likelihood + _LEAST_LIKELIHOOD
        total += chances[i]
    for i in range(chances.size):
        chances[i] = (1.0 - _FORGETTING) * chances[i] / total + _FORGETTING * calibration.prior[i]
    _summarise(calibration.hypotheses, chances, calibration.moments[m, rank - 1])


@kernel(allocates=False)
def _summarise(hypotheses: Records, chances: Floats, correction: Any) -> None:
    gain = pull = squares = pull_squares = 0.0
    for i, guess in enumerate(hypotheses):
        gain, pull = gain + chances[i] * guess.gain, pull + chances[i] * guess.pull
        squares += chances[i] * (guess.gain**2 + guess.spread**2)
        pull_squares += chances[i] * guess.pull**2
    correction.gain, correction.variance = gain, max(squares - gain**2, 0.0)
    correction.pull, correction.pull_variance = pull, max(pull_squares - pull**2, 0.0)
