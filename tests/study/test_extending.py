"""A study that grows is the study that was run whole, or else it is refused."""

import pandas as pd
import pytest

import lte_sim
from lte_sim import InputError, RunError

import recipes
from helpers import assert_same, quietly, scenario

FIRST = {"name": "a", "allocator": "equal-power"}
READER = """
import numpy as np
{at_import}

def rate(view, user, power):
    {at_run}
    return np.full(view.users.size, MCS)
"""
LOADING = 'MCS = int(np.loadtxt("trained.txt"))'


@pytest.mark.parametrize("model", ["capacity", "discrete", "transport-block"])
@pytest.mark.parametrize(
    "added",
    [
        {"csi": "stale", "feedback": "wideband-cqi"},
        {"csi": "perfect", "weights": "guaranteed-rate"},
    ],
    ids=str,
)
def test_an_added_policy_gives_the_tables_of_the_whole_study(tmp_path, model, added):
    both = scenario(None, [FIRST, FIRST | added | {"name": "b"}], model)
    quietly(both | {"policies": [FIRST]}, tmp_path / "grown")
    assert_same(quietly(both, tmp_path / "grown"), quietly(both, tmp_path / "whole"))
    grown, whole = tmp_path / "grown", tmp_path / "whole"
    assert (grown / "summary.csv").read_text() == (whole / "summary.csv").read_text()
    for table in ("timeline", "users", "subwindows"):
        pd.testing.assert_frame_equal(*(pd.read_parquet(f / table) for f in (grown, whole)))


@pytest.fixture
def trained(tmp_path, monkeypatch):
    """Makes a scenario whose rate control reads its MCS from trained.txt."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "trained.txt").write_text("5")

    def make(at_import="", at_run=""):
        (tmp_path / "own.py").write_text(READER.format(at_import=at_import, at_run=at_run))
        policy = FIRST | {"csi": "perfect", "rate_control": "own.py:rate"}
        user = {"profile": "awgn", "snr_db": 30}
        return scenario(user, policy, "transport-block", duration_s=0.005, replications=2)

    return make


@pytest.mark.long
@pytest.mark.parametrize(("when", "jobs"), [("at_import", 1), ("at_run", 1), ("at_import", 2)])
def test_a_study_is_not_resumed_once_its_plug_ins_data_have_changed(trained, tmp_path, when, jobs):
    source = trained(**{when: LOADING})
    quietly(source, "out", jobs=jobs)
    assert len(quietly(source | {"replications": 3}, "out").summary) == 3
    (tmp_path / "trained.txt").write_text("20")
    for replications in (2, 4):
        with pytest.raises(InputError, match=r"trained\.txt, which its own code read, has changed"):
            quietly(source | {"replications": replications}, "out")
    assert set(lte_sim.load("out").summary.mcs) == {5}
    assert set(quietly(source, "out", overwrite=True).summary.mcs) == {20}
    (tmp_path / "trained.txt").unlink()
    with pytest.raises(InputError, match=r"trained\.txt.*is not there"):
        quietly(source, "out")


def test_data_that_change_while_a_study_runs_fail_the_later_runs(trained, tmp_path):
    replace = "import os\nif os.path.exists('new.txt'): os.replace('new.txt', 'trained.txt')"
    (tmp_path / "new.txt").write_text("20")
    with pytest.raises(RunError, match=r"trained\.txt.*differs from earlier runs"):
        quietly(trained(f"{LOADING}\n{replace}"), "out")
    with pytest.warns(lte_sim.SimulationWarning, match="1 of 2"):
        assert list(lte_sim.load("out").summary.mcs) == [5]


def test_a_plug_ins_own_log_and_its_libraries_are_not_its_data(trained):
    logging = "open('log.txt', 'a').write('x'); open('log.txt').read()"
    source = trained("import tabnanny\nMCS = 3", logging)
    quietly(source, "out")
    records = quietly(source | {"replications": 3}, "out")._records.values()
    assert [record["data_files"] for record in records] == [{}] * 3


@pytest.mark.parametrize("swept", ["policies.csi", "policies.0.csi"])
def test_an_inherited_sweep_loses_to_the_childs_policy_defaults(tmp_path, swept):
    (tmp_path / "parent.toml").write_text(
        f'extends = "plain-lte"\npolicies = [{{ name = "a" }}]\n'
        f'sweep = {{ "{swept}" = ["stale", "none"], seed = [1, 2] }}'
    )
    (tmp_path / "child.toml").write_text(
        'extends = "parent.toml"\npolicy_defaults = { csi = "perfect" }'
    )
    for checked in (
        lte_sim.Scenario(tmp_path / "child.toml"),
        lte_sim.Scenario(tmp_path / "parent.toml", {"policy_defaults.csi": "perfect"}),
    ):
        assert [checked.settings(n).policies[0].csi for n in range(2)] == ["perfect"] * 2
        assert checked.point_count == 2


def test_a_policy_named_like_a_missing_value_reads_back_as_itself(tmp_path):
    names = ["NA", "None", "nan", "007"]
    policies = [{"name": name, "window_ms": 10 + i} for i, name in enumerate(names)]
    quietly(scenario(None, policies, replications=2), tmp_path)
    results = lte_sim.load(tmp_path)
    for table in (
        results.summary,
        results.users,
        results.compare(),
        recipes.read_summary(tmp_path),
    ):
        assert list(table.policy.unique()) == names
    assert set(recipes.policy_means(tmp_path).index) == set(names)
