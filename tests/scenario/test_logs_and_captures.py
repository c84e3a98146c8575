"""Drive tests, captures and simulator logs. The values in the sample files are invented."""

import csv
import io
import re
import tomllib
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lte_sim import InputError, Scenario
from lte_sim.scenario.files.request import FileRequest
from lte_sim.scenario.files.tables.cells import split_cells
from lte_sim.scenario.files.tables.head import Head
from lte_sim.scenario.files.time_series import read_series

from helpers import ROOT, assert_same, quietly, scenario

FILES = ROOT / "tests" / "files"


def load(path, kind="snr", **keys):
    group = {f"{kind}_file": path, **keys} | ({"traffic": "trace"} if kind == "packet" else {})
    return Scenario(scenario(group, duration_s=2))


def series(checked, kind="snr", place=0):
    user = checked.base_inputs().users[place]
    times_s, values = user.snr if kind == "snr" else user.packets[0][:2]
    return list(zip(times_s.tolist(), values.tolist(), strict=True))


def refusal(*arguments, **keys):
    with pytest.raises(InputError) as error:
        load(*arguments, **keys)
    return str(error.value)


def offered(message):
    return [tomllib.loads(line) for line in message.splitlines()[1:]]


@pytest.fixture
def write(tmp_path):
    def save(text, name="log.txt"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    ("name", "columns", "expected"),
    [
        ("phone-log.csv", None, [(0, 8), (1, 5), (3, 11)]),
        ("phone-log.csv", {"time": "Timestamp", "snr_db": "SNR"}, [(0, 8), (1, 5), (3, 11)]),
        ("clock-time.csv", None, [(0, 14.5), (1, 12), (2, 7.5)]),
        ("epoch.csv", None, [(0, 25), (1, 5), (2, -3)]),
        ("repeated-second.csv", None, [(0, 8), (1, 5), (2, 9)]),
        ("gaps.csv", None, [(0.5, 8), (2, 9)]),
        ("spaces.txt", None, [(0, 18), (1, 15), (2, 11)]),
        ("linear-sinr.txt", {"time_s": 1, "snr_linear": "sinr"}, [(0, 13.0103), (2, 13.0103)]),
        ("ue-metrics.csv", {"time_ms": "time", "snr_db": "dl_snr"}, [(0, 11), (1, 13), (2, 12)]),
    ],
)
def test_a_drive_test_gives_its_samples(name, columns, expected):
    np.testing.assert_allclose(series(load(FILES / name, snr_columns=columns)), expected, 1e-6)


def test_the_account_counts_what_became_of_every_row():
    (account,) = load(FILES / "phone-log.csv").accounts
    assert re.search(r"5 rows: 3 used, 1 merged.*, 1 skipped", account)
    assert "1 user, 0 to 3 s, 5 to 11 dB" in account and "2 of 3 samples inside" in account


def test_an_sinr_of_no_stated_unit_is_offered_both_as_db_and_as_a_ratio():
    lines = offered(refusal(FILES / "linear-sinr.txt"))
    read = {round(series(load(FILES / "linear-sinr.txt", **line))[0][1], 1) for line in lines}
    assert read == {20, 13}


def test_only_the_heading_that_lacks_a_unit_is_asked_about():
    message = refusal(FILES / "bare-time.txt")
    assert "only 'Time' lacks a unit" in message and "'CellId', 'RNTI', 'SINR(dB)'" in message
    read = [series(load(FILES / "bare-time.txt", **line)) for line in offered(message)]
    assert read == [[(0, 12), (2, 14)], [(0, 12), (0.002, 14)]]


def test_the_line_to_paste_keeps_users_apart(write):
    path = write("% time\tIMSI\tRNTI\tsinrLinear\n0\t1\t1\t10\n0\t2\t1\t1000\n")
    checked = load(path, **offered(refusal(path))[0])
    assert [series(checked, place=i) for i in (0, 1)] == [[(0, 10)], [(0, 30)]]


