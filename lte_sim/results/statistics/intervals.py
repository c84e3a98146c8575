"""95 % intervals for a mean and for a share, from one value for each replication."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, ndtri, stdtrit

from lte_sim.support.arrays import Floats


class Interval(NamedTuple):
    """An estimate and its 95 % interval. All but `value` are NaN where there is no interval."""

    value: float
    half_width: float = math.nan  # Of an interval that is symmetric about the value.
    low: float = math.nan
    high: float = math.nan


def student_factor(replications: int) -> float:
    """The half-width of a 95 % interval, in standard errors."""
    return float(stdtrit(replications - 1, 0.975))


def unseen_share(trials: float) -> float:
    """How common a kind of trial can be, if none came up in so many. It is about 3 / trials."""
    return 1 - 0.05 ** (1 / trials)


def mean_interval(values: Floats, allowance: float = 0.0) -> Interval:
    """Student's interval, which needs two values or more.

    The `allowance` is for what the runs may have missed altogether, and so cannot show in their
    spread. It is added in quadrature.
    """
    if not values.size:
        return Interval(math.nan)
    mean = sum(values.tolist()) / values.size
    if values.size < 2 or not math.isfinite(mean):
        return Interval(mean)
    standard_error = values.std(ddof=1) / math.sqrt(values.size)
    half_width = math.hypot(student_factor(values.size) * standard_error, allowance)
    return Interval(mean, half_width, mean - half_width, mean + half_width)


def share_interval(shares: Floats, count: float, trials: float) -> Interval:
    """For the share of `count` things, such as packets, that make up `trials` independent trials.

    Events come in bursts. So the ends are Clopper and Pearson's for the number of independent
    events that would vary between runs as much as these did (Korn and Graubard, 1998), but no more
    than the `count`. They then reach at least as far as a kind of trial that no run has met could
    move the share, if all of its things, or none, were events.
    """
    if not shares.size or not trials > 0:
        return Interval(mean_interval(shares).value)
    unseen = unseen_share(trials)
    share, student, _, _ = mean_interval(shares)
    low = share * (1 - unseen)
    high = share + (1 - share) * unseen
    if 0 < share < 1:
        if shares.size < 2:
            return Interval(share)
        variance = (student / ndtri(0.975)) ** 2
        effective = min(share * (1 - share) / variance, count) if variance else count
        events, others = share * effective, (1 - share) * effective
        low = min(low, float(betaincinv(events, others + 1, 0.025)))
        high = max(high, float(betaincinv(events + 1, others, 0.975)))
    half_width = mean_interval(shares, unseen * max(share, 1 - share)).half_width
    return Interval(share, float(np.maximum(half_width, (high - low) / 2)), low, high)
