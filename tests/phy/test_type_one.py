"""NR's Type I codebook, and the choice of a precoder from it."""

import numpy as np
import pytest

from lte_sim.phy.csi.steering import _best_places
from lte_sim.phy.mimo.codebooks import type_one

from helpers import run


def test_two_ports_have_the_standards_matrices():
    one, two = type_one(2)
    np.testing.assert_allclose(
        one[..., 0] * 2**0.5, [[1, 1], [1, 1j], [1, -1], [1, -1j]], atol=1e-12
    )
    np.testing.assert_allclose(two[:2] * 2, [[[1, 1], [1, -1]], [[1, 1], [1j, -1j]]], atol=1e-12)


@pytest.mark.parametrize("ports", [2, 4, 8])
def test_layers_are_orthogonal_and_share_the_power(ports):
    grams = type_one(ports).conj().swapaxes(2, 3) @ type_one(ports)
    assert np.allclose(grams[0], np.diag([1, 0])) and np.allclose(grams[1], np.eye(2) / 2)


def test_the_beam_is_wideband_and_the_cophase_is_each_subbands():
    bits = np.random.default_rng(0).random((20, 2, 12))
    pairs = [(a, b) for a in range(12) for b in range(12) if a // 4 == b // 4]
    best = [list(max(pairs, key=lambda pair: own[0, pair[0]] + own[1, pair[1]])) for own in bits]
    assert _best_places(bits, 4).tolist() == best


@pytest.mark.parametrize(
    ("ports", "rank", "wideband", "subband"),
    [(2, 1, 0, 2), (4, 1, 3, 2), (4, 2, 4, 1), (8, 1, 4, 2), (8, 2, 6, 1)],
)
def test_a_report_has_the_standards_bits(ports, rank, wideband, subband):
    policy = {
        "transmission": "closed-loop",
        "feedback": "wideband-cqi",
        "pmi": "subband",
        "rank": rank,
        "csi": "stale",
    }
    keys = {
        "carrier": {"numerology": "nr", "bandwidth_mhz": 5},
        "antennas": {"transmit": ports, "receive": 2},
    }
    found = run({}, policy, "transport-block", **keys).summary.feedback_bps[0]
    assert found == pytest.approx((4 + wideband + 7 * subband) / 0.005)
