import json
import shutil
import sys
from types import SimpleNamespace

import pandas as pd
import pytest
from scipy import stats

import lte_sim
from lte_sim import InputError, SimulationWarning
from lte_sim.report.study_facts import first_settings

from helpers import ROOT, quietly, run, scenario

TWO = [{"name": "a"}, {"name": "b", "csi": "stale"}]
FORMAT_1 = ROOT / "tests" / "format-1"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    sweep = {"users.speed_kph": [3, 120.5], "users.profile": ["VehA", "flat"]}
    quietly(scenario(None, TWO, replications=3, sweep=sweep), folder)
    return folder


def test_pandas_alone_opens_every_table_and_swept_keys_are_columns(study):
    results = lte_sim.load(study)
    pd.testing.assert_frame_equal(pd.read_csv(study / "summary.csv"), results.summary)
    for table in ("timeline", "solver", "users"):
        pd.testing.assert_frame_equal(pd.read_parquet(study / table), getattr(results, table))
        assert set(getattr(results, table)["users.speed_kph"]) == {3, 120.5}
    assert len(results.summary) == 24 and results.complete


def test_a_sweep_point_is_the_scenario_with_those_values(study):
    point = lte_sim.load(study, where={"users.speed_kph": 120.5, "users.profile": "flat"})
    alone = run({"count": 2, "speed_kph": 120.5, "profile": "flat"}, TWO, replications=3)
    assert list(point.summary.cell_throughput_bps) == list(alone.summary.cell_throughput_bps)


def test_loading_a_selection_reads_no_other_run(study, tmp_path):
    copy = shutil.copytree(study, tmp_path / "copy")
    next((copy / "timeline").glob("*-000-*")).write_bytes(b"spoilt")
    timeline = lte_sim.load(copy, where={"policy": "b"}, columns=["weight"]).timeline
    assert set(timeline.policy) == {"b"} and "weight" in timeline and "sinr_db" not in timeline
    with pytest.raises(InputError, match="delete it, and run again"):
        len(lte_sim.load(copy).timeline)


def test_a_wrong_selection_is_named(study):
    for options, cause in (({"where": {"policy": "z"}}, "'z'"), ({"columns": ["wait"]}, "'wait'")):
        with pytest.raises(InputError, match=cause):
            lte_sim.load(study, **options)
    with pytest.raises(InputError, match=r"log\.trace = true"):
        len(lte_sim.load(study).trace)


def test_intervals_are_students_and_differences_are_paired():
    results = run(None, TWO, replications=5, baseline="b")
    a, b = results.summary.cell_throughput_bps.to_numpy().reshape(2, 5)
    row = results.compare().iloc[0]
    for centre, half_width, test in (
        (row["mean"], row.ci95, stats.ttest_1samp(a, 0)),
        (row.difference, row.difference_ci95, stats.ttest_rel(a, b)),
    ):
        assert (centre - half_width, centre + half_width) == pytest.approx(
            test.confidence_interval()
        )
    assert run(None, TWO).compare().ci95.isna().all()


def test_a_name_like_a_formula_is_text_in_a_spreadsheet_and_no_part_of_a_path(tmp_path):
    results = quietly(scenario(None, {"name": "=1+1/../x"}), tmp_path)
    assert pd.read_csv(tmp_path / "summary.csv").policy[0] == "'=1+1/../x"
    assert results.summary.policy[0] == results.timeline.policy[0] == "=1+1/../x"


def test_a_temporary_result_folder_lasts_as_long_as_its_results():
    part = run(None, TWO).select({"policy": "a"})
    folder = part.folder
    assert len(part.timeline) > 0
    del part
    assert not folder.exists()


def test_results_notice_when_their_folder_holds_another_study(tmp_path):
    first = quietly(scenario(), tmp_path)
    quietly(scenario(seed=1), tmp_path, overwrite=True)
    with pytest.raises(InputError, match="another study"):
        len(first.timeline)


@pytest.mark.long
def test_a_format_1_folder_opens_whole_and_gets_a_report(tmp_path):
    results = lte_sim.load(shutil.copytree(FORMAT_1, tmp_path / "old"))
    assert results.manifest["log_format"] == 1 and results.complete
    for table in ("timeline", "solver", "users", "packets", "trace"):
        pd.testing.assert_frame_equal(getattr(results, table), pd.read_parquet(FORMAT_1 / table))
    pd.testing.assert_frame_equal(results.summary, pd.read_csv(FORMAT_1 / "summary.csv"))
    assert "Allocation map" in lte_sim.write_report(results).read_text(encoding="utf-8")


def test_a_format_1_manifest_still_runs_and_gives_the_same_columns():
    old, new = lte_sim.load(FORMAT_1), quietly(FORMAT_1 / "manifest.json")
    for table in ("summary", "timeline", "solver", "users", "packets", "trace"):
        assert set(getattr(old, table)) <= set(getattr(new, table))
    # The Doppler filter is a square root of a spectrum, so libraries that round differently at
    # 1e-16 differ by 1e-8 in the channel.
    pd.testing.assert_series_equal(old.trace.h_re, new.trace.h_re, rtol=0, atol=1e-7)


