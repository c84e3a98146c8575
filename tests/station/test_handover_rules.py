"""A policy's own handover keys, and users' own rules."""

import json
import re
from dataclasses import dataclass

import numpy as np
import pytest

from lte_sim import InputError, RunError, Scenario
from lte_sim.report.opening.policies import describe_policies
from lte_sim.report.study_facts import points
from lte_sim.simulation.processes import hand_over

import handover_rules
from driving import move_on, radio
from handover_rules import A3, SCHEDULER, Onward
from helpers import quietly, scenario

CITY = {"sites": 7, "wrap_around": True, "scheduled": "all"}
CROWD = {"count": 60, "random_drop": True, "speed_kph": 120}
PAIR = {
    "path_loss": "free-space",
    "antenna": "omni",
    "sites_m": [[0, 0], [600, 0]],
    "scheduled": "all",
}
CAR = {"position_m": [290, 50], "speed_kph": 900}  # It passes the midpoint after 40 ms.
STAY = "def stay(now):\n    return now.serving\n"


def attempts(made, updates):
    return [(n, *event) for n in range(1, updates) for event in move_on(made).events]


def study(*handovers, **keys):
    policies = [SCHEDULER | {"name": f"p{i}", "handover": h} for i, h in enumerate(handovers)]
    return scenario(CAR, policies, "transport-block", **{"cell": PAIR, "duration_s": 0.3} | keys)


@pytest.mark.parametrize(
    ("offset_db", "trigger_ms", "more", "outcomes"),
    [
        (2, 160, {}, {"completed", "ping-pong", "failed"}),
        (-1, 45, {"filter_k": 0, "measurement_period_ms": 200}, {"ping-pong", "failed"}),
        (12, 1500, {"filter_k": 4}, {"failed", "link-lost"}),  # Links fail while A3 waits.
    ],
)
def test_a3_as_a_users_rule_gives_the_built_in_handovers(offset_db, trigger_ms, more, outcomes):
    def drive(keys, rule):
        made, events = radio(CROWD, CITY, handover=keys, policy={"handover": rule}), []
        for n in range(400):
            made.move_users()
            present = (n + 7 * np.arange(60)) % 400 > 30  # Each user is away for a while.
            events += [(n, *event) for event in hand_over(made, made.handovers, present, 0).events]
        return events

    keys = {"offset_db": offset_db} | more
    built_in = drive(keys | {"time_to_trigger_ms": trigger_ms}, None)
    assert drive(keys, A3(offset_db, trigger_ms)) == built_in
    assert outcomes <= {event[-1] for event in built_in}


def test_a_rule_that_never_hands_over_cannot_hide_its_failures():
    made = radio(CAR, PAIR, policy={"handover": lambda now: now.serving})
    assert [event[1:] for event in attempts(made, 200)] == [(0, 0, 1, "failed")]


def test_a_rule_sees_the_present_in_dbm_and_metres():
    seen = []
    policy = {"handover": lambda now: seen.append(now) or now.serving}
    made = radio(CAR, PAIR, handover={"filter_k": 0}, policy=policy)
    attempts(made, 11)
    assert [now.time_s for now in seen] == pytest.approx(np.arange(1, 11) / 100)
    assert seen[-1].position_m == pytest.approx(np.array([[315, 50]]))
    assert seen[-1].rsrp_dbm[0, 0] == pytest.approx(made.rsrp_dbm[0])
    assert seen[0].rsrp_dbm.argmax() == 0 and seen[-1].rsrp_dbm.argmax() == 1


def test_a_rule_may_change_its_arrays():
    def scribble(now):
        cells = a3(now)
        now.rsrp_dbm[:], now.serving[:], now.position_m[:], now.connected[:] = 0, 1, 0, False
        return cells

    a3 = A3()
    found = attempts(radio(CAR, PAIR, policy={"handover": scribble}), 100)
    assert found == attempts(radio(CAR, PAIR), 100) != []


def test_an_answer_counts_only_for_a_connected_user():
    """The first starts a handover of nine updates, which the next nine do not call off."""
    connected = []

    def waver(now):
        connected.append(bool(now.connected[0]))
        return [1] if len(connected) == 1 else [0]

    found = attempts(radio(CAR, PAIR, policy={"handover": waver}), 21)
    assert found == [(10, 0, 0, 1, "completed"), (20, 0, 1, 0, "ping-pong")]
    assert connected == 2 * ([True] + 9 * [False])
    away = radio(CAR, PAIR, policy={"handover": lambda now: 1 - now.serving})
    assert [move_on(away, present=False).events for _ in range(20)] == 20 * [[]]
    assert away.serving[0] == 1


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        (lambda now: None, "must return 1 integers, .* not object of shape (): None"),
        (lambda now: [0, 1], "must return 1 integers, .* of shape (2,): [0, 1]"),
        (lambda now: [0, [1]], "must return 1 integers, .*: [0, [1]]"),
        (lambda now: [1.0], "must return 1 integers, .* not float64 of shape (1,): [1.0]"),
        (lambda now: [True], "must return 1 integers, .* not bool"),
        (lambda now: [2], "gave user 0 cell 2, but cells run from 0 to 1"),
        (lambda now: [-1], "gave user 0 cell -1"),
        (lambda now: 1 / 0, "raised ZeroDivisionError"),
    ],
)
def test_a_wrong_answer_stops_the_run_and_names_the_policy_time_and_value(rule, words):
    pattern = ".*".join(map(re.escape, words.split(".*")))
    with pytest.raises(RunError, match=f"p0.*the handover rule at 0.01 s {pattern}"):
        quietly(study(rule, duration_s=0.02))


