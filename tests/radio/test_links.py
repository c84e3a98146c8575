import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

import lte_sim

import oracles
from helpers import ALLOCATORS, TRACE, logged, quietly, run, traced

RATED = ("discrete", "transport-block")
BLOCKS = "transport-block"
PLAIN = {"allocator": "equal-power", "rate_control": "none"}


def still(snr_db):
    return {"profile": "awgn", "snr_db": snr_db}


def lte(bandwidth_mhz, **more):
    return {"numerology": "lte", "bandwidth_mhz": bandwidth_mhz, **more}


def fixed(mcs):
    return {"allocator": "equal-power", "rate_control": "fixed", "mcs": mcs}


def snr_for(bler, mcs, blocks):
    """The SNR in dB at which the public model fails so often on a flat channel."""
    flat = np.ones((14, 12 * blocks))
    return brentq(lambda db: lte_sim.block_error_rate(10 ** (db / 10) * flat, mcs) - bler, -20, 30)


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


@pytest.mark.parametrize("control", ["expected", "olla", "none"])
def test_below_cqi_1_nothing_is_sent_and_above_cqi_15_the_rate_stops(control):
    policy = {"allocator": "round-robin", "rate_control": control}
    results = run([still(-15), still(50)], policy, "discrete")
    top = 72 * 14_000 * oracles.RATES[-1]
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

    results = run(still(40), {"allocator": last_group_only}, BLOCKS, alike=True, carrier=lte(10))
    assert set(results.timeline.delivered_bits) == {oracles.block_bits(28, 2)}
    assert results.users.subcarrier_share[0] == pytest.approx(2 / 50)


def test_i_tbs_6_on_one_block_is_88_bits():
    results = run(still(30), fixed(6), BLOCKS, carrier=lte(1.4, resource_blocks=1))
    assert set(results.timeline.delivered_bits) == {88} and oracles.block_bits(6, 1) == 328


def test_blocks_fail_as_often_as_the_public_model_says():
    results = run(
        still(snr_for(0.2, 12, 25)), fixed(12), BLOCKS, alike=True, duration_s=2, carrier=lte(5)
    )
    assert results.summary.error_rate[0] == pytest.approx(0.2, abs=0.03)
    assert results.summary.predicted_error_rate[0] == pytest.approx(0.2, abs=1e-3)


@pytest.mark.parametrize(("profile", "control", "transmit"), [("ETU", 3, 2), ("EVA", 1, 1)])
def test_a_block_is_judged_on_the_true_snr_of_its_data_elements(profile, control, transmit):
    keys = {"carrier": lte(5, control_symbols=control), "antennas": {"transmit": transmit}}
    link = {"model": BLOCKS, "max_transmissions": 1}
    user = {"snr_db": 15.5, "profile": profile, "speed_kph": 250}
    results = run(user, fixed(22), alike=True, link=link, log=TRACE, duration_s=0.12, **keys)
    gains = (results.trace.h_re**2 + results.trace.h_im**2).to_numpy()
    grids = 10**1.55 * gains.reshape(120, 14, transmit, 300).mean(axis=2)
    worse, better = (
        np.array([lte_sim.block_error_rate(g * factor, 22, control, transmit) for g in grids])
        for factor in (0.96, 1.04)  # The link samples the grid.
    )
    failed = logged(results, "errors")[:, 0] == 1
    assert failed[better > 0.999].all() and not failed[worse < 0.001].any()
    assert (better > 0.999).sum() > 15 and (worse < 0.001).sum() > 15


@pytest.mark.long
def test_perfect_csi_knows_each_blocks_chance_and_none_knows_the_average():
    policies = [fixed(18) | {"name": csi, "csi": csi} for csi in ("perfect", "none")]
    link = {"model": BLOCKS, "max_transmissions": 1}
    results = run(
        {"snr_db": 13, "profile": "EVA"}, policies, link=link, carrier=lte(10), duration_s=3
    )
    rates = results.summary.error_rate
    np.testing.assert_allclose(results.summary.predicted_error_rate, rates, rtol=0.1)
    sure = results.timeline.query("policy == 'perfect' and not 0 < predicted_error_rate < 1")
    assert len(sure) > 500 and (sure.errors == sure.predicted_error_rate).all() and rates[0] > 0.2


@settings(max_examples=40)
@given(
    st.floats(-10, 30),
    st.sampled_from(["capacity", *RATED]),
    st.sampled_from(
        [{}, {"rate_control": "olla", "target_error_rate": 0.9}, {"rate_control": "none"}]
    ),
    st.integers(1, 3),
    st.sampled_from(["chase", "incremental"]),
    st.sampled_from([1, 6, 50]),
)
def test_no_link_beats_shannon_on_its_data_elements(snr_db, model, policy, control, harq, blocks):
    carrier, link, elements = lte(10, resource_blocks=blocks), {"model": model}, 168
    if model == BLOCKS:
        carrier["control_symbols"], link["harq"], elements = control, harq, 12 * (14 - control) - 6
    policy = {} if model == "capacity" else policy
    summary = run(still(snr_db), policy, carrier=carrier, link=link, duration_s=0.05).summary
    shannon = 1000 * blocks * elements * np.log2(1 + 10 ** (snr_db / 10))
    assert summary.cell_throughput_bps[0] <= shannon * (1 + 1e-9)


