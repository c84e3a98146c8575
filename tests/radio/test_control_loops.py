"""OLLA and proportional fairness in any cell: 1 to 200 users, -10 to 50 dB, 0 to 500 km/h.

Each seed draws a cell. LTE_SIM_CELLS=200 in the environment draws more of them than the default.
"""

import os

import numpy as np
import pytest

from helpers import ALLOCATORS, logged, run

pytestmark = pytest.mark.long

BLOCKS = "transport-block"
SEEDS = range(int(os.environ.get("LTE_SIM_CELLS", 8)))
FEEDBACKS = ("channel", "subband-cqi", "wideband-cqi")
LOWEST, HIGHEST = {BLOCKS: 0, "discrete": 1}, {BLOCKS: 28, "discrete": 15}


class Cell:
    """Two groups of users, or one user alone, on 1.4 or 3 MHz."""

    def __init__(self, seed, sizes=(1, 2, 6, 40, 200), speeds=(0, 3, 30, 120, 250, 500)):
        self._random = np.random.default_rng(seed)
        self.model = self.pick(BLOCKS, BLOCKS, BLOCKS, "discrete")
        size = min(sizes[seed % len(sizes)], 200 if self.model == BLOCKS else 12)
        fading = {"speed_kph": self.pick(*speeds), "profile": self.pick("EVA", "EPA", "flat")}
        levels = self._random.integers(-10, 51, min(size, 2)).tolist()
        self.users = [{"count": max(size // 2, 1), "snr_db": db} | fading for db in levels]
        seconds = (3 + size / 40) if self.model == BLOCKS else 1
        band = self.pick(1.4, 3) if self.model == BLOCKS else 1.4
        self.keys = {
            "seed": seed,
            "duration_s": seconds,
            "warmup_s": seconds / 2,
            "log": {"interval_ms": 500},
            "carrier": {"numerology": "lte", "bandwidth_mhz": band},
            "antennas": {"receive": self.pick(1, 2)},
            "csi": {"feedback_delay_ms": self.pick(0, 1, 5)},
        }

    def pick(self, *choices):
        return choices[self._random.integers(len(choices))]

    def run(self, policy):
        return run(self.users, policy, self.model, **self.keys)


@pytest.mark.parametrize("seed", SEEDS)
def test_olla_meets_its_target_or_is_at_a_limit(seed):
    cell = Cell(seed)
    if len(cell.users) == 2 and cell.pick(True, False):
        cell.users[1] |= {"traffic": "ftp", "file_bytes": 50_000, "files_per_s": 10}
    policy = {
        "rate_control": "olla",
        "target_error_rate": (target := cell.pick(0.02, 0.1, 0.1, 0.3, 0.7)),
        "allocator": cell.pick(*ALLOCATORS),
        "csi": cell.pick("stale", "predicted", "none", "perfect"),
        "feedback": cell.pick(*FEEDBACKS),
    }
    users = cell.run(policy).users.query("transmissions > 0")
    # A loop can be at its limit for a part of the time, so those near one may miss on that side.
    near_lowest = users.mcs < LOWEST[cell.model] + 2
    near_highest = users.mcs > HIGHEST[cell.model] - 2
    for judged, sign in ((users[~near_lowest], 1), (users[~near_highest], -1)):
        sent = judged.transmissions.sum()
        excess = sign * (judged.errors.sum() - target * sent)
        assert excess <= 0.02 * sent + np.sqrt(sent * target)


@pytest.mark.parametrize("seed", SEEDS)
def test_without_csi_proportional_fairness_shares_the_band_equally(seed):
    cell = Cell(seed, sizes=(2, 6, 40, 200), speeds=(30, 120, 250, 500))
    controls = ("expected", "olla", "none")
    for group in cell.users:  # Below this, a rate control may find nothing that it can send.
        group["snr_db"] = max(group["snr_db"], -3)
    policy = {"allocator": "equal-power", "csi": "none", "rate_control": cell.pick(*controls)}
    shares = cell.run(policy).users.subcarrier_share.to_numpy()
    assert shares.reshape(2, -1).sum(axis=1) == pytest.approx(0.5, rel=0.1)


@pytest.mark.parametrize("seed", SEEDS)
def test_knowing_more_never_loses(seed):
    cell = Cell(seed, sizes=(1, 2, 6, 40))
    cell.keys |= {"duration_s": cell.keys["duration_s"] / 2, "warmup_s": 0.2}
    policies = [{"name": csi, "csi": csi} for csi in ("none", "predicted", "perfect")]
    policies += [{"name": "turns", "allocator": "time-round-robin"}]
    policies = [{"allocator": "equal-power"} | policy for policy in policies]
    summary = cell.run([*policies, {"name": "dual"}]).summary.set_index("policy")
    per_user = summary.log_utility / sum(group["count"] for group in cell.users)
    for more, less in [
        ("predicted", "none"),
        ("predicted", "turns"),
        ("perfect", "predicted"),
        ("dual", "predicted"),
    ]:
        assert per_user[more] > per_user[less] - 0.05, (more, less)


def test_users_who_wait_their_turn_keep_their_offsets():
    policy = {"allocator": "equal-power", "csi": "stale", "feedback": "wideband-cqi"}
    keys = {"duration_s": 4, "warmup_s": 2, "csi": {"feedback_delay_ms": 6}}
    keys["log"] = {"interval_ms": 500}
    # Each user learns from its own blocks alone, so a crowd needs a large step to settle in 2 s.
    policy |= {"rate_control": "olla", "olla_step_db": 2}
    summary = run({"count": 40, "profile": "EVA"}, policy, BLOCKS, **keys).summary
    assert summary.error_rate[0] == pytest.approx(0.1, abs=0.02)


def test_a_user_who_is_passed_over_for_its_offset_gets_another_chance():
    """Equal users with fixed weights and no CSI are ranked by their offsets alone."""
    policy = {"allocator": "equal-power", "csi": "none", "weights": "fixed", "rate_control": "olla"}
    users = run({"count": 6}, policy, BLOCKS, duration_s=2, warmup_s=1).users
    assert users.transmissions.min() > 0


def blind_split(view):
    """Half the band to the strong users, who leave nearly all their power to the weak ones."""
    strong = (view.cnr + view.error_ratio).mean(axis=1) > 300
    pair = (view.weights * strong).argmax(), (view.weights * ~strong).argmax()
    user = np.take(pair, (view.resources + view.symbol // 14) % 2)
    power = np.where(strong[user], 0.03, 1.0)
    return user, power * view.power_budget / (power @ view.width)


def test_proportional_fairness_beats_blind_rules_among_unequal_users():
    users = [{"count": 3, "snr_db": snr_db, "profile": "EVA"} for snr_db in (5, 40)]
    allocators = "time-round-robin", "equal-power", blind_split, "dual"
    keys = {
        "carrier": {"numerology": "lte", "bandwidth_mhz": 5},
        "link": {"model": BLOCKS, "harq": "incremental"},
        "antennas": {"receive": 2},
        "csi": {"feedback_delay_ms": 5},
    }
    policies = [{"name": str(i), "allocator": one} for i, one in enumerate(allocators)]
    summary = run(users, policies, duration_s=2, warmup_s=0.5, **keys).summary
    turns, equal_power, blind, dual = summary.log_utility
    assert equal_power > turns and dual > blind > equal_power


@pytest.mark.parametrize("model", [BLOCKS, "discrete"])
@pytest.mark.parametrize("target", [0.1, 0.3])
def test_the_predicted_error_rate_on_cqi_is_the_outer_loops(target, model):
    policy = {"csi": "learned", "feedback": "wideband-cqi", "rate_control": "olla"}
    keys = {"duration_s": 1.5, "warmup_s": 0.7, "csi": {"feedback_delay_ms": 5}}
    users = {"count": 2, "snr_db": 15}
    summary = run(users, policy | {"target_error_rate": target}, model, **keys).summary
    assert summary.predicted_error_rate[0] == pytest.approx(summary.error_rate[0], rel=0.2)
    assert summary.error_rate[0] == pytest.approx(target, abs=0.02)


def test_the_offset_does_not_wind_up_in_a_coverage_hole(tmp_path):
    (tmp_path / "hole.csv").write_text(
        "time_s,snr_db\n0,15\n0.5,15\n0.51,-9\n2,-9\n2.01,15\n3,15\n"
    )
    policy = {"allocator": "equal-power", "csi": "stale", "rate_control": "olla"}
    results = run({"snr_file": tmp_path / "hole.csv"}, policy, BLOCKS, duration_s=3)
    rates = logged(results, "throughput_bps")[:, 0]
    assert rates[2500:].mean() > 0.8 * rates[200:500].mean()
