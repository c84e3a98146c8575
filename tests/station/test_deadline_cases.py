"""Cells in which a rule for deadlines can go wrong: beside other traffic, and in overload."""

import pytest

from helpers import quietly, run

pytestmark = pytest.mark.long

BLOCKS = "transport-block"
CAR = {"profile": "EVA", "traffic": "constant", "rate_kbps": 400, "packet_bytes": 300}
CAR |= {"deadline_ms": 10}
CELL = {
    "duration_s": 1.3,
    "warmup_s": 0.3,
    "carrier": {"numerology": "lte", "bandwidth_mhz": 5},
    "antennas": {"receive": 2},
    "link": {"model": BLOCKS, "harq": "incremental", "processing_ms": 2.5},
    "log": {"interval_ms": 100},
    "policy_defaults": {"csi": "none"},
}
SHORT = {"duration_s": 0.4, "warmup_s": 0.1}
DEADLINE = {"name": "deadline", "allocator": "deadline"}
M_LWDF = {"name": "m-lwdf", "allocator": "equal-power", "weights": "m-lwdf"}
CAUTIOUS = M_LWDF | {"max_error_rate": 0.02}


def both(users, rival, **keys):
    """Each user's mean results, under `deadline` and under the rival."""
    found = run(users, [DEADLINE, rival], **CELL | keys).users
    found = found.groupby(["policy", "user"]).mean(numeric_only=True)
    return found.loc["deadline"], found.loc[rival["name"]]


@pytest.mark.parametrize("priority", [1, 1000])
def test_a_download_gets_what_the_cars_do_not_need(priority):
    ours, rival = both([CAR | {"count": 10}, {"profile": "EVA", "priority": priority}], CAUTIOUS)
    assert ours.deadline_miss_rate[:10].mean() < 0.01
    assert ours.throughput_bps[10] > (rival.throughput_bps[10] if priority == 1 else 2e6)


def test_a_promise_is_kept_beside_the_cars():
    users = [CAR | {"count": 6}, {"profile": "EVA", "min_rate_kbps": 2500}]
    found = run(users, [DEADLINE | {"weights": "guaranteed-rate"}], **CELL).users
    assert found.throughput_bps[6] > 2.5e6 and found.guarantee_miss_rate[6] == 0


def test_users_out_of_coverage_take_nothing_from_the_others():
    users = [
        CAR | {"count": 4, "snr_db": 20},
        CAR | {"count": 40, "snr_db": -25, "packet_bytes": 50},
    ]
    found = run(users, [DEADLINE | {"csi": "perfect"}], **CELL | SHORT).users
    assert found.deadline_miss_rate[:4].max() == 0


def test_priority_holds_in_a_crowd():
    ours, rival = both(
        [CAR | {"count": 4, "priority": 1000}, CAR | {"count": 80}], CAUTIOUS, **SHORT
    )
    assert ours.deadline_miss_rate[:4].mean() <= max(rival.deadline_miss_rate[:4].mean(), 0.01)


@pytest.mark.parametrize("packet_bytes", [20, 300])
@pytest.mark.parametrize("rate_kbps", [5500, 15000])
def test_in_overload_it_still_fills_the_link_with_packets_on_time(packet_bytes, rate_kbps):
    user = CAR | {"profile": "awgn", "snr_db": 30}
    user |= {"rate_kbps": rate_kbps, "packet_bytes": packet_bytes}
    found = run(user, [DEADLINE | {"csi": "perfect"}], BLOCKS, alike=True, **SHORT).summary
    assert found.on_time_bps[0] > 0.85 * 4392e3  # The largest block on six resource blocks.


def test_files_with_a_deadline_miss_no_more_than_under_m_lwdf():
    user = {"count": 3, "profile": "EVA", "traffic": "ftp", "files_per_s": 1.3}
    user |= {"file_bytes": 100000, "deadline_ms": 500, "rlc": "acknowledged"}
    keys = {"duration_s": 20, "warmup_s": 0, "antennas": {}, "policy_defaults": {}}
    keys |= {"link": {"model": BLOCKS, "harq": "incremental"}, "log": {"interval_ms": 1000}}
    ours, rival = both(user, M_LWDF, **keys)
    assert ours.deadline_miss_rate.mean() <= rival.deadline_miss_rate.mean()


