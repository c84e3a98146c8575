import gzip
import tracemalloc

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

from lte_sim import InputError, Scenario
from lte_sim.scenario.files.unpacking import read_unpacked

from helpers import scenario


def test_a_gzip_is_unpacked_no_further_than_the_limit(tmp_path):
    (tmp_path / "a.gz").write_bytes(gzip.compress(b"0,5\n" * 250_000) * 200)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="unpacks to more than the limit of 2 MB"):
            read_unpacked(tmp_path / "a.gz", 2)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 10e6  # The whole is 200 MB.


@pytest.mark.parametrize(
    "column",
    [
        pa.array(np.zeros(2_000_000)),
        pa.DictionaryArray.from_arrays(np.zeros(100_000, np.int32), ["x" * 100_000]),
    ],
    ids=["many rows", "a long text in every row"],
)
def test_parquet_is_held_to_the_limit_too(column, tmp_path):
    parquet.write_table(pa.table({"a": column}), tmp_path / "a", store_schema=False)
    with pytest.raises(InputError, match="unpacks to more than the limit of 1 MB"):
        read_unpacked(tmp_path / "a", 1)


@pytest.mark.parametrize(
    "times",
    [
        pd.to_datetime(["2030-01-02 10:00:00.0", "2030-01-02 10:00:00.5", None]),
        pd.to_datetime([0, 500, None], unit="ms", utc=True),
        pd.to_timedelta([0, 500, None], unit="ms"),
    ],
)
def test_parquet_keeps_its_times_and_values(times, tmp_path):
    columns = {"time": times, "snr_db": [1 / 3, -2.5, 9], "tags": [[1], [], [2]], "raw": b"\xff"}
    pd.DataFrame(columns | {"user": pd.Categorical(["a, b"] * 3)}).to_parquet(tmp_path / "a")
    (user,) = Scenario(scenario({"snr_file": tmp_path / "a"})).base_inputs().users
    np.testing.assert_allclose(user.snr, [[0, 0.5], [1 / 3, -2.5]], rtol=1e-15)


def test_parquet_may_have_delta_encoded_text(tmp_path):
    keys = {"use_dictionary": False, "column_encoding": "DELTA_LENGTH_BYTE_ARRAY"}
    parquet.write_table(pa.table({"user": ["a", "b"]}), tmp_path / "a", **keys)
    assert read_unpacked(tmp_path / "a", 1).split() == ['"user"', '"a"', '"b"']


@pytest.mark.parametrize(
    "data", [gzip.compress(b"time_s,snr_db\n0,5\n", mtime=0)[:-9], b"PAR1 and no more"]
)
def test_a_damaged_file_is_refused(data, tmp_path):
    (tmp_path / "a").write_bytes(data)
    with pytest.raises(InputError, match="damaged or cut short"):
        read_unpacked(tmp_path / "a", 1)


def test_zoned_times_in_parquet_need_no_database_of_zones(tmp_path):
    times = pa.array([1_900_000_000_000, 1_900_000_000_500], pa.timestamp("ms", "No/Such_Zone"))
    parquet.write_table(pa.table({"time": times, "snr_db": [3, 4]}), tmp_path / "a")
    (user,) = Scenario(scenario({"snr_file": tmp_path / "a"})).base_inputs().users
    np.testing.assert_allclose(user.snr, [[0, 0.5], [3, 4]])


def test_a_table_of_too_many_lines_is_refused_before_it_is_split(tmp_path):
    (tmp_path / "snr.csv").write_text("time_s,snr_db\n0,1\n" + "\n" * 15_000_000)
    with pytest.raises(InputError, match="over 15,000,000 lines"):
        Scenario(scenario([{"snr_file": str(tmp_path / "snr.csv")}]))
