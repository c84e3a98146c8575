import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lte_sim.traffic.models import Sender, voip

from helpers import ALLOCATORS, MODELS, WEIGHTS, logged, mostly_long, run

GROUPS = st.builds(
    lambda source, rest: source | rest,
    st.sampled_from(
        [
            {"traffic": "voip", "count": 3},
            {"traffic": "constant", "rate_kbps": 700, "packet_bytes": 200},
            {"traffic": "ftp", "files_per_s": 150, "file_bytes": 900},
        ]
    ),
    st.fixed_dictionaries(
        {"snr_db": st.integers(-8, 25)},
        optional={
            "deadline_ms": st.integers(1, 30),
            "queue_bytes": st.integers(900, 3000),
            "join_s": st.just(0.0031),
            "leave_s": st.just(0.0437),
        },
    ),
)


@pytest.mark.parametrize(
    ("model", "allocator", "weights"),
    mostly_long(itertools.product(MODELS, ALLOCATORS, WEIGHTS), 6),
)
@settings(max_examples=3)
@given(
    groups=st.lists(GROUPS, min_size=2, max_size=3), seed=st.integers(0, 99), stale=st.booleans()
)
def test_every_offered_bit_is_delivered_queued_in_flight_or_dropped(
    model, allocator, weights, groups, seed, stale
):
    policy = {"allocator": allocator, "weights": weights, "csi": "stale" if stale else "predicted"}
    results = run(groups, policy, model, seed=seed, duration_s=0.06, csi={"feedback_delay_ms": 2})
    offered, delivered, dropped = (
        logged(results, f"{name}_bits").cumsum(axis=0)
        for name in ("offered", "delivered", "dropped")
    )
    queued, flying = logged(results, "queue_bits"), logged(results, "in_flight_bits")
    np.testing.assert_allclose(offered, delivered + dropped + queued + flying, atol=1e-4)
    assert min(queued.min(), flying.min()) >= -1e-6
    packets = results.packets
    assert packets.size_bits.sum() == pytest.approx(offered[-1].sum())
    assert packets.size_bits[packets.delay_s.notna()].sum() <= delivered[-1].sum() + 1e-4


def test_arrivals_are_the_same_under_every_policy():
    users = [
        {"traffic": "voip", "count": 4},
        {"traffic": "ftp", "files_per_s": 60, "file_bytes": 5000},
    ]
    policies = [
        {"name": a, "allocator": a, "weights": w}
        for a, w in zip(ALLOCATORS, itertools.cycle(WEIGHTS[1:]))
    ]
    packets = run(users, policies, "transport-block", duration_s=0.2).packets
    arrivals = [
        sorted(zip(own.symbol, own.user, own.size_bits, strict=True))
        for _, own in packets.groupby("policy")
    ]
    assert len(arrivals[0]) > 10 and arrivals == [arrivals[0]] * len(ALLOCATORS)


def test_delays_at_a_constant_service_rate_follow_lindleys_recursion():
    files = {"traffic": "ftp", "file_bytes": 165, "files_per_s": 4000}
    packets = run({"profile": "awgn", "snr_db": 10 * np.log10(255)} | files, duration_s=0.1).packets
    packets = packets[packets.outcome == "delivered"]
    ends = list(itertools.accumulate(packets.symbol, lambda end, n: max(end, n) + 5, initial=0))[1:]
    np.testing.assert_allclose(packets.delay_s, (ends - packets.symbol) * 70 / 1.92e6)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("allocator", ALLOCATORS)
def test_what_a_short_queue_cannot_use_goes_to_others(model, allocator):
    still = {"profile": "awgn", "snr_db": 20}
    stream = still | {"traffic": "constant", "rate_kbps": 40, "packet_bytes": 5, "weight": 1000}
    results = run([stream, still], {"allocator": allocator, "weights": "fixed"}, model)
    shares = logged(results, "subcarrier_share")
    assert shares[:, 0].max() < 0.17 and shares[:, 1].min() > 0.83
    assert results.users.delivered_bits[0] >= 19 * 40


