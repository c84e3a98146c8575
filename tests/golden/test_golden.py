"""Every table of the golden runs is as it was. If a change is meant, run `make golden`."""

import io

import pandas as pd
import pytest

from golden_runs import FOLDER, RUNS, tables_of


@pytest.mark.parametrize("run", RUNS)
def test_the_tables_are_unchanged(run):
    tables = tables_of(RUNS[run])
    assert set(tables) == {path.stem for path in (FOLDER / run).iterdir()}
    for name, table in tables.items():
        kept = pd.read_csv(FOLDER / run / f"{name}.csv")
        found = pd.read_csv(io.StringIO(table.to_csv(index=False)))
        # Risks and blocks' SINRs are summed in single precision, in an order that may vary.
        pd.testing.assert_frame_equal(
            found, kept, check_dtype=False, rtol=1e-4, atol=2e-5, obj=f"{run}/{name}"
        )