def test_large_and_small_packets_both_miss_no_more_than_under_m_lwdf():
    stream = {"profile": "TDLC300", "traffic": "constant"}
    large = stream | {"snr_db": 30, "rate_kbps": 1280, "packet_bytes": 8000, "deadline_ms": 10}
    small = stream | {"snr_db": 3, "rate_kbps": 240, "packet_bytes": 20, "deadline_ms": 20}
    keys = {"carrier": {"numerology": "nr", "bandwidth_mhz": 5, "control_symbols": 1}}
    keys |= {"antennas": {}, "duration_s": 1.5, "warmup_s": 0.2, "replications": 3}
    ours, rival = both([large, small | {"count": 4, "speed_kph": 3}], M_LWDF, **keys)
    assert ours.deadline_miss_rate[0] <= rival.deadline_miss_rate[0]
    assert ours.deadline_miss_rate[1:].mean() <= rival.deadline_miss_rate[1:].mean()


def test_a_strong_users_packet_takes_no_more_band_than_it_needs():
    keys = {"carrier": {"numerology": "lte", "bandwidth_mhz": 10}, "link": {"model": BLOCKS}}
    keys |= {"policy_defaults": {"csi": "stale", "feedback": "subband-cqi", "rate_control": "olla"}}
    ours, rival = both(CAR | {"snr_db": 30, "rate_kbps": 120}, M_LWDF, **keys)
    assert ours.subcarrier_share[0] < 1.2 * rival.subcarrier_share[0]
    assert ours.deadline_miss_rate[0] < 0.01


def test_a_stricter_reliability_buys_fewer_misses_with_more_band():
    loose, strict = (
        run(
            [CAR | {"count": 5, "reliability": own}], [DEADLINE], **CELL | {"duration_s": 4}
        ).summary
        for own in (0.9, 0.999)
    )
    assert strict.deadline_miss_rate[0] <= 0.002 < 0.01 < loose.deadline_miss_rate[0] < 0.1
    assert strict.band_use[0] > 1.2 * loose.band_use[0]


def test_behind_a_reordering_timer_it_counts_the_packets_that_a_lost_block_holds_up():
    users = [CAR | {"count": 10, "rlc": "unacknowledged"}]
    found = run(users, [DEADLINE], **CELL | {"duration_s": 4}).summary
    assert found.deadline_miss_rate[0] < 0.01


@pytest.mark.parametrize(("cars", "deadline_ms"), [(31, 20), (28, 10)])
def test_with_exact_forecasts_it_keeps_the_multi_user_diversity_of_m_lwdf(cars, deadline_ms):
    users = [CAR | {"count": cars, "deadline_ms": deadline_ms}]
    ours, rival = both(users, M_LWDF | {"max_error_rate": 0.1}, policy_defaults={"csi": "perfect"})
    assert ours.deadline_miss_rate.mean() <= max(rival.deadline_miss_rate.mean(), 0.01)


def test_a_burst_that_is_a_little_too_large_to_be_safe_loses_no_car_for_certain():
    """With these channels and phases, three cars have their one chance in the same slot."""
    overrides = {"duration_s": 1, "warmup_s": 0.3, "replications": 4}
    overrides |= {"users.count": 11, "users.deadline_ms": 5}
    found = quietly("cars-on-time", overrides=overrides, policies=["deadline-blind"]).users
    assert found.deadline_miss_rate.mean() < 0.01 and found.deadline_miss_rate.max() < 0.3


def test_near_saturation_in_flat_fading_it_serves_users_at_their_peaks_and_clears_its_backlog():
    user = CAR | {"count": 3, "profile": "EPA", "speed_kph": 250, "rlc": "acknowledged"}
    user |= {"rate_kbps": 1100, "packet_bytes": 400, "deadline_ms": 20}
    keys = {"antennas": {}, "link": {"model": BLOCKS, "harq": "incremental"}, "replications": 2}
    keys |= {"policy_defaults": {"csi": "stale", "feedback": "subband-cqi", "rate_control": "olla"}}
    ours, rival = both(user, M_LWDF | {"target_error_rate": 0.2}, **keys)
    assert ours.deadline_miss_rate.mean() <= rival.deadline_miss_rate.mean() + 0.01


def test_with_an_exact_forecast_no_block_is_lowered_to_an_mcs_that_fails():
    """QPSK at MCS 9 holds as much as 16-QAM at MCS 10, but needs a flatter channel."""
    user = CAR | {"count": 6, "snr_db": 5, "profile": "ETU", "rate_kbps": 200, "packet_bytes": 400}
    keys = {"antennas": {}, "policy_defaults": {"csi": "perfect"}, "log": {"blocks": True}}
    keys |= {"carrier": {"numerology": "nr", "bandwidth_mhz": 5}}
    blocks = run([user | {"deadline_ms": 6}], [DEADLINE], **CELL | keys).blocks
    assert (blocks.mcs == 10).any() and blocks.predicted_error_rate.max() <= 0.7
