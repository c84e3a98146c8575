"""The deadline allocator: against exact optima, its rivals, and what it promises."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest

from lte_sim import InputError
from lte_sim.station.schedulers.deadline.admission import Job, admit, band_open_to

from deadline_optimum import Problem, optimum, simulated
from helpers import quietly, run, scenario
from made_up_cell import MadeUpCell, User

BLOCKS = "transport-block"
RULE = {"allocator": "deadline", "csi": "none"}
CAR = {"profile": "EVA", "traffic": "constant", "packet_bytes": 300, "deadline_ms": 5}
ON_TIME = {
    "duration_s": 1.5,
    "warmup_s": 0.3,
    "carrier": {"numerology": "lte", "bandwidth_mhz": 5},
    "antennas": {"receive": 2, "row_m": [0.4, 0]},
    "csi": {"feedback_delay_ms": 5},
    "link": {"model": BLOCKS, "harq": "incremental"},
    "log": {"interval_ms": 300},
}


def ten_cars(rate_kbps, policy):
    return run(CAR | {"count": 10, "rate_kbps": rate_kbps}, policy, **ON_TIME)


def test_admission_keeps_as_many_packets_as_brute_force():
    def all_fit(jobs):
        ends = np.cumsum([job.cost for job in jobs])
        return all(end <= job.packet.slots_left for end, job in zip(ends, jobs, strict=True))

    random = np.random.default_rng(0)
    for _ in range(50):
        packets = [SimpleNamespace(slots_left=slots) for slots in random.integers(1, 6, 7)]
        jobs = [Job(m, m, own, 0, 0, random.uniform(0.1, 2), 1) for m, own in enumerate(packets)]
        admit(jobs, overbooking=0)
        subsets = (own for size in range(8) for own in itertools.combinations(jobs, size))
        kept = [job for job in jobs if job.is_admitted]
        assert all_fit(kept) and len(kept) == max(map(len, filter(all_fit, subsets)))


@pytest.mark.parametrize(("deadline_ms", "second_rbgs"), [(10, [0]), (1, [7])])
def test_a_packet_that_can_wait_leaves_an_rbg_to_the_user_who_needs_it(deadline_ms, second_rbgs):
    """The first user's RBGs are nearly alike. The second has one good RBG, which is also the best
    of the first's, and one fair one."""
    first = User([20.5] + [20] * 7, queue_bits=200, keys={"deadline_ms": deadline_ms})
    second = User([20] + [0] * 6 + [15], queue_bits=200, keys={"deadline_ms": 12})
    grant = MadeUpCell([first, second], allocator="deadline").step()
    assert [sent.payload for sent in grant] == [200, 200] and grant[1].rbgs == second_rbgs


@pytest.mark.parametrize(
    ("their_cost", "their_priority", "band"), [(0.1, 1, 0.8), (0.4, 1, 1 / 3), (0.4, 0.5, 1)]
)
def test_packets_that_are_due_together_leave_each_other_band(their_cost, their_priority, band):
    due = SimpleNamespace(slots_left=1)
    others = [Job(m, m, due, 0, 0, their_cost, their_priority) for m in (1, 2)]
    assert band_open_to([Job(0, 0, due, 0, 0, 0.4, 1)], others, 1.0) == pytest.approx(band)


@pytest.mark.long
@pytest.mark.parametrize(
    "problem",
    [
        Problem(1, 4, (36, 36), ((-8, 0, 16), (-8, 0, 16))),
        Problem(2, 3, (74, 55), ((-8, 0, 22), (-8, 0, 16))),
        Problem(3, 3, (147, 24), ((12, 16, 22), (-8, 0, 8))),
    ],
)
def test_it_is_near_the_optimum_of_a_small_problem(problem, tmp_path):
    share = simulated(problem, {"allocator": "deadline"}, tmp_path, rounds=4000)
    assert share == pytest.approx(optimum(problem), rel=0.05)


