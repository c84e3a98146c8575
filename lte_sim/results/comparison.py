"""Each policy's estimate of a metric, and its paired difference from a baseline."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lte_sim.results.evidence import Evidence, evidence_of
from lte_sim.results.names import CELL_EDGE, SHARES, USER_PERCENTILES
from lte_sim.results.runs import Runs, baseline_of
from lte_sim.results.satisfaction import packets_needed, satisfied_share
from lte_sim.results.statistics.intervals import (
    Interval,
    mean_interval,
    share_interval,
    student_factor,
    unseen_share,
)
from lte_sim.results.statistics.percentiles import (
    Percentile,
    Sample,
    percentile_difference,
    percentile_interval,
)
from lte_sim.results.steadiness import STEADY, state_of
from lte_sim.results.trials import Trials, trials_of
from lte_sim.support.errors import InputError

PERCENTILES = {
    **dict.fromkeys(USER_PERCENTILES, Percentile(0.05, interpolates=True)),
    "p5_file_throughput_bps": Percentile(0.05, interpolates=True),
    "p95_delay_s": Percentile(0.95, interpolates=False),
    "p99_delay_s": Percentile(0.99, interpolates=False),
    "p999_delay_s": Percentile(0.999, interpolates=False),
}
TOO_FEW_PACKETS = "too few packets"


class Replications(NamedTuple):
    """One policy's runs at one point of the sweep, by their numbers."""

    values: dict[int, float]  # The metric in the summary, where that is not NaN.
    runs: dict[int, Evidence]


class Estimate(NamedTuple):
    interval: Interval
    replications: int  # That had a value.
    trials: Trials
    state: str = STEADY
    advice: str = ""  # What it would take to get an interval, or a value.
    allowance: float = 0.0  # Widens the interval, in quadrature, for what no run has met.


def compare(results: Runs, metric: str, baseline: str | None = None) -> pd.DataFrame:
    """The table of `Results.compare`, with the `count` and `trials` that each row rests on."""
    metrics = [name for name in results.summary if name not in results.labels] + [CELL_EDGE]
    if metric not in metrics:
        raise InputError(f"metric must be one of {', '.join(metrics)}, not {metric!r}")
    baseline = baseline_of(results, baseline)
    rows = []
    for point, policies in _points(results, metric):
        estimates = {name: _estimate(metric, own) for name, own in policies.items()}
        for name, own in estimates.items():
            difference = Interval(math.nan)
            if baseline in policies:
                difference = _difference(
                    metric, policies[name], policies[baseline], own, estimates[baseline]
                )
            rows.append(point | {"policy": name} | _row(own, difference))
    return pd.DataFrame(rows)


def states(results: Runs, metric: str) -> Iterator[tuple[dict[str, Any], str]]:
    """The labels of each row of `compare`, and whether that row is steady."""
    for point, policies in _points(results, metric):
        for name, own in policies.items():
            yield {"policy": name} | point, state_of(metric, list(own.runs.values()))


def _row(estimate: Estimate, difference: Interval) -> dict[str, Any]:
    return {
        "replications": estimate.replications,
        "mean": estimate.interval.value,
        "ci95": estimate.interval.half_width,
        "difference": difference.value,
        "difference_ci95": difference.half_width,
        "low": estimate.interval.low,
        "high": estimate.interval.high,
        "steady": estimate.state == STEADY,
        "note": estimate.state or estimate.advice,
        "count": estimate.trials.observations,
        "trials": estimate.trials.independent,
    }


def _points(results: Runs, metric: str) -> Iterator[tuple[dict[str, Any], dict[str, Replications]]]:
    """Each point's swept values, and its runs by policy."""
    summary = results.summary
    points = dict[tuple, dict[str, Replications]]()
    values = summary["p5_throughput_bps" if metric == CELL_EDGE else metric]
    for logs, run, value in zip(results.logs, evidence_of(results), values, strict=True):
        policies = points.setdefault(tuple(logs.labels[key] for key in results.sweep_keys), {})
        own = policies.setdefault(logs.labels["policy"], Replications({}, {}))
        own.runs[logs.labels["replication"]] = run
        if not math.isnan(value):
            own.values[logs.labels["replication"]] = value
    for point, policies in points.items():
        yield dict(zip(results.sweep_keys, point, strict=True)), policies


