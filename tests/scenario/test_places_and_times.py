"""Tracks that are easily put in the wrong place, or driven at the wrong speed."""

import tomllib
import zipfile

import numpy as np
import pytest

from lte_sim import InputError, Scenario

from helpers import scenario

SOUTH_WEST = [-20.499, -50.249]  # An origin near the rows below.
EAST_M = 109_639  # The length of a degree of longitude at latitude 10.


@pytest.fixture
def load(tmp_path):
    def read(text, **keys):
        (tmp_path / "track").write_text(text, encoding="utf-8")
        return Scenario(scenario({"track_file": tmp_path / "track", **keys}, duration_s=2))

    return read


def tracks(checked):
    return [user.track for user in checked.base_inputs().users]


def speeds_kph(checked):
    ((times_s, x_m, y_m),) = tracks(checked)
    return 3.6 * np.hypot(np.diff(x_m), np.diff(y_m)) / np.diff(times_s)


def drive(headings, row):
    """Five seconds to the south-west, from 20.5 S, 50.25 W."""
    rows = (
        row.format(lat=f"{20.5 + t / 1e4:.4f}", lon=f"{50.25 + t * 3e-4:.4f}") for t in range(6)
    )
    return f"time_s,{headings}\n" + "".join(f"{t},{cells}\n" for t, cells in enumerate(rows))


@pytest.mark.parametrize(
    ("headings", "row"),
    [
        ("lat,lon", "-{lat},-{lon}"),
        ("LATITUDE,N/S,LONGITUDE,E/W", "{lat},S,{lon},W"),
        ("lat,lon,NS,EW", "{lat},{lon},s,w"),
        ("a,lat,b,lon", "South,{lat},West,{lon}"),
        ("lat,lon,GPSLatitudeRef,GPSLongitudeRef", "{lat},{lon},S,W"),
        ("lat,Dir,lon,Dir,variation,Dir", "{lat},S,{lon},W,3,E"),
        ("lat,lat_dir,lon,lon_dir", "-{lat},S,-{lon},W"),
        ("lat,Hemisphere,lon", "{lat},S,-{lon}"),
        ("lat,lon,Hemisphere", "{lat},{lon},SW"),
        ("lat,,lon,b", "{lat},Sur,{lon},Oeste"),
        ("lat,NS,lon,EW", "{lat}E+00,Southern,+{lon},Western"),
        ("lat,lon", "{lat}S,{lon}W"),
        ("lat,lon", "S {lat},W {lon}"),
        ("lat,lon", "{lat}° S,{lon}° W"),
        ("lat,lon", "-{lat}°,-{lon}°"),
    ],
)
def test_every_spelling_of_a_hemisphere_gives_the_same_drive(headings, row, load):
    ((_, x_m, y_m),) = tracks(checked := load(drive(headings, row), track_origin=SOUTH_WEST))
    np.testing.assert_allclose([x_m[-1] - x_m[0], y_m[-1] - y_m[0]], [-156.5, -55.4], atol=0.1)
    assert checked.warnings == []


@pytest.mark.parametrize(
    ("headings", "row", "keys", "warning"),
    [
        ("lat,lon,Course", "{lat},{lon},W", {}, "'Course' is not read. If it signs the longitude"),
        ("lat,lon,lat_sign", "{lat},{lon},-1", {}, "'lat_sign' is not read"),
        ("lat,lon,lat_minutes", "{lat},{lon},30", {}, "'lat_minutes' is not read"),
        ("lat,lon_W", "{lat},{lon}", {"track_columns": {"longitude": "lon_W"}}, "south or west"),
        ("lat,West", "{lat},{lon}", {"track_columns": {"longitude": "West"}}, "south or west"),
    ],
)
def test_a_column_that_may_move_a_place_gets_a_warning(headings, row, keys, warning, load):
    (found,) = load(drive(headings, row), track_origin=[20.499, 50.249], **keys).warnings
    assert warning in found


