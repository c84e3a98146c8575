"""Processing time, HARQ's round trip and RLC, against the standard's budget and exact accounts."""

import numpy as np
import pytest

from lte_sim import InputError

from helpers import quietly, run, scenario

BLOCKS = "transport-block"
FIXED = {"csi": "none", "allocator": "equal-power", "rate_control": "fixed", "mcs": 9}
RARE = {"traffic": "ftp", "files_per_s": 20, "file_bytes": 40, "profile": "awgn"}
LOSSY = {"snr_db": 8, "profile": "EVA", "traffic": "ftp", "files_per_s": 30, "file_bytes": 2000}


def link(**keys):
    return {"model": BLOCKS, **keys}


def assert_bits_balance(results):
    rows = results.timeline.groupby("user")
    sums, last = rows.sum(numeric_only=True), rows.last()
    found = sums.delivered_bits + sums.dropped_bits + last.queue_bits + last.in_flight_bits
    assert found.to_numpy() == pytest.approx(sums.offered_bits.to_numpy())


def assert_in_order(packets):
    for _, own in packets[packets.outcome == "delivered"].groupby("user"):
        assert own.sort_values(["symbol", "end_s"]).end_s.is_monotonic_increasing


@pytest.mark.long
@pytest.mark.parametrize(
    ("snr_db", "repeats", "round_trip_ms"), [(20, 0, 8), (0.2, 1, 8), (-1.6, 2, 8), (0.2, 1, 4)]
)
def test_an_idle_cell_has_the_delay_of_tr_36_912(snr_db, repeats, round_trip_ms):
    keys = link(processing_ms=2.5, harq_round_trip_ms=round_trip_ms)
    user = RARE | {"snr_db": snr_db, "files_per_s": 10}
    results = run(user, FIXED, BLOCKS, link=keys, duration_s=40, log={"interval_ms": 1000})
    n = results.summary.retransmissions_per_block[0]
    assert n == pytest.approx(repeats, abs=0.45)
    assert 1000 * results.summary.mean_delay_s[0] == pytest.approx(4 + round_trip_ms * n, abs=0.1)


def test_processing_counts_against_the_deadline():
    def missed(deadline_ms):
        user = RARE | {"snr_db": 20, "deadline_ms": deadline_ms, "files_per_s": 100}
        results = run(user, FIXED, BLOCKS, link=link(processing_ms=2.5), alike=True, duration_s=4)
        return results.summary.deadline_miss_rate[0]

    assert (missed(3.4), missed(4.5)) == (1, 0)
    assert missed(4) == pytest.approx(0.5, abs=0.1)
    with pytest.raises(InputError, match=r"deadline_ms.*processing_ms"):
        missed(2.5)


@pytest.mark.long
@pytest.mark.parametrize("patience_ms", [0, 5, 50])
def test_the_modes_of_rlc(patience_ms):
    def packets(mode):
        keys = link(
            max_transmissions=2, **({"reordering_ms": patience_ms} if mode != "none" else {})
        )
        results = run(LOSSY | {"rlc": mode}, FIXED | {"mcs": 16}, BLOCKS, link=keys, duration_s=4)
        assert_bits_balance(results)
        return results.packets

    plain, ordered, repaired = map(packets, ("none", "unacknowledged", "acknowledged"))
    assert (plain.outcome == "undecoded").sum() > 10
    assert (ordered.outcome == "undecoded").sum() >= (plain.outcome == "undecoded").sum()
    assert set(repaired.outcome) <= {"delivered", "pending"}
    assert repaired[repaired.outcome == "pending"].time_s.min() > 3 or "pending" not in set(
        repaired.outcome
    )
    assert_in_order(ordered)
    assert_in_order(repaired)


def test_without_rlc_a_packet_overtakes_one_that_is_repeated():
    stream = {"snr_db": 10, "traffic": "constant", "rate_kbps": 400, "packet_bytes": 100}
    packets = run(stream, FIXED | {"mcs": 12}, BLOCKS, duration_s=1).packets
    with pytest.raises(AssertionError):
        assert_in_order(packets)


@pytest.mark.long
@pytest.mark.parametrize("allocator", ["equal-power", "deadline"])
def test_acknowledged_mode_loses_nothing_through_handovers(allocator):
    users = {"count": 8, "random_drop": True, "speed_kph": 400, "rlc": "acknowledged"}
    users |= {"traffic": "constant", "rate_kbps": 60, "packet_bytes": 150, "deadline_ms": 1e5}
    policy = {
        "allocator": allocator,
        "csi": "stale",
        "feedback": "wideband-cqi",
        "rate_control": "olla",
    }
    cell = {"sites": 7, "wrap_around": True, "site_distance_m": 200, "scheduled": "all"}
    keys = {
        "cell": cell | {"antenna": "omni"},
        "handover": {"offset_db": 0, "time_to_trigger_ms": 0},
    }
    results = quietly(
        scenario(users, policy, BLOCKS, duration_s=2, link=link(max_transmissions=1), **keys)
    )
    assert len(results.handovers) > 10
    assert results.users.drops.sum() > 5 or allocator == "deadline"  # That takes fewer risks.
    assert set(results.packets.outcome) <= {"delivered", "pending"}
    assert np.mean(results.packets.outcome == "pending") < 0.1
    assert_in_order(results.packets)
    assert_bits_balance(results)