@pytest.mark.parametrize("columns", [None, {"time_s": "Time", "size_bytes": "Length"}])
@pytest.mark.parametrize(
    "keep", [{"Destination": "192.0.2.9"}, {"length": 1200.0}, {"7": ["A", "c"], "Protocol": "udp"}]
)
def test_a_capture_is_filtered(columns, keep):
    checked = load(FILES / "capture.csv", "packet", packet_columns=columns, packet_filter=keep)
    assert series(checked, "packet") == [(0, 1200), (0.4, 1200)] and checked.warnings == []


@pytest.mark.parametrize(
    ("name", "parts"),
    [
        ("long-capture.csv", ["only 1 of 100 packets", "0.1 to 103 s"]),
        ("three-rntis.txt", ["'rnti' holds '1', '2', '3'", 'packet_columns = { user = "rnti" }']),
        ("capture.csv", ['packet_filter = { Destination = "192.0.2.9" }']),
    ],
)
def test_packets_that_are_unused_or_merged_get_a_warning(name, parts):
    (warning,) = load(FILES / name, "packet").warnings
    assert all(part in warning for part in parts)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"packet_filter": {"Destination": "x"}}, "'Destination' holds '192.0.2.9', '192.0.2.1'"),
        ({"packet_filter": {"Destinaton": "x"}}, "did you mean 'Destination'?"),
        ({"packet_filter": {"Info": []}}, "text, a number or a list"),
        ({"packet_columns": {"size_bytes": 9}}, "there is no column 9"),
        ({"packet_columns": {"size_bytes": 0}}, "number from 1"),
        ({"packet_columns": {"size": 6}}, "did you mean size_bytes?"),
        ({"packet_columns": {"time": 1, "time_s": 2}}, "both time and time_s"),
        ({"packet_columns": {"time_s": 1, "size_bytes": 1}}, "cannot hold both"),
    ],
)
def test_a_wrong_column_or_filter_is_named(keys, cause):
    assert cause in refusal(FILES / "capture.csv", "packet", **keys)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("0 5.5\n1\t 7\n", {"snr_columns": {"time_s": 1, "snr_db": 2}}),
        ("# made by hand\nx;0;5,5\ny;1;7\n", {"snr_columns": {"time_s": 2, "snr_db": 3}}),
        ("Zeit,Pegel\n0,5.5\n1,7\n", {"snr_columns": {"time_s": 1, "snr_db": 2}}),
        ("# time_s and snr_db follow\n# time_s snr_db\n0 5.5\n% a, b\n// c\n1 7\n", {}),
        ("#\ttime_s\tsnr_db\tcqi\n0\t5.5\t3\n1\t7\t4\n", {}),
        ("#\ttime_s\tsnr_db\n1\t0\t5.5\n2\t1\t7\n", {}),
        ("time_s\tslot\tSINR(dB)\n0\t\t3\t5.5\n1\t\t4\t7\n", {}),
        ("Time (s) SINR [dB]\n0 5.5\n1 7\n", {}),
        ("Time,SNR\ns,dB\n0,5.5\n1,7\n", {}),
        ("time_s,snr_db\n0,5.5\ntime_s,snr_db\n1,7\n2", {}),
        ("time_s,snr\n0,5.5\n1,18\n1,-4\n", {}),
        ("time_s,Timestamp,SNR,snr_db\n0,a,b,5.5\n1,a,b,7\n", {}),
        ("user,time_s,snr_db\n#1,0,5.5\n# a, b, c\n#1,1,7\n", {}),
        ('time_s\tsnr_db\tnote\n0\t5.5\ta 5" mast\t\n1\t7\t\t\n', {}),
        ("time;cc;earfcn;dl_mcs;dl_snr\n0;0;1;9;5.5\n500;0;1;9;n/a\n1000;0;1;9;7\n#eof\n", {}),
        ("Date,Time,SNR\n31/01/2024,23:59:59,5.5\n01/02/2024,00:00:00,7\n", {}),
        ("Date,Time,SNR\n2024-01-31,09:00:00,5.5\n2024-01-31,,9\n2024-01-31,09:00:01,7\n", {}),
        ("time_s,snr_db,ip.dst\n0,5.5,a\n?!,bad,b\n1,7,a\n", {"snr_filter": {"ip": {"dst": "a"}}}),
    ],
)
def test_tables_of_many_shapes_read_alike(text, keys, write):
    assert series(load(write(text), **keys)) == [(0, 5.5), (1, 7)]


