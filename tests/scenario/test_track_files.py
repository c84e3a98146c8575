import math

import numpy as np
import pytest

from lte_sim import InputError, Scenario
from lte_sim.scenario.files.local_plane import east_north_up

from helpers import scenario

POINTS = [(0, "a", 5, 9), (1, "a", 35, 9), (1, "b", 80, 0), (2, "a", 65, 9), (3, "b", 20, 0)]
# The length of a degree at latitude 45 on WGS 84, in metres.
NORTH_M, EAST_M = 111_132, 78_847


def fcd(points=POINTS, speed=' speed="30"', comment=""):
    steps = "".join(
        f'<timestep time="{t}"><vehicle id="{name}" x="{x}" y="{y}"{speed}/></timestep>\n'
        for t, name, x, y in points
    )
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{comment}<fcd-export>\n{steps}</fcd-export>\n'


def table(headings, points=POINTS):
    return headings + "".join("\n" + ",".join(map(str, point)) for point in points)


DEGREES = [(t, name, 7 + x / EAST_M, 45 + y / NORTH_M) for t, name, x, y in POINTS]
GEO = '<!-- <fcd-output.geo value="true"/> -->'


@pytest.fixture
def load(tmp_path):
    def read(text, **keys):
        (tmp_path / "track").write_text(text)
        return Scenario(scenario({"track_file": tmp_path / "track", **keys}, duration_s=3))

    return read


def tracks(checked):
    return [user.track for user in checked.base_inputs().users]


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (fcd(), {}),
        (fcd(comment=GEO), {}),
        (fcd([(f"00:00:0{t}", *rest) for t, *rest in POINTS]), {}),
        (fcd([*POINTS, (3, "c", 1, 1)]), {"track_filter": {"id": ["a", "b"]}}),
        (fcd(DEGREES), {"track_origin": [45, 7]}),
        (fcd(DEGREES, speed="", comment=GEO), {"track_origin": [45, 7]}),
        (table("time_s,user,x_m,y_m", [*POINTS, POINTS[-1]]), {}),
        (table("timestep_time,vehicle_id,vehicle_x,vehicle_y"), {}),
        (table("time_s,id,lng,lat", [*DEGREES, (3, "a", 0, 0)]), {"track_origin": [45, 7]}),
        (table(""), {"track_columns": {"time_s": 1, "user": 2, "x_m": 3, "y_m": 4}}),
    ],
)
def test_every_form_gives_the_same_tracks(text, keys, load):
    first, second = tracks(checked := load(text, **keys))
    np.testing.assert_allclose(first, [[0, 1, 2], [5, 35, 65], [9, 9, 9]], atol=0.002)
    np.testing.assert_allclose(second, [[1, 3], [80, 20], [0, 0]], atol=0.002)
    assert checked.warnings == [] and "places" in checked.features
    assert Scenario(checked.to_dict()).to_dict() == checked.to_dict()


def test_the_first_point_is_the_origin_and_check_says_so(load):
    checked = load(fcd(DEGREES))
    np.testing.assert_allclose(tracks(checked)[1][1:], [[75, 15], [-9, -9]], atol=0.002)
    assert "the file's first point" in next(iter(checked.accounts))
    assert checked.describe()["Doppler"] == "260.2 Hz"  # 30 m/s at 2.6 GHz.


def test_the_plane_is_continuous_across_the_date_line():
    east, north, _ = east_north_up(np.array([45.0]), np.array([-179.995]), (45, 179.995))
    assert east[0] == pytest.approx(EAST_M / 100, abs=0.01) and abs(north[0]) < 0.1


def test_users_stay_while_both_their_track_and_their_group_do(load):
    def stays(checked):
        return [user.stays_s for user in checked.base_inputs().users]

    assert stays(load(fcd())) == [[(0, 2)], [(1, 3)]]
    assert stays(load(fcd(), join_s=0.5, leave_s=2.5)) == [[(0.5, 2)], [(1, 2.5)]]
    assert stays(late := load(fcd(), join_s=2.5)) == [[], [(2.5, 3)]]
    assert "1 of 2 users are never in the run" in late.warnings[0]
    assert stays(Scenario(scenario({"join_s": 0.01}))) == [[(0.01, math.inf)]]


