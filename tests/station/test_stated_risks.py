"""What the base station says of a block's risk, against the failures that follow."""

import numpy as np
import pytest
from scipy.special import betaincc

from lte_sim import Decision
from lte_sim.support.beta import beta_tail

from helpers import run
from risk import CELLS, calibration


def test_the_tail_of_the_beta_distribution_is_scipys():
    random = np.random.default_rng(0)
    for _ in range(2000):
        a, b = 10 ** random.uniform(-2, 5, 2)
        mean, variance = a / (a + b), a * b / ((a + b) ** 2 * (a + b + 1))
        x = np.clip(mean + random.uniform(-3, 4) * np.sqrt(variance), 1e-6, 1 - 1e-6)
        is_near_normal = min(a, b) > 3000
        expected = pytest.approx(betaincc(a, b, x), rel=0.5 if is_near_normal else 0.01, abs=1e-9)
        assert beta_tail(mean, variance, x) == expected


@pytest.mark.long
def test_without_csi_one_block_always_has_one_risk_and_it_comes_true():
    def same_block(view):
        said.append(view.error_probability(0, np.arange(4), 14))
        user = np.where(view.resources < 4, 0, -1)
        return Decision(user, (user >= 0) * 1.0, mcs=np.array([14]))

    said, keys = [], {"carrier": {"numerology": "lte", "bandwidth_mhz": 5}, "duration_s": 10}
    keys |= {
        "antennas": {"receive": 2},
        "link": {"model": "transport-block", "max_transmissions": 1},
    }
    policy = {"csi": "none", "allocator": same_block}
    summary = run({"snr_db": 10, "profile": "EVA"}, policy, **keys).summary
    assert len(set(said)) <= 3  # Two kinds of subframe hold broadcast signals.
    assert 0.5 < summary.error_rate[0] / np.median(said) < 2
    assert 0.5 < summary.error_rate[0] / summary.predicted_error_rate[0] < 2


@pytest.mark.long
@pytest.mark.parametrize("cell", CELLS)
def test_honest_risks_are_within_a_factor_of_two(cell):
    found = calibration(CELLS[cell], duration_s=4).iloc[1:]  # Those from 1e-3.
    noise = 3 * np.sqrt(found.expected)
    assert (found.came < 2 * found.expected + noise).all()
    assert (found.came > found.expected / 2 - noise / 2).all()
    assert found.came.sum() > 100
