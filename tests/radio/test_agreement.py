"""Ranks, rates and grants agree with each other, where features meet."""

import numpy as np
import pytest

from lte_sim import block_error_rate

from helpers import logged, run

pytestmark = pytest.mark.long

BLOCKS = "transport-block"
CQI = {"allocator": "equal-power", "csi": "stale", "feedback": "wideband-cqi"}
OLLA = CQI | {"rate_control": "olla"}
LATE = {"feedback_delay_ms": 5}
IR = {"model": BLOCKS, "harq": "incremental"}


def lte(bandwidth_mhz, **keys):
    return {"numerology": "lte", "bandwidth_mhz": bandwidth_mhz, **keys}


def four_ports(correlation):
    return {"transmit": 4, "receive": 2, "correlation": correlation}


def rates(users, policies, **keys):
    named = [{"name": str(i), **policy} for i, policy in enumerate(policies)]
    return run(users, named, BLOCKS, **keys).summary.cell_throughput_bps.to_numpy()


def test_more_power_never_loses_and_the_rank_is_as_good_as_the_better_fixed_one():
    policies = [{"transmission": "closed-loop"} | rank for rank in ({}, {"rank": 1}, {"rank": 2})]
    keys = {"antennas": four_ports("high"), "csi": LATE, "duration_s": 0.5, "warmup_s": 0.1}
    users = {"count": 2, "profile": "EVA"}
    found = np.array([rates(users | {"snr_db": db}, policies, **keys) for db in (16, 19, 22, 28)])
    assert (found[:, 0] > 0.97 * found[:, 1:].max(axis=1)).all()
    assert (found[1:, 0] > 0.99 * found[:-1, 0]).all() and found[-1, 0] > 1.1 * found[-1, 1]


def test_acknowledgements_overrule_a_reported_rank_that_keeps_failing():
    users = {"count": 4, "snr_db": 15, "speed_kph": 30, "profile": "EPA"}
    policy = OLLA | {"transmission": "closed-loop"}
    keys = {"antennas": four_ports("medium"), "csi": LATE, "carrier": lte(3)}
    adaptive, one = rates(users, [policy, policy | {"rank": 1}], duration_s=4, warmup_s=1, **keys)
    assert adaptive > 0.96 * one


def test_early_errors_do_not_shut_out_a_rank_that_was_rightly_reported():
    users = [{"count": 2, "snr_db": db, "speed_kph": 3, "profile": "EVA"} for db in (18, 4)]
    policy = OLLA | {"transmission": "open-loop", "feedback": "subband-cqi"}
    keys = {"antennas": {"transmit": 2, "receive": 2}, "csi": LATE, "carrier": lte(5), "link": IR}
    keys |= {"duration_s": 1, "warmup_s": 0.4, "replications": 2}
    adaptive, two = rates(users, [policy, policy | {"rank": 2}], **keys).reshape(2, 2).sum(axis=1)
    assert adaptive > 0.96 * two


def test_a_rank_that_was_left_in_a_slow_fade_is_taken_up_again():
    users = {"count": 4, "snr_db": 20, "speed_kph": 3, "profile": "EPA"}
    policy = OLLA | {"transmission": "open-loop", "feedback": "subband-cqi", "csi": "none"}
    keys = {"antennas": four_ports("low"), "carrier": lte(3), "link": IR, "warmup_s": 0.8}
    adaptive, two = rates(users, [policy, policy | {"rank": 2}], duration_s=3, **keys)
    assert adaptive > 0.96 * two


@pytest.mark.parametrize("correlation", ["cross-polarised", "high"])
def test_a_forecast_that_knows_next_to_nothing_costs_a_beam_under_5_percent(correlation):
    users = {"count": 4, "snr_db": 6, "speed_kph": 250, "profile": "ETU"}
    beams = {"transmission": "beamforming", "allocator": "equal-power"}
    keys = {"antennas": four_ports(correlation), "csi": LATE, "carrier": lte(3), "link": IR}
    predicted, blind = rates(users, [beams, beams | {"csi": "none"}], duration_s=0.8, **keys)
    assert predicted > 0.95 * blind


def test_each_codeword_is_on_its_target_or_at_its_limit():
    users = {"count": 2, "snr_db": 20, "speed_kph": 3, "profile": "EVA"}
    policy = OLLA | {"transmission": "closed-loop", "rank": 2}
    keys = {"antennas": four_ports("high"), "csi": LATE, "log": {"blocks": True}}
    results = run(users, policy, BLOCKS, duration_s=2.5, warmup_s=0.5, **keys)
    first = results.blocks.query("attempt == 1 and time_s > 0.5")
    for _, own in first.groupby("codeword"):
        errors = (own.outcome != "decoded").mean()
        limit = 0 if errors > 0.1 else 27  # Four ports cannot send MCS 28.
        assert errors == pytest.approx(0.1, abs=0.03) or own.mcs.median() == limit
    assert results.summary.cell_throughput_bps[0] > 2.4e6


