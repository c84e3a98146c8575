"""Files in the shapes of public ones, which are easily misread. Their values are invented."""

import re

import numpy as np
import pytest

import lte_sim
from lte_sim import InputError, Scenario

from driving import checked_radio, follow
from helpers import ROOT, logged, quietly, scenario

HZ_PER_KPH = 2.6e9 / 3.6 / 299_792_458


@pytest.fixture(autouse=True)
def beside_the_files(monkeypatch):
    monkeypatch.chdir(ROOT / "tests" / "files" / "cases")


def source(duration_s=3, cell=None, **group):
    return scenario(group, None, "transport-block", duration_s=duration_s, cell=cell or {})


def load(*arguments, **keys):
    return Scenario(source(*arguments, **keys))


def warned(*arguments, **keys):
    return "\n".join(load(*arguments, **keys).warnings)


def fading_speeds_kph(seconds=3, **group):
    radio = checked_radio(group, duration_s=seconds)
    (doppler_hz,) = follow(radio, 100 * seconds - 1, "channel.doppler_hz")
    return doppler_hz / HZ_PER_KPH


def test_a_car_out_of_range_is_warned_of_before_the_run_and_after():
    with pytest.warns(lte_sim.SimulationWarning) as caught:
        lte_sim.run(source(0.2, track_file="far.xml"), jobs=1)
    before, after = (str(warning.message) for warning in caught)
    assert "10 to 5000 m, and is carried on to 15000 and 15002 m" in before
    assert "nobody got anything" in after


def test_a_track_that_starts_under_the_mast_is_told_of_track_origin():
    assert "users.0.track_origin: is not set" in warned(track_file="at-mast.csv")
    assert warned(track_file="at-mast.csv", track_origin=[10, 20.001]) == ""


@pytest.mark.parametrize(
    "group",
    [
        {"track_file": "late.xml", "start_s": 28_800},
        {"track_file": "utm.xml", "track_origin_m": [500_000, 5_400_000]},
        {"track_file": "cars.xml.gz"},
        {"track_file": "cars.parquet"},
    ],
)
def test_one_car_in_four_files(group):
    (user,) = (checked := load(**group)).base_inputs().users
    np.testing.assert_array_equal(user.track, [[0, 1, 2, 3], [100, 120, 140, 160], [50] * 4])
    assert user.stays_s == [(0, 3)] and checked.warnings == []


def test_a_late_file_is_told_of_start_s():
    with pytest.raises(InputError, match="spans 28800 to 28803 s, and start_s"):
        load(track_file="late.xml")


def test_a_mast_may_be_in_utm_too_but_track_origin_m_does_not_move_it():
    cell = {"sites_m": [[500_000, 5_400_000]]}
    assert warned(cell=cell, track_file="utm.xml") == ""
    assert "not the masts" in warned(cell=cell, track_file="utm.xml", track_origin_m=[5e5, 5.4e6])


def test_gpx_is_one_user_who_goes_66_m_north():
    (user,) = load(track_file="drive.gpx").base_inputs().users
    north_m = 110_608 * np.array([0, 2e-4, 4e-4, 6e-4])  # A degree of latitude at 10 degrees.
    np.testing.assert_allclose(user.track, [[0, 1, 2, 3], [0] * 4, north_m], atol=1e-3)


def test_an_ns2_script_is_refused_by_name():
    with pytest.raises(InputError, match=r"ns-2 movement script.*GPX"):
        load(track_file="moves.tcl")


def test_a_cell_list_asks_for_its_carrier_and_then_gives_two_masts():
    cell = {"sites_file": "masts.csv", "scheduled": "all"}
    with pytest.raises(InputError, match=r"(?s)'6300', '1300'.*carrier.*sites_filter = \{ EARFCN"):
        load(cell=cell, position_m=[300, 100])
    read = load(cell=cell | {"sites_filter": {"EARFCN": 6300}}, position_m=[300, 100]).base.cell
    np.testing.assert_allclose(read.layout.sites, [0, 1096.4], atol=0.05)
    assert read.sector_plan.site.tolist() == [0, 0, 1, 1]
    assert ((90 - read.sector_plan.azimuth_deg) % 360).tolist() == [40, 200, 90, 270]


def test_a_drive_tests_speed_is_offered_and_then_drives_the_doppler():
    assert "'Speed' is not read" in warned(snr_file="walk.csv")
    assert warned(snr_file="walk.csv", speed_kph=4) == ""
    named = {"snr_file": "walk.csv", "snr_columns": {"speed_kph": "Speed"}}
    assert load(**named).describe()["Doppler"] == f"{4 * HZ_PER_KPH:.4g} Hz"
    np.testing.assert_allclose(fading_speeds_kph(**named), 4)


def test_a_stated_speed_is_preferred_to_jumpy_places():
    np.testing.assert_allclose(fading_speeds_kph(6, track_file="jumpy.xml"), 90)


def test_a_car_that_leaves_the_file_is_away_until_it_returns():
    keys = source(4, track_file="absent.xml") | {"log": {"interval_ms": 500}}
    results = quietly(keys)
    bits = logged(results, "delivered_bits")
    assert bits[:2, 0].all() and not bits[3:, 0].any() and bits[:, 1].all()
    assert results.users.present_s.tolist() == pytest.approx([1, 4])


def test_sizes_in_bits_become_bytes():
    for columns in ({"size_bytes": "FrameSize (bits)"}, None):
        checked = load(traffic="trace", packet_file="bits.csv", packet_columns=columns)
        assert checked.base_inputs().users[0].packets[0].sizes_bytes.tolist() == [1000] * 4


def test_places_in_feet_become_metres():
    columns = {"time": "Global_Time", "x_m": "Local_X (ft)", "y_m": "Local_Y (ft)"}
    np.testing.assert_allclose(
        fading_speeds_kph(track_file="feet.csv", track_columns=columns), 54.864
    )


def test_the_time_between_rows_is_never_offered_as_a_time():
    group = {"traffic": "trace", "packet_file": "gaps-between.csv"}
    with pytest.raises(InputError, match="no heading gives the time") as refusal:
        load(**group)
    assert '= "secondsToNextBurst"' not in str(refusal.value)
    columns = {"time_s": "secondsToNextBurst", "size_bytes": "burstBytes"}
    assert "seems to be the time between rows" in warned(**group, packet_columns=columns)


def test_a_hole_is_named_if_it_is_in_the_run():
    assert "a hole of 899 s, from 1 to 900 s" in warned(900, snr_file="gap.csv")
    assert warned(1, snr_file="gap.csv") == warned(1, snr_file="gap.csv", start_s=900) == ""


def test_a_dead_column_gets_a_warning():
    assert "never changes from 0 dB" in warned(snr_file="stuck.csv")


@pytest.mark.parametrize(
    ("file", "columns", "named", "snr_db"),
    [
        ("words.csv", {"snr_db": "RSSNR"}, "row 2: .*'not available'", [7, 9, 8]),
        ("glitch.csv", None, "row 3: .*-125", [12, 14, 13, 11]),
    ],
)
def test_one_bad_cell_is_skipped_counted_and_named(file, columns, named, snr_db):
    checked = load(snr_file=file, snr_columns=columns)
    assert checked.base_inputs().users[0].snr[1].tolist() == snr_db
    assert "1 skipped for a bad cell" in next(iter(checked.accounts))
    assert re.search(named, checked.warnings[0])


def test_a_channel_files_dropped_levels_get_a_warning():
    assert re.search("40 dB apart.*snr_db", warned(0.25, channel_file="two-levels.npz"))