@pytest.mark.long
@pytest.mark.parametrize(
    ("csi", "holds_kbps", "limit_kbps"), [("none", 620, 700), ("predicted", 750, 860)]
)
def test_it_holds_its_load_and_does_not_collapse_beyond_it(csi, holds_kbps, limit_kbps):
    held, beyond = (ten_cars(rate, RULE | {"csi": csi}) for rate in (holds_kbps, 1.3 * limit_kbps))
    assert held.summary.deadline_miss_rate[0] < 0.01
    assert beyond.summary.on_time_bps[0] > 10 * 1000 * holds_kbps


def test_it_repeats_a_block_only_where_that_fits():
    def blocks(deadline_ms):
        user = CAR | {"count": 3, "rate_kbps": 500, "deadline_ms": deadline_ms}
        results = run(user, RULE, BLOCKS, duration_s=1, log={"blocks": True})
        assert "late" not in set(results.packets.outcome[results.packets.delay_s < 0.008])
        return results.blocks

    tight, loose = blocks(8), blocks(40)
    assert (tight.outcome == "dropped").any() and tight.attempt.max() == 1
    assert loose.attempt.max() > 1


@pytest.mark.parametrize(("profile", "size"), [("EVA", 9000), ("awgn", 1400)])
@pytest.mark.parametrize("others", [[], [{}]])
def test_it_spends_nothing_on_packets_that_cannot_arrive(profile, size, others):
    hopeless = CAR | {
        "rate_kbps": 2000,
        "packet_bytes": size,
        "profile": profile,
    }  # 1,300 bytes fit.
    users = run([hopeless, *others], RULE, BLOCKS, alike=True, duration_s=0.5, warmup_s=0.1).users
    assert users.subcarrier_share.tolist() == pytest.approx([0] + [1] * len(others))


@pytest.mark.long
def test_an_idle_band_is_used_for_long_shots():
    users = CAR | {
        "count": 4,
        "snr_db": 0,
        "speed_kph": 3,
        "rate_kbps": 70,
        "packet_bytes": 400,
        "deadline_ms": 4,
    }
    cqi = {"transmission": "closed-loop", "feedback": "wideband-cqi", "rate_control": "olla"}
    policies = [
        {"name": "a", "allocator": "deadline"},
        {"name": "b", "allocator": "equal-power", "weights": "m-lwdf"},
    ]
    keys = {"antennas": {"transmit": 2, "receive": 2, "correlation": "high"}, "duration_s": 4}
    ours, rival = run(
        users, [own | cqi for own in policies], BLOCKS, **keys
    ).summary.deadline_miss_rate
    assert ours < rival < 0.9


def test_users_without_deadlines_share_the_rest_by_their_weights():
    users = [CAR | {"rate_kbps": 200, "deadline_ms": 20}, {"priority": 3}, {}]
    found = run(users, RULE, BLOCKS, duration_s=2, warmup_s=0.5).users
    assert found.deadline_miss_rate[0] < 0.01 and found.subcarrier_share.sum() > 0.99
    assert found.subcarrier_share[1] / found.subcarrier_share[2] == pytest.approx(3, rel=0.15)


@pytest.mark.long
@pytest.mark.parametrize("feedback", ["channel", "wideband-cqi"])
def test_two_layers_bring_packets_that_take_several_subframes(feedback):
    frames = CAR | {
        "snr_db": 30,
        "speed_kph": 3,
        "rate_kbps": 4800,
        "packet_bytes": 6000,
        "deadline_ms": 30,
    }
    policy = {"allocator": "deadline", "transmission": "closed-loop", "feedback": feedback}
    keys = {"antennas": {"transmit": 2, "receive": 4}, "duration_s": 1.5, "warmup_s": 0.5}
    summary = run(frames, policy, BLOCKS, **keys).summary  # One layer carries 4392 kbit/s at most.
    assert summary.deadline_miss_rate[0] < 0.03 and summary["rank"][0] > 1.3


def test_it_needs_transport_blocks():
    with pytest.raises(InputError, match="transport-block"):
        quietly(scenario(CAR | {"rate_kbps": 100}, RULE))
