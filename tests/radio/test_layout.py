"""Wrap-around, masts at given places, drops over a network, roads and recorded tracks."""

import numpy as np
import pytest

from lte_sim.phy.standards.layout import ANTENNAS, Layout, site_positions
from lte_sim.radio.propagation.routes import RecordedRoute
from lte_sim.scenario.checks.geometry import geometry_conflicts, geometry_limits
from lte_sim.scenario.checks.problems import validate

from driving import follow, motions, radio, settings
from helpers import scenario

NETWORK = {"path_loss": "macro", "scheduled": "all"}
DROP, PAIR = {"random_drop": True}, [[0, 0], [1000, 0]]
SHIFTS = {  # As published, for a grid that is turned by 30 degrees from ours.
    7: [2.5981 + 0.5j, 0.8660 + 2.5j, -1.7321 + 2j],
    19: [4.3301 + 0.5j, 1.7321 + 4j, -2.5981 + 3.5j],
}


@pytest.mark.parametrize("sites", SHIFTS)
def test_wrap_around_takes_the_nearest_of_seven_images(sites):
    layout = Layout(site_positions(sites, 500), 500, wrapped=True)
    far = np.random.default_rng(0).uniform(-1e5, 1e5, (300, 2)) @ [1, 1j]
    places = layout.folded(far, layout.offsets(far))
    assert layout._replace(wrapped=False).covers(places).all()
    shifts = 500 * np.exp(-1j * np.pi / 6) * np.array(SHIFTS[sites])
    images = layout.sites[:, None] + np.concatenate([[0], shifts, -shifts])
    nearest_m = np.abs(places[:, None, None] - images).min(axis=2)
    np.testing.assert_allclose(np.abs(layout.offsets(far)), nearest_m, atol=0.05)


def test_with_wrap_around_every_site_is_like_the_middle_one():
    places = site_positions(19, 500) + (120 + 70j)
    users = [{"position_m": [place.real, place.imag]} for place in places]
    made = radio(users, NETWORK | {"sites": 19, "wrap_around": True, "shadowing_db": 0})
    assert made.received.shape[1] == 57 and list(made.serving) == list(range(0, 57, 3))
    assert made.sinr_db == pytest.approx(made.sinr_db[0])


@pytest.mark.long
@pytest.mark.parametrize("wrap_around", [True, False])
def test_dropped_users_are_uniform_over_the_network_and_stay_so(wrap_around):
    cell = NETWORK | {"sites": 7, "site_distance_m": 200, "wrap_around": wrap_around}
    made = radio(DROP | {"count": 700, "speed_kph": 1500}, cell)
    assert (made.serving == made.received.argmax(axis=1)).all()
    x_m, y_m = follow(made, 150, "x_m", "y_m")
    distances_m = np.abs((x_m + 1j * y_m)[..., None] - site_positions(7, 200))
    nearest_m, hexagon = distances_m.min(axis=2), 200**2 * 3**0.5 / 2
    assert nearest_m[0].min() >= 35 and nearest_m.max() <= 200 / 3**0.5 + 0.05
    for update in (0, -1):
        assert np.bincount(distances_m[update].argmin(axis=1)) == pytest.approx([100] * 7, abs=32)
    within = np.pi * (80**2 - 35**2) / (hexagon - np.pi * 35**2)
    assert (nearest_m[0] < 80).mean() == pytest.approx(within, abs=0.06)
    jumps = np.abs(np.diff(x_m + 1j * y_m, axis=0)) > 4.17
    assert jumps.any() == wrap_around


def test_a_drop_among_given_masts_is_no_denser_where_their_circles_overlap():
    made = radio(DROP | {"count": 600}, NETWORK | {"sites_m": [[0, 0], [50, 0], [1050, 0]]})
    radius_m = 1000 / 3**0.5
    assert made.x_m.min() > -radius_m and made.x_m.max() < 1050 + radius_m
    assert (made.x_m > 550).mean() == pytest.approx(0.486, abs=0.06)  # From the circles' areas.


def test_given_masts_are_the_grids_if_they_stand_in_its_places():
    car = {"position_m": [300, 80]}
    grid, given = (
        radio(car, cell) for cell in ({"sites": 2, "site_distance_m": 1000}, {"sites_m": PAIR})
    )
    np.testing.assert_allclose(given.received, grid.received)


def test_sectors_of_a_site_share_shadow_fading_and_los():
    made = radio({"count": 50, "position_m": [100, 0]}, {"sites": 2})
    level_db = 10 * np.log10(made.received)
    assert level_db[:, 0].std() > 4 and level_db[:, 0] - level_db[:, 1] == pytest.approx(20)