@pytest.mark.long
@pytest.mark.parametrize("harq", ["chase", "incremental"])
@pytest.mark.parametrize("mcs", [0, 9, 10, 16, 17, 28])
def test_no_fixed_mcs_beats_shannon_with_harq_either(mcs, harq):
    keys = {"link": {"model": BLOCKS, "harq": harq}, "carrier": lte(1.4)}
    snr_db = snr_for(0.5, mcs, 6) - np.array([0, 2.5, 5, 7.5, 10])
    sweep = {"users.snr_db": snr_db}
    summary = run(still(0), fixed(mcs), duration_s=0.096, sweep=sweep, **keys).summary
    assert (summary.cell_throughput_bps < 828e3 * np.log2(1 + 10 ** (snr_db / 10))).all()
    assert summary.cell_throughput_bps[1] > 0


@pytest.mark.parametrize("control", ["expected", "olla", "none"])
def test_a_code_rate_that_cannot_decode_is_never_chosen(control):
    keys = {"carrier": lte(10, control_symbols=3), "antennas": {"transmit": 2}}
    summary = run(still(50), {"rate_control": control}, BLOCKS, alike=True, **keys).summary
    assert oracles.block_bits(28, 50) > 6 * 120 * 50
    assert (summary.mcs[0], summary.error_rate[0]) == (27, 0)


@pytest.mark.parametrize("policy", [{}, {"feedback": "wideband-cqi", "rate_control": "none"}])
def test_four_control_symbols_leave_room_for_the_largest_block_below_rate_0_95(policy):
    """Ten symbols of 72 subcarriers, less 36 pilots, carry 6 bits each. The CRC takes 24."""
    fits = [m for m in range(29) if oracles.block_bits(m, 6) + 24 <= 0.95 * 6 * (720 - 36)]
    keys = {"carrier": lte(1.4, control_symbols=4), "warmup_s": 0.02, "duration_s": 0.04}
    summary = run(still(50), policy, BLOCKS, alike=True, **keys).summary
    assert summary.cell_throughput_bps[0] == pytest.approx(1000 * oracles.block_bits(fits[-1], 6))


@pytest.mark.long
@pytest.mark.parametrize("allocator", ["time-round-robin", "round-robin", "dual"])
@pytest.mark.parametrize("control", ["expected", "olla"])
def test_a_weak_user_falls_back_to_mcs_0_and_harq(control, allocator):
    policy = {"allocator": allocator, "rate_control": control, "csi": "stale"}
    users = [{"snr_db": -7}, {"snr_db": 15}]
    weak = run(users, policy, BLOCKS, duration_s=1, warmup_s=0.5).users.iloc[0]
    assert weak.subcarrier_share > 0.2 and weak.throughput_bps > 15e3 and weak.retransmissions > 20


def test_incremental_redundancy_decodes_what_chase_combining_cannot():
    """At MCS 28 the decoder needs 16.4 dB after a chase repeat, and 10.6 dB after version 2."""
    sweep = {"link.harq": ["chase", "incremental"]}
    link = {"model": BLOCKS, "max_transmissions": 2}
    summary = run(
        still(13), fixed(28), link=link, carrier=lte(5), duration_s=0.032, sweep=sweep
    ).summary
    assert list(summary.cell_throughput_bps) == pytest.approx([0, 500 * oracles.block_bits(28, 25)])


@pytest.mark.parametrize(("shortfall", "attempts"), [(1.45, 2), (2.45, 3), (3.45, 4), (5, None)])
def test_chase_combining_adds_snr_over_at_most_four_transmissions(shortfall, attempts):
    snr_db = snr_for(0.5, 8, 25) - 10 * np.log10(shortfall)
    results = run(still(snr_db), fixed(8), BLOCKS, duration_s=0.096, carrier=lte(5))
    attempt = np.arange(96) // 8 % (attempts or 4) + 1
    column = {name: logged(results, name)[:, 0] for name in results.timeline}
    np.testing.assert_array_equal(column["transmissions"], attempt == 1)
    np.testing.assert_array_equal(column["retransmissions"], attempt > 1)
    np.testing.assert_array_equal(column["drops"], (attempt == 4) & (attempts is None))
    bits = oracles.block_bits(8, 25) * (attempt == attempts)
    np.testing.assert_array_equal(column["delivered_bits"], bits)
    assert (column["subcarrier_share"] == 1).all() and results.summary.error_rate[0] == 1


def test_the_outer_loop_hears_of_a_block_four_subframes_later():
    seen = []

    def watcher(view):
        seen.append(view.cnr[0, 0])
        return np.zeros(view.width.size, int), np.ones(view.width.size)

    run(still(10), {"allocator": watcher, "rate_control": "olla"}, BLOCKS)
    assert seen[0] == seen[3] < seen[4] < seen[5]


@pytest.mark.long
@pytest.mark.parametrize("model", RATED)
def test_a_cap_on_the_error_rate_holds_and_another_target_is_met(model):
    policies = [
        {"name": "free"},
        {"name": "capped", "max_error_rate": 0.05},
        {"name": "loop", "rate_control": "olla", "target_error_rate": 0.3},
    ]
    keys = {"duration_s": 0.8, "warmup_s": 0.2, "csi": {"feedback_delay_ms": 1}}
    summary = run({"count": 3}, policies, model, **keys).summary
    assert summary.predicted_error_rate[1] <= 0.05 and 0 < summary.error_rate[1] < 0.07
    assert summary.error_rate[0] > 0.1 and summary.error_rate[2] == pytest.approx(0.3, abs=0.02)


@pytest.mark.long
def test_prediction_gives_at_least_1_3_times_the_goodput_of_stale_csi_as_fairly():
    rivals = ["predicted-expected", "stale-olla-10"]
    results = quietly("prediction-gain", overrides={"replications": 1}, policies=rivals)
    ours, stale = (row for _, row in results.summary.iterrows())
    assert ours.cell_throughput_bps > 1.3 * stale.cell_throughput_bps
    assert ours.jain_index >= stale.jain_index
