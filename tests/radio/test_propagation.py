"""Line of sight along a road, buildings, and the range of each path loss."""

import numpy as np
import pytest

from lte_sim import Scenario
from lte_sim.scenario.bundled import bundled_scenarios
from lte_sim.scenario.checks.geometry import geometry_limits

from driving import follow, motions, radio, settings

PROBABILITY = {
    "UMa": lambda d: np.minimum(18 / d, 1) * (1 - np.exp(-d / 63)) + np.exp(-d / 63),
    "UMi": lambda d: np.minimum(18 / d, 1) * (1 - np.exp(-d / 36)) + np.exp(-d / 36),
    "RMa": lambda d: np.minimum(np.exp(-(d - 10) / 1000), 1),
}


def los_shares(model, users, updates):
    """Where the SINR lies from that without LOS (0) to that with it (1), and the distance."""
    cell = {"path_loss": model, "shadowing_db": 0}
    sinr_db, x_m, y_m = follow(radio(users, cell), updates, "sinr_db", "x_m", "y_m")
    never, always = (
        follow(radio(users | {"count": 1}, cell | {"line_of_sight": state}), updates, "sinr_db")[0]
        for state in ("never", "always")
    )
    return (sinr_db - never) / (always - never), np.hypot(x_m, y_m)[:, 0]


@pytest.mark.long
@pytest.mark.parametrize(("model", "aside_m"), [("UMa", 30), ("UMi", 20), ("RMa", 200)])
def test_los_lasts_changes_gradually_and_has_the_standards_probability(model, aside_m):
    cars = {"count": 1000, "position_m": [-400, aside_m], "speed_kph": 720}  # 2 m an update.
    shares, distance_m = los_shares(model, cars, 400)
    los, expected = shares > 0.5, PROBABILITY[model](distance_m)
    deviation = np.sqrt(expected * (1 - expected) / 1000)
    assert (np.abs(los.mean(axis=1) - expected) < 4 * deviation + 0.005).all()
    assert np.abs(np.diff(shares, axis=0)).max() == pytest.approx(0.2)
    user, update = np.nonzero(np.diff(los, axis=0).T)
    whole = np.diff(user) == 0
    lengths_m, state = 2 * np.diff(update)[whole], los[update + 1, user][:-1][whole]
    assert min(np.median(lengths_m[state]), np.median(lengths_m[~state])) >= 40


@pytest.mark.parametrize(
    ("model", "radius_m", "distance_m"), [("UMa", 70, 50), ("UMi", 50, 50), ("RMa", 700, 60)]
)
def test_los_has_the_standards_correlation_distance(model, radius_m, distance_m):
    """On a ring round the mast, where the chance of LOS is constant and near a half."""
    ring = radius_m * np.exp(2j * np.pi * (np.arange(61) % 60) / 60)
    cars = {"count": 500, "road_m": [[z.real, z.imag] for z in ring.tolist()], "spacing_m": 0}
    los = los_shares(model, cars | {"speed_kph": 720}, 400)[0] > 0.5
    lag = distance_m // 2
    correlation = np.corrcoef(los[lag:].ravel(), los[:-lag].ravel())[0, 1]
    assert correlation == pytest.approx(1 / np.e, abs=0.035)


def test_a_user_who_stands_still_keeps_one_state():
    shares, _ = los_shares("UMa", {"count": 500, "position_m": [100, 0], "speed_kph": 0}, 3)
    assert set(shares.round(9).ravel()) == {0, 1} and (shares == shares[0]).all()
    assert shares.mean() == pytest.approx(PROBABILITY["UMa"](100), abs=0.06)


def test_a_car_that_starts_again_has_the_los_of_the_roads_start():
    cars = {"count": 50, "road_m": [[15, 0], [415, 0]], "spacing_m": 0, "speed_kph": 360}
    shares, _ = los_shares("UMa", cars, 402)
    assert shares[399].mean() < 0.2 and shares[400] == pytest.approx(1)


def test_a_users_path_depends_on_neither_the_others_nor_the_runs_length():
    car, cell = {"position_m": [50, 50], "speed_kph": 900}, {"sites": 3}
    (alone,) = follow(radio(car, cell, duration_s=0.05), 100, "sinr_db")
    (among,) = follow(radio([car, {"snr_db": 3.3}, {"random_drop": True}], cell), 100, "sinr_db")
    np.testing.assert_allclose(among[:, 0], alone[:, 0], atol=1e-9)
    assert (among[:, 1] == 3.3).all()