@pytest.mark.parametrize(
    ("headings", "row"),
    [
        ("lat,N/S,lon,E/W", "{lat},S,{lon},O"),
        ("lat,N/S,lon,E/W", "-{lat},N,{lon},E"),
        ("lat,lon", "{lat}W,{lon}S"),
    ],
)
def test_an_unclear_or_contrary_letter_is_refused(headings, row, load):
    with pytest.raises(InputError, match=r"row 2: l\w+itude must be a plain number"):
        load(drive(headings, row))


def test_each_row_has_its_own_hemisphere_and_one_without_is_skipped(load):
    rows = ["0,0.0001,N,20,E", "1,0.0001,,20,E", "2,0.0001,S,20,E"]
    checked = load("\n".join(["time_s,lat,N/S,lon,E/W", *rows]), track_origin=[0, 20])
    np.testing.assert_allclose(tracks(checked)[0], [[0, 2], [0, 0], [11.06, -11.06]], atol=0.01)


@pytest.mark.parametrize(
    ("heading", "cell"),
    [("Speed", "118 km/h"), ("Speed", "32.778m/s"), ("speed_kph", "73.32 MPH")],
)
def test_a_unit_in_the_cells_is_read(heading, cell, load):
    (user,) = load(drive(f"lat,lon,{heading}", "{lat}N,{lon}W," + cell)).base_inputs().users
    np.testing.assert_allclose(3.6 * user.speeds_mps, 118, atol=0.01)


def frames(heading):
    return f"{heading},id,x,y\n" + "".join(f"{n},1,{100 + 1.2 * n:.1f},40\n" for n in range(76))


@pytest.mark.parametrize(
    "heading",
    ["frame", "Frame_ID", "frameNum", "Frame No.", "video frame", "fid", "step", "tick", "n"],
)
def test_frames_that_are_named_as_seconds_need_their_rate(heading, load):
    keys = {"track_columns": {"time_s": heading}}
    (warning,) = load(frames(heading), **keys).warnings
    assert "frames_per_s = 25" in warning
    np.testing.assert_allclose(speeds_kph(load(frames(heading), **keys, frames_per_s=25)), 108)


@pytest.mark.parametrize(
    ("heading", "keys"), [("frame", {}), ("Kader", {"track_columns": {"frame": "Kader"}})]
)
def test_frames_are_read_at_their_rate_and_refused_without_it(heading, keys, load):
    checked = load(frames(heading), **keys, frames_per_s=25)
    np.testing.assert_allclose(speeds_kph(checked), 108)
    assert checked.warnings == []
    with pytest.raises(InputError, match="frames_per_s = 25"):
        load(frames(heading), **keys)


def test_a_rate_of_frames_is_refused_for_a_time(load):
    with pytest.raises(InputError, match="frame in track_columns goes with a rate"):
        load(frames("time"), track_columns={"time_s": "time"}, frames_per_s=25)


def clocked(clocks, date="300102"):
    rows = (f"{date},{clock},10,{20 + 3e-4 * t:.4f}\n" for t, clock in enumerate(clocks.split()))
    return "DATE,TIME,LATITUDE,LONGITUDE\n" + "".join(rows)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (clocked("101557 101558 101559 101600 101601"), {}),
        (clocked("95958 95959 100000 100001", "2030-01-02"), {}),
        (clocked("091558.50 091559.50 091600.50"), {}),
        (clocked("101510 101511 101512"), {"track_columns": {"time": "TIME"}}),
        (clocked("235958 235959 000000 000001"), {"track_columns": {"time": "TIME"}}),
    ],
)
def test_hhmmss_is_a_clock(text, keys, load):
    checked = load(text, track_origin=[10.001, 20], **keys)
    np.testing.assert_allclose(speeds_kph(checked), 118.4, atol=0.05)
    assert checked.warnings == []


def test_hhmmss_that_is_named_as_seconds_is_refused_with_the_name_that_reads_it(load):
    text, origin = clocked("101557 101558 101559 101600 101601"), [10.001, 20]
    with pytest.raises(InputError, match=r"HHMMSS.*name it as time,"):
        load(text, track_columns={"time_s": "TIME"}, track_origin=origin)
    checked = load(text, track_columns={"time": "TIME"}, track_origin=origin)
    np.testing.assert_allclose(speeds_kph(checked), [118.4] * 4, atol=0.05)


