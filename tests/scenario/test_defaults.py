"""Defaults that follow the rest of a scenario."""

import pytest

import lte_sim
from lte_sim import Scenario
from lte_sim.report.study_facts import first_settings

from helpers import ROOT, run, scenario

BLOCKS = "transport-block"
BLIND = {"csi": "none", "allocator": "equal-power"}


@pytest.mark.parametrize(
    ("users", "scheduled", "moves"),
    [({}, "one", False), ({}, "all", True), ({"drives": True}, "one", True)],
)
def test_a_random_drop_keeps_its_place_unless_it_can_be_handed_over(users, scheduled, moves):
    cell = {"sites": 7, "scheduled": scheduled}
    results = run({"random_drop": True} | users, BLIND, BLOCKS, cell=cell, duration_s=0.05)
    assert (results.timeline.x_m.nunique() > 1) == moves


@pytest.mark.long
def test_in_a_crowd_the_default_window_keeps_priorities_in_proportion():
    users = [{"count": 150, "priority": 2, "profile": "awgn"}, {"count": 150, "profile": "awgn"}]
    policies = [BLIND | {"name": "default"}, BLIND | {"name": "short", "window_ms": 100}]
    results = run(users, policies, BLOCKS, duration_s=4, warmup_s=2, log={"interval_ms": 1000})
    rates = results.users.groupby(["policy", results.users.user < 150]).throughput_bps.mean()
    assert rates["default", True] / rates["default", False] == pytest.approx(2, rel=0.1)
    assert rates["short", True] / rates["short", False] < 1.5
    assert [p["window_ms"] for p in results.manifest["scenario"]["policies"]] == [1500, 100]
    (warning,) = (text for text in results.manifest["result_warnings"] if "window_ms" in text)
    assert "'short'" in warning


def test_such_defaults_follow_a_sweep_even_through_a_manifest():
    sweep = {"users.count": [2, 100], "link.model": ["discrete", BLOCKS]}
    checked = Scenario(scenario({"traffic": "ftp"}, None, BLOCKS, sweep=sweep))
    for own in (checked, Scenario(checked.to_dict())):
        points = list(map(own.settings, range(4)))
        assert [s.users[0].rlc for s in points] == ["none", "acknowledged"] * 2
        assert [s.window_ms(s.policies[0]) for s in points] == [100, 100, 100, 500]


def test_an_earlier_folder_is_described_by_the_defaults_of_its_time():
    settings = first_settings(lte_sim.load(ROOT / "tests" / "format-1"))
    assert {(group.rlc, group.drives) for group in settings.users} == {("none", True)}
    assert not settings.carrier.broadcast_signals
