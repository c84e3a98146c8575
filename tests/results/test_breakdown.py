"""The account of throughput, and each packet's delay in parts."""

import random

import numpy as np
import pandas as pd
import pytest

import lte_sim
from lte_sim import Decision, InputError, RunError

from helpers import ROOT, mostly_long, quietly, run, scenario
from oracles import block_bits

BLOCKS = "transport-block"
CLEAN = {"profile": "awgn", "snr_db": 40}
NR = {"numerology": "nr", "bandwidth_mhz": 5}
PARTS = ["queue_s", "air_s", "harq_s", "reorder_s"]


def steps(results):
    return results.throughput_breakdown().set_index("step").bps


def random_cell(seed):
    pick = random.Random(seed).choice

    def flow(name):
        own = {"name": name, "traffic": "constant", "rate_kbps": pick([200, 400, 1500])}
        own |= {"packet_bytes": pick([40, 300, 3000]), "deadline_ms": pick([6, 20, 80])}
        return own | {"rlc": pick(["none", "unacknowledged", "acknowledged"])}

    groups = [
        {"count": 2, "flows": [flow("a"), *pick([[], [flow("b")], [{"name": "full"}]])]}
        for _ in range(2)
    ]
    policy = {"allocator": pick(["equal-power", "round-robin", "edf", "deadline"])}
    policy |= pick([{}, {"csi": "stale", "feedback": "subband-cqi", "rate_control": "olla"}])
    keys = {"duration_s": 0.25, "warmup_s": pick([0, 0.033]), "seed": seed}
    keys |= {"link": {"model": BLOCKS, "processing_ms": pick([0, 2.5]), "reordering_ms": 12}}
    keys |= pick([{}, {"carrier": NR}, {"carrier": NR | {"tdd_pattern": "DDDSU"}}])
    if pick([False, True]):
        keys["antennas"], policy["transmission"] = {"transmit": 2, "receive": 2}, "closed-loop"
    place = {"snr_db": pick([3, 20])}
    if seed % 3 == 0:
        place = {"random_drop": True}
        keys["cell"] = {"sites": 3, "site_distance_m": 200, "scheduled": "all"}
        keys["handover"] = {"offset_db": -10, "time_to_trigger_ms": 0, "filter_k": 0}
    users = [group | place for group in groups]
    return scenario(users, policy, BLOCKS, log={"blocks": True}, **keys)


def assert_adds_up(results, processing_s=0.0):
    bps, packets = steps(results), results.packets
    assert bps.index[0] == "peak" and (bps.iloc[1:] <= 1e-6).all()
    assert bps.sum() == pytest.approx(results.summary.cell_throughput_bps[0], rel=1e-9)
    received = packets.dropna(subset="delay_s")
    assert len(received) and (received[PARTS] >= 0).all(axis=None) and (received.air_s > 0).all()
    np.testing.assert_allclose(received[PARTS].sum(axis=1) + processing_s, received.delay_s)
    has_missed = packets.outcome.isin(["late", "expired", "overflow", "undecoded"])
    assert packets.packet.is_unique and (packets.cause.notna() == has_missed).all()


@pytest.mark.parametrize(("seed",), mostly_long([(seed,) for seed in range(24)], stride=5))
def test_the_account_and_the_delays_add_up_and_agree_with_the_blocks(seed):
    source = random_cell(seed)
    results = quietly(source)
    assert_adds_up(results, source["link"]["processing_ms"] / 1000)
    by_flow = results.miss_causes().groupby("flow").packets.sum()
    assert by_flow.sum() == pytest.approx(
        results.summary.deadline_miss_rate[0] * results.summary.counted_packets[0]
    )

    blocks, bps = results.blocks, steps(results)
    counted = blocks[blocks.time_s >= source["warmup_s"] - 1e-9]
    decoded = counted[counted.outcome == "decoded"]
    per_bps = decoded.payload_bits.sum() / bps.sum()
    assert bps.padding * per_bps == pytest.approx((decoded.payload_bits - decoded.size_bits).sum())
    failed_bits = counted.size_bits.sum() - decoded.size_bits.sum()
    assert bps.retransmissions * per_bps == pytest.approx(-failed_bits)

    for _, sent in blocks.groupby("block"):
        assert sent.attempt.tolist() == list(range(1, len(sent) + 1)) and sent.user.nunique() == 1
    new = blocks[blocks.attempt == 1].set_index("block")
    in_blocks = results.segments.groupby("block").bits.sum()
    assert (in_blocks <= new.payload_bits[in_blocks.index] + 1e-6).all()
    good = results.segments.merge(blocks.query("outcome == 'decoded'"), on="block")
    received = results.packets.dropna(subset="delay_s").set_index("packet")
    own = good.groupby("packet").agg(bits=("bits", "sum"), last=("symbol", "max"))
    np.testing.assert_allclose(own.bits[received.index], received.size_bits)
    symbol_s = blocks.time_s.iloc[-1] / blocks.symbol.iloc[-1]
    decoded_s = (own["last"][received.index] + 14 - received.symbol) * symbol_s
    np.testing.assert_allclose(decoded_s, received[PARTS[:3]].sum(axis=1))


@pytest.mark.parametrize(
    ("model", "names"),
    [
        ("capacity", ["idle", "padding"]),
        ("discrete", ["idle", "mcs", "retransmissions", "padding"]),
    ],
)
@pytest.mark.parametrize("delay_ms", [0, 1])
def test_the_per_symbol_links_have_the_steps_that_apply(model, names, delay_ms):
    users = {"count": 3, "traffic": "constant", "rate_kbps": 400, "deadline_ms": 5}
    keys = {"duration_s": 0.1, "csi": {"feedback_delay_ms": delay_ms}}
    results = run(users | {"packet_bytes": 200}, None, model, **keys)
    assert_adds_up(results)
    assert list(steps(results).index) == ["peak", *names] and steps(results).idle < 0


