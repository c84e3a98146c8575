"""Scenario files as people save them, and the messages that their mistakes get."""

import codecs

import pytest

from lte_sim import InputError, Scenario

from helpers import scenario

TEXT = (
    '# Café\nduration_s = 0.5\n[[users]]\ncount = 7\nprofile = "VehA"\n[[policies]]\nname = "é"\n'
)


def read(tmp_path, data):
    path = tmp_path / "cell.toml"
    path.write_bytes(data if isinstance(data, bytes) else data.encode())
    return Scenario(path).to_dict()


def message(source, overrides=None):
    with pytest.raises(InputError) as refusal:
        Scenario(source, overrides)
    return str(refusal.value)


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.encode("utf-16-le"),
        TEXT.encode("cp1252"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace("VehA", "veh-a"),
        TEXT.replace("VehA", "Vehicular A"),
        TEXT.replace("7", "7.0"),
    ],
)
def test_variants_read_the_same(tmp_path, data):
    assert read(tmp_path, data) == read(tmp_path, TEXT)


def test_a_guessed_code_page_gets_a_warning_only_where_a_value_depends_on_it(tmp_path):
    def warnings(text, encoding):
        (tmp_path / "cell.toml").write_bytes(text.encode(encoding))
        return Scenario(tmp_path / "cell.toml").warnings

    (warning,) = warnings(TEXT.replace("é", "ж"), "cp1251")
    assert warning.startswith("line 7: the file is not UTF-8") and warning.endswith('name = "æ"')
    assert warnings(TEXT.replace('"é"', '"a"  # é'), "cp1252") == warnings(TEXT, "utf-16") == []


def test_all_mistakes_are_listed_at_once_with_file_place_and_cause(tmp_path):
    path = tmp_path / "cell.toml"
    path.write_text(
        "duration_s = 0,5\n[carrier]\nfrequency_ghz = 2.6e9\nseed = 1\n[[users]]\nsped_kph = 3\n"
        'profile = \u201cEVA\u201d\ncount = "2"\n[[policies]]\nname = "a"\nallocator = "daul"\n'
        '[[policies]]\nname = "a"\ncsi = stale\n',
        encoding="utf-8",
    )
    text = message(path)
    for part in (
        f"{path} has 9 mistakes",
        "line 1: a decimal comma",
        "line 7: a curly quote",
        "line 14: text needs quotes",
        "carrier.frequency_ghz: must be a number from 0.1 to 100 GHz",
        "carrier.seed: unknown key here; it belongs at the top",
        "users.0.sped_kph: unknown key; did you mean speed_kph?",
        "users.0.count: must be a whole number",
        "did you mean 'dual'?",
        "'a' is used 2 times",
    ):
        assert part in text


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({"duration_s": float("nan")}, "duration_s: must be a number"),
        ({"duration_s": 1e-5}, "at least one decision"),
        ({"duration_s": 1e6}, "to 3600 s"),
        ({"warmup_s": 5}, "below duration_s"),
        ({"users.count": 1.5}, "whole number"),
        ({"users.count": True}, "whole number"),
        ({"users.speed": 3}, "did you mean speed_kph"),
        ({"users": [{"count": 600}] * 2}, "at most 1000"),
        ({"users": []}, "[[users]]"),
        ({"users": {"count": 1}}, "[[users]]"),
        ({"users.3.count": 1}, "no number 3"),
        ({"users.join_s": 5}, "nobody is in the cell"),
        ({"users.snr_db": 10, "users.random_drop": True}, "only one of"),
        ({"users.traffic": "constant"}, "rate_kbps: is required"),
        ({"users.snr_file": "absent.csv"}, "cannot read"),
        ({"users.profile": {"delays_ns": [0, 1], "powers_db": [0]}}, "for each delay"),
        ({"carrier": 3}, "must be a table"),
        ({"link.model": "transport-block"}, 'numerology = "lte"'),
        ({"policies": [{}]}, "name: is required"),
        ({"baseline": "q"}, "one of the policies"),
        ({"replications": 1000, "sweep.seed": list(range(101))}, "limit is 100,000"),
        ({"sweep": {f"k{i}": [1, 2] for i in range(60)}}, "limit is 100,000"),
        ({"duration_s": 3600, "log.trace": True}, "trace_duration_ms"),
        ({"sweep.seed": [1, 1.0]}, "twice"),
        ({"sweep.seed": []}, "at least one value"),
        ({"sweep.replications": [1, 2]}, "cannot be swept"),
        ({"sweep.users.speed_kph": [3, -1]}, "users.0.speed_kph: must be"),
        ({"sweep.policies.alpha": [1, 3]}, "has no effect"),
    ],
)
def test_a_refusal_names_its_cause(overrides, cause):
    assert cause in message(scenario(), overrides)