def test_the_itu_antenna_matches_worked_values():
    gains = ANTENNAS["itu"].gains_db(np.array([0.0, 35, 35, 80]), np.array([0, 0, 7.5, 15]))
    np.testing.assert_allclose(gains, [17, 14, 11, -3])


def test_a_users_penetration_loss_is_the_same_toward_every_site():
    users, cell = {"count": 500, "position_m": [200, 50]}, {"sites": 3, "penetration_loss_db": 9}
    plain, spread = (radio(users, cell | {"penetration_spread_db": db}) for db in (0, 5))
    loss_db = 10 * np.log10(plain.received / spread.received)
    assert np.ptp(loss_db, axis=1).max() < 1e-9
    assert (loss_db.mean(), loss_db.std()) == pytest.approx((0, 5), abs=0.5)


def test_a_car_follows_a_road_round_its_corners(monkeypatch):
    car = {"road_m": [[100, 0], [100, 30], [60, 30]], "speed_kph": 360}
    x_m, y_m = follow(radio(car), 76, "x_m", "y_m")
    np.testing.assert_allclose((x_m + 1j * y_m)[[10, 45, 75], 0], [100 + 10j, 85 + 30j, 100 + 5j])
    told, _ = motions(monkeypatch, 46, car)
    assert told.mast_azimuth[[0, 45], 0] == pytest.approx([np.pi / 2, np.arctan2(30, 85)])


def test_a_recorded_track_sets_speed_and_heading_and_stands_still_outside_its_times():
    track = RecordedRoute(*np.array([[1, 2, 3, 5], [0, 0, 0, -10], [0, 30, 30, 30]], float))
    place, heading, speed_mps, _ = track.passage(np.array([0.0, 150, 250, 400, 900]), 0.01)
    np.testing.assert_allclose(place, [0, 15j, 30j, -5 + 30j, -10 + 30j])
    np.testing.assert_allclose(heading, [1j, 1j, 1j, -1, -1])
    np.testing.assert_allclose(speed_mps, [0, 30, 0, 5, 0])
    parked = RecordedRoute(*np.array([[1.0], [2], [3]])).passage(np.zeros(1), 0.01)
    assert (parked.place, parked.speed_mps) == (2 + 3j, 0)


def test_shadow_fading_and_los_wait_while_a_recorded_car_does(monkeypatch):
    track = RecordedRoute(*np.array([[0, 0.2, 0.4, 0.6], [100, 120, 120, 140], [0, 0, 0, 0]]))
    car = {"count": 20, "position_m": [100, 0], "speed_kph": 360}
    monkeypatch.setattr("lte_sim.simulation.wiring.propagation.group_roads", lambda _: [track] * 20)
    (sinr_db,) = follow(radio(car), 60, "sinr_db")
    changes_db = np.abs(np.diff(sinr_db, axis=0)).mean(axis=1)
    assert changes_db[20:40].max() < 1e-4 and np.delete(changes_db, range(20, 40)).min() > 0.3


@pytest.mark.parametrize(
    ("users", "cell", "model", "words"),
    [
        (DROP, {"wrap_around": True, "sites": 3}, None, "cell.wrap_around: needs sites = 7 or 19"),
        (DROP, {"wrap_around": True, "sites_m": PAIR}, None, "cannot go with sites_m"),
        (DROP, {"sites": 2, "sites_m": PAIR}, None, "cell.sites_m: cannot go with sites"),
        (DROP, {"sites_m": [0, 0]}, None, "cell.sites_m: must be [[x, y], ...]"),
        (DROP, {"sites_m": [[5, 5], [5, 5]]}, None, "at least 1 m apart"),
        (DROP, {"sites_m": [[5, "5"]]}, None, "[x, y] in metres"),
        (DROP, NETWORK, "discrete", 'needs link.model = "transport-block"'),
        ([DROP, {}], NETWORK, "transport-block", "users.1: needs a place"),
    ],
)
def test_a_layout_that_cannot_be_built_is_refused(users, cell, model, words):
    checked, problems = validate(scenario(users, None, model, cell=cell))
    (problem,) = [*problems, *geometry_conflicts(checked)]
    assert words in str(problem)


@pytest.mark.parametrize(
    ("users", "cell", "words"),
    [
        (DROP, {}, None),
        (DROP, NETWORK, None),
        ({"position_m": [0, 100]}, NETWORK, "leave the area"),
        ({"position_m": [0, 100]}, NETWORK | {"wrap_around": True}, None),
    ],
)
def test_users_who_stray_are_warned_of(users, cell, words):
    found = list(geometry_limits(settings(users, cell | {"sites": 7}, duration_s=40), {}))
    assert [words in warning.text for warning in found] == [True] * bool(words)
