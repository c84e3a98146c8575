"""How much each user really gets of the bits that allocators count on.

Failed blocks, retransmissions and a forecast that is too sure of itself cost some users far more
than others. A fair scheduler that ignored this would give those users more than their share.
"""

from typing import Any

import numpy as np

from lte_sim.station.schedulers.state import UserState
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
    so a failed block buys its user no more of the band. Fill `expected` in each step, and call
    `update()`. As in `UserState`, bits count as delivered until `take_back` hears that they failed.
    """

    def __init__(self, users: UserState) -> None:
        ratio = 1 + _TIE_BREAK * np.arange(users.count)
        self.ratio, self.expected = read_only(ratio), np.zeros(users.count)
        step_s, sums = users.step * users.symbol_s, np.zeros(users.count, _SUMS)
        kept = 1.0 - step_s / float(np.clip(users.window_s, *_WINDOWS_S))
        self.update = bind(_update, sums, self.expected, users.credited_bits, step_s, kept, ratio)
        self.take_back = bind(_take_back, sums, kept, ratio)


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
def _take_back(sums: Records, kept: float, ratio: Floats, heard: Records, age: int) -> None:
    for m, own in enumerate(sums):
        for record in heard[:, m]:
            if record.failed_bits:
                own.delivered = max(own.delivered - record.failed_bits * kept**age, 0.0)
                _set_ratio(own, m, ratio)


@kernel(allocates=False)
def _set_ratio(own: Any, m: int, ratio: Floats) -> None:
    ratio[m] = (own.delivered + own.prior_bits) / (own.expected + own.prior_bits)
    ratio[m] *= 1.0 + _TIE_BREAK * ((m + np.int64(own.steps)) % ratio.size)
