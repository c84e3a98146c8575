"""What LTE's and NR's frames take away, and which of them cannot exist."""

import numpy as np
import pytest

import lte_sim
from lte_sim import InputError, Scenario
from lte_sim.phy.coding.ldpc import soft_buffer_bits
from lte_sim.scenario.timing import Timing

from helpers import assert_same, run, scenario

BLOCKS = "transport-block"
NR = {"numerology": "nr", "subcarrier_spacing_khz": 30, "bandwidth_mhz": 10}
BLIND = {"csi": "none", "allocator": "equal-power"}
STILL = {"profile": "awgn", "snr_db": 30}


@pytest.mark.parametrize("mhz", [1.4, 3, 5, 10, 20])
@pytest.mark.parametrize(("ports", "taken"), [(1, 564), (2, 552), (4, 528)])
def test_the_broadcast_and_synchronisation_signals_take_their_elements(mhz, ports, taken):
    """72 subcarriers on 2 + 2 + 4 symbols, less the pilots that were there anyway."""
    keys = {"carrier": {"numerology": "lte", "bandwidth_mhz": mhz}, "antennas": {"transmit": ports}}
    settings = Scenario(scenario(None, None, BLOCKS, **keys)).base
    frame = settings.frame(settings.policies[0])
    lost = [frame.data.sum() - frame.kinds[frame.kind_at(14 * n)].data.sum() for n in range(10)]
    assert list(np.flatnonzero(lost)) == [0, 5]
    assert sum(lost) == pytest.approx(taken / frame.grid.blocks, abs=0 if mhz == 1.4 else 1)


@pytest.mark.parametrize("allocator", ["equal-power", "deadline"])
def test_they_cost_seven_percent_of_a_narrow_carrier_and_no_errors(allocator):
    user = STILL | {"traffic": "constant", "rate_kbps": 9000, "packet_bytes": 12, "deadline_ms": 9}
    sweep = {"carrier.broadcast_signals": [True, False]}
    policy = {"csi": "perfect", "allocator": allocator}
    summary = run(user, policy, BLOCKS, sweep=sweep, duration_s=0.1).summary
    assert np.divide(*summary.cell_throughput_bps) == pytest.approx(1 - 564 / 8280, abs=0.01)
    assert summary.error_rate.max() < 0.02


@pytest.mark.parametrize("weights", ["proportional-fair", "m-lwdf"])
def test_in_overload_only_the_excess_misses(weights):
    """The link carries 4,392 kbit/s, so 4,480 is 2 % too much."""
    user = STILL | {"traffic": "constant", "rate_kbps": 4480, "packet_bytes": 100}
    carrier = {"numerology": "lte", "bandwidth_mhz": 1.4, "broadcast_signals": False}
    keys = {"carrier": carrier, "duration_s": 1.5, "warmup_s": 0.7}
    results = run(user | {"deadline_ms": 10}, BLIND | {"weights": weights}, BLOCKS, **keys)
    assert results.summary.deadline_miss_rate[0] == pytest.approx(1 - 4392 / 4480, abs=0.002)
    assert "late" not in set(results.packets.outcome)


@pytest.mark.long
@pytest.mark.parametrize("allocator", ["dual", "time-round-robin", "round-robin", "deadline"])
@pytest.mark.parametrize("pattern", [None, "DDDSU", "DSUU"])
def test_no_scheduler_sends_a_packet_that_cannot_be_on_time(allocator, pattern):
    """Small packets are late if they wait out the uplink, and large ones even at the peak rate."""
    stream = STILL | {"traffic": "constant", "rate_kbps": 900, "deadline_ms": 1.2}
    users = [stream | {"packet_bytes": 101}, stream | {"packet_bytes": 9000}]
    keys = {"carrier": NR | {"tdd_pattern": pattern}, "duration_s": 0.3}
    results = run(users, {"csi": "perfect", "allocator": allocator}, BLOCKS, **keys)
    small = results.packets.query("user == 0 and outcome != 'pending'")
    assert set(small.outcome) <= {"delivered", "expired"} and results.users.delivered_bits[1] == 0
    assert results.users.delivered_bits[0] == 808 * (small.outcome == "delivered").sum() > 0


@pytest.mark.parametrize("feedback", ["channel", "wideband-cqi"])
def test_a_pattern_that_is_written_twice_is_the_same_frame(feedback):
    users, policy = {"count": 2, "speed_kph": 30}, {"feedback": feedback}
    once, twice = (
        run(users, policy, BLOCKS, carrier=NR | {"tdd_pattern": "DDDSU" * n}, duration_s=0.05)
        for n in (1, 2)
    )
    assert_same(once, twice)