def test_files_that_are_too_large_or_not_text_are_refused(tmp_path):
    for data, cause in (
        (b"#" * 1_000_001, "limit of 1 MB"),
        (b"PK\3\4\x14\0\0\0\0\0abc", "not a text file"),
    ):
        with pytest.raises(InputError, match=cause):
            read(tmp_path, data)
    assert "did you mean highway?" in message("hihgway")


def test_checking_a_plug_in_does_not_run_it(tmp_path):
    (tmp_path / "rule.py").write_text("raise SystemExit\ndef Rule(view): ...\n")
    assert Scenario(scenario(None, {"weights": f"{tmp_path}/rule.py:Rule"})).warnings == []
    assert "did you mean Rule?" in message(scenario(None, {"weights": f"{tmp_path}/rule.py:rule"}))


def test_files_are_found_beside_the_scenario_and_an_overrides_where_it_was_typed(
    tmp_path, monkeypatch
):
    (tmp_path / "cell").mkdir()
    for folder, snr_db in ((tmp_path, 1), (tmp_path / "cell", 2)):
        (folder / "a.csv").write_text(f"time_s,snr_db\n0,{snr_db}")
    (tmp_path / "cell/s.toml").write_text(TEXT.replace("count = 7", 'snr_file = "a.csv"'), "utf-8")
    monkeypatch.chdir(tmp_path)
    assert Scenario("cell/s.toml").inputs["a.csv"].endswith("2")
    assert Scenario("cell/s.toml", {"users.snr_file": "a.csv"}).inputs["a.csv"].endswith("1")


def test_overrides_reach_every_group_or_one():
    changes = {"users.speed_kph": 30, "users.1.speed_kph": 3}
    users = Scenario("lte-120kph", changes).to_dict()["users"]
    assert [group["speed_kph"] for group in users] == [30, 3, 30]


def test_a_key_set_on_every_policy_need_apply_to_only_one():
    policies = [{"name": "a"}, {"name": "b", "weights": "alpha-fair"}]
    assert Scenario(scenario(None, policies, sweep={"policies.alpha": [1, 3]})).warnings == []


def test_a_key_that_an_override_leaves_idle_gets_a_warning():
    (warning,) = Scenario(
        scenario(None, {"method": "exact"}), {"policies.allocator": "equal-power"}
    ).warnings
    assert "method: has no effect" in warning


@pytest.mark.parametrize(
    ("overrides", "left_out"),
    [
        ({"users.profile": "VehB"}, "inter-symbol interference"),
        ({"csi.pilot_spacing_symbols": 50}, "too sparse"),
        ({"carrier.frequency_ghz": 28, "csi.pilot_spacing_symbols": 2}, "inter-carrier"),
    ],
)
def test_a_warning_says_what_the_model_leaves_out(overrides, left_out):
    (warning,) = Scenario(scenario(), overrides).warnings
    assert left_out in warning


def test_an_override_pins_a_swept_key_or_is_refused():
    source = scenario([{}, {}], sweep={"users.speed_kph": [3, 30], "seed": [1, 2]})
    pinned = Scenario(source, {"users.speed_kph": 250}).to_dict()["sweep"]
    assert pinned == {"users.speed_kph": [250], "seed": [1, 2]}
    with pytest.raises(InputError, match="would be undone by the sweep"):
        Scenario(source, {"users.1.speed_kph": 250})


@pytest.mark.parametrize(
    "key", ["seed", "users.speed_kph", "users.0.speed_kph", "csi", "csi.predictor_order"]
)
def test_none_restores_a_default_whether_the_key_was_written_or_not(key):
    plain = Scenario(scenario()).to_dict()
    written = Scenario(scenario(), {key: {"predictor_order": 2} if key == "csi" else 2})
    assert written.to_dict() != plain
    assert Scenario(written, {key: None}).to_dict() == plain
    assert Scenario(scenario(), {key: None}).to_dict() == plain


@pytest.mark.parametrize("key", ["users.speed_kph", "sweep.users.speed_kph"])
def test_unsetting_a_swept_key_ends_its_sweep(key):
    source = scenario(sweep={"users": {"speed_kph": [3, 30]}, "seed": [1, 2]})
    assert Scenario(source, {key: None}).to_dict()["sweep"] == {"seed": [1, 2]}


def test_unsetting_a_misspelt_or_required_key_is_refused():
    assert "did you mean speed_kph?" in message(scenario(), {"users.sped_kph": None})
    assert "name: is required" in message(scenario(), {"policies.name": None})
    assert "is not swept" in message(scenario(), {"sweep.seed": None})


def test_a_warning_is_given_once_for_all_groups_and_only_if_it_is_true():
    groups, sparse = [{"speed_kph": 120 + 10 * i} for i in range(6)], {"pilot_spacing_symbols": 50}
    (warning,) = Scenario(scenario(groups, csi=sparse)).warnings
    assert warning.startswith("users.0.speed_kph") and warning.endswith("speed_kph; and 2 more")
    assert Scenario(scenario(groups, {"csi": "stale"}, csi=sparse)).warnings == []
