"""Means over replications, with 95 % intervals and paired differences."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import stdtrit


def interval(values: pd.Series) -> tuple[float, float]:
    """The mean, and the half-width of Student's 95 % interval: NaN for fewer than two values."""
    sample = values.dropna().to_numpy(float)
    if sample.size < 2:
        return (sample[0] if sample.size else np.nan), np.nan
    error = sample.std(ddof=1) / np.sqrt(sample.size)
    return sample.mean(), stdtrit(sample.size - 1, 0.975) * error


def compare(
    summary: pd.DataFrame, metric: str, baseline: str, sweep_keys: Sequence[str]
) -> pd.DataFrame:
    """One row per sweep point and policy. Differences pair the runs that shared a channel."""
    rows = []
    points = summary.groupby(list(sweep_keys), sort=False) if sweep_keys else [((), summary)]
    for point, runs in points:
        reference = runs[runs["policy"] == baseline].set_index("replication")[metric]
        for policy, own in runs.groupby("policy", sort=False):
            values = own.set_index("replication")[metric]
            rows.append(
                (*point, policy, values.count(), *interval(values), *interval(values - reference))
            )
    names = ["policy", "replications", "mean", "ci95", "difference", "difference_ci95"]
    return pd.DataFrame(rows, columns=[*sweep_keys, *names])