def test_a_quoted_cell_may_be_longer_than_the_csv_module_usually_allows(write):
    limit = csv.field_size_limit()
    path = write(f'time_s,snr_db,note\n0,5.5,a\n1,7,"{"x" * 2 * limit}"\n')
    assert series(load(path)) == [(0, 5.5), (1, 7)] and csv.field_size_limit() == limit


def test_a_file_without_headings_shows_its_columns_by_number(write):
    assert "no heading row" in (message := refusal(write("0 30 5.5\n1 31 7\n")))
    assert "1: '0', 2: '30', 3: '5.5'" in message


def times(cells):
    text = "time\tsnr_db\n" + "".join(f"{cell}\t1\n" for cell in cells)
    return read_series(text, FileRequest("snr")).users[0][0]


WRITERS = [
    *(
        lambda time, form=form: time.strftime(form)
        for form in (
            "%Y.%m.%d_%H.%M.%S.%f",
            "%Y-%m-%d %H:%M:%S,%f",
            "%Y/%m/%d %I:%M:%S.%f %p",
            "%b %d, %Y %H:%M:%S.%f000 CET",
            "%a, %d %B %Y %H:%M:%S.%f GMT",
            "%a %b %d %H:%M:%S.%f %Y",
            "%Y%m%dT%H%M%S.%fZ",
            "%Y%m%d%H%M%S.%f",
        )
    ),
    lambda time: time.astimezone(timezone(timedelta(minutes=30 * time.hour - 400))).isoformat(),
    *(lambda time, per_s=per_s: f"{time.timestamp() * per_s:f}" for per_s in (1, 1e3, 1e6, 1e9)),
]


@pytest.mark.parametrize("writer", WRITERS)
def test_dated_times_agree_with_the_calendar(writer):
    steps_ms = np.unique(np.random.default_rng(1).integers(0, 4 * 365 * 86_400_000, 200))
    start = datetime(2023, 2, 27, tzinfo=UTC)
    found = times(writer(start + timedelta(milliseconds=int(ms))) for ms in steps_ms)
    np.testing.assert_allclose(found, (steps_ms - steps_ms[0]) / 1000, rtol=0, atol=2e-6)


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        (["23:59:59", "00:00:01"], [0, 2]),
        (["00:00:01", "23:59:59"], [0, 2]),
        (["11:59:59 AM", "12:00:00 PM", "1:00 pm"], [0, 1, 3601]),
        (["09:00:00:250", "09:00:01:000"], [0, 0.75]),
        (["05/03/2024 09:00:00", "05/03/2024 09:00:07"], [0, 7]),
        (["12/03/2024 23:59:59", "13/03/2024 00:00:00"], [0, 1]),
        (["3/12/2024 23:59:59", "3/13/2024 00:00:00"], [0, 1]),
    ],
)
def test_times_count_from_the_earliest(written, expected):
    assert times(written).tolist() == expected