def _estimate(metric: str, own: Replications) -> Estimate:
    runs = list(own.runs.values())
    values = np.array(list(own.values.values()))
    trials = trials_of(metric, runs)
    advice = ""
    allowance = 0.0
    if metric == "satisfied_share" and (advice := _too_few_to_judge(runs)):
        interval = Interval(math.nan)
    elif percentile := PERCENTILES.get(metric):
        samples = list(_samples(metric, own).values())
        least_error = _weakest_users_error(runs, percentile) if metric in USER_PERCENTILES else 0.0
        interval = percentile_interval(samples, percentile, trials.independent, least_error)
        if 0 < trials.independent < percentile.least_trials:
            needed = math.ceil(len(runs) * percentile.least_trials / trials.independent)
            advice = f"needs {needed} replications"
    elif metric in SHARES:
        interval = share_interval(values, trials.observations, trials.independent)
        allowance = unseen_share(trials.independent) if trials.observations else 0.0
    else:
        if trials.are_clustered and values.size:
            allowance = unseen_share(trials.independent) * abs(values.mean())
        interval = mean_interval(values, allowance)
    if values.size == 1 and math.isnan(interval.low):
        advice = advice or "needs more replications"
    if (state := state_of(metric, runs)) != STEADY:
        interval = Interval(interval.value)
    return Estimate(interval, values.size, trials, state, advice, allowance)


def _difference(
    metric: str, own: Replications, rival: Replications, ours: Estimate, theirs: Estimate
) -> Interval:
    """It pairs the runs that shared a channel. It has an interval only if both estimates do."""
    if math.isnan(ours.interval.value) or math.isnan(theirs.interval.value):
        return Interval(math.nan)
    if percentile := PERCENTILES.get(metric):
        samples, rivals = _samples(metric, own), _samples(metric, rival)
        pairs = sorted(samples.keys() & rivals.keys())
        paired_samples = [samples[number] for number in pairs]
        paired_rivals = [rivals[number] for number in pairs]
        difference = percentile_difference(paired_samples, paired_rivals, percentile)
        if metric not in USER_PERCENTILES and ours.trials.are_clustered and own is not rival:
            # A few fades set each tail, and resampling cannot tell if it is the same few.
            half_width = max(
                difference.half_width, ours.interval.half_width, theirs.interval.half_width
            )
            difference = Interval(difference.value, half_width)
    else:
        pairs = sorted(own.values.keys() & rival.values.keys())
        gaps = np.array([own.values[number] - rival.values[number] for number in pairs])
        allowance = 0.0 if own is rival else max(ours.allowance, theirs.allowance)
        difference = mean_interval(gaps, allowance)
    is_supported = math.isfinite(ours.interval.half_width + theirs.interval.half_width)
    return difference if is_supported else Interval(difference.value)


def _samples(metric: str, own: Replications) -> dict[int, Sample]:
    """The values that a percentile is taken from, in each run that has any."""
    samples = {number: _sample(metric, run) for number, run in own.runs.items()}
    return {number: sample for number, sample in samples.items() if sample.values.size}


def _sample(metric: str, run: Evidence) -> Sample:
    if metric in USER_PERCENTILES:
        rates_bps = run.users["throughput_bps"]
        return Sample.of(rates_bps[~np.isnan(rates_bps)])
    if metric == "p5_file_throughput_bps":
        return run.packets.file_rates_bps
    delays_s = run.packets.delays_s
    if metric == "p95_delay_s":  # This one is of the packets that were received.
        is_received = np.isfinite(delays_s.values)
        return Sample(delays_s.values[is_received], delays_s.counts[is_received])
    return delays_s


def _weakest_users_error(runs: list[Evidence], percentile: Percentile) -> float:
    """The relative error of the median of a typical user's runs, if there are few users.

    The percentile is then that of the one or two lowest values, which can agree by chance. No
    percentile of a normal variable is known better than its median.
    """
    rates_bps = np.array([run.users["throughput_bps"] for run in runs])
    served = rates_bps[:, rates_bps.sum(axis=0) > 0]
    if len(runs) < 2 or not 0 < served.size < percentile.least_trials:
        return 0.0
    variance = np.mean(served.var(axis=0, ddof=1) / served.mean(axis=0) ** 2)
    factor = student_factor(served.size - served.shape[1] + 1)
    return factor * math.sqrt(math.pi / 2 * variance / len(runs))


def _too_few_to_judge(runs: list[Evidence]) -> str:
    """A mean over only the runs that could be judged would lean to those with many misses."""
    for run in runs:
        has_deadline = np.isfinite(run.deadlines.miss_rate)
        if has_deadline.any() and math.isnan(satisfied_share(*run.deadlines)):
            needed = packets_needed(run.deadlines.reliability[has_deadline].max())
            if math.isinf(needed):
                return f"{TOO_FEW_PACKETS}; no run can show a reliability of 1"
            return f"{TOO_FEW_PACKETS}; each needs {needed:,.0f} in a run, so raise duration_s"
    return ""