@pytest.mark.parametrize(
    ("pattern", "slots"), [("DDDSUDDSUU", 5), ("DDDDDDDSUU", 10), ("DSUU", 4), ("DDSUDDDDSU", 10)]
)
def test_handsets_sound_and_report_in_each_evenly_spaced_turn_of_the_uplink(pattern, slots):
    carrier = NR | {"tdd_pattern": pattern}
    timing = Timing.of(Scenario(scenario(None, None, BLOCKS, carrier=carrier)).base)
    assert timing.pilot_spacing == timing.report_period == 14 * slots
    soundings = timing.sounding + timing.pilot_spacing * np.arange(10)
    assert {pattern[slot % len(pattern)] for slot in soundings // 14} == {"U"}


@pytest.mark.parametrize(
    ("pattern", "cause"),
    [
        ("DDDDU", "no guard time"),
        ("UDDDD", "no guard time"),
        ("USDS", "no U follows"),
        ("DDDDDSU", "3.5 ms, which does not divide 20 ms"),
    ],
)
def test_a_pattern_that_cannot_exist_is_refused(pattern, cause):
    with pytest.raises(InputError, match=cause):
        Scenario(scenario(None, None, BLOCKS, carrier=NR | {"tdd_pattern": pattern}))


@pytest.mark.parametrize("pattern", [None, "DDDDDDDSUU"])
def test_a_handset_has_sixteen_harq_processes(pattern):
    """A process is in use from a block's first transmission until it could be repeated."""
    keys = {"carrier": NR | {"tdd_pattern": pattern}, "log": {"blocks": True}, "duration_s": 0.3}
    keys |= {"link": {"model": BLOCKS, "harq_round_trip_ms": 10}}
    source = scenario({"snr_db": 15, "speed_kph": 30}, BLIND, BLOCKS, **keys)
    settings, blocks = Scenario(source).base, run(source["users"], BLIND, BLOCKS, **keys).blocks
    taken = blocks.symbol[blocks.attempt == 1].to_numpy()
    ends = blocks.symbol[blocks.outcome != "repeated"]
    freed = np.sort(ends.map(settings.frame(settings.policies[0]).repeat_due))
    in_use = np.arange(1, taken.size + 1) - freed.searchsorted(taken, "right")
    assert in_use.max() == 16 and blocks.attempt.max() > 1


def test_the_limited_buffer_keeps_a_block_near_the_largest_from_its_mother_rate():
    """On 107 resource blocks the largest block has 184,424 bits. MCS 28 fills 82 % of that."""
    assert soft_buffer_bits("64qam", 106, 2) == 1.5 * 184_424
    policy = {"allocator": "time-round-robin", "transmission": "open-loop", "rank": 2}
    policy |= {"csi": "none", "rate_control": "fixed", "mcs": 28}
    keys = {"carrier": {"numerology": "nr", "bandwidth_mhz": 20}, "duration_s": 0.2}
    keys |= {"antennas": {"transmit": 2, "receive": 2}, "sweep": {"users.snr_db": [10, 15]}}
    keys |= {"link": {"model": BLOCKS, "harq": "incremental"}}
    summary = run({"profile": "TDLC300"}, policy, BLOCKS, **keys).summary
    assert list(summary.cell_throughput_bps / 1e6) == pytest.approx([2.4, 51.6], abs=3)


@pytest.mark.long
def test_a_cqi_of_the_low_efficiency_table_keeps_its_own_target():
    policy = BLIND | {"csi": "stale", "feedback": "wideband-cqi", "rate_control": "none"}
    keys = {"carrier": NR | {"bandwidth_mhz": 5}, "link": {"model": BLOCKS, "mcs_table": "low-se"}}
    keys |= {"sweep": {"users.snr_db": np.arange(-5, 14, 0.7)}, "log": {"blocks": True}}
    blocks = run({"profile": "awgn"}, policy, BLOCKS, **keys).blocks
    sent = blocks[["users.snr_db", "mcs"]].drop_duplicates().itertuples(index=False)
    rates = [
        lte_sim.block_error_rate(np.full((14, 132), 10 ** (db / 10)), mcs, mcs_table="low-se")
        for db, mcs in sent
    ]
    assert max(rates) <= 1.1e-5 and blocks.mcs.nunique() > 8


@pytest.mark.parametrize(("receive", "is_said"), [(4, True), (2, False)])
def test_antennas_that_could_carry_more_than_two_layers_are_remarked_on(receive, is_said):
    antennas, policy = {"transmit": 4, "receive": receive}, {"transmission": "closed-loop"}
    warnings = Scenario(scenario(None, policy, BLOCKS, antennas=antennas)).warnings
    assert any("could carry 4 layers" in text for text in warnings) == is_said


def test_a_real_handset_follows_a_steady_ray_at_any_speed():
    user = {"position_m": [300, 2], "profile": "flat", "k_factor_db": 40}
    keys = {"carrier": NR | {"frequency_ghz": 3.6}, "receiver": {"estimation": "pilots"}}
    keys |= {"cell": {"path_loss": "free-space", "power_dbm": 28, "mast_height_m": 3}}
    keys |= {"sweep": {"users.speed_kph": [3, 500]}, "log": {"blocks": True}}
    blocks = run(user, BLIND | {"rate_control": "fixed", "mcs": 17}, BLOCKS, **keys).blocks
    slow_db, fast_db = blocks.groupby("users.speed_kph").effective_sinr_db.mean()
    assert slow_db > 29 and fast_db == pytest.approx(slow_db, abs=0.7)


@pytest.mark.parametrize("users", [2, 5, 10])
def test_a_round_robin_leaves_nobody_the_subframes_with_broadcast_signals(users):
    policy = {"allocator": "time-round-robin"}
    rates = run(STILL | {"count": users}, policy, BLOCKS, duration_s=0.1).users.throughput_bps
    assert rates.nunique() == 1
