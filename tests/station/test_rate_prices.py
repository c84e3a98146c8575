"""Promised rates and priorities, against closed forms and a search."""

import numpy as np
import pytest
from scipy.optimize import brentq, minimize

import lte_sim

from helpers import MODELS, assert_same, logged, quietly, run, scenario

BLOCKS, RULE = "transport-block", {"weights": "guaranteed-rate"}
SYMBOLS_PER_S = 33 * 1.92e6 / 70  # Over the paper's 33 subcarriers.


def settled(users, policy=RULE, model=None, duration_s=1.5, warmup_s=0.5, **keys):
    keys = {"log": {"interval_ms": 50}} | keys
    return run(users, policy, model, duration_s=duration_s, warmup_s=warmup_s, **keys)


def rates(results):
    return results.users.throughput_bps.to_numpy()


def steady(snrs_db, *keys):
    groups = [{"profile": "awgn", "snr_db": snr_db} for snr_db in snrs_db]
    return [group | own for group, own in zip(groups, keys, strict=True)]


@pytest.mark.parametrize("window_ms", [20, 100, 10_000])
def test_without_fading_shares_and_prices_match_the_closed_form(window_ms):
    """At equal power a share is the larger of promise / capacity and priority / level."""
    snrs_db, promised = np.array([0, 10, 20, 5]), np.array([400e3, 100e3, 0, 0])
    keys = [{"min_rate_kbps": 400}, {"min_rate_kbps": 100}, {"priority": 3}, {}]
    capacity, priority = SYMBOLS_PER_S * np.log2(1 + 10 ** (snrs_db / 10)), np.array([1, 1, 3, 1])
    level = brentq(lambda x: np.maximum(promised / capacity, priority / x).sum() - 1, 1, 100)
    shares = np.maximum(promised / capacity, priority / level)
    policy = RULE | {"allocator": "equal-power", "window_ms": window_ms}
    results = settled(steady(snrs_db, *keys), policy)
    assert rates(results) == pytest.approx(shares * capacity, rel=0.01)
    prices = logged(results, "rate_price")[-5:].mean(axis=0)
    assert prices == pytest.approx([level * shares[0] - 1, 0, 0, 0], rel=0.06)


@pytest.mark.long
def test_with_power_loading_rates_match_a_general_optimiser():
    snr = 10 ** (np.array([0, 10, 20]) / 10)

    def mbps(x):  # Each user's share of the band, and then of the power.
        return SYMBOLS_PER_S / 1e6 * x[:3] * np.log2(1 + snr * x[3:] / x[:3])

    limits = [
        {"type": "eq", "fun": lambda x: x.reshape(2, 3).sum(axis=1) - 1},
        {"type": "ineq", "fun": lambda x: mbps(x)[0] - 0.6},
    ]
    start, bounds = np.full(6, 1 / 3), [(1e-3, 1)] * 6
    best = minimize(lambda x: -np.log(mbps(x)).sum(), start, bounds=bounds, constraints=limits)
    results = settled(steady([0, 10, 20], {"min_rate_kbps": 600}, {}, {}))
    assert rates(results) / 1e6 == pytest.approx(mbps(best.x), rel=0.03)


@pytest.mark.long
def test_with_fading_it_matches_the_best_fixed_weights():
    car, other = {"snr_db": 5}, {"snr_db": 15}
    ours = rates(settled([car | {"min_rate_kbps": 1200}, other]))

    def fixed(weight):
        return rates(settled([car | {"weight": weight}, other], {"weights": "fixed"}))

    # With two users, the best weights are those that just give the car what it got.
    best = fixed(brentq(lambda weight: fixed(weight)[0] - ours[0], 2, 4, xtol=0.005))
    assert ours[0] == pytest.approx(1.2e6, rel=0.01)
    assert ours[1] == pytest.approx(best[1], rel=0.01)


@pytest.mark.long
@pytest.mark.parametrize("speed_kph", [3, 250])
@pytest.mark.parametrize(("count", "kbps"), [(2, 1300), (50, 150), (50, 900)])
def test_a_promise_that_binds_is_met_and_barely_exceeded(speed_kph, count, kbps):
    alike = {"speed_kph": speed_kph, "snr_db": 10 if speed_kph == 3 else 13}
    users = [alike | {"min_rate_kbps": kbps}, alike | {"count": count - 1}]
    results = settled(users, RULE, BLOCKS, 4, 1)
    assert 0.98 < rates(results)[0] / (1000 * kbps) < 1.05
    assert logged(results, "rate_price")[20:, 0].mean() > 0.3


@pytest.mark.long
def test_a_promise_is_kept_on_the_discrete_link():
    results = settled([{"min_rate_kbps": 1200}, {"count": 4}], RULE, "discrete")
    assert rates(results)[0] == pytest.approx(1.2e6, rel=0.02)


@pytest.mark.parametrize("model", MODELS)
def test_without_promises_it_is_proportional_fairness(model):
    users = [{"snr_db": 0}, {"priority": 2}, {"traffic": "voip"}]
    assert_same(*(run(users, policy, model, duration_s=0.1) for policy in (RULE, {})))


