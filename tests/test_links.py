import numpy as np
import pandas as pd
import pytest
from scipy.special import erfc

from lte_sim.link.transport_block import coding

import oracles
from helpers import ALLOCATORS, TRACE, logged, quietly, run, traced

RATED = ("discrete", "transport-block")
BLOCKS = "transport-block"
PLAIN = {"allocator": "equal-power", "rate_control": "none"}


def still(snr_db):
    return {"profile": "awgn", "snr_db": snr_db}


def lte(bandwidth_mhz, **more):
    return {"numerology": "lte", "bandwidth_mhz": bandwidth_mhz, **more}


def always(mcs):
    """A link whose thresholds make rate control choose this even MCS between -15 and 35 dB."""
    thresholds = np.where(np.arange(15) <= mcs // 2, -20, 38) + np.arange(15) / 10
    return {"model": BLOCKS, "cqi_mapping": list(thresholds)}


def test_discrete_bits_arrive_only_where_the_true_snr_reaches_the_threshold():
    results = run(None, PLAIN, link={"model": "discrete"}, log=TRACE)
    h, estimate, variance, power = traced(results, "h", "estimate", "error_variance", "power")
    believed = 10 * power * (np.abs(estimate) ** 2 + variance)
    cqi = np.searchsorted(oracles.THRESHOLDS, believed, "right")
    through = (cqi > 0) & (10 * power * np.abs(h) ** 2 >= oracles.THRESHOLDS[cqi - 1])
    bits = (oracles.RATES[cqi - 1] * through).sum(axis=2)
    np.testing.assert_allclose(logged(results, "delivered_bits"), bits)
    assert results.summary.error_rate[0] == pytest.approx(1 - through.sum() / (cqi > 0).sum())


@pytest.mark.parametrize("allocator", ALLOCATORS)
@pytest.mark.parametrize("cqi", [1, 8, 15])
def test_an_snr_exactly_on_a_threshold_is_delivered(cqi, allocator):
    summary = run(
        still(oracles.THRESHOLDS_DB[cqi - 1]), {"allocator": allocator}, "discrete"
    ).summary
    assert summary.error_rate[0] == 0
    # The dual method may prefer a higher CQI on fewer subcarriers, and lose a fraction of one.
    least = 0.99 if allocator == "dual" else 1 - 1e-9
    assert summary.spectral_efficiency[0] >= least * oracles.RATES[cqi - 1]


@pytest.mark.parametrize("model", RATED)
@pytest.mark.parametrize("control", ["expected", "olla", "none"])
def test_below_cqi_1_nothing_is_sent_and_above_cqi_15_the_rate_stops(model, control):
    policy = {"allocator": "round-robin", "rate_control": control}
    results = run([still(-15), still(50)], policy, model)
    top = (
        72 * 14_000 * oracles.RATES[-1] if model == "discrete" else 1000 * oracles.block_bits(28, 6)
    )
    assert list(results.users.throughput_bps) == pytest.approx([0, top])
    assert results.users.transmissions[0] == 0


@pytest.mark.parametrize("model", RATED)
@pytest.mark.parametrize("control", ["expected", "olla"])
def test_a_user_at_cqi_0_recovers(model, control, tmp_path):
    path = tmp_path / "snr.csv"
    path.write_text("time_s,snr_db\n0,-35\n0.1,-35\n0.11,15\n1,15\n")
    results = run([{"snr_file": path}, {}], {"rate_control": control}, model, duration_s=0.4)
    rates = logged(results, "throughput_bps")
    assert rates[:100, 0].mean() < 1e3 and rates[300:, 0].mean() > rates[300:, 1].mean() > 1e5


def test_an_outer_loop_that_backed_off_to_silence_comes_back():
    policy = {"rate_control": "olla", "csi": "stale", "target_error_rate": 0.001}
    results = run({"snr_db": -3, "profile": "flat"}, PLAIN | policy, BLOCKS, duration_s=2)
    assert logged(results, "transmissions")[1500:].sum() > 0


def test_the_last_group_is_short():
    def last_group_only(view):
        assert list(view.width) == [1] * 16 + [2 / 3]
        return np.where(view.resources == 16, 0, -1), 1.0 * (view.resources == 16)

    results = run(still(40), {"allocator": last_group_only}, BLOCKS, carrier=lte(10))
    assert set(results.timeline.delivered_bits) == {oracles.block_bits(28, 2)}
    assert results.users.subcarrier_share[0] == pytest.approx(2 / 50)


def test_i_tbs_6_on_one_block_is_88_bits():
    results = run(still(30), PLAIN, carrier=lte(1.4, resource_blocks=1), link=always(6))
    assert set(results.timeline.delivered_bits) == {88} and oracles.block_bits(6, 1) == 328


def test_blocks_fail_as_often_as_the_curve_says():
    assert oracles.block_bits(12, 25) + 24 == 4992
    curves = pd.read_csv(oracles.STANDARDS / "bler_fit.csv").query("cqi == 7")
    midpoint, sigma = (
        np.interp(np.log(4992), np.log(curves.block_bits), curves[c])
        for c in ("sinr50_db", "sigma_db")
    )
    results = run(still(midpoint + sigma), PLAIN, duration_s=2, carrier=lte(5), link=always(12))
    summary = results.summary.iloc[0]
    assert summary.error_rate == pytest.approx(erfc(0.5**0.5) / 2, abs=0.025)
    assert summary.predicted_error_rate == pytest.approx(erfc(0.5**0.5) / 2, abs=1e-3)


def test_a_blocks_fate_is_eesm_over_the_true_snr_of_all_its_symbols():
    keys = {"carrier": lte(1.4), "link": always(16), "log": TRACE, "duration_s": 0.3}
    results = run({"snr_db": 12, "profile": "ETU"}, PLAIN, **keys)
    h, power = traced(results, "h", "power")
    snr, block_format = (
        (10**1.2 * power * np.abs(h) ** 2).reshape(300, -1),
        coding.block_formats()[6, 16],
    )
    beta = pd.read_csv(oracles.STANDARDS / "eesm_beta.csv").beta_linear[8]
    effective_db = 10 * np.log10(-beta * np.log(np.exp(-snr / beta).mean(axis=1)))
    sigmas = (effective_db - block_format[coding.MIDPOINT_DB]) / block_format[coding.SIGMA_DB]
    clear = (logged(results, "transmissions")[:, 0] == 1) & (np.abs(sigmas) > 4)
    failed = logged(results, "errors")[clear, 0] == 1
    np.testing.assert_array_equal(failed, sigmas[clear] < 0)
    assert 20 < failed.sum() < clear.sum() - 20


@pytest.mark.parametrize(("shortfall", "attempts"), [(1.45, 2), (2.45, 3), (3.45, 4), (5, None)])
def test_chase_combining_adds_snr_over_at_most_four_transmissions(shortfall, attempts):
    snr_db = coding.block_formats()[25, 12, coding.MIDPOINT_DB] - 10 * np.log10(shortfall)
    results = run(still(snr_db), PLAIN, duration_s=0.096, carrier=lte(5), link=always(12))
    attempt = np.arange(96) // 8 % (attempts or 4) + 1
    column = {name: logged(results, name)[:, 0] for name in results.timeline}
    np.testing.assert_array_equal(column["transmissions"], attempt == 1)
    np.testing.assert_array_equal(column["retransmissions"], attempt > 1)
    np.testing.assert_array_equal(column["drops"], (attempt == 4) & (attempts is None))
    bits = oracles.block_bits(12, 25) * (attempt == attempts)
    np.testing.assert_array_equal(column["delivered_bits"], bits)
    assert (column["subcarrier_share"] == 1).all() and results.summary.error_rate[0] == 1


def test_the_outer_loop_hears_of_a_block_four_subframes_later():
    seen = []

    def watcher(view):
        seen.append(view.cnr[0, 0])
        return np.zeros(view.width.size, int), np.ones(view.width.size)

    run(still(30), {"allocator": watcher, "rate_control": "olla"}, BLOCKS)
    assert seen[0] == seen[3] < seen[4] < seen[5]


@pytest.mark.parametrize("model", RATED)
def test_a_cap_on_the_error_rate_holds_and_another_target_is_met(model):
    policies = [
        {"name": "free"},
        {"name": "capped", "max_error_rate": 0.05},
        {"name": "loop", "rate_control": "olla", "target_error_rate": 0.3},
    ]
    keys = {"duration_s": 0.8, "warmup_s": 0.2, "csi": {"feedback_delay_ms": 1}}
    summary = run({"count": 3}, policies, model, **keys).summary
    assert summary.predicted_error_rate[1] <= 0.05 and summary.error_rate[1] < 0.07
    assert summary.error_rate[0] > 0.1 and summary.error_rate[2] == pytest.approx(0.3, abs=0.02)


def test_prediction_gives_at_least_1_3_times_the_goodput_of_stale_csi_as_fairly():
    rivals = ["predicted-expected", "stale-olla-10"]
    results = quietly("prediction-gain", overrides={"replications": 1}, policies=rivals)
    ours, stale = (row for _, row in results.summary.iterrows())
    assert ours.cell_throughput_bps > 1.3 * stale.cell_throughput_bps
    assert ours.jain_index >= stale.jain_index
