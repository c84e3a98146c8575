"""The search for the most load, against a closed form and a dense sweep."""

import math
import warnings

import numpy as np
import pandas as pd
import pytest

import lte_sim
from lte_sim import InputError, SimulationWarning
from lte_sim.study import boundary
from lte_sim.study.boundary import Excess, candidate_loads

from helpers import command, quietly, scenario

# MCS 9 on six resource blocks carries 936 bits in each subframe.
FIXED = {"csi": "none", "allocator": "equal-power", "rate_control": "fixed", "mcs": 9}
STREAM = {"traffic": "constant", "rate_kbps": 100, "packet_bytes": 117, "deadline_ms": 30}
STILL = STREAM | {"profile": "awgn", "snr_db": 20}
KEYS = {"duration_s": 1.2, "warmup_s": 0.4, "log": {"interval_ms": 400}}
PIPE = scenario(STILL, FIXED, "transport-block", alike=True, replications=2, **KEYS)


def search(source, *arguments, **options):
    with warnings.catch_warnings(
        record=True, action="always", category=SimulationWarning
    ) as caught:
        table = lte_sim.max_load(source, *arguments, jobs=1, **options)
    return table, " ".join(str(each.message) for each in caught)


@pytest.mark.long
def test_it_finds_the_rate_and_the_users_that_a_pipe_holds():
    rate, _ = search(PIPE, "users.rate_kbps", 300, 1500, at_most=0.1)
    count, _ = search(PIPE, "users.count", 1, 30, at_most=0.02)
    assert list(count) == ["policy", "load", "load_low", "load_high"]
    assert count.load[0] == 9 and rate.load[0] == pytest.approx(936, abs=60)


@pytest.mark.long
def test_it_agrees_with_a_dense_sweep_on_half_of_the_runs(tmp_path):
    policy = {"csi": "none", "allocator": "deadline"}
    users = STREAM | {"count": 3, "packet_bytes": 60, "deadline_ms": 5}
    source = scenario(
        users, policy, "transport-block", replications=3, **KEYS | {"duration_s": 0.9}
    )
    found, _ = search(source, "users.rate_kbps", 100, 900, at_most=0.05, out=tmp_path)
    loads = np.linspace(100, 900, 33).tolist()
    dense = quietly(source | {"sweep": {"users.rate_kbps": loads}})
    assert len(list(tmp_path.glob("runs/*"))) < len(dense.summary) / 2
    rates = dense.summary.groupby("users.rate_kbps").deadline_miss_rate.mean()
    last, own = rates[rates <= 0.05].index.max(), found.iloc[0]
    assert own.load_low <= own.load <= own.load_high and last - 25 <= own.load <= last + 25


@pytest.mark.long
@pytest.mark.parametrize(("low", "high"), [(50, 20_000), (900, 1000), (1, 2000)])
def test_the_answer_does_not_depend_on_the_range(low, high):
    source = PIPE | {"users": [STILL | {"packet_bytes": 1170}], "duration_s": 2}
    found, _ = search(source, "users.rate_kbps", low, high, at_most=0.01)
    assert 900 < found.load_low[0] <= found.load[0] < found.load_high[0] < 970


@pytest.mark.parametrize("is_whole", [False, True])
def test_the_search_brackets_a_known_curve_whatever_its_range_and_noise(is_whole):
    random = np.random.default_rng(0)
    for _ in range(200):
        truth, noise = 10 ** random.uniform(0.5, 2.9), random.choice([0, 0.01, 0.2])
        low, high = truth / 10 ** random.uniform(0.2, 3), truth * 10 ** random.uniform(0.2, 3)
        loads = candidate_loads(low * random.choice([-1, 0, 1]), high, is_whole)
        steps, found, tried = boundary.search(loads), None, 0
        with pytest.raises(StopIteration) as stop:
            while True:
                wanted = steps.send(found).loads
                gaps, tried = [load / truth - 1 for load in wanted], tried + len(wanted)
                excesses = (Excess(gap, gap - noise, gap + noise) for gap in gaps)
                found = dict(zip(wanted, excesses, strict=True))
        load, lowest, highest = boundary.boundary(stop.value.value, loads)
        answer = math.floor(truth) if is_whole else truth
        assert lowest <= answer <= highest and tried < 35
        assert highest - lowest <= (3.5 * noise + 0.021) * truth + is_whole
        assert load == pytest.approx(answer, rel=noise / 3 + 1e-9, abs=is_whole * noise * 5)


@pytest.mark.long
def test_a_load_whose_queues_still_grow_is_not_accepted_though_nothing_misses_yet():
    source = PIPE | {"users": [STILL | {"deadline_ms": 5000}]}
    assert quietly(source, overrides={"users.count": 20}).summary.deadline_miss_rate.max() == 0
    found, _ = search(source, "users.count", 2, 50, at_most=0.01)
    assert list(found.iloc[0, 1:]) == [9, 9, 9]


@pytest.mark.long
def test_runs_are_lengthened_until_users_can_be_judged():
    found, text = search(PIPE, "users.count", 7, 12, metric="satisfied_share", at_least=0.5)
    assert found.load[0] == 9 and "lengthened to duration_s = 6 with warmup_s = 2.8" in text


