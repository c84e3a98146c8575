"""The share of users who got their `reliability`, where their packets are enough to tell."""

import math

import numpy as np

from lte_sim.support.arrays import Flags, Floats, Integers

# A user is judged once it has had the packets on which its reliability allows so many misses. Then
# a user with no miss has shown its reliability with 95 % confidence.
_ALLOWED_MISSES = 3
_MOST_UNJUDGED = 0.1  # Of the users. The figure can be out by this much for leaving them out.
_ROUNDING = 1e-6  # Of a packet.


def packets_needed(reliability: float) -> float:
    return math.ceil(_ALLOWED_MISSES / (1 - reliability) - 1e-6) if reliability < 1 else math.inf


def satisfied_share(
    miss_rate: Floats, packets: Floats, reliability: Floats, user: Integers
) -> float:
    """Each has a value for each flow, and `miss_rate` is NaN for one without a deadline.

    A user is satisfied if all its flows are. One with too few packets in any of them is left out,
    unless a flow has already missed more than enough packets would allow. The share is NaN if that
    leaves out too many.
    """
    is_timed = np.isfinite(miss_rate)
    lacks_packets = is_timed & (packets * (1 - reliability) < _ALLOWED_MISSES - _ROUNDING)
    has_deadline = _any_flow(user, is_timed)
    has_failed = _any_flow(user, _has_failed(miss_rate, packets, reliability))
    is_judged = has_deadline & (has_failed | ~_any_flow(user, lacks_packets))
    if not is_judged.any() or is_judged.sum() < (1 - _MOST_UNJUDGED) * has_deadline.sum():
        return math.nan
    return float(np.mean(~has_failed[is_judged]))


def satisfied_at_best(
    miss_rate: Floats, packets: Floats, reliability: Floats, user: Integers
) -> float:
    """With the users who have too few packets counted as satisfied."""
    has_failed = _any_flow(user, _has_failed(miss_rate, packets, reliability))
    return 1 - has_failed.sum() / max(_any_flow(user, np.isfinite(miss_rate)).sum(), 1)


def _any_flow(user: Integers, holds: Flags) -> Flags:
    return np.bincount(user, holds) > 0


def _has_failed(miss_rate: Floats, packets: Floats, reliability: Floats) -> Flags:
    allowed = np.maximum(packets * (1 - reliability), _ALLOWED_MISSES * (reliability < 1))
    return miss_rate * packets > allowed + _ROUNDING
