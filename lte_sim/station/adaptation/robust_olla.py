"""OLLA with one addition of our own. docs/model.md says what it gains."""

import math

import numpy as np

from lte_sim.station.adaptation.base import Knowledge
from lte_sim.station.adaptation.olla import Loops, OuterLoop, is_heard
from lte_sim.support.arrays import Floats, Integers, Records
from lte_sim.support.compiled import bind, kernel

_PATIENCE_S, _PATIENCE_ROUNDS = 0.1, 4  # A round is a step for each user of a cell.
_BOOST_DB_PER_S, _BOOST_LOST_PER_ERROR_DB = 50.0, 5.0


class RobustLoop(OuterLoop):
    """No user is shut out by its offset."""

    def __init__(self, knowledge: Knowledge, unit: float) -> None:
        users = knowledge.users
        self._unserved_s = np.zeros(users.count)
        super().__init__(knowledge, unit)
        step_s = users.step * users.symbol_s
        patience_s = _PATIENCE_S + _PATIENCE_ROUNDS * step_s * users.count / users.cells.total
        self._buffered_bits = knowledge.multiplexer.buffers.bits
        self._boost = bind(_boost, self.state, self._unserved_s, step_s, patience_s)

    def hear(self, acks: Records) -> None:
        super().hear(acks)
        self._boost(self._buffered_bits, acks)

    def restart(self, users: Integers) -> None:
        super().restart(users)
        self.state.boost[users], self._unserved_s[users] = 1.0, 0.0


@kernel(allocates=False)
def _boost(
    state: Loops, unserved_s: Floats, step_s: float, patience_s: float, bits: Floats, acks: Records
) -> None:
    """An offset that keeps its user from being served could never be corrected. So after a long
    wait it is forgiven, but in the ranking alone: rates must keep their errors at the target."""
    for m in range(unserved_s.size):
        change_db = 0.0
        unserved_s[m] += step_s if bits[m] > 0.0 else 0.0
        for ack in acks[:, m]:
            if is_heard(state, m, ack):
                unserved_s[m] = 0.0
                change_db -= _BOOST_LOST_PER_ERROR_DB * ack.errors / state.unit
        if unserved_s[m] > patience_s:
            change_db += _BOOST_DB_PER_S * step_s
        if change_db:
            least_gain = 1.0
            for loop in state.loops[m]:
                least_gain = min(least_gain, loop.gain)
            boost = state.boost[m] * math.pow(10.0, change_db / 10.0)
            state.boost[m] = max(min(boost, 1.0 / least_gain), 1.0)
