"""The keys of flows and slices: their defaults, their dotted names and their refusals."""

import numpy as np
import pytest
from scipy import stats

import lte_sim
from lte_sim import InputError, Scenario

from helpers import quietly, run, scenario

BLOCKS = "transport-block"
STREAM = {"traffic": "constant", "rate_kbps": 100, "packet_bytes": 100}
CAR = {"flows": [STREAM | {"name": "safety", "five_qi": 83}, {"traffic": "ftp"}]}
NETWORK = {"sites": 3, "scheduled": "all"}


@pytest.mark.parametrize(
    ("keys", "deadline_s", "reliability"),
    [
        (STREAM | {"five_qi": 85}, 0.003, 0.99999),
        (STREAM | {"five_qi": 2}, 0.13, 0.98),
        (STREAM | {"five_qi": 83, "deadline_ms": 20, "reliability": 0.9}, 0.02, 0.9),
        ({"traffic": "voip", "five_qi": 1}, 0.08, 0.98),
        ({"traffic": "xr", "rate_kbps": 100}, 0.01, 0.99),
        ({"traffic": "ftp", "five_qi": 9}, np.nan, 0.99),
    ],
)
def test_a_class_gives_what_the_flow_does_not_say(keys, deadline_s, reliability):
    (flow,) = run(keys, duration_s=0.002).flows.itertuples()
    assert (flow.deadline_s, flow.reliability) == pytest.approx(
        (deadline_s, reliability), nan_ok=True, abs=1e-12
    )


def test_the_resolved_scenario_is_accepted_back_and_still_follows_its_sweep():
    source = scenario(CAR, model=BLOCKS, slices={"s": {"dedicated_share": 0.1}})
    plain = Scenario(source).to_dict()
    assert Scenario(plain).to_dict() == plain
    assert plain["users"][0]["flows"][1]["rlc"] == "acknowledged"
    swept = Scenario(source | {"sweep": {"users.0.flows.0.five_qi": [83, 3]}}).to_dict()
    flows = quietly(swept).flows.query("flow == 'safety'")
    assert list(flows.reliability) == [0.9999, 0.98]


def test_dotted_keys_reach_one_flow_every_flow_and_a_slice():
    source = scenario([CAR, {}], model=BLOCKS, slices={"s": {"min_share": 0.1}})
    changes = {"users.flows.slice": "s", "users.0.flows.1.priority": 3, "slices.s.max_share": 0.5}
    resolved = Scenario(source, changes).to_dict()
    flows = resolved["users"][0]["flows"]
    assert [(flow["slice"], flow["priority"]) for flow in flows] == [("s", 1), ("s", 3)]
    assert resolved["slices"]["s"]["max_share"] == 0.5
    again = Scenario(resolved, {"users.0.flows.1.priority": None, "slices.s.max_share": None})
    assert again.to_dict()["users"][0]["flows"][1]["priority"] == 1
    assert again.to_dict()["slices"]["s"]["max_share"] == 1


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"users.rate_kbps": 5}, r"users.0.rate_kbps: cannot go with \[\[users.flows\]\]"),
        ({"users.0.flows.1.name": "safety"}, "2 of them are named 'safety'"),
        ({"users.0.flows.safety.priority": 2}, "by its number: users.0.flows.0.priority"),
        ({"users.0.flows.2.priority": 2}, "there is no number 2"),
        ({"users.0.flows.0.speed_kph": 3}, r"belongs under \[\[users\]\], above its first"),
        ({"users.0.flows.0.rate_kpbs": 3}, "did you mean rate_kbps"),
        ({"users.0.flows.1.rate_kbps": 3}, 'flows.1.rate_kbps: has no effect.*"constant" or "xr"'),
        ({"users.0.flows.0.rate_kbps": None}, "flows.0.rate_kbps: is required"),
        ({"users.0.flows.0.five_qi": 10}, "five_qi: must be one of 1, 2, 3"),
        ({"users.0.flows": []}, r"each headed \[\[users.flows\]\]"),
        ({"users.0.flows": {"name": "x"}}, r"each headed \[\[users.flows\]\]"),
        ({"link.processing_ms": 9}, "deadline_ms: is 9 by default here"),
        ({"users.flows.min_rate_kbps": 9, "users.flows.max_rate_kbps": 8}, "at least min_rate"),
        ({"users.0.flows.0.slice": "v2"}, "there is no slice 'v2'; did you mean 'v2x'"),
        ({"slices.v2x.min_shares": 1}, "did you mean min_share"),
        ({"slices.v2x": 0.5}, "slices.v2x: must be a table of keys"),
        ({"slices": [{"min_share": 0.5}]}, r"as in \[slices.safety\]"),
        ({"slices.b.min_share": 0.8}, "add up to 1.1, so not all can be met"),
        ({"slices.v2x.max_share": 0.2}, "must be at least the slice's minimum, 0.3"),
        ({"slices.v2x.dedicated_share": 0.4}, "min_share: includes dedicated_share"),
        ({"slices.v2x": {"dedicated_share": 1}}, "leave too little for other flows"),
        ({"slices.v2x": {"max_share": 0.001}, "users.flows.slice": "v2x"}, "is too small"),
        ({"link.model": "discrete"}, 'slices: need link.model = "transport-block"'),
        ({"users.per_cell": 2}, "per_cell: needs random_drop = true"),
        (
            {"users.per_cell": 2, "users.count": 2, "users.random_drop": True, "cell": NETWORK},
            "per_cell: cannot go with count",
        ),
    ],
)
def test_a_mistake_is_refused_with_its_cause(changes, words):
    source = scenario(CAR, model=BLOCKS, slices={"v2x": {"min_share": 0.3}})
    with pytest.raises(InputError, match=words):
        Scenario(source, changes)


