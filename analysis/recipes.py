"""Questions that people ask of a result folder, in plain pandas. Copy what you need.

python analysis/recipes.py DIR

They assume no sweep. With one, add the swept keys to each groupby.
"""

import sys
from pathlib import Path

import pandas as pd
from scipy import stats


def read_summary(folder: Path) -> pd.DataFrame:
    """Only an empty cell is missing. By default pandas would lose a policy named NA or None."""
    path = folder / "summary.csv"
    return pd.read_csv(path, dtype={"policy": str}, keep_default_na=False, na_values=[""])


def policy_means(folder: Path) -> pd.DataFrame:
    """Cell throughput by policy, with the half-width of its 95 % interval."""
    runs = read_summary(folder).groupby("policy").cell_throughput_bps
    half_width = runs.sem() * stats.t.ppf(0.975, runs.count() - 1)
    return pd.DataFrame({"mean": runs.mean(), "ci95": half_width})


def paired_gain(folder: Path, baseline: str) -> pd.DataFrame:
    """Each policy's throughput over the baseline's, on the same channel."""
    summary = read_summary(folder)
    wide = summary.pivot(index="replication", columns="policy", values="cell_throughput_bps")
    return wide.div(wide[baseline], axis=0)


def throughput_over_time(folder: Path, intervals: int = 50) -> pd.DataFrame:
    """Cell throughput in bit/s over so many log intervals at a time, in the first replication."""
    timeline = pd.read_parquet(folder / "timeline", filters=[("replication", "==", 0)])
    cell = timeline.pivot_table("throughput_bps", "time_s", "policy", aggfunc="sum")
    return cell.rolling(intervals, min_periods=1).mean()


def longest_wait(folder: Path) -> pd.Series:
    """The longest time in seconds for which any user in the cell received nothing."""
    timeline = pd.read_parquet(folder / "timeline").query("present")
    user = [timeline.policy, timeline.replication, timeline.user]
    spell = (timeline.delivered_bits > 0).groupby(user).cumsum()
    silent_s = timeline.interval_s * (timeline.delivered_bits == 0)
    return silent_s.groupby([*user, spell]).sum().groupby("policy").max()


def voice_outage(folder: Path) -> pd.Series:
    """The share of callers who lose over 2 % of their packets."""
    callers = pd.read_parquet(folder / "users").query("traffic == 'voip'")
    return (callers.deadline_miss_rate > 0.02).groupby(callers.policy).mean()


if __name__ == "__main__":
    results = Path(sys.argv[1])
    means = policy_means(results)
    print(means, paired_gain(results, means.index[0]), sep="\n\n", end="\n\n")
    print(throughput_over_time(results).tail(), longest_wait(results), sep="\n\n")
