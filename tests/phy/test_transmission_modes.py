"""Whole runs under each mode, against closed forms and the standard's figures."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import lte_sim
from lte_sim import InputError, Scenario

import requirements
from helpers import run, scenario

BLOCKS = "transport-block"
MODES = ("diversity", "open-loop", "closed-loop", "beamforming")
TWO, FOUR = {"transmit": 2, "receive": 2}, {"transmit": 4, "receive": 2}
FLAT = {"count": 1, "profile": "flat", "speed_kph": 500, "snr_db": 0}


def lte(bandwidth_mhz, **keys):
    return {"numerology": "lte", "bandwidth_mhz": bandwidth_mhz, **keys}


def shown(users, policy, antennas, **keys):
    """The SINR that a user's own allocator is shown, as (subframes, users, RBGs)."""
    seen = []

    def watcher(view):
        seen.append(view.cnr + view.error_ratio)
        return np.full(view.width.size, -1), np.zeros(view.width.size)

    run(users, policy | {"allocator": watcher}, BLOCKS, antennas=antennas, **keys)
    return np.array(seen)


@pytest.mark.parametrize("feedback", ["channel", "subband-cqi"])
@pytest.mark.parametrize("mode", ["open-loop", "closed-loop"])
@pytest.mark.parametrize(("mhz", "control", "mbps"), [(10, 2, 73.392), (20, 1, 150.752)])
def test_two_layers_reach_the_peak_rate(mhz, control, mbps, mode, feedback):
    policy = {"transmission": mode, "feedback": feedback, "allocator": "equal-power"}
    policy |= {} if feedback == "channel" else {"rate_control": "olla"}
    keys = {"carrier": lte(mhz, control_symbols=control), "duration_s": 0.03, "warmup_s": 0.02}
    keys |= {} if feedback == "channel" else {"duration_s": 0.11, "warmup_s": 0.1}
    found = run(
        {"profile": "awgn", "snr_db": 50}, policy, BLOCKS, alike=True, antennas=TWO, **keys
    ).summary
    assert (found.cell_throughput_bps[0], found["rank"][0]) == (pytest.approx(1e6 * mbps), 2)


@pytest.mark.long
@pytest.mark.parametrize("transmit", [2, 4, 8])
def test_a_beam_on_a_known_channel_gains_its_number_of_antennas(transmit):
    users = FLAT | {"count": 200, "speed_kph": 0}
    policy, keys = {"transmission": "beamforming", "csi": "perfect"}, {"duration_s": 0.001}
    gain = shown(users, policy, {"transmit": transmit}, **keys)[0, :, 0]
    spread = shown(users, {"csi": "perfect"}, {"transmit": 2}, **keys)[0, :, 0]
    assert gain.mean() == pytest.approx(transmit, rel=3 / np.sqrt(200 * transmit))
    assert transmit > 2 or np.allclose(gain, 2 * spread, rtol=1e-5)


@pytest.mark.long
@pytest.mark.parametrize(("correlation", "ends"), [("low", 0), ("medium", 0.3), ("high", 0.9)])
def test_the_long_term_beam_gains_the_largest_eigenvalue(correlation, ends):
    places = np.arange(4) / 3
    largest = np.linalg.eigvalsh(ends ** ((places - places[:, None]) ** 2))[-1]
    policy, antennas = {"transmission": "beamforming"}, {"transmit": 4, "correlation": correlation}
    policy |= {"csi": "none", "rate_control": "fixed", "mcs": 0, "allocator": "round-robin"}
    users = FLAT | {"snr_db": -30}  # So low that a block's effective SINR is its mean SINR.
    keys = {"log": {"blocks": True}, "duration_s": 1.5}
    blocks = run(users, policy, BLOCKS, antennas=antennas, **keys).blocks
    assert (10 ** (blocks.effective_sinr_db / 10 + 3)).mean() == pytest.approx(largest, rel=0.08)
    believed = shown(users, policy, antennas, duration_s=0.061)
    assert 1000 * believed.mean() == pytest.approx(largest, rel=0.03)


def test_the_long_term_beam_follows_a_steady_ray_of_rank_one():
    users, policy = FLAT | {"k_factor_db": 30, "snr_db": -20}, {"transmission": "beamforming"}
    believed = shown(users, policy | {"csi": "none", "rank": 1}, FOUR, duration_s=0.061)
    assert 100 * believed.mean() == pytest.approx(8, rel=0.03)


