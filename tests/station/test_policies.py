"""One contract for every policy, and what sets the policies apart."""

import itertools

import numpy as np
import pytest

import lte_sim
from lte_sim.scenario.bundled import bundled_scenarios
from lte_sim.station.schedulers.registry import SCHEDULERS, scheduler_of

from helpers import (
    ALLOCATORS,
    MODELS,
    TRACE,
    WEIGHTS,
    logged,
    mostly_long,
    quietly,
    run,
    scenario,
    traced,
)


def greedy(view):
    return view.cnr.argmax(axis=0), np.full(view.width.size, view.power_budget / view.width.sum())


def by_square_root(view):
    return 1 / np.sqrt(view.average_bps + 1)


def every_policy(model):
    """Each allocator with each weight rule, and with each CSI source and rate control."""
    controls = ["expected"] if model == "capacity" else ["expected", "olla", "none"]
    beliefs = list(itertools.product(["predicted", "stale", "none", "perfect"], controls))
    for allocator in (*SCHEDULERS, greedy):
        entry = scheduler_of(allocator)
        if entry.needs_blocks and model != "transport-block":
            continue
        rules = itertools.cycle((*WEIGHTS, by_square_root))
        usable = [b for b in beliefs if not (entry.needs_estimate and b == ("none", "expected"))]
        for csi, control in (usable * 3)[: max(len(usable), len(WEIGHTS) + 1)]:
            yield {
                "allocator": allocator,
                "weights": next(rules),
                "csi": csi,
                "rate_control": control,
            }


def label(policy):
    return "-".join(getattr(part, "__name__", part) for part in policy.values())


CONTRACT = [(model, policy) for model in MODELS for policy in every_policy(model)]
LABELS = [f"{model}-{label(policy)}" for model, policy in CONTRACT]


@pytest.mark.parametrize(("model", "policy"), mostly_long(CONTRACT, 7), ids=LABELS)
def test_the_contract(model, policy):
    users = [
        {"snr_db": 20},
        {"snr_db": -25, "min_rate_kbps": 50},
        {"join_s": 0.005, "leave_s": 0.015, "min_rate_kbps": 900},
        {"traffic": "constant", "rate_kbps": 200, "packet_bytes": 100, "deadline_ms": 8},
        {"traffic": "none"},
    ]
    carrier = {"numerology": "lte", "bandwidth_mhz": 3, "resource_blocks": 11}
    results = run(users, policy, model, carrier=carrier, log=TRACE)
    (power,) = traced(results, "power")
    assert power.min() >= 0 and power.sum(axis=(1, 2)).max() <= 132 * (1 + 1e-9)
    assert (power > 0).sum(axis=1).max() == 1
    assert not power[:, 4].any() and not power[:70, 2].any() and not power[210:, 2].any()
    bits, step = logged(results, "delivered_bits"), len(power) // len(results.solver)
    assert np.isfinite(bits).all() and bits.min() >= 0 and bits[:, 0].sum() > 0
    assert not bits[power[::step].sum(axis=2) == 0].any()
    weights = logged(results, "weight")
    if not np.isnan(weights).all():  # As they are for a scheduler that has none.
        np.testing.assert_allclose(weights.sum(axis=1), 1)
    np.testing.assert_allclose(logged(results, "power_share"), power[::step].sum(axis=2) / 132)
    np.testing.assert_allclose(
        logged(results, "subcarrier_share"), (power[::step] > 0).mean(axis=2)
    )


@pytest.mark.long
@pytest.mark.parametrize("name", bundled_scenarios())
def test_every_allocator_and_weight_rule_runs_on_every_bundled_scenario(name):
    short = {"duration_s": 0.012, "warmup_s": 0, "replications": 1}
    own = lte_sim.Scenario(name).to_dict()
    count = max(len(ALLOCATORS), len(WEIGHTS))
    pairs = zip(range(count), itertools.cycle(ALLOCATORS), itertools.cycle(WEIGHTS))
    rules = [{"name": f"{a} {w}", "allocator": a, "weights": w} for _, a, w in pairs]
    rules = [rule | {"csi": "predicted"} for rule in rules]
    short |= {"users.count": 20} if name == "winner-rma" else {}
    summary = quietly(name, overrides=short | {"policies": own["policies"] + rules}).summary
    assert summary.policy.nunique() == len(own["policies"]) + count
    assert (summary.cell_throughput_bps > 0).all()