def test_vehicles_are_told_apart_but_not_masts_or_row_numbers(load):
    rows = [(t, name, t, 0) for name in "ab" for t in range(500)]
    assert len(tracks(load(table("time_s,vehicle,x,y", rows)))) == 2
    for other in ("Node,CellID", "id,Direction"):
        rows = [(t, t, 0, t if "id" in other else t // 2, t // 2) for t in range(4)]
        assert len(tracks(load(table(f"time_s,x,y,{other}", rows)))) == 1


def test_a_jump_gets_a_warning(load):
    assert "3,600 km/h" in " ".join(load("time_s,x,y\n0,0,0\n1,1000,0\n").warnings)


@pytest.mark.parametrize(
    ("text", "keys", "cause"),
    [
        (fcd(comment='<!DOCTYPE a [<!ENTITY b "c">]>'), {}, "a DOCTYPE"),
        (fcd()[:-30], {}, "ends too soon"),
        (fcd([(0, "a", "nan", 0)]), {}, "line 3: .* plain numbers"),
        (fcd([("soon", "a", 0, 0)]), {}, "line 3: a timestep's time"),
        (fcd().replace(' y="9"', ""), {}, "has no y"),
        (fcd([]), {}, "no vehicle"),
        ("<routes/>", {}, "--fcd-output"),
        (fcd([(9, "a", 0, 0), (10, "a", 30, 0)]), {}, "no user is inside the run.*9 to 10 s"),
        (fcd(DEGREES, speed=""), {}, "may be degrees"),
        (table("time_s,user,x,y", DEGREES), {}, "may be degrees"),
        (fcd(DEGREES), {"track_origin": [7, 45]}, "over 500 km"),
        (fcd(DEGREES), {"track_origin": [95, 7]}, "track_origin: must be"),
        (fcd(), {"track_origin": [45, 7]}, "in metres"),
        (fcd(), {"speed_kph": 120}, "speed_kph: cannot go with track_file"),
        (fcd(), {"snr_db": 3}, "only one of"),
        (fcd(), {"count": 3}, "holds 2 users"),
        (fcd(), {"track_columns": {"x_m": 1, "latitude": 2}}, "both x_m and latitude"),
    ],
)
def test_a_refusal_names_its_cause(text, keys, cause, load):
    with pytest.raises(InputError, match=cause):
        load(text, **keys)


def test_two_cars_without_names_are_not_averaged_into_one(load):
    with pytest.raises(InputError, match="at 1 s one user is in two places 900 m apart"):
        load("time_s,x,y\n0,0,0\n1,20,0\n1,920,0\n2,40,0\n")


def test_a_repeated_gps_fix_is_not_a_stop_but_a_long_wait_is(load):
    rows = [(t / 5, 7 + 20 * min(t // 5, 2) / EAST_M, 45) for t in range(25)]
    checked = load(table("time_s,lon,lat", [*rows, (6, 7 + 60 / EAST_M, 45)]))
    ((times_s, x_m, _),) = tracks(checked)
    speeds = np.diff(x_m) / np.diff(times_s)
    np.testing.assert_allclose(speeds[:2], 20, rtol=1e-3)
    assert not speeds[2:-1].any() and times_s[-2] == 4.8


def gpx(*tracks, doctype=""):
    """A track is a name and (second, x, y, what else the point holds) for each point."""
    body = '<metadata><time>2020-01-01T00:00:00Z</time></metadata><wpt lat="1" lon="2"/>'
    for name, points in tracks:
        body += f"<trk><name>{name}</name><trkseg>\n"
        for second, x, y, more in points:
            time = "" if second is None else f"<time>2030-01-02T10:00:{second:02}Z</time>"
            place = f'lon="{7 + x / EAST_M}" lat="{45 + y / NORTH_M}"'
            body += f"<trkpt {place}><ele>300</ele>{time}{more}</trkpt>\n"
        body += "</trkseg></trk>"
    return f'<?xml version="1.0"?>{doctype}<gpx xmlns:g="urn:x">{body}</gpx>'


CAR = "car", [(0, 5, 9, ""), (1, 35, 9, ""), (None, 50, 9, ""), (2, 65, 9, "")]
SPEED = "<extensions><g:speed>29</g:speed></extensions>"
BUS = "bus", [(1, 80, 0, "<speed>31</speed>"), (2, 50, 0, ""), (3, 20, 0, SPEED)]


def test_each_gpx_track_is_a_user_with_the_speeds_that_it_states(load):
    car, bus = load(gpx(CAR, BUS), track_origin=[45, 7]).base_inputs().users
    np.testing.assert_allclose(car.track, [[0, 1, 2], [5, 35, 65], [9, 9, 9]], atol=0.002)
    np.testing.assert_allclose(bus.speeds_mps, [31, 30, 29], atol=0.002)
    assert car.speeds_mps is None and bus.stays_s == [(1, 3)]
    (only,) = tracks(load(gpx(CAR, BUS), track_filter={"name": "bus"}))
    assert only[0].tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (gpx(CAR, doctype='<!DOCTYPE gpx [<!ENTITY b "c">]>'), "a DOCTYPE"),
        (gpx(("plan", [(None, 0, 0, "")])), "no <trkpt> with a <time>"),
        (gpx(), "no <trkpt>"),
        (gpx(CAR).replace(" lon=", " lng="), "line 2: a <trkpt> needs both"),
        (gpx(CAR)[:-20], "ends too soon"),
    ],
)
def test_a_gpx_refusal_names_its_cause(text, cause, load):
    with pytest.raises(InputError, match=cause):
        load(text)


def stays_of(checked):
    return [user.stays_s for user in checked.base_inputs().users]


def test_only_a_gap_on_a_shared_clock_is_an_absence(load):
    def rows(*times_of_a):
        others = [(t, "b", 50, t) for t in range(9)]
        return sorted([(t, "a", 50 + t, 9) for t in times_of_a] + others)

    def stays_of_a(text):
        return stays_of(load(text))[0]

    headings = "time_s,user,x,y"
    assert stays_of_a(fcd(rows(0, 1, 3, 4))) == [(0, 1), (3, 4)]
    assert stays_of_a(table(headings, rows(0, 1, 2, 6, 7))) == [(0, 2), (6, 7)]
    assert stays_of_a(table(headings, rows(0, 1, 3, 4))) == [(0, 4)]  # One lost row.
    assert stays_of_a(table(headings, rows(0, 4, 8))) == [(0, 8)]  # A slower logger.
    assert stays_of_a(table(headings, rows(0, 0.1, 0.3, 0.7, 1.5, 4, 8))) == [(0, 8)]


def test_a_hole_in_a_lone_track_gets_a_warning(load):
    (warning,) = load("time_s,x,y\n0,50,0\n1,51,0\n2,52,0\n60,99,0\n").warnings
    assert "a hole of 58 s" in warning


def test_a_stated_speed_that_the_places_belie_gets_a_warning(load):
    rows = [(t, 50 + 30 * t, 0, 30) for t in range(4)]
    (warning,) = load(table("time_s,x,y,speed_kph", rows)).warnings
    assert "add up to 25 m in the run, but its places to 90 m" in warning
    assert load(table("time_s,x,y,speed (m/s)", rows)).warnings == []
    dead = load(table("time_s,x,y,speed_kph", [(*row[:3], 0) for row in rows]))
    assert dead.describe()["Doppler"] == "260.2 Hz"


def test_a_stretch_of_a_file_of_too_many_vehicles_has_those_who_are_in_it(load):
    rows = [(name + step, name, name, 50) for name in range(1500) for step in (0, 1)]
    checked = load(table("time_s,user,x,y", rows), start_s=700)
    assert [x_m[0] for _, x_m, _ in tracks(checked)] == [700, 701, 702]
    assert stays_of(checked) == [[(0, 1)], [(1, 2)], [(2, 3)]]