@pytest.mark.parametrize(
    ("written", "cause"),
    [
        (["05/03/2024 23:59:59", "06/03/2024 00:00:00"], "day-month or month-day"),
        (["13/03/2024 09:00:00", "03/14/2024 09:00:00"], "row 3: .* in another order"),
        (["2023-02-28 09:00:00", "2023-02-29 09:00:00"], "row 3: time must be"),
        (["20240305 091502 PM", "20240305 091503 PM"], "row 2: time must be"),
        (["12:59:59", "01:00:00"], "12-hour clock"),
        (["15:02", "15:03"], "row 2: time must be"),
        (["2024-03-05 09:00:00", "09:00:01"], "row 3: .* its date"),
        (["2024-03-31 01:59:59 CET", "2024-03-31 03:00:00 CEST"], "row 3: .* its time zone"),
        (["1700000000", "1700000001000"], "row 3: .* not Unix time in s"),
        (["45356.99998", "45357.00001"], "spreadsheet's day numbers"),
    ],
)
def test_times_that_could_be_read_in_two_ways_are_refused(written, cause):
    with pytest.raises(InputError, match=cause):
        times(written)


def test_a_clock_that_starts_again_gets_a_warning(write):
    (warning,) = load(write("time_s,snr_db\n0,1\n2,1\n0,9\n2,9\n")).warnings
    assert "time goes back at 1 of its rows" in warning


@given(st.lists(st.text('a,"\n ', max_size=8), max_size=6), st.integers(1, 4))
def test_cells_are_split_as_the_standard_library_splits_them(parts, width):
    text = "".join(f"{part}\n" for part in parts)
    head = Head(",", [""] * 60, 0, [[""] * width])
    rows = list(csv.reader(io.StringIO(text + "end"), skipinitialspace=True))
    if rows.pop() != ["end"]:
        with pytest.raises(InputError, match="never closed"):
            split_cells(text, head)
        return
    cells = split_cells(text, head)
    found = [
        [cells.columns[index][row].as_py() for index in range(width)]
        for row, width in enumerate(cells.widths)
    ]

    def letters(table):
        kept = [[re.sub(r'[\s"]', "", cell) for cell in row] for row in table]
        return [row for row in kept if any(row)]

    assert letters(found) == letters(rows)


def test_a_file_with_comments_agrees_with_a_row_by_row_reading():
    random, text, expected = np.random.default_rng(2), "ue,time_ms,snr_db,band\n", {}
    for user, ms, snr, band in random.integers(0, [12, 40, 30, 2], (1500, 4)).tolist():
        text += f"{user},{ms},{snr / 10 if snr else '-'},{band}\n" + "\n# note\n" * (snr == 7)
        if snr and band:
            expected.setdefault(user, {}).setdefault(ms / 1000, []).append(snr / 10)
    request = FileRequest("snr", filters=(("band", ("1",)),))
    for user, found in enumerate(read_series(text, request).users):
        means = sorted((time, np.mean(values)) for time, values in expected.pop(user).items())
        np.testing.assert_allclose(np.transpose(found), means)
    assert not expected
    doubt, *_ = read_series(text + "1,1,bad,1\n", request).tally.doubts
    assert f"row {len(text.splitlines()) + 1}: snr_db" in doubt


def users_file(write, count):
    rows = "".join(f"0,{user},{user % 30},100\n" for user in range(count))
    return str(write(f"time_s,user,snr_db,size_bytes\n{rows}", f"{count}.csv"))


def test_a_file_supplies_the_count_at_each_point_and_again_from_the_manifest(write):
    two, three = (users_file(write, count) for count in (2, 3))
    assert load(three).to_dict()["users"][0]["count"] == 3
    group = {"snr_file": two, "snr_columns": {"snr_db": 3}}
    first = quietly(scenario(group, sweep={"users.snr_file": [two, three]}))
    assert first.users.groupby("users.snr_file").size().to_dict() == {two: 2, three: 3}
    assert_same(quietly(first.folder / "manifest.json"), first)


def test_counts_that_disagree_are_refused(write):
    two, three = (users_file(write, count) for count in (2, 3))
    assert "3 users, but count is 4; lower count" in refusal(three, count=4)
    assert "2.csv holds 2" in refusal(three, "packet", snr_file=two)
    assert "over 1,000 users" in refusal(users_file(write, 1001))
