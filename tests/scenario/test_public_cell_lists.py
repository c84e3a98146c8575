"""Cell lists in the shapes that regulators, operators and crowds publish."""

import tomllib

import numpy as np
import pytest

from lte_sim import InputError, Scenario

from helpers import scenario


@pytest.fixture
def load(tmp_path):
    def read(text, users=None, **keys):
        (tmp_path / "masts.csv").write_text(text, encoding="utf-8")
        cell = {"sites_file": str(tmp_path / "masts.csv"), **keys}
        parked = {"position_m": [300, 90], "drives": False}
        return Scenario(scenario(users or parked, cell=cell, duration_s=2))

    return read


def two_masts(heading, first, second):
    return f"x,y,azimuth,{heading}\n0,0,60,{first}\n900,0,240,{second}\n"


def pasted(message):
    """The keys of the line that ends a message."""
    return tomllib.loads(message[message.rindex("sites_") :].partition(" if ")[0])


def test_masts_in_the_south_and_west_are_not_mirrored(load):
    text = "Site,Latitude,N/S,Longitude,E/W,Azimuth\nA,20.5,S,50.25,W,225\nB,20.506,S,50.2565,W,45"
    np.testing.assert_allclose(load(text).base.cell.layout.sites, [0, -678 - 664j], atol=0.5)


@pytest.mark.parametrize(
    "column",
    [
        ("dDLCarrierMHz", 800, 2600),
        ("tx_frequency", 739.0, 751.0),
        ("Fréquence", 806, 816),
        ("licensee_name*", "Alpha", "Beta"),
        ("Netzbetreiber", "Alpha", "Beta"),
        ("Service provider", "Alpha", "Beta"),
        ("strBand", 3, 20),
        ("DL channel no", 1300, 6300),
        ("Spectrum", 700, 800),
        ("Spectrum", 1815, 1842.5),
        ("Spectrum", 0.8, 2.6),
        ("Spectrum", 806000, 2655000),
        ("Spectrum", "800 MHz", "1800 MHz"),
        ("Spectrum", "L800", "L1800"),
        ("Spectrum", "B3", "B20"),
        ("Tx", 739, 881.5),
        ("Fc", 806_000_000, 2_655_000_000),
        ("System name", "GERAN", "E-UTRAN"),
        ("Standard", "GSM", "LTE"),
        ("Cell type", "4G", "5G NSA"),
        ("Emission", "GSM 900", "UMTS 900"),
    ],
    ids=str,
)
def test_several_networks_are_refused_until_one_is_kept(column, load):
    with pytest.raises(InputError, match=f"{column[1]}.*one carrier of one network") as refusal:
        load(two_masts(*column))
    assert load(two_masts(*column), **pasted(str(refusal.value))).base.cell.sectors == 1
    assert load(two_masts(*column), sites_filter={"4": [*column[1:]]}).base.cell.sectors == 2


@pytest.mark.parametrize(
    "column",
    [
        ("range", 800, 2000),
        ("Ground elevation", 1800, 2100),
        ("Gelände", 812, 905),
        ("Built", 1998, 1999),
        ("Postcode", 1800, 2600),
        ("Bandwidth (MHz)", 10, 20),
        ("Town", "Nrew", "Ltenham"),
        ("Operating since", 2011, 2019),
        ("Model", "B1", "B2"),
        ("Cell name", "LTE_A1", "LTE_B1"),
        ("Floors", 2, 4),
        ("Label", "B", "N"),
    ],
    ids=str,
)
def test_other_columns_raise_no_question(column, load):
    checked = load(two_masts(*column))
    assert checked.base.cell.sectors == 2 and checked.warnings == []


def test_a_list_without_headings_is_asked_for_its_technology_and_then_its_operator(load):
    rows = ["GSM,999,10,400,5011,20.001,10", "LTE,999,20,420,2560001,20.002,10"]
    rows += ["LTE,999,20,420,2560002,20.003,10", "LTE,999,30,440,7680003,20.006,10"]
    keys = {"sites_columns": {"latitude": 7, "longitude": 6}, "antenna": "omni"}
    with pytest.raises(InputError, match="column 1 holds 'GSM', 'LTE'"):
        load("\n".join(rows), **keys)
    with pytest.raises(InputError, match="column 3 holds '20', '30'"):
        load("\n".join(rows), **keys, sites_filter={"1": "LTE"})
    (warning,) = load("\n".join(rows), **keys, sites_filter={"1": "LTE", "3": 20}).warnings
    assert "cells, and not masts" in warning


@pytest.mark.parametrize(
    ("heading", "ids"),
    [(name, (2560001, 2560002, 2560257)) for name in ("cell", "ECI", "CID", "ECellID")]
    + [("eNB", (10000, 10000, 10001))],
)
def test_cells_at_places_of_their_own_get_a_warning(heading, ids, load):
    rows = (f"{200 * i},0,{cell}\n" for i, cell in enumerate(ids))
    (warning,) = load(f"x,y,{heading}\n" + "".join(rows), antenna="omni").warnings
    assert "make 3 masts, where their identifiers give 2" in warning


