"""Estimates over replications, with 95 % intervals and paired differences."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from scipy.special import betaincinv, stdtrit

from lte_sim.arrays import Floats, Integers

Estimator = Callable[[pd.Series, pd.Series | None], tuple[float, float]]
"""From values by replication to an estimate and its half-width; with a second, the difference's."""
_RESAMPLES = 500


def mean(values: pd.Series, reference: pd.Series | None) -> tuple[float, float]:
    """With Student's interval, which is NaN for fewer than two values."""
    sample = (values if reference is None else values - reference).dropna().to_numpy(float)
    if np.isinf(sample).any():  # As a percentile of delay is, if too many packets were lost.
        return float(sum(sample.tolist())), np.nan
    if sample.size < 2:
        return (sample[0] if sample.size else np.nan), np.nan
    error = sample.std(ddof=1) / np.sqrt(sample.size)
    return sample.mean(), stdtrit(sample.size - 1, 0.975) * error


def pooled_p5(values: pd.Series, reference: pd.Series | None) -> tuple[float, float]:
    """The 5th percentile of all the replications' arrays together, with a bootstrap interval.

    Whole replications are resampled, because the users of one compete.
    """
    shared = values.index if reference is None else values.index.intersection(reference.index)
    count = shared.size
    if not count:
        return np.nan, np.nan
    sides = [np.stack(list(side[shared])) for side in (values, reference) if side is not None]

    def estimate(draws: Integers) -> Floats:
        own, *other = (np.percentile(s[draws].reshape(len(draws), -1), 5, axis=1) for s in sides)
        return own - sum(other)

    centre = float(estimate(np.arange(count)[None])[0])
    if count < 2:
        return centre, np.nan
    draws = np.random.default_rng(0).integers(count, size=(_RESAMPLES, count))
    pieces = np.array_split(draws, min(1 + sides[0].size // 2000, _RESAMPLES))  # Bounds the memory.
    error = np.concatenate(list(map(estimate, pieces))).std() * np.sqrt(count / (count - 1))
    return centre, stdtrit(count - 1, 0.975) * error


def share_interval(share: float, half_width: float, trials: float) -> tuple[float, float]:
    """A 95 % interval within 0 and 1, for a mean share with Student's `half_width`.

    Events come in bursts, so it is Clopper and Pearson's for the number of independent trials that
    would vary as much (Korn and Graubard, 1998), but no more than the `trials` that there were,
    which are NaN if unknown. With no event in n trials it ends at about 3 / n.
    """
    if share in (0, 1):
        reach = 1 - 0.05 ** (1 / trials) if trials > 0 else half_width
        return (0.0, reach) if share == 0 else (1 - reach, 1.0)
    with np.errstate(divide="ignore"):
        count = np.fmin(share * (1 - share) * (1.96 / np.float64(half_width)) ** 2, trials)
    if not np.isfinite(count + half_width):
        return share - half_width, share + half_width
    events, others = share * count, (1 - share) * count
    return betaincinv(events, others + 1, 0.025), betaincinv(events + 1, others, 0.975)


def compare(
    summary: pd.DataFrame,
    metric: str,
    baseline: str,
    sweep_keys: Sequence[str],
    estimator: Estimator,
) -> pd.DataFrame:
    """One row per sweep point and policy. Differences pair the runs that shared a channel."""
    rows = []
    points = summary.groupby(list(sweep_keys), sort=False) if sweep_keys else [((), summary)]
    for point, runs in points:
        reference = runs[runs["policy"] == baseline].set_index("replication")[metric]
        for policy, own in runs.groupby("policy", sort=False):
            values = own.set_index("replication")[metric]
            estimates = *estimator(values, None), *estimator(values, reference)
            rows.append((*point, policy, values.count(), *estimates))
    names = ["policy", "replications", "mean", "ci95", "difference", "difference_ci95"]
    return pd.DataFrame(rows, columns=[*sweep_keys, *names])
