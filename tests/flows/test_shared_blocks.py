"""A user's flows share its blocks by the stated rule, and every bit of each is accounted for."""

import numpy as np
import pandas as pd
import pytest

from lte_sim.results.folder import TABLES
from lte_sim.simulation.logs.recorder import Recorder
from lte_sim.traffic.queues import Queues

from helpers import MODELS, mostly_long, run

BLOCKS = "transport-block"
STEADY = {"profile": "awgn", "snr_db": 12}
STREAM = {"traffic": "constant", "rate_kbps": 200, "packet_bytes": 100}


def tables(results):
    return {name: getattr(results, name) for name in ("summary", *results.logs[0].tables)}


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    "keys",
    [
        {},
        STREAM | {"deadline_ms": 12, "priority": 3, "min_rate_kbps": 50},
        {"traffic": "ftp", "files_per_s": 80, "file_bytes": 500},
    ],
)
def test_one_listed_flow_gives_the_tables_of_the_same_keys_on_the_group(model, keys):
    plain, listed = (
        tables(run([{"count": 2} | own, {"snr_db": 5}], model=model, duration_s=0.05))
        for own in (keys, {"flows": [keys]})
    )
    assert {"flows", "flow_summary"} <= plain.keys() == listed.keys() <= {"summary", *TABLES}
    for name, table in plain.items():
        pd.testing.assert_frame_equal(table, listed[name], check_exact=True)


def random_flow(random, name, model):
    def pick(*options):
        return options[random.integers(len(options))]

    flow = pick(
        STREAM | {"rate_kbps": pick(50, 400), "deadline_ms": pick(8, 40), "queue_bytes": 600},
        {"traffic": "ftp", "files_per_s": 30, "file_bytes": pick(300, 4000)},
        {"traffic": "xr", "rate_kbps": 300, "deadline_ms": pick(10, 100)},
        {"traffic": "voip", "five_qi": 1},
    )
    flow |= pick({}, {}, {"max_rate_kbps": 150}, {"min_rate_kbps": 100}, {"priority": 4})
    if model == BLOCKS:
        flow |= pick({}, {"slice": "a"}, {"slice": "b"})
        flow |= {"rlc": pick("none", "unacknowledged", "acknowledged")}
    return flow | {"name": name}


def random_cell(seed, model):
    random = np.random.default_rng(seed)
    groups = [
        {"count": 2, "flows": [random_flow(random, name, model) for name in "xyz"[: size + 1]]}
        for size in range(3)
    ]
    groups[1] |= {"join_s": 0.03, "leave_s": 0.1517}
    groups[2]["flows"].append({"name": "rest"})
    policy = {
        "allocator": ["dual", "equal-power", "time-round-robin"][seed % 3],
        "weights": ["proportional-fair", "m-lwdf", "guaranteed-rate", "max-min"][seed % 4],
        "csi": "stale",
    }
    keys = {"duration_s": 0.2, "seed": seed}
    if model == BLOCKS:
        keys["link"] = {"model": model, "max_transmissions": 2, "reordering_ms": 10}
        keys["slices"] = {"a": {"min_share": 0.3}, "b": {"max_share": 0.2}}
        if seed % 2:
            groups = [group | {"random_drop": True} for group in groups]
            keys["cell"] = {"sites": 3, "site_distance_m": 200, "scheduled": "all"}
            keys["handover"] = {"offset_db": -10, "time_to_trigger_ms": 0, "filter_k": 0}
        if seed % 4 == 2:
            keys["antennas"] = {"transmit": 2, "receive": 2}
            policy |= {"transmission": "open-loop", "feedback": "subband-cqi"}
            groups = [group | {"snr_db": 22} for group in groups]
    return groups, policy, keys


CELLS = [(BLOCKS, seed) for seed in range(36)] + [(m, s) for m in MODELS[:2] for s in range(12)]


@pytest.mark.parametrize(("model", "seed"), mostly_long(CELLS, 5))
def test_the_bits_of_every_flow_balance(model, seed, monkeypatch):
    ends = []
    close_all = Queues.close_all
    monkeypatch.setattr(
        Queues,
        "close_all",
        lambda queues, now: (ends.append(queues), close_all(queues, now)),
    )
    dropped = {}
    real_drop = Recorder.close_interval

    def count_drops(recorder):
        dropped[0] = dropped.get(0, 0.0) + recorder._system.users.queues.dropped
        real_drop(recorder)

    monkeypatch.setattr(Recorder, "close_interval", count_drops)
    groups, policy, keys = random_cell(seed, model)
    results = run(groups, policy, model, **keys)
    flows, packets, (queues,) = results.flows, results.packets, ends
    if "cell" in keys:
        assert len(results.handovers)
    offered = packets.groupby(["user", "flow"]).size_bits.sum()
    offered = offered.reindex(pd.MultiIndex.from_frame(flows[["user", "flow"]]), fill_value=0)
    accounted = flows.delivered_bits + dropped[0] + queues.backlog + queues.in_flight
    np.testing.assert_allclose(offered[queues.finite], accounted[queues.finite], atol=1e-3)
    by_user = flows.groupby("user")[["delivered_bits", "subcarrier_share"]].sum()
    np.testing.assert_allclose(by_user.delivered_bits, results.users.delivered_bits, atol=1e-3)
    if model == BLOCKS:
        np.testing.assert_allclose(by_user.subcarrier_share, results.users.subcarrier_share)
    whole = packets[packets.outcome.isin(["delivered", "late"])]
    received = whole.groupby(["user", "flow"]).size_bits.sum().reindex(offered.index, fill_value=0)
    assert (received.to_numpy() <= flows.delivered_bits.to_numpy() + 1e-3).all()


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"priority": 2}, {"five_qi": 83}),
        ({"five_qi": 3, "deadline_ms": 900}, {"five_qi": 2, "deadline_ms": 800}),
        ({"deadline_ms": 800}, {"deadline_ms": 900}),
    ],
)
def test_the_flow_with_precedence_takes_all_that_it_can(model, first, second):
    flood = STREAM | {"rate_kbps": 6000, "packet_bytes": 50}
    flows = [flood | second | {"name": "second"}, flood | first | {"name": "first"}]
    bits = run(STEADY | {"flows": flows}, model=model, duration_s=0.1).flows.delivered_bits
    assert bits[0] < 0.02 * bits[1]