@pytest.mark.parametrize(
    ("headings", "first", "second", "warns"),
    [
        ("CellId,PCI", "7001,17", "7001,17", True),
        ("Cell name,PCI", "A1a,17", "A1b,17", True),
        ("Cell name", "A1", "A1", True),
        ("Cell name,PCI", "A,17", "A,18", False),
    ],
)
def test_two_antennas_of_one_cell_get_a_warning(headings, first, second, warns, load):
    rows = f"0,0,70,{first}\n0,0,120,{second}\n900,0,250,{first}\n"
    warnings = load(f"x,y,azimuth,{headings}\n{rows}").warnings
    assert ["interferes with itself" in warning for warning in warnings] == [True] * warns


def tilted(headings, more=""):
    rows = (f"0,0,{cells}{more}\n" for cells in ("60,4,6", "180,2,3", "240,8,"))
    return f"x,y,azimuth,{headings}\n" + "".join(rows)


def tilts(checked):
    return checked.base.cell.sector_plan.downtilt_deg.tolist()


@pytest.mark.parametrize(
    "headings",
    [
        "Mtilt,Etilt",
        "Electrical tilt (deg),Mechanical tilt (deg)",
        "MECH_DOWNTILT,ELEC_DOWNTILT",
        "Tilt_M,Tilt_E",
        "M-Tilt,RET",
        "MDT,EDT",
    ],
)
def test_both_tilts_are_added_up(headings, load):
    assert tilts(checked := load(tilted(headings))) == [10, 5, 8] and checked.warnings == []


def test_a_whole_tilt_is_not_added_to_its_parts(load):
    assert tilts(checked := load(tilted("Mtilt,Etilt,Tilt", ",9"))) == [9, 9, 9]
    assert checked.warnings == []


@pytest.mark.parametrize(
    ("headings", "columns"), [("Tilt,Etilt", {}), ("Tilt 1,Tilt 2", {"downtilt_deg": "Tilt 1"})]
)
def test_a_second_tilt_that_is_not_read_is_offered(headings, columns, load):
    checked = load(tilted(headings), sites_columns=columns)
    (warning,) = checked.warnings
    assert tilts(checked) == [4, 2, 8]
    assert tilts(load(tilted(headings), **pasted(warning))) == [10, 5, 8]


def region(*more):
    """121 masts, about 2.2 km apart."""
    rows = [f"{10 + i / 50:.2f},{20 + j / 50:.2f},LTE" for i in range(11) for j in range(11)]
    return "\n".join(["Latitude,Longitude,Radio", *more, *rows])


@pytest.fixture
def car(tmp_path):
    (tmp_path / "car.csv").write_text("time_s,lat,lon\n0,10.101,20.101\n500,10.101,20.251\n")
    return {"track_file": str(tmp_path / "car.csv")}


def test_a_region_is_cut_to_the_masts_near_the_drive_in_the_run(car, load):
    with pytest.raises(InputError, match=r"121 masts.*sites_within_m"):
        load(region(), car)
    # The first row is on another continent, and of another technology.
    checked = load(region("50,8,GSM"), car, sites_within_m=2250)
    assert checked.base.cell.cell_list.origin == (10.1, 20.1)
    masts = checked.base.cell.layout.sites
    np.testing.assert_allclose(masts, [0, 2192, 2212j], atol=1)
    _, x_m, y_m = checked.base_inputs().users[0].track
    np.testing.assert_allclose([x_m[0], y_m[0]], [109.6, 110.6], atol=0.1)
    later = load(region(), car | {"start_s": 330}, sites_within_m=500)
    assert later.base.cell.cell_list.origin == (10.1, 20.2)


def test_users_in_metres_keep_the_lists_first_row_as_their_origin(car, load):
    road = {"road_m": [[4300, 50], [4500, 50]]}
    masts = load(region(), [road, car], sites_within_m=500).base.cell.layout.sites
    np.testing.assert_allclose(masts, [4386, 10961 + 11063j], atol=2)


def test_a_mast_between_two_far_points_of_a_way_is_near_it(load):
    users = {"road_m": [[0, 0], [800, 0]], "speed_kph": 1440}
    checked = load("x,y\n400,99\n400,-101\n2000,0\n", users, sites_within_m=100)
    assert checked.base.cell.layout.sites.tolist() == [400 + 99j]


@pytest.mark.parametrize(
    ("users", "cause"),
    [
        ({"position_m": [1100, 1100]}, "sites_file: .*no mast is within"),
        (
            {"track_file": "absent.csv"},
            r"^scenario: users\.0\.track_file: absent\.csv: cannot read",
        ),
    ],
)
def test_a_region_that_cannot_be_cut_is_refused(users, cause, load):
    with pytest.raises(InputError, match=cause):
        load(region(), users, sites_within_m=100)


def test_the_advice_for_too_many_masts_works_for_a_random_drop(load):
    text = "x_m,y_m\n" + "".join(f"{5000 + 900 * i},0\n" for i in range(150))
    with pytest.raises(InputError, match="sites_within_m = 3000"):
        load(text, {"random_drop": True})
    sites = load(text, {"random_drop": True}, sites_within_m=3000).base.cell.layout.sites
    assert sites.tolist() == [5000, 5900, 6800, 7700]