@pytest.mark.parametrize(
    ("feedback", "correlation", "snr_db"), [("wideband-cqi", "high", 6), ("channel", "medium", 0)]
)
def test_a_dead_layer_that_changes_codeword_does_not_drag_the_live_one_down(
    feedback, correlation, snr_db
):
    users = {"count": 2, "snr_db": snr_db, "speed_kph": 30, "profile": "EVA"}
    both = OLLA | {"transmission": "closed-loop", "rank": 2, "csi": "perfect", "feedback": feedback}
    policies = [both | {"name": name, "rate_control": name} for name in ("olla", "none")]
    keys = {"antennas": four_ports(correlation), "duration_s": 1.6, "warmup_s": 0.8}
    with_loop, without = run(users, policies, BLOCKS, **keys).summary.cell_throughput_bps
    assert with_loop > 0.65 * without


def test_what_an_outer_loop_costs_at_a_forced_rank_two_is_the_price_of_its_target():
    users = {"count": 4, "snr_db": 0, "profile": "EVA"}
    stale = OLLA | {"transmission": "beamforming", "feedback": "channel"}
    two = stale | {"rank": 2}
    policies = [two, two | {"rate_control": "none"}, two | {"target_error_rate": 0.9}, stale]
    keys = {"antennas": four_ports("medium"), "csi": LATE, "carrier": lte(3), "link": IR}
    held, without, loose, adaptive = rates(users, policies, duration_s=1, warmup_s=0.5, **keys)
    assert min(loose, adaptive) > max(0.85 * without, 1.3 * held)


def test_a_second_layer_that_only_pilot_noise_shows_is_seldom_tried():
    stale = OLLA | {"transmission": "closed-loop", "feedback": "channel"}
    antennas = {"transmit": 2, "receive": 2, "correlation": "high"}
    keys = {"antennas": antennas, "carrier": lte(3), "csi": LATE, "link": IR, "warmup_s": 1}
    users = {"count": 3, "snr_db": 6, "profile": "EPA"}
    adapting, one = rates(users, [stale, stale | {"rank": 1}], duration_s=4, **keys)
    assert adapting > 0.93 * one


@pytest.mark.parametrize("csi", ["none", "predicted"])
def test_a_cap_on_errors_holds_far_below_one_in_the_forecasts_draws(csi):
    policy = {"csi": csi, "allocator": "equal-power", "max_error_rate": 0.001}
    keys = {"antennas": {"receive": 2}, "duration_s": 5, "log": {"interval_ms": 1000}}
    found = run({"count": 2, "snr_db": 15, "profile": "EVA"}, policy, BLOCKS, **keys).summary
    assert found.error_rate[0] < 0.002 and found.cell_throughput_bps[0] > 5e5


def test_a_learned_predictors_own_noise_is_not_taken_for_a_second_layer():
    learned = {"transmission": "open-loop", "allocator": "equal-power", "csi": "learned"}
    keys = {
        "antennas": four_ports("medium"),
        "csi": {"feedback_delay_ms": 1},
        "link": IR,
        "warmup_s": 0.8,
    }
    users = {"count": 2, "snr_db": 20, "profile": "EVA"}
    adapting, one = rates(
        users, [learned, learned | {"rank": 1}], duration_s=1.6, carrier=lte(3), **keys
    )
    assert adapting > 0.95 * one


def one_car(policy, packet_bytes=600, **keys):
    user = {"snr_db": 20, "profile": "EVA", "traffic": "constant", "deadline_ms": 10}
    user |= {"rate_kbps": 0.4 * packet_bytes, "packet_bytes": packet_bytes}
    keys = {"carrier": lte(10), "antennas": {"receive": 2}, "csi": LATE, "link": IR} | keys
    return run(user, policy, BLOCKS, duration_s=0.5, log={"blocks": True}, **keys)


@pytest.mark.parametrize("allocator", ["equal-power", "time-round-robin"])
@pytest.mark.parametrize(("mcs", "slots", "blocks"), [(7, 1, 42), (2, 3, 50), (16, 1, 18)])
def test_a_grant_is_sized_for_the_fixed_rate(allocator, mcs, slots, blocks):
    """600 bytes need 40 resource blocks at MCS 7, and 16 at MCS 16 (TS 36.213), in groups of 3."""
    results = one_car({"allocator": allocator, "csi": "none", "rate_control": "fixed", "mcs": mcs})
    assert blocks - 1 <= results.blocks.resource_blocks.max() <= blocks
    assert results.summary.deadline_miss_rate[0] == 0
    assert slots <= 1000 * results.summary.mean_delay_s[0] < slots + 1


@pytest.mark.parametrize("policy", [{}, {"csi": "perfect"}, OLLA, CQI | {"rate_control": "none"}])
def test_a_packet_that_fits_one_subframe_goes_whole_even_on_unequal_layers(policy):
    policy = policy | {"transmission": "closed-loop", "rank": 2}
    blocks = one_car(policy, 300, antennas=four_ports("medium")).blocks
    slots = blocks.query("attempt == 1").groupby("symbol")
    is_narrow = slots.resource_blocks.first() < 50
    assert is_narrow.mean() > 0.8 and (slots.payload_bits.sum()[is_narrow] == 2400).mean() > 0.9