@pytest.mark.parametrize("rule", ["m-lwdf", "exp-pf"])
def test_delay_aware_weights_follow_their_formulas(rule):
    def formula(view):
        timed = np.isfinite(view.deadline_s)
        urgency = -np.log(0.02) * (view.delay_s + 70 / 1.92e6) / view.deadline_s
        mean = urgency[timed].mean() if timed.any() else 0
        factor = urgency if rule == "m-lwdf" else np.exp((urgency - mean) / (1 + mean**0.5))
        average = np.maximum(view.average_bps, max(1e-4 * view.average_bps.max(), 1e-30))
        return np.where(timed, factor, 1) / average

    stream = {"traffic": "constant", "rate_kbps": 1500, "packet_bytes": 500}
    users = [{}, stream | {"deadline_ms": 5}, stream | {"deadline_ms": 12}]
    ours, theirs = (logged(run(users, {"weights": w}), "weight") for w in (rule, formula))
    np.testing.assert_allclose(ours, theirs, atol=1e-6)


def test_better_knowledge_gives_more():
    policies = [{"name": csi, "csi": csi} for csi in ("stale", "predicted", "perfect")]
    results = run({"count": 4}, policies, duration_s=0.1, csi={"feedback_delay_ms": 0.7})
    assert (np.diff(results.summary.cell_throughput_bps) > 0).all()


def test_an_allocator_may_return_an_allocation_and_then_matches_the_built_in_one():
    def exact(view):
        return lte_sim.allocate(
            view.cnr, view.error_ratio, view.weights, view.power_budget, "exact"
        )

    policies = [{"name": "own", "allocator": exact}, {"name": "built-in", "method": "exact"}]
    rates = run(None, [p | {"weights": "fixed"} for p in policies]).summary.cell_throughput_bps
    assert rates[0] == pytest.approx(rates[1], rel=1e-6)


def test_a_class_in_a_file_starts_afresh_in_each_run(tmp_path):
    (tmp_path / "mine.py").write_text(
        "from dataclasses import dataclass\n"
        "@dataclass\n"
        "class Counter:\n"
        "    calls: int = 0\n"
        "    def __call__(self, view):\n"
        "        self.calls += 1\n"
        "        return [self.calls, 1]\n"
    )
    policy = {"weights": f"{tmp_path}/mine.py:Counter"}
    timeline = run(None, policy, replications=2, log={"interval_ms": 0}).timeline
    assert list(timeline.query("symbol == 2 and user == 0").weight) == [0.75, 0.75]


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (lambda: (np.zeros(33, int), np.full(33, 1.01)), "spent power 33.33 of 33"),
        (lambda: (np.zeros(33, int), np.full(33, -1.0)), "not negative"),
        (lambda: (np.zeros(33, int), np.full(33, np.nan)), "finite"),
        (lambda: (np.full(33, 2), np.ones(33)), "from -1 to 1"),
        (lambda: (np.zeros(33), np.ones(33)), "33 integers"),
        (lambda: (np.zeros(3, int), np.ones(3)), "33 integers"),
        (lambda: None, r"must return \(user, power\)"),
        (lambda: 1 / 0, r"ZeroDivisionError.*test_policies\.py, line"),
    ],
)
def test_an_infeasible_allocation_names_the_policy_and_the_symbol(answer, cause):
    policy = {"name": "mine", "allocator": lambda v: answer() if v.symbol == 9 else greedy(v)}
    with pytest.raises(lte_sim.RunError, match=f"policy 'mine'.*symbol 9, .*{cause}"):
        lte_sim.run(scenario(None, policy))


@pytest.mark.parametrize("answer", [[1], [1, -1], [1, np.inf], "no"])
def test_bad_weights_stop_the_run(answer):
    with pytest.raises(lte_sim.RunError, match="symbol 0, weights must"):
        run(None, {"weights": lambda view: answer})


def test_a_policy_cannot_spoil_the_simulation_through_its_view():
    def vandal(view):
        answer = greedy(view)
        for array in (view.cnr, view.error_ratio, view.weights, view.width, view.average_bps):
            array[:] = 0
        return answer

    clean, spoilt = (run(None, {"allocator": f}, "discrete").timeline for f in (greedy, vandal))
    assert clean.equals(spoilt)


def test_weights_that_are_all_zero_count_as_equal():
    assert set(run(None, {"weights": lambda view: view.delay_s}).timeline.weight) == {0.5}


@pytest.mark.long
@pytest.mark.parametrize("weak", [[-10], [-20], [-12, -20, -25]])
@pytest.mark.parametrize("rule", [{"weights": "max-min"}, {"weights": "alpha-fair", "alpha": 20}])
def test_what_a_very_weak_user_cannot_use_is_still_shared_fairly(rule, weak):
    users = [{"snr_db": snr_db} for snr_db in (0, 10, 20, *weak)]
    rule = rule | {"window_ms": 400}  # One block must be small beside a window's bits.
    rates = run(users, rule, "transport-block", duration_s=3, warmup_s=1.5).users.throughput_bps
    assert rates[:3].max() < 1.3 * rates[:3].min()