def test_the_best_of_four_phases_keeps_what_the_closed_form_says():
    """E |h1 + w h2|² / 2 = 1 + E|h1| E|h2| E cos(x), with x uniform within 45 degrees."""
    users, policy = FLAT | {"count": 400, "speed_kph": 0}, {"transmission": "closed-loop"}
    gain = shown(users, policy | {"csi": "perfect"}, {"transmit": 2}, duration_s=0.001)
    assert gain.mean() == pytest.approx(1 + np.pi / 4 * special.sinc(1 / 4), abs=0.17)
    best = shown(users, {"csi": "perfect"}, {"transmit": 2}, duration_s=0.001)
    assert gain.mean() / best.mean() == pytest.approx(1 + np.sqrt(0.5), rel=0.02)


@pytest.mark.parametrize(("csi", "sgcs"), [("perfect", 1), ("none", 0.25)])
def test_a_precoder_matches_the_channel_as_well_as_it_is_known(csi, sgcs):
    users, policy = FLAT | {"count": 4, "speed_kph": 120, "snr_db": 10}, {"csi": csi}
    policy |= {"transmission": "beamforming", "allocator": "round-robin"}
    found = run(users, policy, BLOCKS, antennas={"transmit": 4}, duration_s=0.3).summary
    assert found.precoder_sgcs[0] == pytest.approx(sgcs, abs=0.04)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(8))
def test_no_mode_gets_more_than_log_det(seed):
    """The bound is the better of one and two layers on the true channel's best directions."""
    random, mode = np.random.default_rng(seed), MODES[seed % 4]
    transmit, receive = random.choice([2, 4]), random.choice([1, 2, 4])
    antennas = {"transmit": transmit, "receive": receive}
    antennas["correlation"] = random.choice(["low", "medium", "high", "cross-polarised"])
    users = {"profile": "EPA", "snr_db": random.uniform(-5, 25), "speed_kph": 3}
    policy = {"transmission": mode, "csi": "perfect", "allocator": "equal-power"}
    keys = {"log": {"trace": True, "blocks": True}, "duration_s": 0.004, "seed": seed}
    results = run(users, policy, BLOCKS, antennas=antennas, **keys)
    h = (results.trace.h_re + 1j * results.trace.h_im).to_numpy().reshape(-1, receive, transmit, 72)
    gains = np.linalg.svd(h.transpose(0, 3, 1, 2), compute_uv=False)[..., :2] ** 2
    snr = 10 ** (users["snr_db"] / 10)
    two = np.log2(1 + snr * gains / 2).sum(axis=2)
    bound = np.maximum(two, np.log2(1 + snr * gains[..., 0])).mean()
    elements = 0.004 * 14_000 * 72
    reached = np.log2(1 + 10 ** (results.blocks.effective_sinr_db / 10)).sum() / 4
    assert 0 < results.timeline.delivered_bits.sum() / elements < reached <= bound * 1.02


def test_the_rank_follows_the_snr_and_the_correlation():
    users = [{"snr_db": -5, "speed_kph": 30}, {"snr_db": 17, "speed_kph": 30}]
    for feedback in ("channel", "subband-cqi"):
        policy = {"transmission": "closed-loop", "feedback": feedback, "allocator": "round-robin"}
        low, high = (
            run(users, policy, BLOCKS, antennas=TWO | {"correlation": c}, duration_s=0.3).users
            for c in ("low", "high")
        )
        assert low["rank"][0] < 1.2 and low["rank"][1] > high["rank"][1] + 0.3


@pytest.mark.long
@pytest.mark.parametrize("more", [{}, {"feedback": "subband-cqi"}])
def test_a_dead_second_layer_costs_nothing(more):
    """The first layer is at the highest rate even on half the power, so rank 2 looks free."""
    users, policy = {"snr_db": 22, "k_factor_db": 30}, {"transmission": "closed-loop"} | more
    adapting, one = (
        run(
            users, policy | {"csi": "perfect"} | rank, BLOCKS, antennas=FOUR, duration_s=0.2
        ).summary
        for rank in ({}, {"rank": 1})
    )
    assert adapting.cell_throughput_bps[0] > 0.97 * one.cell_throughput_bps[0]


def test_a_predictor_that_knows_nothing_still_finds_the_long_term_beam():
    def nothing(reports):
        return np.zeros((reports.ages_s.size, *reports.history.shape[1:])), 1.0

    policy = {"transmission": "beamforming", "csi": nothing, "rank": 1}
    found = run({"k_factor_db": 15}, policy, BLOCKS, antennas=FOUR, duration_s=0.2, warmup_s=0.1)
    assert found.summary.precoder_sgcs[0] > 0.9


@pytest.mark.parametrize("antennas", [{"correlation": "high"}, {"row_m": [1, 0]}, {"transmit": 4}])
def test_independent_draws_are_refused_for_antennas_that_they_do_not_describe(antennas):
    with pytest.raises(InputError, match="sums independent branches"):
        lte_sim.draw_channels(scenario(model=BLOCKS, antennas=TWO | antennas), 1, 7)


