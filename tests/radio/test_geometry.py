from math import hypot, log10, pi

import numpy as np
import pytest

from lte_sim.phy.standards.layout import ANTENNAS, site_positions
from lte_sim.radio.propagation.path_loss import MODELS

from helpers import logged, run

STILL = {"profile": "awgn"}
NOISE_DBM = -174 + 10 * log10(33 * 30e3) + 9
LIGHT = {"allocator": "round-robin"}


def sinr_db(position_m, **cell):
    user = STILL | {"position_m": position_m, "speed_kph": 0}
    keys = {"duration_s": 1e-4, "carrier": {"frequency_ghz": 2}, "cell": {"shadowing_db": 0} | cell}
    return run(user, **keys).timeline.sinr_db[0]


@pytest.mark.parametrize(
    ("model", "sight", "distance_m", "loss_db"),
    [
        ("free-space", None, 1000, 20 * log10(hypot(1, 0.0305)) + 20 * log10(2000) + 32.448),
        ("macro", None, 1000, 128.1),
        ("macro", None, 100, 90.5),
        ("UMa", "always", 100, 28 + 22 * log10(hypot(100, 23.5)) + 6.0206),
        ("UMa", "always", 1000, 28 + 40 * log10(1000.276) + 6.0206 - 9 * log10(320**2 + 23.5**2)),
        ("UMa", "never", 500, 13.54 + 39.08 * log10(hypot(500, 23.5)) + 6.0206),
        ("UMi", "always", 50, 32.4 + 21 * log10(hypot(50, 8.5)) + 6.0206),
        ("UMi", "always", 500, 32.4 + 40 * log10(500.072) + 6.0206 - 9.5 * log10(120**2 + 8.5**2)),
        ("UMi", "never", 200, 22.4 + 35.3 * log10(hypot(200, 8.5)) + 21.3 * log10(2)),
        ("RMa", "always", 1000, 20 * log10(40 * pi * 1000.56 * 2 / 3) + 1.4338 - 0.7009 + 1.3987),
        (
            "RMa",
            "always",
            5000,
            105.3072 + 1.5973 - 0.7009 + 3.0742 + 40 * log10(5000.11 / 2199.11),
        ),
        ("RMa", "never", 1000, 161.04 - 9.2373 + 5.2423 - 37.5124 + 0.0094 + 6.0206 + 0.0009),
    ],
)
def test_path_losses_match_worked_values(model, sight, distance_m, loss_db):
    cell = {"path_loss": model} | ({"line_of_sight": sight} if sight else {})
    assert sinr_db([0, distance_m], **cell) == pytest.approx(46 - loss_db - NOISE_DBM, abs=0.005)


def test_line_of_sight_probabilities_match_worked_values():
    for model, expected in (("UMa", 0.3477), ("UMi", 0.2310), ("RMa", 0.9139)):
        probability = MODELS[model].sight.probability(np.array([5.0, 100.0]), 1.5)
        np.testing.assert_allclose(probability, [1, expected], atol=1e-4)


def test_sector_patterns_and_the_grid():
    gains = ANTENNAS["sector"].gains_db(np.subtract.outer([0, 35, -120], [0, 120, 240]), 0)
    np.testing.assert_allclose(gains, [[14, -6, -6], [11, -3.694, -6], [-6, -6, 14]], atol=1e-3)
    assert ANTENNAS["sector-3d"].gains_db(np.zeros(1), np.array([5.0]))[0] == 11
    sites = site_positions(19, 500)
    assert np.sort(np.abs(sites)) == pytest.approx([0] + [500] * 6 + [866.0254] * 6 + [1000] * 6)
    assert np.sort(np.abs(sites - sites[:, None]))[:, 1] == pytest.approx(500)


def test_interference_scales_with_load():
    signal = 10 ** ((46 - 128.1 - NOISE_DBM) / 10)
    ours = sinr_db(
        [1000, 0], path_loss="macro", sites=2, site_distance_m=2000, antenna="omni", load=0.3
    )
    assert ours == pytest.approx(10 * log10(signal / (1 + 0.3 * signal)))


def test_shadowing_has_its_deviation_and_decays_along_the_path():
    users = STILL | {"count": 200, "position_m": [0, 1e5], "speed_kph": 1440}
    keys = {"duration_s": 0.5, "cell": {"path_loss": "macro"}, "log": {"interval_ms": 10}}
    shadow = logged(run(users, LIGHT, "transport-block", **keys), "sinr_db")
    shadow = shadow - shadow.mean()
    assert shadow.std() == pytest.approx(8, rel=0.06)
    for steps in (2, 12):  # Of 4 m each.
        correlation = np.mean(shadow[steps:] * shadow[:-steps]) / shadow.var()
        assert correlation == pytest.approx(np.exp(-4 * steps / 50), abs=0.06)


def test_cars_move_at_their_speed_and_wrap_on_a_road():
    users = [
        {"position_m": [100, 0], "heading_deg": 90, "speed_kph": 360},
        {"count": 2, "road_m": [[0, 50], [-30, 50]], "spacing_m": 20, "speed_kph": 360},
    ]
    results = run(users, LIGHT, "transport-block", duration_s=0.2, log={"interval_ms": 10})
    np.testing.assert_allclose(logged(results, "x_m")[15], [100, -15, -5])
    np.testing.assert_allclose(logged(results, "y_m")[15], [15, 50, 50])


def test_a_drive_test_sets_the_snr_that_bits_are_counted_at(tmp_path):
    path = tmp_path / "drive.csv"
    path.write_text("user,time_s,snr_db\n1,0,0\n1,0.1,20\n0,0,5\n0,1,5\n")
    results = run(STILL | {"count": 2, "snr_file": path}, LIGHT, "capacity", duration_s=0.1)
    snr_db = logged(results, "sinr_db")
    np.testing.assert_allclose(snr_db[::10], np.column_stack([[5] * 10, range(0, 20, 2)]))
    expected = 14 * 36 * np.log2(1 + 10 ** (snr_db / 10))
    np.testing.assert_allclose(logged(results, "delivered_bits"), expected)
