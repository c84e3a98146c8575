"""How much each user really gets of the bits that allocators count on.

Failed blocks, retransmissions and a forecast that is too sure of itself cost some users far more
than others. A fair scheduler that ignored this would give those users more than their share.
"""

import numpy as np

from lte_sim.arrays import Floats, Records, float_record, read_only
from lte_sim.compiled import bind, kernel
from lte_sim.scheduling.state import UserState

_SUMS = float_record("expected", "delivered", "prior_bits", "steps")
_WINDOWS_S = 0.02, 1.0  # The shortest and the longest.
_FIRST_GUESS_S = 4e-3  # The first guess, a ratio of 1, weighs as much as sending for so long.
_PRIOR_S = 1e-5  # The weight of a prior of 1, to which an idle user's ratio returns.
_TIE_BREAK = 1e-12  # Equal users take turns, since one large block carries more than many small.


class Efficiency:
    """`ratio` is each user's delivered over expected bits, on the throughput average's own window.

    A proportional-fair weight times this ratio is then one over the average of the expected bits,
    so a failed block buys its user no more of the band. Fill `expected` in each step, and call
    `update()` once the link has delivered.
    """

    def __init__(self, users: UserState) -> None:
        ratio = 1 + _TIE_BREAK * np.arange(users.count)
        self.ratio, self.expected = read_only(ratio), np.zeros(users.count)
        times_s = users.step * users.symbol_s, float(np.clip(users.window_s, *_WINDOWS_S))
        sums = np.zeros(users.count, _SUMS)
        self.update = bind(_update, sums, self.expected, users.delivered_bits, *times_s, ratio)


@kernel(allocates=False)
def _update(
    sums: Records,
    expected: Floats,
    delivered: Floats,
    step_s: float,
    window_s: float,
    ratio: Floats,
) -> None:
    kept = 1.0 - step_s / window_s
    for m, own in enumerate(sums):
        first_guess = _FIRST_GUESS_S / step_s * expected[m] * (own.prior_bits == 0.0)
        own.expected = kept * own.expected + expected[m] + first_guess + 1e-100
        own.delivered = kept * own.delivered + delivered[m] + first_guess + 1e-100
        if expected[m] > 0.0:
            own.prior_bits = _PRIOR_S / step_s * expected[m]
        ratio[m] = (own.delivered + own.prior_bits) / (own.expected + own.prior_bits)
        own.steps += 1.0
        ratio[m] *= 1.0 + _TIE_BREAK * ((m + np.int64(own.steps)) % ratio.size)
