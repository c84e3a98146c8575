"""Intervals and trends on made-up numbers, whose truth is known."""

import math

import numpy as np
import pytest
from scipy import signal, stats

from lte_sim.results.names import METRICS
from lte_sim.results.satisfaction import satisfied_share
from lte_sim.results.statistics.intervals import mean_interval, share_interval, unseen_share
from lte_sim.results.statistics.percentiles import (
    Percentile,
    Sample,
    percentile_difference,
    percentile_interval,
)
from lte_sim.results.statistics.trend import Memory, trend

LINE = np.arange(20.0)


def coverage(intervals, truth):
    return np.mean([own.low <= truth <= own.high for own in intervals])


def test_independent_trials_get_the_interval_of_clopper_and_pearson():
    found = share_interval(np.array([0.003, 0.003]), 1000, 1000)
    assert (found.low, found.high) == pytest.approx(stats.binomtest(3, 1000).proportion_ci())


def test_runs_that_agree_exactly_still_leave_a_share_uncertain():
    satisfied = share_interval(np.full(3, 15 / 16), 48, 48)
    assert (satisfied.low, satisfied.high) == pytest.approx(stats.binomtest(45, 48).proportion_ci())
    assert satisfied.half_width > 0.05
    failures = share_interval(np.zeros(3), 3, 3)
    assert (1 - failures.high) ** 3 == pytest.approx(0.05) and failures.half_width > 0.6
    assert METRICS["error_rate"].text(0.1, 1e-9) == "10.0000 ± 0.0001"


@pytest.mark.parametrize("burst", [1, 10])
def test_the_interval_covers_a_rate_whose_events_come_in_bursts(burst):
    rates = np.random.default_rng(0).poisson(20 / burst, (1000, 4)) * burst / 5000
    intervals = [share_interval(own, 20000, 20000) for own in rates]
    assert min(own.low for own in intervals) >= 0 and coverage(intervals, 0.004) > 0.93


@pytest.mark.parametrize("replications", [3, 10, 40])
@pytest.mark.parametrize("edge_share", [0.005, 0.03, 0.1])
def test_the_interval_covers_a_rate_that_rare_users_carry(replications, edge_share):
    """Four users in each run. One at the edge misses 80 % of its packets, and another 0.2 %."""
    random, users = np.random.default_rng(1), 4 * replications
    is_at_edge = random.random((600, replications, 4)) < edge_share
    rates = random.binomial(500, np.where(is_at_edge, 0.8, 0.002)).mean(axis=2) / 500
    truth = 0.8 * edge_share + 0.002 * (1 - edge_share)
    assert coverage([share_interval(own, 500 * users, users) for own in rates], truth) > 0.93
    assert coverage([mean_interval(own, unseen_share(users)) for own in rates], truth) > 0.93
    if users * edge_share < 1:  # Taking the packets for the trials fails here.
        as_packets = [share_interval(own, 500 * users, 500 * users) for own in rates]
        assert coverage(as_packets, truth) < 0.7


@pytest.mark.parametrize(
    ("percentile", "method"),
    [(Percentile(0.05, True), "linear"), (Percentile(0.99, False), "inverted_cdf")],
)
def test_a_pooled_percentile_is_that_of_all_the_values(percentile, method):
    random = np.random.default_rng(2)
    for _ in range(20):
        runs = [random.integers(30, size=random.integers(1, 300)) * 1.0 for _ in range(4)]
        found = percentile_interval(list(map(Sample.of, runs)), percentile, 1000).value
        pooled = np.quantile(np.concatenate(runs), percentile.level, method=method)
        assert found == pytest.approx(pooled)


@pytest.mark.parametrize(("drops", "users"), [(10, 10), (3, 30), (15, 4)])
def test_a_percentiles_interval_covers_the_true_one(drops, users):
    edge, truth = Percentile(0.05, True), stats.lognorm(1).ppf(0.05)
    studies = np.random.default_rng(0).lognormal(size=(300, drops, users))
    found = [percentile_interval(list(map(Sample.of, own)), edge, own.size) for own in studies]
    assert coverage(found, truth) > 0.93 and np.median([own.half_width for own in found]) < 0.2


def test_a_percentile_has_no_interval_without_a_trial_beyond_it():
    samples = list(map(Sample.of, np.random.default_rng(0).random((5, 1000))))
    tail = Percentile(0.99, False)
    assert 0.99**tail.least_trials < 0.05 < 0.99 ** (tail.least_trials - 1)
    assert math.isnan(percentile_interval(samples, tail, tail.least_trials - 1).low)
    assert percentile_interval(samples, tail, tail.least_trials).low < 0.99


def test_a_difference_of_percentiles_is_paired():
    runs = np.random.default_rng(0).lognormal(size=(6, 20))
    shifted, plain = (list(map(Sample.of, own)) for own in (runs + 1, runs))
    found = percentile_difference(shifted, plain, Percentile(0.05, True))
    assert (found.value, found.half_width) == pytest.approx((1, 0), abs=1e-9)


@pytest.mark.parametrize("runs", [1, 3, 10])
@pytest.mark.parametrize("correlation", [0, 0.6, 0.9, 1])
def test_noise_that_wanders_is_seldom_taken_for_a_trend(runs, correlation):
    noise = np.random.default_rng(3).standard_normal((500, runs, 70))
    series = signal.lfilter([1], [1, -correlation], noise)[..., -20:]
    memory = {0: Memory.SHORT, 0.6: Memory.SHORT, 1: Memory.ACCUMULATES}.get(correlation)
    found = [trend(own, LINE, memory or Memory.UNKNOWN) for own in series]
    assert np.mean([own.p_value < 0.001 for own in found]) < 0.02


def test_a_trend_is_found_and_measured_whatever_each_runs_level():
    random = np.random.default_rng(4)
    series = random.standard_normal((100, 3, 20)) + 50 * random.standard_normal((100, 3, 1))
    found = [trend(own + LINE * 4 / 19, LINE) for own in series]
    assert np.mean([own.p_value < 0.001 for own in found]) > 0.95
    assert np.mean([own.lag for own in found]) == pytest.approx(2, abs=0.1)


def test_smooth_changes_that_go_either_way_are_no_trend():
    assert trend(np.outer([1.0, 0.8, -0.5], LINE), LINE).p_value == 1
    assert trend(np.ones((3, 20)), LINE).p_value == 1


@pytest.mark.parametrize(
    ("misses", "packets", "reliability", "share"),
    [
        ([0, 3, 4, 300], 300, 0.99, 0.5),
        ([0, 0, 0, 0], 299, 0.99, math.nan),  # Nobody has shown 99 %.
        ([4, 9, 10, 5], 10, 0.999, 0),  # More packets could not make up for these.
        ([0, 9, 10, 5], 10, 0.999, math.nan),
        ([0, 0, 0, 1], 10**6, 1, math.nan),
    ],
)
def test_a_user_is_judged_only_on_enough_packets(misses, packets, reliability, share):
    found = satisfied_share(
        np.array(misses) / packets, np.full(4, packets), np.full(4, reliability), np.arange(4)
    )
    assert found == pytest.approx(share, nan_ok=True)