def test_each_codeword_has_its_own_harq_and_no_bit_is_lost_or_counted_twice():
    users = [{"snr_db": 12}, {"snr_db": 12, "traffic": "constant", "rate_kbps": 600}]
    policy = {"transmission": "closed-loop", "rank": 2, "csi": "stale", "rate_control": "none"}
    results = run(users, policy, BLOCKS, antennas=TWO, log={"blocks": True}, duration_s=0.4)
    blocks = results.blocks
    key = ["user", "codeword", "symbol", "mcs", "payload_bits", "attempt"]
    due = blocks[(blocks.outcome == "repeated") & (blocks.symbol < 14 * 392)][key]
    due = due.assign(symbol=due.symbol + 8 * 14, attempt=due.attempt + 1)
    assert len(due) > 100 and len(due.merge(blocks)) == (blocks.attempt > 1).sum() == len(due)
    together = blocks.groupby(["symbol", "user"])
    assert (together["rank"].first() == together.size()).all()
    assert (together.mcs.nunique() > 1).any() and (together.attempt.nunique() > 1).any()
    decoded = blocks[blocks.outcome == "decoded"].groupby("user").payload_bits.sum()
    np.testing.assert_allclose(decoded, results.users.delivered_bits)
    own = results.timeline[results.timeline.user == 1]
    left = own.queue_bits.iloc[-1] + own.in_flight_bits.iloc[-1]
    spent = own.delivered_bits.sum() + own.dropped_bits.sum()
    assert own.offered_bits.sum() == pytest.approx(spent + left)


@pytest.mark.parametrize(
    ("policy", "antennas", "bits"),
    [
        ({"feedback": "wideband-cqi"}, TWO, 4),
        ({}, TWO, 4 + 2 * 9),
        ({"transmission": "open-loop"}, TWO, 1 + 4 + 2 * 9),
        ({"transmission": "closed-loop", "rank": 2}, TWO, 2 * (4 + 2 * 9) + 1),
        ({"transmission": "closed-loop", "rank": 1, "pmi": "subband"}, FOUR, 4 + 2 * 9 + 4 * 9),
    ],
)
def test_a_report_costs_its_fields(policy, antennas, bits):
    found = run(
        {}, {"feedback": "subband-cqi"} | policy, BLOCKS, antennas=antennas, carrier=lte(10)
    )
    assert found.summary.feedback_bps[0] == pytest.approx(bits / 0.005)


def hold(reports):
    return np.stack([reports.history[0]] * len(reports.ages_s))


@pytest.mark.long
@pytest.mark.parametrize("csi", ["predicted", "learned", hold])
@pytest.mark.parametrize("speed_kph", [3, 250])
def test_every_predictor_steers_by_the_fading_or_by_the_correlation(csi, speed_kph):
    """Slow, independent antennas need the estimate. Fast, correlated ones need its error."""
    users = {"count": 3, "snr_db": 10, "speed_kph": speed_kph, "profile": "flat"}
    antennas = {"transmit": 4, "correlation": "low" if speed_kph == 3 else "high"}
    policy = {"transmission": "beamforming", "csi": csi, "rate_control": "olla"}
    keys = {"duration_s": 0.3, "warmup_s": 0.15}
    keys["csi"] = {"feedback_delay_ms": 5, "pilot_snr_offset_db": 10}
    found = run(users, policy, BLOCKS, antennas=antennas, **keys).summary
    assert found.precoder_sgcs[0] > 0.8


def test_a_policy_of_ones_own_is_shown_the_capacity_of_both_layers():
    users, policy = {"profile": "awgn", "snr_db": 20}, {"transmission": "open-loop"}
    assert shown(users, policy, TWO, duration_s=0.001) == pytest.approx(101**2 - 1, rel=1e-5)


@pytest.mark.parametrize("mode", MODES)
def test_the_environment_is_a_study_with_the_same_weights(mode):
    source = scenario(None, {"transmission": mode, "weights": "fixed"}, BLOCKS, antennas=FOUR)
    env, bits = lte_sim.gym.SchedulerEnv(source), 0
    env.reset(seed=0)
    for _ in range(20):
        bits += env.step([1, 1])[4]["delivered_bits"]
    np.testing.assert_allclose(bits, lte_sim.run(source, jobs=1).users.delivered_bits)


