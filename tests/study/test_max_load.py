"""The search for the most load, against a closed form and a dense sweep."""

import math
import warnings

import numpy as np
import pytest

import lte_sim
from lte_sim import InputError, SimulationWarning

from helpers import command, quietly, scenario

# MCS 9 on six resource blocks carries 936 bits in each subframe.
FIXED = {"csi": "none", "allocator": "equal-power", "rate_control": "fixed", "mcs": 9}
STREAM = {"traffic": "constant", "rate_kbps": 100, "packet_bytes": 117, "deadline_ms": 30}
STILL = STREAM | {"profile": "awgn", "snr_db": 20}
KEYS = {"duration_s": 1.2, "warmup_s": 0.4, "log": {"interval_ms": 400}}
PIPE = scenario(STILL, FIXED, "transport-block", replications=2, **KEYS)


def search(source, *arguments, **options):
    with warnings.catch_warnings(
        record=True, action="always", category=SimulationWarning
    ) as caught:
        table = lte_sim.max_load(source, *arguments, jobs=1, **options)
    return table, " ".join(str(each.message) for each in caught)


def test_it_finds_the_rate_and_the_users_that_a_pipe_holds():
    rate, _ = search(PIPE, "users.rate_kbps", 300, 1500, at_most=0.1)
    count, _ = search(PIPE, "users.count", 1, 30, at_most=0.02)
    assert list(count) == ["policy", "load", "load_low", "load_high"]
    assert count.load[0] == 9 and rate.load[0] == pytest.approx(936, abs=60)


def test_it_agrees_with_a_dense_sweep_on_a_third_of_the_runs(tmp_path):
    policies = [{"name": csi, "csi": csi, "allocator": "deadline"} for csi in ["none"]]
    users = STREAM | {"count": 3, "packet_bytes": 60, "deadline_ms": 5}
    source = scenario(
        users, policies, "transport-block", replications=3, **KEYS | {"duration_s": 0.6}
    )
    found, _ = search(source, "users.rate_kbps", 100, 900, at_most=0.05, out=tmp_path)
    loads = np.linspace(100, 900, 33).tolist()
    dense = quietly(source | {"sweep": {"users.rate_kbps": loads}})
    assert len(list(tmp_path.glob("runs/*"))) < len(dense.summary) / 3
    rates = dense.summary.groupby(["policy", "users.rate_kbps"]).deadline_miss_rate.mean()
    for own in found.itertuples():
        last = rates[own.policy][rates[own.policy] <= 0.05].index.max()
        assert own.load_low <= own.load <= own.load_high and last <= own.load <= last + 25


def test_it_says_when_the_answer_is_outside_the_range_or_rests_on_few_packets():
    above, text = search(PIPE, "users.count", 1, 3, at_most=0.001)
    assert (above.load[0], above.load_high[0]) == (3, math.inf)
    assert "a larger `high`" in text and "too few packets" in text
    below, text = search(PIPE, "users.count", 14, 16, metric="satisfied_share", at_least=0.9)
    assert math.isnan(below.load[0]) and "a smaller `low`" in text


def test_before_an_infinite_delay_the_interval_spans_the_whole_step():
    found, _ = search(PIPE, "users.rate_kbps", 100, 30000, metric="p99_delay_s", at_most=0.01)
    assert found.load_low[0] == 100 and found.load_high[0] > 936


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
