"""The share of users who got their `reliability`, where their packets are enough to tell."""

import math

import numpy as np

from lte_sim.support.arrays import Flags, Floats

# A user is judged once it has had the packets on which its reliability allows so many misses. Then
# a user with no miss has shown its reliability with 95 % confidence.
_ALLOWED_MISSES = 3
_MOST_UNJUDGED = 0.1  # Of the users. The figure can be out by this much for leaving them out.
_ROUNDING = 1e-6  # Of a packet.


def packets_needed(reliability: float) -> float:
    return math.ceil(_ALLOWED_MISSES / (1 - reliability) - 1e-6) if reliability < 1 else math.inf


def satisfied_share(miss_rate: Floats, packets: Floats, reliability: Floats) -> float:
    """Each has a value for each user, and `miss_rate` is NaN for one without a deadline.

    A user with too few packets is left out, unless it has already missed more than enough of them
    would allow. The share is NaN if that leaves out too many.
    """
    has_enough = packets * (1 - reliability) >= _ALLOWED_MISSES - _ROUNDING
    has_deadline = np.isfinite(miss_rate)
    is_judged = has_deadline & (has_enough | _has_failed(miss_rate, packets, reliability))
    if not is_judged.any() or is_judged.sum() < (1 - _MOST_UNJUDGED) * has_deadline.sum():
        return math.nan
    return float(np.mean(~_has_failed(miss_rate, packets, reliability)[is_judged]))


def satisfied_at_best(miss_rate: Floats, packets: Floats, reliability: Floats) -> float:
    """With the users who have too few packets counted as satisfied."""
    has_deadline = np.isfinite(miss_rate)
    return 1 - _has_failed(miss_rate, packets, reliability).sum() / max(has_deadline.sum(), 1)


def _has_failed(miss_rate: Floats, packets: Floats, reliability: Floats) -> Flags:
    allowed = np.maximum(packets * (1 - reliability), _ALLOWED_MISSES * (reliability < 1))
    return miss_rate * packets > allowed + _ROUNDING
