"""How far to trust the forecast when a rate must be chosen first."""

import numpy as np

from lte_sim.arrays import Flags, Floats
from lte_sim.compiled import kernel
from lte_sim.scheduling.state import State

RATE_CONTROLS = ("expected", "olla", "none")
_STEP_DB, _LOWEST_DB, _HIGHEST_DB = 0.5, -30.0, 10.0
_PATIENCE_S, _RECOVERY_DB_PER_S = 0.1, 50.0
_OFFSET_DB, _HEARD, _SILENT_S = range(3)


class RateControl:
    """`expected` keeps the forecast's error. The others take its mean, times `gain`, as certain.

    For `olla` the gain follows the acknowledgements, `unit` transmissions counting as one.
    """

    def __init__(self, name: str, state: State, target_error_rate: float, unit: float) -> None:
        self.uses_error, self.listens = name == "expected", name == "olla"
        self.gain = np.ones(state.weights.size)
        self._state, self._target, self._unit = state, target_error_rate, unit
        self._loop = np.zeros((3, state.weights.size))
        self._mean, self._no_error = np.zeros((2, *state.band.cnr.shape))

    def believe(self, symbol: int, cnr: Floats, error_ratio: Floats) -> None:
        """Show the forecast to the allocator."""
        band = self._state.band
        if not self.uses_error:
            _scale_mean(cnr, error_ratio, self.gain, self._mean)
            cnr, error_ratio = self._mean, self._no_error
        band.symbol, band.cnr, band.error_ratio = symbol, cnr, error_ratio

    def hear(self, outcome: Floats) -> None:
        """Take one step's first transmissions (row 0) and errors (row 1), per user."""
        state = self._state
        _outer_loop(
            outcome,
            state.queues.waiting,
            self._target,
            self._unit,
            state.step * state.symbol_s,
            self._loop,
            self.gain,
        )


@kernel
def _scale_mean(cnr: Floats, error_ratio: Floats, gain: Floats, mean: Floats) -> None:
    for m in range(cnr.shape[0]):
        for k in range(cnr.shape[1]):
            mean[m, k] = gain[m] * (cnr[m, k] + error_ratio[m, k])


@kernel
def _outer_loop(
    outcome: Floats,
    waiting: Flags,
    target: float,
    unit: float,
    step_s: float,
    loop: Floats,
    gain: Floats,
) -> None:
    """The offset stands still when errors are `target` of transmissions. Early steps are larger.

    A user who has backed off until nothing is sent hears nothing, so its offset drifts back to 0.
    """
    transmissions, errors = outcome[0], outcome[1]
    for m in range(gain.size):
        offset_db = loop[_OFFSET_DB, m]
        if transmissions[m] > 0.0:
            step_db = _STEP_DB * (1.0 + 20.0 / (5.0 + loop[_HEARD, m]))
            offset_db += step_db * (target * transmissions[m] - errors[m]) / unit
            loop[_HEARD, m] += transmissions[m] / unit
            loop[_SILENT_S, m] = 0.0
        elif waiting[m]:
            loop[_SILENT_S, m] += step_s
            if loop[_SILENT_S, m] > _PATIENCE_S and offset_db < 0.0:
                offset_db = min(offset_db + _RECOVERY_DB_PER_S * step_s, 0.0)
        loop[_OFFSET_DB, m] = min(max(offset_db, _LOWEST_DB), _HIGHEST_DB)
        gain[m] = 10.0 ** (loop[_OFFSET_DB, m] / 10.0)
