"""How far to trust the forecast when a rate must be chosen first."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lte_sim.arrays import Flags, Floats, Integers, Records
from lte_sim.compiled import bind, kernel, specialise
from lte_sim.link.base import Options
from lte_sim.scheduling.state import UserState

RATE_CONTROLS = ("expected", "olla", "none", "fixed")
# What a user's acknowledgements say of one step's first transmissions.
ACKNOWLEDGEMENT = np.dtype([("transmissions", np.float64), ("errors", np.float64)])
_LOOP = np.dtype([(name, np.float64) for name in ("offset_db", "heard", "silent_s")])
_STEP_DB, _LOWEST_DB, _HIGHEST_DB = 0.5, -30.0, 10.0
_PATIENCE_S, _RECOVERY_DB_PER_S = 0.1, 50.0


class Belief(NamedTuple):
    """As (users, resources)."""

    cnr: Floats
    error_ratio: Floats


class _OuterLoop(NamedTuple):
    state: Records
    gain: Floats
    waiting: Flags
    target: float
    unit: float
    step_s: float


class RateControl:
    """`olla` and `none` take the forecast's mean, times `gain`, as certain.

    `believe()` brings `belief` up to date with the forecast. For `olla`, outer-loop link
    adaptation, the gain follows the acknowledgements, `unit` transmissions counting as one.
    """

    def __init__(self, options: Options, users: UserState, forecast: Belief, unit: float) -> None:
        self.uses_error = options.rate_control in ("expected", "fixed")
        self.listens = options.rate_control == "olla"
        self.gain, self.belief = np.ones(users.count), forecast
        self.believe: Callable[[], None] = lambda: None
        if not self.uses_error:
            self.belief = Belief(*np.zeros((2, *forecast.cnr.shape)))
            self.believe = bind(_scale_mean, forecast, self.gain, self.belief.cnr)
        self._loop = _OuterLoop(
            state=np.zeros(users.count, _LOOP),
            gain=self.gain,
            waiting=users.queues.waiting,
            target=options.target_error_rate,
            unit=unit,
            step_s=users.step * users.symbol_s,
        )
        self._adapt = specialise(_adapt, self._loop, np.zeros(0, ACKNOWLEDGEMENT))

    def restart(self, users: Integers) -> None:
        self._loop.state[users], self.gain[users] = 0, 1.0

    def hear(self, acknowledgements: Records) -> None:
        self._adapt(self._loop, acknowledgements)


@kernel(allocates=False)
def _scale_mean(forecast: Belief, gain: Floats, mean: Floats) -> None:
    for m in range(mean.shape[0]):
        for k in range(mean.shape[1]):
            mean[m, k] = gain[m] * (forecast.cnr[m, k] + forecast.error_ratio[m, k])


@kernel(allocates=False)
def _adapt(loop: _OuterLoop, acknowledgements: Records) -> None:
    """The offset stands still when errors are `target` of transmissions. Early steps are larger.

    A user who has backed off until nothing is sent hears nothing, so its offset drifts back to 0.
    """
    for m in range(loop.gain.size):
        own, news = loop.state[m], acknowledgements[m]
        offset_db = own.offset_db
        if news.transmissions > 0.0:
            step_db = _STEP_DB * (1.0 + 20.0 / (5.0 + own.heard))
            offset_db += step_db * (loop.target * news.transmissions - news.errors) / loop.unit
            own.heard += news.transmissions / loop.unit
            own.silent_s = 0.0
        elif loop.waiting[m]:
            own.silent_s += loop.step_s
            if own.silent_s > _PATIENCE_S and offset_db < 0.0:
                offset_db = min(offset_db + _RECOVERY_DB_PER_S * loop.step_s, 0.0)
        own.offset_db = min(max(offset_db, _LOWEST_DB), _HIGHEST_DB)
        loop.gain[m] = 10.0 ** (own.offset_db / 10.0)