@pytest.mark.parametrize("period_ms", [5, 15])
def test_perfect_csi_knows_the_whole_period_of_its_report(period_ms):
    users = {"count": 6, "profile": "EVA", "speed_kph": 30}
    policy = OLLA | {"feedback": "subband-cqi"}
    keys = {"carrier": lte(5), "antennas": {"receive": 2}, "duration_s": 1, "warmup_s": 0.4}
    keys["csi"] = {"feedback_delay_ms": 0.5, "report_period_ms": period_ms}
    perfect, learned = rates(
        users, [policy | {"csi": csi} for csi in ("perfect", "learned")], **keys
    )
    assert perfect > learned


def test_power_does_not_lift_a_user_above_its_own_inter_carrier_interference():
    def loaded(view):
        user = np.where(view.resources == 0, 0, -1)
        return user, (user == 0) * min(power, view.power_budget)

    keys = {"carrier": lte(1.4, frequency_ghz=3.5), "log": {"blocks": True}, "duration_s": 0.3}
    keys |= {"link": {"model": BLOCKS, "max_transmissions": 1}}
    keys["receiver"] = {"inter_carrier_interference": True}
    policy = {"allocator": loaded, "csi": "none", "rate_control": "fixed", "mcs": 20}
    leaked = -np.expm1(-((np.pi * 500 / 3.6 * 3.5e9 / 299_792_458 / 15e3) ** 2) / 6)
    found = []
    for power in (1, 6):  # noqa: B007
        results = run({"snr_db": 20, "speed_kph": 500}, policy, BLOCKS, **keys)
        found.append(results.blocks.effective_sinr_db.median())
    gain_db = 10 * np.log10(6 * (1 + 100 * leaked) / (1 + 600 * leaked))
    assert found[1] - found[0] == pytest.approx(gain_db, abs=0.3)


def test_a_first_transmission_ends_at_a_code_rate_of_0_932():
    """MCS 28 on two ports is 0.937 in 3 MHz and 0.931 in 10 MHz."""
    assert block_error_rate(np.full((14, 180), 1e4), 28, transmit_antennas=2) == 1
    assert block_error_rate(np.full((14, 600), 1e4), 28, transmit_antennas=2) == 0
    user, keys = {"profile": "awgn", "snr_db": 40}, {"carrier": lte(3), "antennas": {"transmit": 2}}
    assert rates(user, [{}], alike=True, **keys)[0] == pytest.approx(9528e3)  # MCS 27.


def test_two_layers_on_a_beam_lose_more_to_estimation_than_one():
    def loss_db(rank):
        policy = {"transmission": "beamforming", "rank": rank, "csi": "none"}
        policy |= {"allocator": "round-robin", "rate_control": "fixed", "mcs": 4}
        keys = {
            "carrier": lte(5),
            "antennas": {"transmit": 2, "receive": 4},
            "log": {"blocks": True},
        }
        keys["link"] = {"model": BLOCKS, "max_transmissions": 1}
        user = {"profile": "EVA", "snr_db": 20, "speed_kph": 3}
        ideal, real = (
            run(user, policy, BLOCKS, receiver={"estimation": kind}, **keys).blocks
            for kind in ("perfect", "pilots")
        )
        return (ideal.effective_sinr_db - real.effective_sinr_db).mean()

    assert 0.7 < loss_db(2) < 1.1 and 0.3 < loss_db(1) < 0.6


PROMISE = {"weights": "guaranteed-rate", "allocator": "equal-power"}


@pytest.mark.parametrize(("traffic", "tolerance"), [("none", 1e-9), ("voip", 0.45)])
def test_users_with_little_or_no_data_do_not_raise_a_promises_price(traffic, tolerance):
    users = [{"min_rate_kbps": 5000}, {}]
    alone, crowded = (
        run(users + more, PROMISE, BLOCKS, duration_s=2, warmup_s=1).users.throughput_bps
        for more in ([], [{"count": 90 if traffic == "none" else 20, "traffic": traffic}])
    )
    assert crowded[1] / crowded[0] == pytest.approx(alone[1] / alone[0], rel=tolerance)


@pytest.mark.parametrize("seed", range(3))
def test_a_newcomers_promise_is_kept_from_its_first_second(seed):
    users = [{"min_rate_kbps": 500, "join_s": 0.5}, {"count": 20}]
    results = run(
        users, {"weights": "guaranteed-rate"}, BLOCKS, duration_s=1.5, warmup_s=0.5, seed=seed
    )
    assert results.summary.guarantee_miss_rate[0] == 0
    assert logged(results, "throughput_bps")[500:, 0].mean() == pytest.approx(500e3, rel=0.08)