@pytest.mark.long
def test_the_answer_is_saved_and_the_range_can_be_widened_in_its_folder(tmp_path):
    source = PIPE | {"sweep": {"policies.mcs": [5, 9]}}
    narrow, _ = search(source, "users.count", 1, 6, at_most=0.02, out=tmp_path)
    times = {path: path.stat().st_mtime_ns for path in tmp_path.glob("runs/*")}
    wide, _ = search(source, "users.count", 1, 30, at_most=0.02, out=tmp_path)
    assert list(narrow.load) == [5, 6] and list(wide.load) == [5, 9]
    assert all(path.stat().st_mtime_ns == time for path, time in times.items())
    saved = pd.read_csv(tmp_path / "max-load.csv")
    pd.testing.assert_frame_equal(saved[list(wide)], wide)
    assert (saved.key[0], saved.high[0], saved.at_most[0]) == ("users.count", 30, 0.02)
    results = lte_sim.load(tmp_path)
    counts = results.users.groupby(["users.count", "policies.mcs", "replication"]).size()
    assert list(counts) == list(counts.index.get_level_values("users.count"))
    quietly(PIPE, tmp_path, overwrite=True)
    assert not (tmp_path / "max-load.csv").exists() and not list(tmp_path.glob("*/runs/*"))


def test_it_says_when_a_count_applies_to_each_of_several_groups():
    found, text = search(PIPE | {"users": [STILL, STILL]}, "users.count", 1, 9, at_most=0.02)
    assert found.load[0] == 4 and "each of the 2 groups" in text


@pytest.mark.long
def test_it_says_when_the_answer_is_outside_the_range_or_rests_on_few_packets():
    above, text = search(PIPE, "users.count", 1, 3, at_most=0.001)
    assert (above.load[0], above.load_high[0]) == (3, math.inf)
    assert "a larger `high`" in text and "too few packets" in text
    below, text = search(PIPE, "users.count", 14, 16, metric="satisfied_share", at_least=0.9)
    assert math.isnan(below.load[0]) and "a smaller `low`" in text


@pytest.mark.long
def test_a_delay_that_becomes_infinite_is_bracketed_too():
    found, _ = search(PIPE, "users.rate_kbps", 100, 30000, metric="p99_delay_s", at_most=0.01)
    assert 900 < found.load_low[0] <= 936 <= found.load_high[0] < 970


@pytest.mark.long
def test_the_command_resumes(tmp_path):
    quietly(PIPE, tmp_path / "pipe")
    words = "max-load", "pipe/manifest.json", "users.count", 6, 12, "--at-most", 0.02, "--jobs", 1
    first = command(*words, cwd=tmp_path)
    times = {path: path.stat().st_mtime_ns for path in tmp_path.glob("results/*/runs/*")}
    second = command(*words, cwd=tmp_path)
    assert first.returncode == 0 and first.stdout == second.stdout and " 9 " in first.stdout
    assert times and times == {p: p.stat().st_mtime_ns for p in tmp_path.glob("results/*/runs/*")}


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        (("users.count", 1, 9), {}, "one of at_most and at_least"),
        (("users.count", 9, 1), {"at_most": 0.1}, "low must be below high"),
        (("users.count", 1, 9), {"at_most": 5}, "share from 0 to 1"),
        (("users.files_per_s", 1, 9), {"at_most": 0.1}, "has no effect"),
        (
            ("users.count", 1, 9),
            {"at_most": 0.1, "overrides": {"users.deadline_ms": None}},
            "deadline_ms",
        ),
        (("users.cuont", 1, 9), {"at_most": 0.1}, "cuont"),
        (("users.count", 1, 9), {"at_most": 0.1, "metric": "misses"}, "metric"),
    ],
)
def test_a_bad_question_is_refused(arguments, options, cause):
    with pytest.raises(InputError, match=cause):
        search(PIPE, *arguments, **options)


@pytest.mark.long
def test_users_who_cannot_be_judged_neither_hide_failures_nor_pass():
    light = STILL | {"rate_kbps": 10, "join_s": 0.5}
    source = PIPE | {"users": [STILL | {"rate_kbps": 400}, light]}
    options = {"metric": "satisfied_share", "at_least": 0.9}
    failing, text = search(source, "users.0.count", 4, 6, **options)
    assert math.isnan(failing.load[0]) and "does not hold even at 4" in text
    unknown, text = search(source, "users.0.count", 1, 2, **options)
    assert math.isnan(unknown.load[0]) and "no answer: too few packets" in text


@pytest.mark.long
@pytest.mark.parametrize(
    "changes",
    [
        {"sweep": {"warmup_s": [0.3, 0.4]}},
        {"users.leave_s": 1.2},
        {"users.snr_db": None, "users.position_m": [60, 0], "users.speed_kph": 30},
    ],
    ids=str,
)
def test_runs_are_not_lengthened_into_another_cell(changes, tmp_path):
    overrides = changes | {"users.deadline_ms": 5000}
    found, _ = search(PIPE, "users.count", 8, 12, at_most=0.01, overrides=overrides, out=tmp_path)
    assert set(found.load) == {9} and not list(tmp_path.glob("longer-*"))