def test_a_policys_keys_lie_over_the_scenarios_and_all_meet_the_same_drive():
    shared = {"offset_db": 0, "time_to_trigger_ms": 30, "filter_k": 0}
    results = quietly(study(None, {"time_to_trigger_ms": 100}, A3(0, 100), handover=shared))
    assert list(results.handovers.time_s) == pytest.approx([0.17, 0.24, 0.24])
    timeline = results.timeline
    first, keyed, own = (timeline[timeline.policy == f"p{i}"] for i in range(3))
    assert list(first.x_m) == list(keyed.x_m)
    assert list(keyed.delivered_bits) == list(own.delivered_bits) != list(first.delivered_bits)
    texts = [entry.text for entry in describe_policies(points(results))[0]]
    assert "event A3, at a lead of 0 dB for 100 ms" in texts[1]
    assert "the rule <Python object A3>" in texts[2] and "filter k = 0" in texts[2]


def test_keys_and_files_are_swept_recorded_and_resumed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rule.py").write_text(STAY)
    quick = {"offset_db": 0, "time_to_trigger_ms": 0}
    source = study(None, sweep={"policies.handover": [quick, "rule.py:stay"]})
    results = quietly(source, "out")
    assert list(results.summary.handovers_per_user_s > 0) == [True, False]
    assert re.search("event A3.* or .*rule.py:stay", str(describe_policies(points(results))))
    again = quietly("out/manifest.json", "out", overrides={"replications": 2})
    assert len(again.summary) == 4
    (tmp_path / "rule.py").write_text(STAY + "# Changed.\n")
    with pytest.raises(InputError, match=r"rule\.py has changed"):
        quietly(source, "out")


def test_one_key_is_set_swept_and_unset_by_its_dotted_name():
    source = study({"filter_k": 4}, sweep={"policies.0.handover.offset_db": [1, 5]})
    checked = Scenario(source, {"policies.handover.time_to_trigger_ms": 40})
    own = {"filter_k": 4, "time_to_trigger_ms": 40}
    assert checked.settings(1).policies[0].handover == own | {"offset_db": 5}
    assert json.loads(json.dumps(checked.to_dict()))["policies"][0]["handover"] == own
    unset = Scenario(study({"filter_k": 4}), {"policies.0.handover.filter_k": None})
    assert "handover" not in unset.to_dict()["policies"][0]
    with pytest.raises(InputError, match="did you mean filter_k"):
        Scenario(source, {"policies.0.handover.filter": None})


def test_a_dataclass_is_not_taken_for_a_table_of_keys():
    @dataclass
    class Rule:
        offset_db: float

        def __call__(self, now):
            return now.serving

    assert Scenario(study(Rule(3))).to_dict()["policies"][0]["handover"] == Rule(3)


@pytest.mark.parametrize(
    ("handover", "words"),
    [
        ({"ofset_db": 1}, r"\.ofset_db: unknown key; did you mean offset_db"),
        ({"filter_k": 40}, r"\.filter_k: must be a whole number from 0 to 19"),
        ("a3", ': must be a table of keys, or "file.py:Name"'),
        ("absent.py:rule", r": absent\.py"),
    ],
)
def test_a_mistake_is_refused_by_its_place(handover, words):
    with pytest.raises(InputError, match=rf"policies\.0\.handover{words}"):
        Scenario(study(handover))


@pytest.mark.parametrize(
    ("handovers", "shared", "warning"),
    [
        ([None, {"offset_db": 3}], {"offset_db": 3}, "policies.1: 'p1' differs from 'p0' only"),
        ([None, {"offset_db": 2}, A3], {"offset_db": 3}, None),
        ([{"offset_db": 2}], {"offset_db": 3}, "handover.offset_db: has no effect"),
        ([A3], {"time_to_trigger_ms": 40}, "handover.time_to_trigger_ms: has no effect"),
        ([A3], {"offset_db": 3, "filter_k": 4, "measurement_period_ms": 40}, None),
        ([{"time_to_trigger_ms": 0.04}], {}, "policies.0.handover.time_to_trigger_ms: is less"),
    ],
)
def test_twins_idle_keys_and_slips_are_warned_of(handovers, shared, warning):
    found = Scenario(study(*handovers, handover=shared), {"users.speed_kph": 30}).warnings
    assert len(found) == bool(warning) and all(text.startswith(warning) for text in found)


def test_the_example_hands_over_sooner_toward_a_mast_ahead():
    cell = PAIR | {"sites_m": handover_rules.MASTS_M.tolist()}

    def first_update(rule):
        car = {"position_m": [250, 50], "speed_kph": 360}
        return attempts(radio(car, cell, policy={"handover": rule}), 200)[0][0]

    assert first_update(Onward(2, 3, 0)) == first_update(A3(1, 0)) < first_update(A3(3, 0))


def test_the_examples_comparison_runs():
    summary = handover_rules.compare(duration_s=0.6, replications=1).summary
    assert len(summary) == 2 and summary.cell_throughput_bps.min() > 0
