import json
from pathlib import Path

import pytest

import lte_sim
from lte_sim.report.opening.findings import findings
from lte_sim.report.opening.idealisations import idealisations
from lte_sim.report.opening.policies import describe_policies
from lte_sim.report.opening.setting import describe_setting
from lte_sim.report.study_facts import points
from lte_sim.results.reader import Results

from helpers import ROOT, quietly, run, scenario

TWO = [{"name": "a"}, {"name": "b", "csi": "stale"}]


def imagined(source, overrides=None):
    """Results with a scenario's manifest and labels, though nothing has run."""
    checked, records = lte_sim.Scenario(source, overrides), []
    for point in range(checked.point_count):
        swept = {
            key: json.dumps(value) if isinstance(value, list | dict) else value
            for key, value in checked.swept(point).items()
        }
        for policy in checked.base.policies:
            for replication in range(checked.base.replications):
                labels = {"policy": policy.name, "replication": replication, **swept}
                records.append({"labels": labels, "metrics": {"cell_throughput_bps": 1e6}})
    manifest = {"scenario": checked.to_dict(), "versions": {"lte_sim": lte_sim.__version__}}
    return Results(Path(), manifest, dict(enumerate(records)))


def ideals(results):
    return dict(idealisations(points(results)))


def verdict(gains_bps, policies=TWO):
    """`gains_bps` are b's over a, by seed and replication. The channels differ by far more."""
    sweep = {"seed": list(range(len(gains_bps)))} if len(gains_bps) > 1 else {}
    source = scenario(None, policies, replications=len(gains_bps[0]), sweep=sweep)

    def rate(labels):
        gain = gains_bps[labels.get("seed", 0)][labels["replication"]]
        return 5e6 * (1 + labels["replication"]) + gain * (labels["policy"] == "b")

    results = quietly(source | {"duration_s": 1e-4})
    results.summary["cell_throughput_bps"] = list(map(rate, results.summary.to_dict("records")))
    lead, entries = findings({None: {"cell_throughput_bps": results.compare()}}, "a")
    return " ".join([lead, *(f"{name} {text}" for name, text in entries)])


def test_the_papers_cell_has_every_idealisation():
    assert set(ideals(imagined(scenario()))) == {
        "The capacity bound",
        "Decisions on every symbol",
        "One antenna",
        "Rayleigh fading",
        "Neighbours as steady noise",
        "Power loading",
        "Told statistics",
        "Unquantised reports",
        "A short delay",
    }


@pytest.mark.parametrize(
    ("change", "gone", "new"),
    [
        ({"antennas.receive": 2}, {"One antenna"}, set()),
        ({"users.k_factor_db": 7}, {"Rayleigh fading"}, set()),
        ({"users.profile": "TDL-D"}, {"Rayleigh fading"}, set()),
        ({"policies.csi": "learned"}, {"Told statistics"}, set()),
        ({"policies.feedback": "subband-cqi"}, {"Unquantised reports"}, set()),
        ({"csi.feedback_delay_ms": 4}, {"A short delay"}, set()),
        ({"policies.allocator": "equal-power"}, {"Power loading"}, set()),
        ({"link.model": "discrete"}, {"An ideal handset"}, {"Decisions on every symbol"}),
        ({"receiver.estimation": "pilots"}, {"An ideal handset"}, set()),
        ({"users.random_drop": True}, {"Neighbours as steady noise"}, {"No neighbours"}),
        ({"users.random_drop": True, "cell.sites": 7}, set(), set()),
        (
            {"policies.csi": "perfect"},
            {"Told statistics", "Unquantised reports", "A short delay"},
            {"Perfect CSI"},
        ),
        (
            {"users.profile": "awgn"},
            {"Rayleigh fading", "Told statistics", "Unquantised reports", "A short delay"},
            {"No fading"},
        ),
    ],
)
def test_an_idealisation_is_listed_only_while_it_applies(change, gone, new):
    source = scenario(model="transport-block")
    before, after = set(ideals(imagined(source))), set(ideals(imagined(source, change)))
    assert (before - after, after - before) == (gone, new)


def test_plain_lte_in_a_network_is_described_as_that():
    results = imagined("winner-rma")
    assert list(ideals(results)) == ["An ideal handset", "Exact handover measurements"]
    text = describe_setting(results, points(results))
    assert "570 users at 120 km/h in a network of 57 cells (19 masts with wrap-around)" in text
    ((_, policy),), _ = describe_policies(points(results))
    assert "wideband CQI" in policy and "fair" not in policy


def test_each_mode_and_the_antennas_are_described():
    results = imagined("transmission-modes")
    assert "sends from 4 antennas, and a handset receives on 2" in describe_setting(
        results, points(results)
    )
    said = dict(describe_policies(points(results))[0])
    assert "transmit diversity" in said["diversity"] and "forms a beam" in said["beamforming"]
    assert "with a subband precoder, on one or two layers" in said["closed-loop"]


def test_what_a_sweep_varies_is_never_stated_as_fixed():
    sweep = {
        "antennas.receive": [1, 2],
        "users.count": [3, 8],
        "users.speed_kph": [30, 250],
        "users.profile": [{"delays_ns": [0, 500], "powers_db": [0, -3]}, "eva"],
        "policies.0.csi": ["Learned", "predicted"],
    }
    results = imagined(scenario(None, TWO, sweep=sweep))
    text, said = describe_setting(results, points(results)), ideals(results)
    assert "3 to 8 users at 30 to 250 km/h" in text and "custom fading or EVA fading" in text
    assert said["One antenna"].endswith("This holds in part of the sweep.")
    assert said["Told statistics"].endswith("This holds for a in part of the sweep.")
    assert "This holds" not in said["Rayleigh fading"]
    entries, shared = describe_policies(points(results))
    assert (
        "that it learns (order 16) or predicts" in entries[0].text
        and "proportional fairness" in shared
    )


def test_a_difference_is_real_only_if_its_interval_excludes_zero():
    # Student's t is 4.303 for two degrees of freedom, so the half-width is 0.248 Mbit/s.
    assert "b has higher cell throughput (+0.30 ± 0.25 Mbit/s)" in verdict([[2e5, 3e5, 4e5]])
    assert "b has lower cell throughput (-0.30 ± 0.25 Mbit/s)" in verdict([[-2e5, -3e5, -4e5]])
    assert "No policy is shown to differ from a" in verdict([[1e5, 2e5, 3e5]])
    assert "could be chance" in verdict([[9e6]])
    assert "only one policy" in verdict([[0, 0]], TWO[:1])


def test_a_sweep_counts_the_points_that_go_each_way():
    up, down, level = [2e5, 3e5, 4e5], [-2e5, -3e5, -4e5], [-1e5, 0, 1e5]
    text = verdict([down, up, level, up])
    assert "b has higher cell throughput (at 2 of 4 points, but lower at 1)" in text


def test_a_folder_of_the_first_release_is_described():
    results = lte_sim.load(ROOT / "tests" / "format-1")
    text = describe_setting(results, points(results))
    assert "2 users at 30 to 120 km/h in one cell, on 2 resource blocks" in text
    assert "uses the weight rule rule.py:weigh" in describe_policies(points(results))[0][0].text
    assert {"One antenna", "Unquantised reports"} <= set(ideals(results))


def test_a_python_object_is_named_and_not_taken_for_the_default():
    def hold(reports):
        return reports.history[[0] * len(reports.ages_s)]

    results = run(policy={"csi": hold}, duration_s=0.002)
    assert "hold>" in describe_policies(points(results))[0][0].text
    assert "Told statistics" not in ideals(results)
