import re

import pandas as pd
import pytest

from lte_sim import InputError, Scenario

from helpers import run, scenario

FILES = {
    "snr_file": "time_s,user,snr_db\n0,0,5.5\n0,1,-2\n0.025,0,12\n0.025,1,3.25\n",
    "packet_file": "time_s,user,size_bytes\n0.001,0,100\n0.0025,1,40\n0.01,0,1500\n",
}


def european(text):
    return text.replace(",", ";").replace(".", ",")


EXPORTS = {
    "semicolons": lambda text: text.replace(",", ";").encode(),
    "decimal commas": lambda text: european(text).encode(),
    "quoted commas": lambda text: (
        re.sub(r"([^;\n]+)", r'"\1"', european(text)).replace(";", ",").encode()
    ),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "tabs in UTF-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "title": lambda text: f"Drive test, A9\n\n{text}".encode(),
    "empty rows": lambda text: text.replace("\n", "\n,,\n\n").encode(),
    "spaces": lambda text: text.replace(",", "  ").replace("\n", " \n  ").encode(),
    "letter case": lambda text: text.upper().replace("TIME_S", "Time (s)").encode(),
    "other order": lambda text: "\n".join([text.split()[0], *text.split()[:0:-1]]).encode(),
    "everything": lambda text: f"Messung;;\n;;\n{european(text).title()};;\n".replace(
        "\n", "\r\n"
    ).encode("utf-8-sig"),
}


def group(key, path, data):
    path.write_bytes(data)
    return {"count": 2, key: path} | ({"traffic": "trace"} if key == "packet_file" else {})


@pytest.mark.parametrize("export", EXPORTS)
@pytest.mark.parametrize("key", FILES)
def test_a_spreadsheets_export_gives_the_same_results(key, export, tmp_path):
    plain = run(group(key, tmp_path / "a.csv", FILES[key].encode()))
    exported = run(group(key, tmp_path / "b.csv", EXPORTS[export](FILES[key])))
    pd.testing.assert_frame_equal(exported.timeline, plain.timeline)
    assert plain.users.delivered_bits.min() > 0


@pytest.mark.parametrize(
    ("key", "text", "cause"),
    [
        ("snr_file", "time_s,snr_db\n0,5\n1,7,5\n", "row 3: 3 cells under 2 headings"),
        ("snr_file", "time_s;snr_db\n0,5;5\n1;7.5\n", "row 3: 7.5 has another decimal mark"),
        ("snr_file", "time_ms;snr_db\n0;5\n1.500;7\n", "row 3: 1.500 could hold"),
        ("snr_file", "time_s,snr_db\n0,\n1,nan\n", "every row has a missing value"),
        ("snr_file", "time_s,snr_db\n0,5\n\n# a\n1,high\n", "row 5: snr_db must be a plain"),
        ("snr_file", "time_s,snr_db,note\n0,7,5,\n", "row 2: 4 cells under 3 headings"),
        ("snr_file", "time_s rsrp snr_db cqi\n0 -90 5 9\n1 5 9\n", "row 3: 3 cells under 4"),
        ("snr_file", 'time_s,snr_db,note\n0,5,\n1,6,"a\n2,7,\n', "row 3: a quote is never closed"),
        ("snr_file", 'time_s,snr_db\n0,"1"2\n', "row 2: snr_db must be a plain"),
        ("snr_file", "time_s,snr_linear\n0,5\n1,-3\n", "row 3: snr_linear .* is it in dB"),
        ("snr_file", "time_s,snr_db\n5,1\n6,2\n", "no sample falls inside the run.*5 to 6 s"),
        ("packet_file", "time_s,size_bytes\n5,1\n6,2\n", "no packet falls inside the run"),
        ("packet_file", "time_s,size\n0,8000\n", "only 'size' lacks a unit"),
        ("snr_file", "time_s,snr_db\n0,500\n", "row 2: snr_db must be from"),
        ("snr_file", "time_s,snr_db,sinr_db\n0,1,2\n", "more than one column"),
        ("snr_file", "time_s,snr_db\n0,5\0\n1,7\n", "not a text file"),
        ("snr_file", "time,snr\n0,1\n", "'time' lacks a unit, and 'snr' lacks"),
        ("snr_file", "time_s,snr_db\n", "no rows"),
        ("packet_file", "time_s,size_bytes\n0.5,1.000\n", "row 2: size_bytes must be whole"),
        ("packet_file", "time_s;size_bytes\n0,5;1 500\n", "row 2: size_bytes must be a plain"),
        ("packet_file", "time_s,size_bytes\n-1,5\n", "row 2: time_s must be from"),
    ],
)
def test_an_ambiguous_file_gets_its_row_and_cause(key, text, cause, tmp_path):
    with pytest.raises(InputError, match=f"bad.csv.*{cause}"):
        Scenario(scenario(group(key, tmp_path / "bad.csv", text.encode())))


def test_names_that_look_alike_are_one_user(tmp_path):
    def results(*names):
        text = "time_s,user,snr_db\n0,{},5\n0,b,9\n0.02,{},20\n".format(*names)
        return run(group("snr_file", tmp_path / "a.csv", text.encode())).timeline

    pd.testing.assert_frame_equal(results("car é", "Car\u00a0 e\u0301"), results("a", "a"))


def test_a_user_column_under_another_heading_is_recognised_or_queried(tmp_path):
    def warnings(heading):
        text = f"time_s,snr_db,{heading}\n0,20,1\n0.001,0,2\n1,20,1\n1.1,0,2\n"
        return str(
            Scenario(scenario(group("snr_file", tmp_path / "a.csv", text.encode()))).warnings
        )

    assert "Handset" in warnings("Handset") and "every row" not in warnings("UE ID")
