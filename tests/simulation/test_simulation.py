import numpy as np
import pandas as pd
import pytest
from scipy.special import exp1

import lte_sim

from helpers import MODELS, TRACE, assert_same, logged, run, traced


def test_bits_are_counted_on_the_true_channel():
    users = [{"snr_db": 3}, {"snr_db": 17}]
    results = run(users, {"csi": "stale"}, csi={"feedback_delay_ms": 2}, log=TRACE)
    h, power = traced(results, "h", "power")
    snr = power * np.abs(h) ** 2 * 10 ** (np.array([[0.3], [1.7]]))
    np.testing.assert_allclose(logged(results, "delivered_bits"), np.log2(1 + snr).sum(2), 1e-10)


def test_one_user_without_fading_gets_shannons_rate():
    summary = run({"profile": "awgn", "snr_db": 10}).summary.iloc[0]
    assert summary.spectral_efficiency == pytest.approx(np.log2(11))
    assert summary.cell_throughput_bps == pytest.approx(33 * np.log2(11) * 1.92e6 / 70)


def test_round_robin_in_rayleigh_fading_gets_the_ergodic_capacity():
    """At a mean SNR of s, E ln(1 + SNR) = exp(1 / s) E1(1 / s). The default s is 10."""
    bits = np.exp(1 / 10) * exp1(1 / 10) / np.log(2)
    results = run({"count": 8, "speed_kph": 350}, {"allocator": "round-robin"}, duration_s=0.5)
    assert results.summary.spectral_efficiency[0] == pytest.approx(bits, rel=0.015)


@pytest.mark.parametrize("model", MODELS)
def test_throughput_rises_with_snr(model):
    results = run(model=model, duration_s=0.05, sweep={"users.snr_db": [-5, 0, 5, 10, 20]})
    assert (np.diff(results.summary.cell_throughput_bps) > 0).all()


@pytest.mark.parametrize("profile", ["VehA", "awgn"])
def test_identical_users_get_equal_shares_under_proportional_fairness(profile):
    shares = run({"count": 4, "profile": profile}, duration_s=0.6).users.throughput_share
    np.testing.assert_allclose(shares, 0.25, atol=0.015)


def test_weights_follow_the_average_of_delivered_bits():
    results = run([{"snr_db": 0}, {"snr_db": 15}], {"window_ms": 5}, log={"interval_ms": 0})
    rates, average = logged(results, "throughput_bps"), np.zeros(2)
    for n, rate in enumerate(rates[:-1]):
        average += (rate - average) * 70 / 1.92e6 / 0.005
        np.testing.assert_allclose(logged(results, "average_bps")[n], average)
        if n > 5:
            np.testing.assert_allclose(
                logged(results, "weight")[n + 1], average[::-1] / average.sum()
            )


@pytest.mark.parametrize("model", MODELS)
def test_a_short_run_is_the_start_of_a_long_one(model):
    users = [{"random_drop": True}, {"traffic": "ftp", "files_per_s": 80, "file_bytes": 900}]
    short, long = (run(users, model=model, duration_s=s).timeline for s in (0.03, 0.11))
    pd.testing.assert_frame_equal(short, long[: len(short)], check_exact=True)


@pytest.mark.parametrize("model", MODELS)
def test_logging_changes_no_result_and_the_warmup_is_exact(model):
    keys = {"model": model, "duration_s": 0.03, "warmup_s": 0.011}
    fine, coarse = run(log=TRACE, **keys), run(log={"interval_ms": 7}, **keys)
    pd.testing.assert_frame_equal(fine.summary, coarse.summary, rtol=1e-10)
    bits = fine.timeline.query("symbol >= 11 * 14").delivered_bits.sum()
    assert fine.summary.cell_throughput_bps[0] == pytest.approx(bits / 0.019)
    assert coarse.timeline.delivered_bits.sum() == pytest.approx(fine.timeline.delivered_bits.sum())
    assert logged(coarse, "interval_s")[-1, 0] == pytest.approx(0.002)


def test_a_log_longer_than_its_buffer_adds_up():
    results = run({"count": 40}, duration_s=0.15, warmup_s=0.07, log={"interval_ms": 0})
    bits = logged(results, "delivered_bits")
    symbols, warmup = (round(seconds * 1.92e6 / 70) for seconds in (0.15, 0.07))
    np.testing.assert_array_equal(logged(results, "symbol")[:, 0], np.arange(symbols))
    np.testing.assert_allclose(results.users.delivered_bits, bits[warmup:].sum(axis=0))


def test_seeds_and_replications_repeat_and_differ():
    assert_same(run(seed=3, replications=2), run(seed=3, replications=2))
    rates = [
        *run(seed=3, replications=2).summary.cell_throughput_bps,
        *run().summary.cell_throughput_bps,
    ]
    assert len(set(rates)) == 3


def test_metrics_stay_meaningful_when_users_get_nothing():
    users = [{"profile": "awgn", "snr_db": snr_db} for snr_db in (15, -40)]
    one = run(users, model="transport-block").summary.iloc[0]
    assert (one.jain_index, one.starved_users) == (0.5, 1)
    assert one.log_utility == pytest.approx(np.log(one.cell_throughput_bps))
    none = run(users[1], model="transport-block").summary.iloc[0]
    assert (none.cell_throughput_bps, none.log_utility, none.error_rate) == (0, 0, 0)


def test_a_process_of_ones_own_acts_before_the_scheduler_in_its_symbol():
    def process(cell):
        yield cell.env.timeout(100)
        cell.offer(1, 10)
        cell.set_weight(1, 9)

    users, keys = [{}, {"traffic": "none"}], {"processes": [process], "log": {"interval_ms": 0}}
    results = run(users, {"weights": "fixed"}, **keys)
    assert logged(results, "weight")[99:101, 1] == pytest.approx([0, 0.9])
    assert list(results.packets[["symbol", "size_bits", "outcome"]].iloc[0]) == [
        100,
        80,
        "delivered",
    ]


def test_a_failing_process_is_reported():
    def process(cell):
        yield cell.env.timeout(5)
        cell.offer(0, 10)

    with pytest.raises(lte_sim.RunError, match=r"symbol 5.*full buffer"):
        run(processes=[process])
