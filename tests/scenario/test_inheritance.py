"""`extends` and `[policy_defaults]`."""

import json

import pytest

from lte_sim import InputError, Scenario

from helpers import command, quietly

TWO = """extends = "plain-lte"
duration_s = 0.5
[[policies]]
name = "round-robin"
allocator = "time-round-robin"
[[policies]]
name = "pf"
"""
PLAIN = {"extends": "plain-lte"}


def test_tables_merge_and_groups_replace():
    own = {"carrier": {"bandwidth_mhz": 3}, "users": [{}], "policy_defaults": {"csi": "learned"}}
    checked = Scenario(PLAIN | own | {"policies": [{"name": "a"}, {"name": "b", "csi": "none"}]})
    keys = checked.to_dict()
    assert (keys["carrier"]["numerology"], keys["carrier"]["bandwidth_mhz"]) == ("lte", 3)
    assert keys["users"][0]["profile"] == "VehA" and checked.warnings == []
    assert [(p["csi"], p["rate_control"]) for p in keys["policies"]] == [
        ("learned", "olla"),
        ("none", "olla"),
    ]
    assert Scenario(keys).to_dict() == keys and not {"extends", "policy_defaults"} & keys.keys()


def test_a_sweep_is_replaced_and_a_baseline_goes_with_its_policies():
    own = {"sweep": {"seed": [1, 2]}, "policies": [{"name": "mine"}]}
    keys = Scenario({"extends": "transmission-modes"} | own).to_dict()
    assert keys["sweep"] == own["sweep"] and "baseline" not in keys


def test_an_inherited_sweep_does_not_undo_the_files_own_value():
    for group, swept in (({"count": 2}, ["users.speed_kph"]), ({"speed_kph": 77}, [])):
        assert list(Scenario({"extends": "transmission-modes", "users": [group]}).sweep) == swept


def test_a_key_from_elsewhere_may_be_idle_but_ones_own_may_not():
    per_symbol = {"link": {"model": "discrete"}, "policy_defaults": {"transmission": "diversity"}}
    assert Scenario(Scenario(PLAIN | per_symbol).to_dict()).base.link.model == "discrete"
    policies = [{"name": "a"}, {"name": "b", "rate_control": "expected"}]
    shared = PLAIN | {"policy_defaults": {"target_error_rate": 0.3}}
    assert Scenario(shared | {"policies": policies}).base.policies[0].target_error_rate == 0.3
    with pytest.raises(InputError, match="target_error_rate: has no effect"):
        Scenario(shared | {"policies": policies[1:]})


def test_overrides_reach_the_defaults_and_keep_what_was_idle():
    stream = {"users.traffic": "voip", "policy_defaults.csi": "learned"}
    settings = Scenario(Scenario("plain-lte"), stream).base
    assert settings.link.processing_ms == 2.5
    assert [policy.csi for policy in settings.policies] == ["learned", "learned", "none"]


def test_a_files_paths_stay_its_own_and_the_manifest_stands_alone(tmp_path):
    (tmp_path / "base").mkdir()
    (tmp_path / "base" / "snr.csv").write_text("time_s,snr_db\n0,7\n9,7\n")
    (tmp_path / "base" / "rule.py").write_text("def equal(view):\n    return view.weights\n")
    base = 'users = [{snr_file = "snr.csv"}]\npolicy_defaults = {weights = "rule.py:equal"}'
    (tmp_path / "base" / "cell.toml").write_text(base)
    (tmp_path / "mine.toml").write_text(
        'extends = "base/cell.toml"\nduration_s = 0.002\npolicies = [{name = "p"}]'
    )
    assert set(quietly(tmp_path / "mine.toml", tmp_path / "out").timeline.sinr_db) == {7}
    (tmp_path / "base").rename(tmp_path / "gone")
    manifest = tmp_path / "out" / "manifest.json"
    assert "extends" not in json.loads(manifest.read_text())["scenario"]
    assert set(quietly(manifest).timeline.sinr_db) == {7}


def test_a_circle_of_files_is_refused(tmp_path):
    (tmp_path / "a.toml").write_text('extends = "b.toml"')
    (tmp_path / "b.toml").write_text('extends = "a.toml"')
    with pytest.raises(InputError, match=r"circle: a\.toml extends b\.toml extends a\.toml"):
        Scenario(tmp_path / "a.toml")


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"extends": "plain-let"}, "did you mean plain-lte"),
        ({"extends": ["paper"]}, "must name one"),
        ({"policy_defaults": {"name": "x"}}, r"policy_defaults\.name: cannot be shared"),
        ({"policy_defaults": {"cis": "none"}}, r"policy_defaults\.cis: unknown key"),
        ({"policy_defaults": {"csi": "fresh"}}, r"^scenario: policy_defaults\.csi: must be"),
        ({"policy_defaults": [{}]}, "must be a table"),
        ({"sweep": {"policy_defaults.csi": ["none"]}}, "cannot be swept"),
    ],
)
def test_mistakes_are_named(keys, cause):
    with pytest.raises(InputError, match=cause):
        Scenario(PLAIN | keys)


@pytest.mark.long
def test_a_study_in_ten_lines_prints_its_answer_in_under_forty(tmp_path):
    (tmp_path / "two.toml").write_text(TWO)
    short, long = (
        command("run", "two.toml", "--jobs", 1, *flag, cwd=tmp_path) for flag in ([], ["--all"])
    )
    assert len((short.stdout + short.stderr).splitlines()) < 40 and "Jain" in short.stdout
    assert "Error rate" in long.stdout and "Error rate" not in short.stdout


@pytest.mark.parametrize("name", ["motorway", "plain-lte"])
def test_policies_that_an_override_puts_in_take_the_scenarios_defaults(name):
    mine = {"policies": [{"name": "mine"}], "baseline": None}
    assert Scenario(name, mine).base.policies[0].allocator == "equal-power"