def test_a_packet_alone_on_a_per_symbol_link_never_queues():
    user = CLEAN | {"traffic": "constant", "rate_kbps": 400, "packet_bytes": 1000}
    packets = run(user, duration_s=0.1).packets.dropna(subset="delay_s")
    assert (packets.queue_s == 0).all() and (packets.air_s > 5e-4).all()


def test_each_step_of_a_made_up_grant_is_as_in_the_standards_tables():
    """Four of six resource blocks, on one of two layers, at MCS 9. 120 elements hold data."""

    def decide(view):
        user = np.where(view.resources < 4, 0, -1)
        return Decision(user, (user >= 0) * 1.0, mcs=[9], rank=[1])

    policy = {"allocator": decide, "transmission": "open-loop"}
    carrier = {"numerology": "lte", "bandwidth_mhz": 1.4, "control_symbols": 3}
    keys = {"antennas": {"transmit": 2, "receive": 2}, "carrier": carrier}
    bits = steps(run(CLEAN | {"profile": "EPA"}, policy, BLOCKS, alike=True, **keys)) / 1000
    assert bits.peak == pytest.approx(2 * block_bits(28, 6) * 168 / 120)
    assert bits.idle == pytest.approx(-2 * block_bits(28, 6) / 3)
    assert bits["rank"] == pytest.approx(-block_bits(28, 4))
    assert bits.mcs == pytest.approx(block_bits(9, 4) - block_bits(28, 4))
    assert bits.uplink == bits.retransmissions == bits.padding == 0


def test_tdd_loses_its_uplink_and_guard_symbols():
    carrier = NR | {"tdd_pattern": "DDDSU", "special_symbols": 10}
    bps = steps(run(CLEAN, {"csi": "perfect"}, BLOCKS, carrier=carrier))
    assert bps.uplink / bps.peak == pytest.approx(-(14 + 4) / 70)
    assert bps.idle == pytest.approx(0, abs=1e-6) and bps["rank"] == 0


@pytest.mark.parametrize("keys", [{}, {"antennas": {"transmit": 2, "receive": 2}}])
def test_with_perfect_csi_a_block_meets_the_sinr_that_was_forecast(keys):
    policy = {"csi": "perfect"} | ({"transmission": "closed-loop"} if keys else {})
    users = {"count": 2, "profile": "EVA", "snr_db": 15}
    blocks = run(users, policy, BLOCKS, log={"blocks": True}, duration_s=0.1, **keys).blocks
    np.testing.assert_allclose(blocks.forecast_sinr_db, blocks.effective_sinr_db, atol=0.3)
    assert blocks.offset_db.isna().all()


def test_the_logged_offset_follows_the_logged_acks():
    policy = {"csi": "stale", "rate_control": "olla"}
    link = {"model": BLOCKS, "max_transmissions": 1}
    results = run(
        {"profile": "EVA"}, policy, BLOCKS, link=link, log={"blocks": True}, duration_s=0.3
    )
    blocks = results.blocks
    has_failed = blocks.outcome != "decoded"
    change_db = 0.5 * (0.1 - has_failed) * ~(has_failed & (blocks.mcs == 0))
    heard = blocks.symbol.searchsorted(blocks.symbol - 4 * 14, side="right")
    np.testing.assert_allclose(blocks.offset_db, np.append(0, change_db.cumsum())[heard], atol=1e-9)
    assert blocks.predicted_error_rate.mean() == pytest.approx(
        results.summary.predicted_error_rate[0]
    )


@pytest.mark.parametrize("model", [None, BLOCKS])
def test_own_code_can_log_its_reasons(model):
    def weigh(view):
        view.log(best=view.users[0], reason="first", seen=view.users)
        if view.symbol:
            view.log(best=0.5, late=True)
        return view.weights

    policies = [{"name": "a", "weights": weigh}, {"name": "b"}]
    decisions = run(None, policies, model, duration_s=0.005).decisions
    assert set(decisions.policy) == {"a"} and decisions.time_s.is_monotonic_increasing
    assert decisions.best[:3].tolist() == [0, 0, 0.5] and decisions.seen[0].tolist() == [0, 1]
    assert (decisions.reason.isna() == decisions.late.notna()).all()


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (lambda view: {"cell": 1}, "column 'cell' of its own"),
        (
            lambda view: {"x": "text" if view.symbol else 1},
            "'x' was logged as a number, and is now a text",
        ),
        (lambda view: {"x": object()}, "numbers, texts or lists"),
    ],
)
def test_a_value_that_cannot_be_logged_is_named(values, words):
    with pytest.raises(RunError, match=words):
        run(None, {"weights": lambda view: view.log(**values(view)) or view.weights})


def test_deadline_records_its_reasons_with_the_blocks():
    user = {"traffic": "constant", "rate_kbps": 200, "packet_bytes": 100, "deadline_ms": 10}
    results = run(user, {"allocator": "deadline"}, BLOCKS, log={"blocks": True}, duration_s=0.1)
    planned = results.decisions.query("payload_bits > 0").set_index("time_s").payload_bits
    sent = results.blocks.query("attempt == 1").set_index("time_s").payload_bits
    pd.testing.assert_series_equal(planned, sent)


def test_an_earlier_folder_says_what_it_lacks():
    results = lte_sim.load(ROOT / "tests" / "format-1")
    for ask in (results.throughput_breakdown, results.miss_causes):
        with pytest.raises(InputError, match=r"0\.6 or later"):
            ask()
