import numpy as np
import pandas as pd
import pytest

from lte_sim import InputError, Scenario

from driving import checked_radio
from helpers import assert_same, quietly, scenario

# The length of a degree at latitude 45 on WGS 84, in metres.
NORTH_M, EAST_M = 111_132, 78_847
FREE_SPACE = {"path_loss": "free-space"}
NOISE_DBM = -174 + 10 * np.log10(72 * 15e3) + 9
TWO_MASTS = "site,x_m,y_m,azimuth\na,0,0,40\nb,900,0,270\n"


@pytest.fixture
def listed(tmp_path):
    def save(text, **keys):
        (tmp_path / "masts.csv").write_text(text, encoding="utf-8")
        return {"sites_file": str(tmp_path / "masts.csv"), **keys}

    return save


def load(cell, users=None):
    return Scenario(scenario(users or {"position_m": [300, 90]}, cell=cell))


def received_dbm(cell, places):
    """As (places, sectors)."""
    users = [{"position_m": [place.real, place.imag], "profile": "awgn"} for place in places]
    radio = checked_radio(users, None, "transport-block", cell=FREE_SPACE | cell)
    return 10 * np.log10(radio.received) + NOISE_DBM


@pytest.mark.long
@pytest.mark.parametrize("scheduled", ["all", "one"])
def test_a_list_of_the_grids_own_sectors_gives_the_grids_results(scheduled, listed):
    masts = [0, *(500 * np.exp(1j * np.pi / 3 * np.arange(6))).tolist()]
    rows = [
        f"{z.real!r},{z.imag!r},{bearing},25,46,15\n" for z in masts for bearing in (90, 330, 210)
    ]
    cell = listed("x_m,y_m,azimuth_deg,height_m,power_dbm,downtilt_deg\n" + "".join(rows))
    users = [
        {"road_m": [[200, 5], [480, 5]], "count": 3, "speed_kph": 500},
        {"position_m": [-150, -260], "k_factor_db": "from-path-loss"},
    ]
    grid, same = (
        quietly(
            scenario(
                users, None, "transport-block", duration_s=1, cell=keys | {"scheduled": scheduled}
            )
        )
        for keys in ({"sites": 7, "antenna": "sector-3d"}, cell)
    )
    assert_same(grid, same)
    assert scheduled == "one" or len(grid.handovers) > 0


def test_each_sectors_gain_peaks_along_its_compass_bearing(listed):
    bearings = [0, 40, 135, 200, 359]
    cell = listed("lat,lon,azimuth\n" + "".join(f"45,7,{bearing}\n" for bearing in bearings))
    compass = np.radians(np.arange(360))
    levels_dbm = received_dbm(cell, 400 * (np.sin(compass) + 1j * np.cos(compass)))
    assert levels_dbm.argmax(axis=0).tolist() == bearings
    np.testing.assert_allclose(levels_dbm[40, 1] - levels_dbm[[5, 75], 1], 3)


def test_each_sector_has_its_own_height_tilt_and_power(listed):
    rows = ["0,0,90,20,3,40", "300,400,180,50,9,37", "0,0,100,80,12,43", "0,0,80,,,"]
    cell = listed("\n".join(["x,y,azimuth,height,tilt,power_dbm", *rows]), mast_height_m=45)
    expected = []
    for ground_m, beside_deg, height_m, tilt_deg, power_dbm in (
        (300, 0, 20, 3, 40),
        (400, 0, 50, 9, 37),
        (300, 10, 80, 12, 43),
        (300, 10, 45, 15, 46),
    ):
        below_deg = np.degrees(np.arctan2(height_m - 1.5, ground_m)) - tilt_deg
        gain_db = 14 - 12 * (beside_deg / 70) ** 2 - 12 * (below_deg / 10) ** 2
        wavelengths = np.hypot(ground_m, height_m - 1.5) * 2.6e9 / 299_792_458
        expected.append(power_dbm + gain_db - 20 * np.log10(4 * np.pi * wavelengths))
    np.testing.assert_allclose(received_dbm(cell, [300 + 0j])[0], expected)


def test_sectors_of_one_mast_share_its_shadow_fading(listed):
    cell = listed("x,y,azimuth,height\n0,0,90,20\n600,0,270,20\n0,0,91,20.001\n", shadowing_db=8)
    first, other_mast, second = received_dbm(cell, [300 + 0j] * 50).T
    assert np.abs(first - second).max() < 0.01 and np.std(first - other_mast) > 8


def test_masts_and_tracks_share_the_first_masts_origin(listed, tmp_path):
    text = f"band,lat,lon,azimuth\n3,44,6,0\n20,45,7,90\n20,45,{7 + 500 / EAST_M},270\n"
    cell = listed(text, sites_filter={"band": 20})
    rows = "".join(f"{t},{45 + 80 / NORTH_M},{7 + (100 + 20 * t) / EAST_M}\n" for t in (0, 1))
    (tmp_path / "drive.csv").write_text("time_s,lat,lon\n" + rows)
    checked = load(cell, group := {"track_file": tmp_path / "drive.csv"})
    np.testing.assert_allclose(checked.base.cell.layout.sites, [0, 500], atol=0.03)
    track = checked.base_inputs().users[0].track
    np.testing.assert_allclose(track[1:], [[100, 120], [80, 80]], atol=0.01)
    assert checked.warnings == []
    with pytest.raises(InputError, match="track_origin: cannot go with a sites_file in degrees"):
        load(cell, group | {"track_origin": [45.1, 7]})


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("Cells of a town\n\nX;Y;Azimuth (°);Height;Tx Power (dBm)\n0;0;40;30,48;40\n", {}),
        ("x (km),y (km),Bearing,Antenna height (ft),Power (W)\n0,0,-320,100,10\n", {}),
        ("x,y,azimuth,height,power\nm,m,deg,ft,dBW\n0,0,40,100,10\n", {}),
        (
            "0 0 40 30.48 40\n",
            {
                "sites_columns": {
                    "x_m": 1,
                    "y_m": 2,
                    "azimuth_deg": 3,
                    "height_m": 4,
                    "power_dbm": 5,
                }
            },
        ),
    ],
)
def test_lists_of_many_shapes_read_alike(text, keys, listed):
    plan = load(listed(text, **keys)).base.cell.sector_plan
    np.testing.assert_allclose(plan[:4], [[0], [50], [30.48], [40]])