@pytest.mark.parametrize(("frequency_ghz", "wall_db"), [(0.8, 10.40), (3.5, 12.70)])
def test_indoors_in_rma_is_the_low_loss_building(frequency_ghz, wall_db):
    users = {"position_m": [1000, 0], "speed_kph": 0}
    cell = {"path_loss": "RMa", "shadowing_db": 0, "line_of_sight": "never"}
    groups = [users, users | {"count": 999, "indoor_share": 1}]
    sinr_db = radio(groups, cell, frequency_ghz, duration_s=0.01).sinr_db
    loss_db = sinr_db[0] - sinr_db[1:]
    assert loss_db.mean() == pytest.approx(wall_db + 0.5 * 10 / 3, abs=0.4)
    assert loss_db.std() == pytest.approx(np.hypot(4.4, 0.5 * 10 / 18**0.5), abs=0.3)


def test_the_channel_is_told_the_speed_and_where_the_mast_is(monkeypatch):
    users = [{"position_m": [100, -100], "heading_deg": 90, "speed_kph": 360}, {"speed_kph": 36}]
    told, _ = motions(monkeypatch, 201, users, {"path_loss": "macro"})
    np.testing.assert_allclose(np.degrees(told.mast_azimuth[::100, 0]), [45, 90, 135])
    assert np.tan(told.mast_elevation[100, 0]) == pytest.approx(30.5 / 100)
    assert (told.speed_mps == [100, 10]).all() and not told.los_k_factor.any()
    assert np.isnan([told.mast_azimuth[:, 1], told.mast_elevation[:, 1]]).all()


@pytest.mark.parametrize(
    ("model", "mean_db", "deviation_db"), [("UMa", 9, 3.5), ("UMi", 9, 5), ("RMa", 7, 4)]
)
def test_each_spell_of_los_has_one_k_factor(monkeypatch, model, mean_db, deviation_db):
    cars = {"count": 300, "position_m": [-400, 60], "speed_kph": 1440}
    told, _ = motions(monkeypatch, 200, cars, {"path_loss": model})
    k_factor, los = told.los_k_factor, los_shares(model, cars, 200)[0] > 0.5
    assert ((k_factor > 0) == los).all()
    assert (k_factor[1:] == k_factor[:-1])[los[1:] & los[:-1]].all()
    drawn_db = 10 * np.log10(np.unique(k_factor[los]))
    assert drawn_db.size == los[0].sum() + (los[1:] & ~los[:-1]).sum()
    assert (drawn_db.mean(), drawn_db.std()) == pytest.approx((mean_db, deviation_db), abs=0.6)


def test_no_steady_ray_reaches_a_user_indoors(monkeypatch):
    users = [{"position_m": [50, 0], "indoor_share": share} for share in (0, 1)]
    told, _ = motions(monkeypatch, 1, users, {"line_of_sight": "always"})
    assert list(told.los_k_factor[0] > 0) == [True, False]


NEAR, RURAL = {"position_m": [100, 0]}, {"path_loss": "RMa"}


@pytest.mark.parametrize(
    ("users", "cell", "frequency_ghz", "place", "words"),
    [
        (NEAR, {}, 0.4, "carrier.frequency_ghz", "0.5 to 100 GHz"),
        (NEAR, RURAL, 39, "carrier.frequency_ghz", "to 39 GHz here"),
        (NEAR, {"path_loss": "macro"}, 2.6, "cell.path_loss", "fit for 2 GHz"),
        (NEAR, {"mast_height_m": 60}, 2, "cell.mast_height_m", "masts of 25 m"),
        (NEAR | {"height_m": 12}, RURAL, 2, "users.0.height_m", "1 to 10 m"),
        (NEAR | {"height_m": 3, "indoor_share": 0.5}, {}, 2, "users.0.height_m", "to 24 m here"),
        ({"position_m": [4990, 0]}, {}, 2, "users.0.position_m", "to 5023.3 m here"),
        ({"position_m": [8000, 0]}, RURAL, 2, "users.0.position_m", "10 to 5000 m"),
        ({"road_m": [[480, 4], [900, 4]]}, {"sites": 2}, 2, "users.0.road_m", "10 to 5000 m"),
        ({"position_m": [20, 0]}, {"path_loss": "macro"}, 2, "users.0.position_m", "at least 35"),
        ({"random_drop": True}, {"site_distance_m": 2e4}, 2, "users.0.random_drop", "5000 m"),
    ],
)
def test_a_path_loss_outside_its_range_is_warned_of(users, cell, frequency_ghz, place, words):
    (warning,) = geometry_limits(settings(users, cell, frequency_ghz), {})
    assert warning.place == place and words in warning.text


def test_a_path_loss_within_its_range_is_not_warned_of():
    quiet = [Scenario(name).base for name in bundled_scenarios()] + [
        settings({"position_m": [8000, 0]}, RURAL | {"line_of_sight": "always"}),
        settings({"road_m": [[-400, 0], [400, 0]]}),  # The run ends before the car is at the mast.
        settings({"position_m": [1e5, 0]}, {"path_loss": "free-space"}, 90),
        settings({"snr_db": 3}, {}, 0.1),
    ]
    assert [warning for each in quiet for warning in geometry_limits(each, {})] == []