def test_a_later_format_and_a_missing_run_are_reported(study, tmp_path):
    copy = shutil.copytree(study, tmp_path / "copy")
    next((copy / "solver").iterdir()).unlink()
    with pytest.warns(SimulationWarning, match="23 of 24"):
        assert not lte_sim.load(copy).complete
    (copy / "manifest.json").write_text(json.dumps({"log_format": 2, "scenario": {}}))
    with pytest.raises(InputError, match="upgrade"):
        lte_sim.load(copy)


@pytest.mark.long
def test_the_cell_edge_pools_the_users_of_all_replications():
    users = [{"count": 5, "random_drop": True}, {"join_s": 1}]
    results = run(users, TWO, replications=12, baseline="b")
    edge = results.users.groupby("policy").throughput_bps.quantile(0.05)
    row = results.compare("cell_edge_bps").iloc[0]
    assert (row["mean"], row.difference) == pytest.approx((edge.a, edge.a - edge.b))
    assert row.difference_ci95 < row.ci95


def test_harq_metrics_are_nan_on_a_link_without_harq():
    sweep = {"link.model": ["discrete", "transport-block"]}
    summary = run(model="discrete", sweep=sweep).summary
    assert list(summary.retransmissions_per_block.isna()) == [True, False]


@pytest.mark.long
def test_a_networks_folder_of_release_0_2_opens_whole(tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "format-1-network", tmp_path / "old")
    results = lte_sim.load(folder)
    assert results.complete and results.manifest["versions"]["lte_sim"] == "0.2.0"
    pd.testing.assert_frame_equal(results.summary, pd.read_csv(folder / "summary.csv"))
    for table in ("timeline", "solver", "users", "packets", "handovers", "blocks"):
        assert len(getattr(results, table))
        pd.testing.assert_frame_equal(getattr(results, table), pd.read_parquet(folder / table))
    assert "Throughput around a handover" in lte_sim.write_report(results).read_text("utf-8")
    assert len(quietly(folder / "manifest.json").handovers) == len(results.handovers)


@pytest.mark.long
def test_a_folder_of_release_0_3_with_layers_and_a_promise_opens_whole(tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "format-1-layers", tmp_path / "old")
    results = lte_sim.load(folder)
    assert results.complete and results.manifest["versions"]["lte_sim"] == "0.3.0"
    pd.testing.assert_frame_equal(results.summary, pd.read_csv(folder / "summary.csv"))
    for table in ("timeline", "solver", "users", "packets", "blocks"):
        pd.testing.assert_frame_equal(getattr(results, table), pd.read_parquet(folder / table))
    assert results.blocks["rank"].max() == 2 and results.users.promised_bps.max() == 1.5e6
    assert "promise" in lte_sim.write_report(results).read_text("utf-8")
    assert len(quietly(folder / "manifest.json").timeline) == len(results.timeline)


def test_a_notebook_shows_summaries_and_progress_with_names_as_text(monkeypatch):
    updates = []
    handle = SimpleNamespace(update=lambda bundle, raw: updates.append(bundle["text/plain"]))
    ipython = SimpleNamespace(
        get_ipython=lambda: SimpleNamespace(kernel=1),
        display=SimpleNamespace(display=lambda bundle, **options: handle),
    )
    checked = lte_sim.Scenario(scenario(None, [{"name": "<i>a"}, {"name": "b", "csi": "stale"}]))
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "IPython", ipython)
        results = quietly(checked)
    assert (updates[0], updates[-1]) == ("0 of 2 runs", "2 of 2 runs")
    mbps = f"{results.summary.cell_throughput_bps[0] / 1e6:.2f}"
    for shown, fact in ((checked, "289.1 Hz"), (results, f"<td>{mbps}</td>")):
        page = shown._repr_html_()
        assert fact in page and "&lt;i&gt;a" in page and "<i>" not in page


@pytest.mark.long
def test_a_folder_of_release_0_4_opens_whole_and_is_described_as_it_ran(tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "format-1-nr", tmp_path / "old")
    results = lte_sim.load(folder)
    assert results.complete and results.manifest["versions"]["lte_sim"] == "0.4.0"
    pd.testing.assert_frame_equal(results.summary, pd.read_csv(folder / "summary.csv"))
    for table in ("timeline", "solver", "users", "packets", "blocks", "handovers", "forecasts"):
        pd.testing.assert_frame_equal(getattr(results, table), pd.read_parquet(folder / table))
    page = lte_sim.write_report(results).read_text("utf-8")
    for fact in ("2 cells (2 masts)", "No RLC", "rule before 0.6", "not the published OLLA"):
        assert fact in page
    settings = first_settings(results)
    assert [(group.rlc, group.drives) for group in settings.users] == [("none", True)] * 2