@pytest.mark.parametrize("model", MODELS)
def test_a_promise_comes_before_precedence_and_equal_flows_share_the_rest(model):
    flows = [{"name": "a", "priority": 2}, {"name": "b", "priority": 2}, {"min_rate_kbps": 300}]
    results = run(STEADY | {"flows": flows}, model=model, duration_s=0.5, warmup_s=0.1)
    a, b, promised = results.flows.throughput_bps
    assert promised == pytest.approx(300e3, rel=0.02)
    assert a == pytest.approx(b, rel=0.02)
    assert results.summary.guarantee_miss_rate[0] == 0


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("allocator", ["dual", "equal-power", "round-robin"])
def test_a_maximum_rate_is_met_and_the_rest_goes_to_others(model, allocator):
    policy, keys = {"allocator": allocator}, {"duration_s": 0.6, "warmup_s": 0.1}
    alone = run(STEADY, policy, model, **keys).summary.cell_throughput_bps[0]
    users = [STEADY | {"max_rate_kbps": 250}, STEADY]
    capped, other = run(users, policy, model, **keys).flows.throughput_bps
    assert capped == pytest.approx(250e3, rel=0.02)
    assert other > 0.93 * (alone - 250e3)


def first_sent_s(results):
    """Each packet's wait for the slot that first carried it, on a link where nothing fails."""
    assert results.summary.error_rate[0] == 0
    packets = results.packets
    return packets[packets.outcome == "delivered"].delay_s.to_numpy()


@pytest.mark.parametrize("others", [0, 4])
@pytest.mark.parametrize("allocator", ["dual", "equal-power"])
@pytest.mark.parametrize("weights", ["proportional-fair", "m-lwdf"])
def test_a_small_flow_is_not_held_up_by_its_own_cars_download(others, allocator, weights):
    small = STREAM | {"rate_kbps": 80, "priority": 10, "deadline_ms": 20}
    policy = {"allocator": allocator, "weights": weights, "max_error_rate": 1e-4}
    keys = {"duration_s": 0.5, "carrier": {"numerology": "lte", "bandwidth_mhz": 5}}

    def cell(*flows):
        users = [STEADY | {"flows": list(flows)}] + [STEADY] * others
        return run(users, policy, BLOCKS, **keys)

    alone, beside, without = cell(small), cell(small, {}), cell({})
    waits_s, own_waits_s = first_sent_s(beside), first_sent_s(alone)
    assert waits_s.size == own_waits_s.size > 40
    assert (waits_s <= own_waits_s + 1e-3 + 1e-9).all()
    throughput = beside.summary.cell_throughput_bps[0]
    assert throughput > 0.95 * without.summary.cell_throughput_bps[0]
    # The download does not ride on its neighbour's priority.
    downloads = beside.flows.query("traffic == 'full-buffer'").throughput_bps
    assert downloads.max() < 1.1 * downloads.min()


def test_own_code_sees_each_waiting_flow_and_their_sum():
    seen = []

    def allocator(view):
        seen.append(view)
        return np.full(view.resources.size, -1), np.zeros(view.resources.size)

    def offers(controls):
        controls.offer(1, 100, flow="slow")
        yield controls.env.timeout(14)
        controls.offer(1, 30, flow="urgent")
        with pytest.raises(ValueError, match=r"one of user 1's, \['slow', 'urgent', 'idle'\]"):
            controls.offer(1, 30)
        assert controls.queue_bits.tolist() == [0, 1040]

    flows = [
        {"name": "slow", "traffic": "none", "deadline_ms": 90},
        {"name": "urgent", "traffic": "none", "five_qi": 83, "slice": "s", "priority": 2},
        {"name": "idle", "traffic": "none"},
    ]
    users = [{"traffic": "none"}, {"flows": flows}]
    keys = {"processes": [offers], "slices": {"s": {"min_share": 0.1}}, "duration_s": 0.004}
    run(users, {"allocator": allocator}, BLOCKS, **keys)
    view = seen[-1]
    assert view.users.tolist() == [1]
    assert view.flows.name.tolist() == ["urgent", "slow"]
    assert view.flows.slice.tolist() == ["s", ""]
    assert view.flows.row.tolist() == [0, 0]
    assert view.flows.queue_bits.tolist() == view.flows.head_bits.tolist() == [240, 800]
    assert view.flows.delay_s == pytest.approx([0.002, 0.003])
    assert view.flows.deadline_s == pytest.approx([0.009, 0.09])
    assert view.flows.reliability.tolist() == [0.9999, 0.99]
    assert view.flows.priority.tolist() == [2, 1]
    assert (view.queue_bits[0], view.head_bits[0]) == (1040, 240)
    assert (view.delay_s[0], view.deadline_s[0]) == pytest.approx((0.002, 0.009))