@pytest.mark.long
@pytest.mark.parametrize("keys", [{}, {"deadline_ms": 50}], ids=["patient", "deadline"])
@pytest.mark.parametrize("promise_kbps", [600, 50_000])
def test_a_stream_is_owed_what_it_offers_and_no_more(promise_kbps, keys):
    stream = {"traffic": "constant", "rate_kbps": 600, "min_rate_kbps": promise_kbps} | keys
    policies = [{"name": "priced"} | RULE, {"name": "fair"}]
    results = settled([stream, {"count": 7}], policies, BLOCKS, 4, 1)
    priced, fair = rates(results).reshape(2, 8)
    assert priced[0] == pytest.approx(600e3, rel=0.02) and fair[0] < 400e3
    assert list(results.summary.guarantee_miss_rate) == [0, 1]
    assert priced[1:].sum() > 0.6 * fair[1:].sum()


@pytest.mark.long
def test_a_user_who_offers_little_costs_the_others_nothing():
    users = [{"traffic": "voip", "min_rate_kbps": 800}, {"traffic": "none", "min_rate_kbps": 800}]
    policies = [{"name": "priced"} | RULE, {"name": "fair"}]
    results = settled([*users, {"count": 3}], policies, BLOCKS, 3)
    priced, fair = results.summary.cell_throughput_bps
    assert priced == pytest.approx(fair, rel=0.01)
    np.testing.assert_array_equal(results.users.guarantee_miss_rate[:2], [0, np.nan])
    assert results.timeline.query("user == 0").rate_price.mean() < 0.05


@pytest.mark.long
@pytest.mark.parametrize("hole_db", [-40, -5, 2])
@pytest.mark.parametrize(
    "traffic", [{}, {"traffic": "constant", "rate_kbps": 1000, "deadline_ms": 80}]
)
def test_a_car_in_a_hole_starves_nobody_and_all_recover_within_a_second(hole_db, traffic, tmp_path):
    path = tmp_path / "hole.csv"
    path.write_text(f"time_s,snr_db\n0,14\n2,14\n2.01,{hole_db}\n3.99,{hole_db}\n4,14\n6,14\n")
    users = [{"snr_file": path, "min_rate_kbps": 1000} | traffic, {"count": 4}]
    source = scenario(users, RULE, BLOCKS, duration_s=6, log={"interval_ms": 1000})
    with pytest.warns(lte_sim.SimulationWarning, match="cannot all be kept.*user 0"):
        results = lte_sim.run(source, jobs=1)
    bps = logged(results, "throughput_bps")
    car, others = bps[:, 0], bps[:, 1:].sum(axis=1)
    assert others[2:4].min() > 0.8 * others[1]
    assert car[5] == pytest.approx(1e6, rel=0.03)
    assert others[5] == pytest.approx(others[1], rel=0.1)


def test_too_many_promises_leave_a_tenth_of_the_cell_and_the_cheap_one_is_kept():
    users = [{"count": 4, "min_rate_kbps": 1500}, {"min_rate_kbps": 400}, {"count": 3}]
    results = settled([group | {"profile": "awgn"} for group in users])
    fair_bps = SYMBOLS_PER_S * np.log2(11) / 8
    assert rates(results)[5:] == pytest.approx(fair_bps / 10, rel=0.03)
    assert rates(results)[4] == pytest.approx(400e3, rel=0.02)
    assert results.timeline.rate_price.max() <= 10 * 8
    assert list(results.users.guarantee_miss_rate[:5]) == [1, 1, 1, 1, 0]


def test_one_user_with_an_impossible_promise_gets_the_whole_cell_at_a_bounded_price():
    results = settled({"profile": "awgn", "min_rate_kbps": 4000})
    assert rates(results)[0] == pytest.approx(SYMBOLS_PER_S * np.log2(11))
    assert 1 <= results.timeline.rate_price.max() <= 10


@pytest.mark.long
def test_a_price_follows_its_user_through_a_handover():
    cell = {"sites_m": [[0, 0], [400, 0]], "antenna": "omni", "scheduled": "all"}
    cell |= {"path_loss": "macro", "shadowing_db": 0}
    users = [{"position_m": [150, 40], "min_rate_kbps": 250}]
    users += [{"count": 6, "position_m": [x, 60], "drives": False} for x in (0, 400)]
    results = settled(users, RULE, BLOCKS, 3, cell=cell, log={"interval_ms": 1})
    assert list(results.handovers.target) == [1]
    car = results.timeline.query("user == 0")
    before, after = car.query("cell == 0").rate_price, car.query("cell == 1").rate_price
    assert after.iloc[0] >= before.iloc[-1] > 1
    assert rates(results)[0] == pytest.approx(250e3, rel=0.02)


def test_a_policy_that_cannot_act_on_its_prices_gets_a_warning():
    policy = RULE | {"allocator": "round-robin"}
    source = scenario({"count": 20, "min_rate_kbps": 10}, policy, BLOCKS)
    assert "ignores weights" in lte_sim.Scenario(source).warnings[0]


def test_a_priority_that_no_policy_reads_is_refused():
    with pytest.raises(lte_sim.InputError, match="priority"):
        lte_sim.Scenario(scenario({"priority": 2}, {"weights": "fixed"}))


@pytest.mark.long
def test_the_bundled_car_holds_its_rate_only_when_it_is_priced():
    results = quietly("video-car", overrides={"replications": 1})
    priced, fair = results.summary.guarantee_miss_rate
    assert priced == 0 and fair > 0.3
