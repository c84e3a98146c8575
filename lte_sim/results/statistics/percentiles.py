"""A percentile of all the replications' values together, and its 95 % interval."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrik

from lte_sim.results.statistics.intervals import Interval, student_factor
from lte_sim.support.arrays import Floats

_RESAMPLES = 500
_VALUES_AT_ONCE = 1_000_000  # Bounds the memory of the resampling.


class Sample(NamedTuple):
    """One run's values, each with the number of times that it came up."""

    values: Floats
    counts: Floats

    @classmethod
    def of(cls, values: Floats) -> "Sample":
        distinct, counts = np.unique(values, return_counts=True)
        return cls(distinct, counts.astype(float))


class Percentile(NamedTuple):
    level: float  # From 0 to 1.
    interpolates: bool  # Between neighbours. Otherwise it is the least value that reaches `level`.

    @property
    def tail(self) -> float:
        return min(self.level, 1 - self.level)

    @property
    def least_trials(self) -> int:
        """With fewer, one study in twenty would have no trial at all beyond the percentile."""
        return math.ceil(math.log(0.05) / math.log(1 - self.tail))


class _Pool:
    """The values of several runs in one order. A run can be given any whole weight."""

    def __init__(self, samples: Sequence[Sample], percentile: Percentile) -> None:
        values, counts = (np.concatenate(part) for part in zip(*samples, strict=True))
        runs = np.repeat(np.arange(len(samples)), [sample.values.size for sample in samples])
        order = values.argsort()
        self._values = values[order]
        self._counts = counts[order]
        self._runs = runs[order]
        self._percentile = percentile
        self._run_count = len(samples)

    def at(self, level: float) -> float:
        return float(self._weighted(np.ones((1, self._run_count)), level)[0])

    def resampled(self) -> Floats:
        """The percentile in each resample of whole runs. Pools of as many runs draw alike."""
        runs = self._run_count
        random = np.random.default_rng(0)
        weights = random.multinomial(runs, np.full(runs, 1 / runs), _RESAMPLES).astype(float)
        pieces = min(1 + _RESAMPLES * self._values.size // _VALUES_AT_ONCE, _RESAMPLES)
        level = self._percentile.level
        return np.concatenate([self._weighted(w, level) for w in np.array_split(weights, pieces)])

    def _weighted(self, weights: Floats, level: float) -> Floats:
        """For each row of `weights`, which is (resamples, runs)."""
        so_far = (weights[:, self._runs] * self._counts).cumsum(axis=1)
        total = so_far[:, -1]

        def ranked(rank: Floats) -> Floats:
            """The value of this rank, from 1."""
            return self._values[(so_far < rank[:, None]).sum(axis=1)]

        if not self._percentile.interpolates:
            return ranked(level * total)
        rank = 1 + level * (total - 1)
        below, above = ranked(np.floor(rank)), ranked(np.ceil(rank))
        return below + (rank - np.floor(rank)) * (above - below)


def percentile_interval(
    samples: Sequence[Sample], percentile: Percentile, trials: float, least_error: float = 0.0
) -> Interval:
    """The values of all the runs make up so many independent `trials`. No sample may be empty.

    The interval spans two others. One is from resampling whole runs, which allows for whatever the
    values of a run have in common. The other is between order statistics, which holds for any
    distribution of the trials, and so allows for a tail that the runs have hardly reached. It
    reaches at least `least_error` times the value either way.
    """
    if not samples:
        return Interval(math.nan)
    pool = _Pool(samples, percentile)
    value = pool.at(percentile.level)
    if len(samples) < 2 or math.isinf(value) or trials < percentile.least_trials:
        return Interval(value)
    low, high = map(pool.at, _order_statistic_levels(percentile, trials))
    resampled = pool.resampled()
    if np.isinf(resampled).mean() > 0.025:  # As a delay is, if too many packets may be lost.
        high = math.inf
    resampled = resampled[np.isfinite(resampled)]
    bias = abs(float(resampled.mean()) - value)  # Few values understate a tail.
    reach = max(_bootstrap_half_width(resampled, len(samples)), least_error * value + bias)
    low = min(low, max(value - reach, 0.0))
    high = max(high, value + reach)
    return Interval(value, max(value - low, high - value), low, high)


def percentile_difference(
    samples: Sequence[Sample], rivals: Sequence[Sample], percentile: Percentile
) -> Interval:
    """The first percentile less the second, from runs that are paired in this order."""
    if not samples:
        return Interval(math.nan)
    own, rival = _Pool(samples, percentile), _Pool(rivals, percentile)
    value = own.at(percentile.level) - rival.at(percentile.level)
    if len(samples) < 2 or not math.isfinite(value):
        return Interval(value)
    with np.errstate(invalid="ignore"):
        resampled = own.resampled() - rival.resampled()
    reach = _bootstrap_half_width(resampled[np.isfinite(resampled)], len(samples))
    return Interval(value, reach, value - reach, value + reach)


def _bootstrap_half_width(resampled: Floats, runs: int) -> float:
    return student_factor(runs) * float(resampled.std()) * math.sqrt(runs / (runs - 1))


def _order_statistic_levels(percentile: Percentile, trials: float) -> list[float]:
    """The number of trials that fall beyond the true percentile is binomial."""
    fewest, most = np.ceil(bdtrik([0.025, 0.975], trials, percentile.tail))
    ranks = np.array([max(fewest, 1), most + 1])
    tails = (ranks - 0.5) / trials
    return sorted(tails if percentile.level < 0.5 else 1 - tails)
