"""How much each user really gets of the bits that allocators count on.

Failed blocks, retransmissions and a forecast that is too sure of itself cost some users far more
than others. A fair scheduler that ignored this would give those users more than their share.
"""

from typing import Any

import numpy as np

from lte_sim.station.users import UserState
from lte_sim.support.arrays import Floats, Records, float_record, read_only
from lte_sim.support.compiled import bind, kernel

_SUMS = float_record("expected", "delivered", "prior_bits", "steps")
_WINDOWS_S = 0.02, 1.0  # The shortest and the longest.
_FIRST_GUESS_S = 4e-3  # The first guess, a ratio of 1, weighs as much as sending for so long.
_PRIOR_S = 1e-5  # The weight of a prior of 1, to which an idle user's ratio returns.
_TIE_BREAK = 1e-12  # Equal users take turns, since one large block carries more than many small.


class Efficiency:
    """`ratio` is each user's delivered over expected bits, on the throughput average's own window.

    A proportional-fair weight times this ratio is then one over the average of the expected bits,
    so a failed block buys its user no more of the band. Bits count as delivered from when they are
    sent, until a NACK takes them back.
    """

    def __init__(self, users: UserState) -> None:
        self._ratio = 1 + _TIE_BREAK * np.arange(users.count)
        self.ratio = read_only(self._ratio)
        self._sums, self._step_s = np.zeros(users.count, _SUMS), users.step * users.symbol_s
        self._kept = 1.0 - self._step_s / float(np.clip(users.throughput.window_s, *_WINDOWS_S))
        self._update, self._take_back = bind(_update), bind(_take_back)

    def add(self, sent_bits: Floats, expected_bits: Floats) -> None:
        """Call it once in each step."""
        self._update(self._sums, expected_bits, sent_bits, self._step_s, self._kept, self._ratio)

    def take_back(self, acks: Records, age: int) -> None:
        """For the answers to the step that was `age` steps before the last."""
        self._take_back(self._sums, self._kept, self._ratio, acks, age)


@kernel(allocates=False)
def _update(
    sums: Records, expected: Floats, sent: Floats, step_s: float, kept: float, ratio: Floats
) -> None:
    for m, own in enumerate(sums):
        first_guess = _FIRST_GUESS_S / step_s * expected[m] * (own.prior_bits == 0.0)
        own.expected = kept * own.expected + expected[m] + first_guess + 1e-100
        own.delivered = kept * own.delivered + sent[m] + first_guess + 1e-100
        if expected[m] > 0.0:
            own.prior_bits = _PRIOR_S / step_s * expected[m]
        own.steps += 1.0
        _set_ratio(own, m, ratio)


@kernel(allocates=False)
def _take_back(sums: Records, kept: float, ratio: Floats, acks: Records, age: int) -> None:
    for m, own in enumerate(sums):
        for ack in acks[:, m]:
            if ack.failed_bits:
                own.delivered = max(own.delivered - ack.failed_bits * kept**age, 0.0)
                _set_ratio(own, m, ratio)


@kernel(allocates=False)
def _set_ratio(own: Any, m: int, ratio: Floats) -> None:
    ratio[m] = (own.delivered + own.prior_bits) / (own.expected + own.prior_bits)
    ratio[m] *= 1.0 + _TIE_BREAK * ((m + np.int64(own.steps)) % ratio.size)