def test_seconds_of_the_day_stay_seconds_and_unclear_ones_are_asked_about(load):
    keys = {"track_columns": {"time_s": "TIME"}, "start_s": 36058}
    assert tracks(load(clocked("36058 36059 36060 36100"), **keys))[0][0].tolist() == [0, 1, 2, 42]
    with pytest.raises(InputError, match=r'(?s)time = "TIME".*time_s = "TIME"'):
        load(clocked("101510 101511 101512"))


@pytest.mark.parametrize(
    ("headings", "car", "walker"),
    [
        ("vehicle_type;vehicle_lane;vehicle_edge", "DEFAULT_VEHTYPE;AB_1;", "DEFAULT_PEDTYPE;;CD"),
        ("vehicle_type;vehicle_lane;vehicle_edge", "car;AB_1;", "adult;;CD"),
        ("vehicle_type;vehicle_edge", "moped;AB", "DEFAULT_PEDTYPE;CD"),
        ("agent_class", "car", "Pedestrian"),
    ],
)
def test_a_car_and_a_walker_of_one_name_are_two_users(headings, car, walker, load):
    rows = (f"{t};0;{100 + 20 * t};50;{car}\n{t};0;110;{40 + t};{walker}\n" for t in range(3))
    text = f"timestep_time;vehicle_id;vehicle_x;vehicle_y;{headings}\n" + "".join(rows)
    driven, walked = tracks(load(text))
    assert driven[1].tolist() == [100, 120, 140] and walked[2].tolist() == [40, 41, 42]


def test_walkers_in_columns_of_their_own_are_offered(load):
    rows = (f"{t};0;{100 + 20 * t};50;;;\n{t};;;;0;110;{40 + t}\n" for t in range(3))
    text = "timestep_time;vehicle_id;vehicle_x;vehicle_y;person_id;person_x;person_y\n"
    (warning,) = load(text := text + "".join(rows)).warnings
    (walked,) = tracks(load(text, **tomllib.loads(warning.partition("a group with ")[2])))
    assert walked[2].tolist() == [40, 41, 42]


@pytest.mark.parametrize(("name", "x_m"), [("1", 100), ("1.0", 200), (1.1, 300), ("1.10", 400)])
def test_names_in_a_flow_are_not_numbers(name, x_m, load):
    names = enumerate(["1", "1.0", "1.1", "1.10"], 1)
    rows = (f"{t},{own},{100 * i},{20 * t}\n" for i, own in names for t in range(3))
    text = "time_s,vehicle_id,x,y\n" + "".join(rows)
    (kept,) = tracks(load(text, track_filter={"vehicle_id": name}))
    assert set(kept[1]) == {x_m} and len(tracks(load(text))) == 4


def when(second):
    return f"<when>2030-01-02T10:00:0{second}Z</when>"


def kml_track(*seconds):
    places = (f"<gx:coord>{20 + 30 * t / EAST_M} 10 50</gx:coord>" for t in seconds)
    return f"<gx:Track>{''.join(map(when, seconds))}{''.join(places)}</gx:Track>"


def kml_point(second):
    point = f"<Point><coordinates>\n{20 + 30 * second / EAST_M}, 10,0 </coordinates></Point>"
    return f"{point}<TimeStamp>{when(second)}</TimeStamp>"


def kml(*placemarks, doctype=""):
    body = "".join(f"<Placemark>{placemark}</Placemark>\n" for placemark in placemarks)
    return f'<?xml version="1.0"?>{doctype}<kml xmlns:gx="urn:x"><Document>{body}</Document></kml>'


LINE = "<LineString><coordinates>20,10 20.1,10</coordinates></LineString>"
VIEW = f"<LookAt><gx:TimeStamp>{when(9)}</gx:TimeStamp></LookAt>"


