import tomllib

import pytest

from lte_sim import InputError
from lte_sim.scenario.files.request import FileRequest
from lte_sim.scenario.files.time_series import read_series


def read(text, kind="snr", **columns):
    (user,) = read_series(text, FileRequest(kind, tuple(columns.items()))).users
    return [column.tolist() for column in user]


@pytest.mark.parametrize(
    ("heading", "role", "cell"),
    [
        ("Time (ms)", "time_s", "1500000"),
        ("Time (s)", "time_ms", "1500"),
        ("t [µs]", "time_s", "1500000000"),
        ("stamp_us", "time", "1500000000"),  # As large as Unix time in seconds.
        ("elapsedMillis", "time_s", "1500000"),
        ("timeMS", "time_s", "1500000"),
        ("Time (ms since start)", "time_s", "1500000"),
        ("Time (min)", None, "25"),
    ],
)
def test_a_times_heading_wins_over_its_key(heading, role, cell):
    columns = {role: heading} if role else {}
    times_s, _ = read(f"{heading},snr_db\n{cell},5\n0,5\n", **columns)
    assert times_s == pytest.approx([0, 1500])


@pytest.mark.parametrize(
    ("heading", "role", "kph"),
    [
        ("Speed (m/s)", "speed_kph", 36),
        ("speed_m_s", "speed_kph", 36),
        ("Speed", "speed_mps", 36),
        ("Speed (km/h)", "speed_mps", 10),
        ("v [mph]", "speed_kph", 16.09344),
        ("SpeedKnots", "speed_kph", 18.52),
    ],
)
def test_a_speed_is_converted_and_its_gaps_are_bridged(heading, role, kph):
    text = f"time_s,snr_db,{heading}\n0,5,0\n1,6,\n2,7,10\n"
    assert read(text, **{role: heading})[2] == pytest.approx([0, kph / 2, kph])


@pytest.mark.parametrize(
    ("kind", "role", "heading"),
    [
        ("snr", "snr_db", "RSRP (dBm)"),
        ("snr", "snr_db", "sinrLinear"),
        ("snr", "snr_db", "SINR (0.1 dB)"),
        ("snr", "snr_linear", "SINR [dB]"),
        ("packet", "size_bytes", "Size (kB)"),
        ("packet", "size_bytes", "Size (bytes/s)"),
    ],
)
def test_a_unit_that_cannot_be_honoured_is_refused(kind, role, heading):
    with pytest.raises(InputError, match="by its heading"):
        read(f"time_s,{heading}\n0,8\n", kind, **{role: heading})


def test_a_word_that_only_looks_like_a_unit_is_none():
    assert read("time_s,snr_min\n0,8\n", snr_db="snr_min") == [[0], [8]]


@pytest.mark.parametrize(
    "text",
    ["clock_ms,payload_len_bits\n500,8000\n", "Frame time,Payload size\nms,bits\n500,8000\n"],
)
def test_every_line_of_advice_honours_the_headings(text):
    with pytest.raises(InputError) as refusal:
        read(text, "packet")
    (line,) = str(refusal.value).splitlines()[1:]
    assert read(text, "packet", **tomllib.loads(line)["packet_columns"]) == [[0.5], [1000]]


def log(bad_rows, rows=200, cell="error"):
    cells = [cell if row < bad_rows else row % 7 for row in range(rows)]
    return "time_s,snr_db\n" + "".join(f"{row},{cell}\n" for row, cell in enumerate(cells))


def test_a_twentieth_of_the_rows_may_be_bad_and_no_more():
    tally = read_series(log(10), FileRequest("snr")).tally
    assert (tally.bad, tally.missing) == (10, 0) and "10 rows (2, 3, 4, 5, 6, ...)" in tally.doubts[
        0
    ]
    with pytest.raises(InputError, match=r"row 2: .*'error'.*11 of 200"):
        read(log(11))


@pytest.mark.parametrize("times", ["09:00:00 9h 09:00:02 09:00:03", "0 soon 2 3"])
def test_a_bad_time_is_skipped_too(times):
    rows = "".join(f"{time},{i}\n" for i, time in enumerate(times.split()))
    assert read("time_s,snr_db\n" + rows) == [[0, 2, 3], [0, 2, 3]]


def test_a_fault_that_picks_its_rows_by_their_values_is_never_skipped():
    with pytest.raises(InputError, match="is it in dB"):
        read(log(1, cell=-3).replace("snr_db", "snr_linear"))
    with pytest.raises(InputError, match="plain number, not '1 500'"):
        read(log(1, cell="1 500").replace("snr_db", "size_bytes"), "packet")