def test_a_sites_nearby_rows_are_one_mast_and_its_remote_ones_are_not(listed):
    text = "site,x,y,azimuth\na,0,0,0\nb,9,0,0\na,0,12,120\na,400,0,0\nc,400,0.5,180\n"
    cell = load(listed(text)).base.cell
    assert cell.layout.sites.tolist() == [0, 9, 400]
    assert cell.sector_plan.site.tolist() == [0, 1, 0, 2, 2]


def test_a_list_of_masts_alone_is_like_sites_m(listed):
    places = [300 + 90j, -200 + 500j]
    for antenna in ("omni", "sector"):
        np.testing.assert_array_equal(
            received_dbm(listed("x,y\n0,0\n900,50\n", antenna=antenna), places),
            received_dbm({"sites_m": [[0, 0], [900, 50]], "antenna": antenna}, places),
        )


@pytest.mark.parametrize(
    ("text", "keys", "warning"),
    [
        ("x,y\n0,0\n900,0\n", {}, "no bearings were read"),
        (TWO_MASTS, {"antenna": "omni"}, "bearings in sites_file have no effect"),
        (TWO_MASTS + "b,900,0,\n", {}, "left out 1 sector with no place or no bearing (row 4)"),
        ("x,y,azimuth,tilt\n0,0,0,4\n", {"antenna": "sector"}, "tilts in sites_file have no"),
        ("x,y,azimuth,tilt\n0,0,0,-4\n", {}, "points them at the sky"),
        ("x,y,azimuth,height\n0,0,0,60\n", {}, "masts of 25 m, and is carried on to 60 m"),
        ("x,y,azimuth,Power\n0,0,0,20\n", {}, "'Power' is not read"),
        ("x,y,azimuth,Electrical tilt\n0,0,0,2\n", {}, "'Electrical tilt' is not read"),
        ("x,y,azimuth,power_dbm\n0,0,0,40\n", {"power_dbm": 30}, "cell.power_dbm: has no effect"),
        ("x,y,azimuth,EIRP\n0,0,0,60\n", {"sites_columns": {"power_dbm": 4}}, "radiated power"),
    ],
)
def test_what_a_list_leaves_in_doubt_gets_one_warning(text, keys, warning, listed):
    (found,) = load(listed(text, **keys)).warnings
    assert warning in found


@pytest.mark.parametrize(
    ("text", "keys", "cause"),
    [
        (TWO_MASTS + "a,0,0,400\nc,0,50,N\n", {}, "row 4: azimuth_deg must be from"),
        (TWO_MASTS + "a,0,0,40\n", {}, "rows 2 and 4 are on one mast, both with a bearing of 40"),
        ("x,y,Richtung\n0,0,0\n0,0,120\n", {}, "both with no bearing.*azimuth_deg"),
        ("x,y,radio\n0,0,LTE\n900,0,GSM\n", {}, "'radio' holds 'LTE', 'GSM'"),
        ("x,y\n7.1,45\n9.2,47\n", {}, "may be degrees"),
        ("lat,lon\n45,7\n7,45\n", {}, "over 500 km"),
        ("name,Breite,Länge\na,45,7\n", {}, r"(?s)no heading gives latitude.*Add to \[cell\]"),
        ("x,y\n" + "".join(f"{50 * i},0\n" for i in range(101)), {}, "101 masts"),
        (TWO_MASTS, {"sites": 7}, "cannot go with sites"),
        (TWO_MASTS, {"sites_m": [[0, 0]]}, "cannot go with sites_m"),
        (TWO_MASTS, {"wrap_around": True}, "cannot go with sites_file"),
        (TWO_MASTS, {"sites_columns": {"time_s": 1}}, "keyed by what a column holds"),
    ],
)
def test_a_refusal_of_a_list_names_its_cause(text, keys, cause, listed):
    with pytest.raises(InputError, match=cause):
        load(listed(text, **keys))


@pytest.mark.long
def test_a_sweep_of_carriers_runs_on_workers_and_again_from_its_manifest(listed, tmp_path):
    cell = listed("x,y,azimuth,band\n0,0,90,3\n0,0,270,20\n", **FREE_SPACE)
    sweep = {"cell.sites_filter": [{"band": 3}, {"band": 20}]}
    first = quietly(scenario({"position_m": [300, 0]}, cell=cell, sweep=sweep), jobs=2)
    facing, behind = first.timeline.groupby("cell.sites_filter", sort=False).rsrp_dbm.first()
    assert facing - behind == pytest.approx(20)
    (tmp_path / "masts.csv").unlink()
    pd.testing.assert_frame_equal(quietly(first.folder / "manifest.json").timeline, first.timeline)