@pytest.mark.long
def test_rejection_removes_one_interferer_and_maximum_ratio_does_not():
    """Midway between two masts, far above the noise. Nulling leaves one Rayleigh branch."""
    cell = {"sites_m": [[0, 0], [400, 0]], "antenna": "omni", "scheduled": "all"}
    cell |= {"path_loss": "free-space"}
    users = [{"position_m": [x, 0], "drives": False, "profile": "flat"} for x in (199, 201)]
    policy = {"allocator": "round-robin", "csi": "none", "rate_control": "fixed", "mcs": 28}
    plain, rejecting = (
        run(
            users,
            policy,
            BLOCKS,
            cell=cell,
            antennas={"receive": 2},
            receiver={"rejects_interference": rejects},
            alike=True,
            duration_s=0.2,
        ).summary.error_rate[0]
        for rejects in (False, True)
    )
    assert plain > 0.9 and rejecting < 0.01


@pytest.mark.long
@pytest.mark.parametrize("row", [{}, {"row_m": [1, 0], "row_correlation": 0}])
def test_two_branches_against_one_interferer_have_the_closed_forms_quartiles(row):
    """P(SIR < x) = (x / (1 + x))². Such a row is independent too, but meets matrices."""
    cell = {"sites_m": [[0, 0], [400, 0]], "antenna": "omni", "scheduled": "all"}
    cell |= {"path_loss": "free-space"}
    users = {"count": 30, "drives": False, "speed_kph": 15, "profile": "flat"}
    users = [users | {"position_m": [x, 0]} for x in (170, 230)]
    policy = {"allocator": "time-round-robin", "csi": "none", "rate_control": "fixed", "mcs": 0}
    keys = {"cell": cell, "log": {"blocks": True}, "duration_s": 1.5}
    results = run(users, policy, BLOCKS, antennas={"receive": 2} | row, **keys)
    found = results.blocks.query("attempt == 1").effective_sinr_db - results.timeline.sinr_db[0]
    roots = np.sqrt([0.25, 0.5, 0.75])
    np.testing.assert_allclose(
        found.quantile(roots**2), 10 * np.log10(roots / (1 - roots)), atol=0.5
    )


@pytest.mark.long
@pytest.mark.parametrize(
    ("clause", "test"), [("8.2.1.1.1", "3"), ("8.2.1.3.1", "1"), ("8.2.1.3.1", "3")]
)
@pytest.mark.filterwarnings("ignore::lte_sim.SimulationWarning")
def test_the_ideal_receiver_is_within_0_6_db_of_the_reference(clause, test):
    rows = requirements.ROWS
    (row,) = rows[(rows.clause == clause) & (rows.test == test)].itertuples()
    below, above = (
        requirements.share_of_peak(row, row.ideal_snr_db + change, real=False)
        for change in (-0.6, 0.6)
    )
    assert below < 0.7 < above


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"policies.transmission": "open-loop", "link.model": "discrete"}, "diversity alone"),
        ({"antennas.transmit": 4, "link.model": "capacity"}, "above 2 needs link.model"),
        ({"receiver.estimation": "pilots", "link.model": "capacity"}, "estimation: needs link"),
        ({"policies.transmission": "closed-loop", "antennas.transmit": 1}, "= 2 or 4, not 1"),
        ({"antennas.transmit": 8}, "diversity needs antennas.transmit = 1, 2 or 4, not 8"),
        ({"policies.transmission": "beamforming", "policies.feedback": "wideband-cqi"}, "no beam"),
        ({"policies.rank": 2}, "diversity has one layer"),
        (
            {"policies.transmission": "open-loop", "policies.rank": 2, "antennas.receive": 1},
            "two layers need",
        ),
        ({"antennas.correlation": "array"}, "angles of a CDL profile"),
        ({"antennas.correlation": "cross-polarised", "antennas.transmit": 1}, "2 or more"),
        ({"antennas.row_m": [0, 1, 2, 3]}, "has 4 places"),
        (
            {"antennas": {"receive": 2, "row_m": [1, 0], "correlation": "high"}},
            "not in a row",
        ),
        ({"antennas.row_m": [40, 0]}, "places are in metres"),
        ({"receiver.rejects_interference": True}, 'scheduled = "all"'),
    ],
)
def test_what_makes_no_sense_is_refused_with_its_cause(keys, cause):
    with pytest.raises(InputError, match=cause):
        Scenario(scenario(model=BLOCKS, antennas=TWO), keys)


@pytest.mark.long
def test_a_short_run_is_the_start_of_a_long_one():
    policy = {"transmission": "closed-loop", "feedback": "subband-cqi", "csi": "learned"}
    antennas = FOUR | {"correlation": "medium", "row_m": [0.4, 0]}
    short, long = (
        run(None, policy, BLOCKS, antennas=antennas, duration_s=s).timeline for s in (0.06, 0.1)
    )
    pd.testing.assert_frame_equal(short, long[: len(short)])