def test_a_packet_trace_meets_a_limit_a_deadline_and_a_departure(tmp_path):
    path = tmp_path / "packets.csv"
    path.write_text("time_s,size_bytes\n0,90\n0.001,9000\n0.001,2000\n0.009,9000\n0.015,90\n")
    user = {"traffic": "trace", "packet_file": path, "queue_bytes": 10_000, "deadline_ms": 3}
    user |= {"profile": "awgn", "snr_db": 0, "leave_s": 0.01}
    results = run(user, model="capacity")
    packets = results.packets.sort_values(["symbol", "size_bits"])
    assert list(packets.outcome) == ["delivered", "overflow", "expired", "left"]
    assert packets.delay_s.iloc[0] == pytest.approx(10 / 14_000)
    summary = results.summary.iloc[0]
    assert summary.deadline_miss_rate == summary.packet_drop_rate == pytest.approx(2 / 3)
    assert results.users.present_s[0] == pytest.approx(0.01)


def test_summary_metrics_agree_with_the_packets_table():
    users = [
        {"traffic": "voip", "count": 5},
        {"traffic": "ftp", "files_per_s": 30, "file_bytes": 4000},
    ]
    results = run(users, model="transport-block", duration_s=0.6, warmup_s=0.1)
    packets, summary = results.packets.query("end_s > 0.09999"), results.summary.iloc[0]
    delays = packets.delay_s.dropna()
    assert summary.mean_delay_s == pytest.approx(delays.mean())
    assert summary.p95_delay_s == pytest.approx(np.quantile(delays, 0.95, method="inverted_cdf"))
    files = packets.query("traffic == 'ftp'")
    finished = files.dropna(subset="delay_s")
    assert list(finished.throughput_bps) == pytest.approx(
        list(finished.size_bits / finished.delay_s)
    )
    assert summary.file_throughput_bps == pytest.approx(files.throughput_bps.mean())


def call(seed):
    return voip(Sender(keys=None, random=np.random.default_rng(seed), join_s=0.0, packets=None))


def test_a_caller_talks_half_the_time_in_spurts_of_two_seconds():
    packets = pd.DataFrame(itertools.islice(call(seed=0), 200_000))
    time_s, talking = packets[0], packets[1] == 320
    assert set(packets[1]) == {320, 120}
    assert talking.sum() * 0.02 / time_s.iloc[-1] == pytest.approx(0.5, abs=0.03)
    assert talking.sum() * 0.02 / (
        talking & ~talking.shift(fill_value=False)
    ).sum() == pytest.approx(2, rel=0.1)


def test_silent_callers_are_not_in_step():
    first_frames = set()
    for seed in range(100):
        packets = itertools.islice(call(seed), 1)
        first_frames |= {int(time_s / 0.02) for time_s, bits in packets if bits == 120}
    assert first_frames >= set(range(8))


def test_an_overloaded_queue_drops_its_excess_and_delays_by_its_length():
    stream = {"traffic": "constant", "rate_kbps": 2520, "packet_bytes": 100, "queue_bytes": 25_200}
    user = stream | {"profile": "awgn", "snr_db": 0}  # 72 bits a symbol: 1,008 kbit/s.
    summary = run(user, model="capacity", duration_s=0.55, warmup_s=0.4).summary.iloc[0]
    assert summary.packet_drop_rate == pytest.approx(0.6, abs=0.01)
    assert summary.mean_delay_s == pytest.approx(0.2, rel=0.01)


def test_on_the_discrete_link_lost_bits_wait_for_their_acknowledgement():
    stream = {"traffic": "constant", "rate_kbps": 8, "packet_bytes": 1, "snr_db": 20}
    results = run(stream, model="discrete", duration_s=3, csi={"feedback_delay_ms": 4})
    summary, delays = results.summary.iloc[0], results.packets.delay_s.dropna()
    assert (delays > 0.004).mean() > 0.1 and not delays.between(0.001, 0.004).any()
    assert summary.error_rate == pytest.approx(summary.predicted_error_rate, rel=0.1)
