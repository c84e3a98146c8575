"""Warnings from what a run measured. Each is shown to fire, and to stay silent nearby."""

import warnings

import pytest

import lte_sim
from lte_sim import SimulationWarning
from lte_sim.scenario.bundled import bundled_scenarios

from helpers import ROOT, WEIGHTS, command, quietly, run, scenario

BLOCKS = "transport-block"
PLAIN = {"allocator": "equal-power", "csi": "stale"}
OLLA = PLAIN | {"rate_control": "olla"}
LATE = {"feedback_delay_ms": 5}
UNSETTLED, OUTSIDE, SHORT = "had not settled", "left their sector", "too short for the crowd"


def said(results, words):
    return [text for text in results.manifest["result_warnings"] if words in text]


@pytest.mark.parametrize("threshold_db", [-20, 15])
def test_an_outer_loop_that_is_far_from_its_target_is_warned_of(threshold_db):
    """The CQI thresholds are far off, and in a crowd each user's loop is slow to find that out."""
    users = {"count": 60, "profile": "awgn", "snr_db": 0 if threshold_db < 0 else 20}
    link = {"model": BLOCKS, "cqi_mapping": [threshold_db + cqi for cqi in range(15)]}
    policy = OLLA | {"allocator": "time-round-robin"}
    (text,) = said(run(users, policy, BLOCKS, link=link, duration_s=1), UNSETTLED)
    assert "warmup_s" in text


@pytest.mark.long
@pytest.mark.parametrize("model", ["discrete", BLOCKS])
@pytest.mark.parametrize(
    ("user", "is_on_target"),
    [
        ({"snr_db": 10}, True),
        ({"snr_db": 50}, False),
        ({"snr_db": -7}, False),
        ({"snr_db": 25, "traffic": "constant", "rate_kbps": 16, "packet_bytes": 2}, False),
    ],
    ids=["settled", "highest rate", "lowest rate", "short queue"],
)
def test_a_loop_that_is_settled_or_at_a_limit_is_not_warned_of(user, is_on_target, model):
    results = run(user, OLLA, model, duration_s=2, warmup_s=0.5, csi=LATE)
    assert model != BLOCKS or (0.04 < results.summary.error_rate[0] < 0.15) == is_on_target
    assert said(results, UNSETTLED) == []


@pytest.mark.long
@pytest.mark.parametrize(
    ("change", "leave"),
    [
        ({}, True),
        ({"users.drives": False}, False),
        ({"cell.scheduled": "all"}, False),
        ({"users.drives": False, "cell.power_dbm": -10}, False),
        ({"cell.power_dbm": -10, "cell.shadowing_db": 0, "cell.line_of_sight": "never"}, False),
        ({"users": [{"road_m": [[1500, 40], [1700, 40]]}]}, True),
    ],
    ids=["drop", "still", "network", "weak", "weak and moving", "road to another mast"],
)
def test_users_who_leave_their_sector_are_warned_of(change, leave):
    cell = {"path_loss": "RMa", "sites": 7, "site_distance_m": 1732, "penetration_loss_db": 9}
    keys = {"cell": cell, "duration_s": 2.5, "warmup_s": 0.5, "log": {"interval_ms": 100}}
    source = scenario({"count": 20, "random_drop": True, "drives": True}, PLAIN, BLOCKS, **keys)
    found = said(quietly(source, overrides=change), OUTSIDE)
    assert len(found) == leave and all("drives" in t and "scheduled" in t for t in found)


@pytest.mark.long
@pytest.mark.parametrize("rule", WEIGHTS)
def test_a_short_window_is_warned_of_under_every_rule_that_uses_the_average(rule):
    blind = {"allocator": "equal-power", "csi": "none", "weights": rule}
    policies = [blind | {"name": "short", "window_ms": 100}]
    policies += [blind | {"name": "long", "window_ms": 2000}]
    policies += [{"name": "turns", "allocator": "time-round-robin"}]
    users = [{"count": 150, "priority": 2}, {"count": 150}]
    results = run(users, policies, BLOCKS, duration_s=0.4, log={"interval_ms": 100})
    warned = [name for text in said(results, SHORT) for name in text.split("'")[1::2]]
    assert warned == ["short"] * (rule not in ("fixed", "max-rate"))


def test_users_without_data_are_no_crowd():
    users = [{"count": 2}, {"count": 298, "traffic": "none"}]
    assert said(run(users, PLAIN, BLOCKS, duration_s=0.3), SHORT) == []


@pytest.mark.long
def test_a_warning_reaches_the_user_by_every_way_and_outlives_the_command(tmp_path):
    source = scenario({"count": 100}, PLAIN | {"window_ms": 5}, BLOCKS, duration_s=0.1)
    source["sweep"] = {"users.count": [1, 100]}
    for _ in ("run", "resume"):
        with pytest.warns(SimulationWarning, match=f"users.count 100: .*{SHORT}"):
            lte_sim.run(source, tmp_path, jobs=1)
    with pytest.warns(SimulationWarning, match=SHORT):
        results = lte_sim.load(tmp_path)
    assert len(said(results, SHORT)) == 1 and results.manifest["log_format"] == 1
    assert SHORT in results._repr_html_()
    done = command("run", "manifest.json", "--out", ".", "--report", cwd=tmp_path)
    assert done.stderr.count(SHORT) == 1
    assert SHORT in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["format-1", "format-1-network", "format-1-layers"])
def test_a_folder_without_kept_warnings_opens_in_silence(name):
    with warnings.catch_warnings(action="error"):
        assert "result_warnings" not in lte_sim.load(ROOT / "tests" / name).manifest


@pytest.mark.long
@pytest.mark.parametrize("name", ["drive-by", "highway", "macro-cell"])
def test_bundled_scenarios_whose_users_drive_give_no_false_alarm(name):
    results = quietly(bundled_scenarios()[name], policies=["stale-olla"])
    assert results.manifest["result_warnings"] == []