def test_a_flow_that_a_full_buffer_would_starve_is_warned_of():
    flows = [{"priority": 2}, {"traffic": "ftp"}]
    (warning,) = Scenario(scenario({"flows": flows})).warnings
    assert warning.startswith("users.0.flows.1: comes after the full buffer")


def test_xr_frames_have_the_published_jitter_and_sizes():
    user = {"traffic": "xr", "rate_kbps": 96, "profile": "awgn", "snr_db": 30}
    packets = run(user, model=BLOCKS, duration_s=30, log={"interval_ms": 1000}).packets
    assert len(packets) == pytest.approx(1800, abs=1)
    size = packets.size_bits / 1600
    assert (size.mean(), size.std()) == pytest.approx((1, 0.105), abs=0.006)
    jitter_s = packets.time_s[1:] - np.arange(1, len(packets)) / 60
    assert jitter_s.std() == pytest.approx(stats.truncnorm(-2, 2, scale=2e-3).std(), rel=0.05)
    assert 7.7e-3 < np.ptp(jitter_s) < 8.1e-3


@pytest.fixture
def frames(tmp_path):
    path = tmp_path / "frames.csv"
    path.write_text("time_s,bytes\n" + "".join(f"{n / 50},{100 + n}\n" for n in range(10)))
    return {"traffic": "trace", "packet_file": str(path)}


def test_users_of_one_trace_get_all_of_it_out_of_step(frames):
    users = [frames | {"count": 3}, {"flows": [frames, frames | {"name": "again"}]}]
    packets = run(users, duration_s=0.21).packets
    by_flow = packets.sort_values("time_s").groupby(["user", "flow"])
    assert by_flow.time_s.min().nunique() == 5
    assert by_flow.time_s.min().iloc[0] == 0
    for _, own in by_flow:
        assert np.diff(own.time_s) == pytest.approx(0.02, abs=1e-4)
        sizes = own.size_bits.to_numpy() / 8 - 100
        assert list(sizes) == list((sizes[0] + np.arange(10)) % 10)


def test_in_step_gives_them_the_same_instants(frames):
    packets = run(frames | {"count": 3, "in_step": True}, duration_s=0.21).packets
    assert list(packets.groupby("time_s").size()) == [3] * 10


def test_count_takes_the_first_users_of_a_trace(tmp_path):
    path = tmp_path / "many.csv"
    path.write_text("user,time_s,bytes\n" + "".join(f"{m},0.001,{10 + m}\n" for m in range(5)))
    user = {"traffic": "trace", "packet_file": str(path)}
    assert list(run(user | {"count": 3}).packets.sort_values("user").size_bits) == [80, 88, 96]
    with pytest.raises(InputError, match="holds 5 users, but count is 6"):
        run(user | {"count": 6})


def test_per_cell_fills_every_cell_alike_and_can_be_swept():
    user = {"random_drop": True, "per_cell": 1, "profile": "awgn"}
    keys = {"cell": {"sites": 3, "scheduled": "all"}, "duration_s": 0.002, "replications": 3}
    results = run(user, model=BLOCKS, sweep={"users.per_cell": [1, 2]}, **keys)
    first = results.timeline.query("symbol == 0")
    counts = first.groupby(["users.per_cell", "replication", "cell"]).size()
    assert list(counts) == [1] * 27 + [2] * 27
    assert lte_sim.Scenario(results.manifest["scenario"]).settings(1).users[0].count == 18