@pytest.mark.parametrize(
    "text",
    [
        kml(kml_track(0, 1, 2)),
        kml(kml_track(0, 1, 2).replace("gx:", "")),
        kml(kml_point(0), VIEW + kml_track(0, 1, 2), LINE),
        kml(kml_track(0, 1, 2).replace("</gx:Track>", f"{when(3)}<gx:coord/></gx:Track>")),
        kml(kml_point(0), VIEW + kml_point(1), kml_point(2), LINE),
    ],
)
def test_every_form_of_kml_gives_the_same_track(text, load):
    (track,) = tracks(load(text, track_origin=[10, 20]))
    np.testing.assert_allclose(track, [[0, 1, 2], [0, 30, 60], [0, 0, 0]], atol=0.01)


def test_each_kml_track_is_a_user_and_a_kmz_is_unpacked(load, tmp_path):
    text = kml("<name>car</name>" + kml_track(0, 1, 2), "<name>bus</name>" + kml_track(1, 2))
    assert tracks(load(text, track_filter={"name": "bus"}))[0][0].tolist() == [1, 2]
    with zipfile.ZipFile(tmp_path / "a.kmz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("doc.kml", text)
    assert len(tracks(load("", track_file=tmp_path / "a.kmz"))) == 2


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (kml(LINE), "a plan and not a recorded drive"),
        (kml(kml_track(0, 1).replace(when(1), "")), "1 times go with 2 places"),
        (kml(kml_track(0, 1), doctype='<!DOCTYPE kml [<!ENTITY b "c">]>'), "a DOCTYPE"),
        (kml(kml_track(0, 1))[:-9], "ends too soon"),
    ],
)
def test_a_kml_refusal_names_its_cause(text, cause, load):
    with pytest.raises(InputError, match=cause):
        load(text)


def gpx_segment(*seconds):
    points = (
        f'<trkpt lat="10" lon="{20 + 30 * t / EAST_M}"><time>2030-01-02T10:00:0{t}Z</time>'
        "<speed>30</speed></trkpt>"
        for t in seconds
    )
    return f"<trkseg>{''.join(points)}</trkseg>"


@pytest.mark.parametrize(
    "text",
    [
        f"<gpx><trk>{gpx_segment(0, 1)}{gpx_segment(3, 4)}</trk></gpx>",
        kml(f"<gx:MultiTrack>{kml_track(0, 1)}{kml_track(3, 4)}</gx:MultiTrack>"),
    ],
)
def test_a_new_segment_is_a_hole_however_short(text, load):
    checked = load(text, track_origin=[10.001, 20])
    (warning,) = checked.warnings
    assert "a hole of 2 s, from 1 to 3 s" in warning
    assert checked.base_inputs().users[0].top_speed_kph == pytest.approx(108, abs=0.01)


def test_speeds_that_only_some_rows_state_are_interpolated(load):
    rows = ["0,0,9,72", "1,31,9,", "2,49,9,", "3,90,9,144"]
    (user,) = load("\n".join(["time_s,x_m,y_m,Speed (km/h)", *rows])).base_inputs().users
    np.testing.assert_allclose(3.6 * user.speeds_mps, [72, 96, 120, 144])


def test_a_velocity_counts_by_its_size(load):
    rows = ["0,1,50,20,30", "2,1,110,20,30", "0,2,300,25,-25", "2,2,250,25,-25"]
    text = "\n".join(["time_s,id,x,y,xVelocity", *rows])
    users = load(text, track_columns={"speed_mps": "xVelocity"}).base_inputs().users
    assert [user.top_speed_kph for user in users] == pytest.approx([108, 90])


def test_a_point_in_a_kmz_of_any_letter_case_has_its_folders_time(tmp_path):
    folders = "".join(
        f"<Folder><TimeStamp><when>2024-03-05T09:00:0{second}Z</when></TimeStamp><Placemark>"
        f"<Point><coordinates>{20 + 3e-4 * second},10</coordinates></Point></Placemark></Folder>"
        for second in range(3)
    )
    with zipfile.ZipFile(tmp_path / "a.kmz", "w") as archive:
        archive.writestr("DOC.KML", f"<kml><Document>{folders}</Document></kml>")
    checked = Scenario(scenario({"track_file": tmp_path / "a.kmz"}, duration_s=2))
    np.testing.assert_allclose(speeds_kph(checked), [3.6 * 3e-4 * EAST_M] * 2, atol=0.05)
