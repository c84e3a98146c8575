"""With NUMBA_DISABLE_JIT=1 every kernel is plain Python, so that a debugger can step through it."""

import os
import subprocess
import sys

import pandas as pd
import pytest

from helpers import quietly, scenario

pytestmark = pytest.mark.long

USERS = [{"snr_db": 15}, {"traffic": "constant", "rate_kbps": 900, "packet_bytes": 100}]
OLLA = {"name": "olla", "rate_control": "olla", "feedback": "wideband-cqi", "csi": "stale"}
LAYERS = {"name": "layers", "transmission": "closed-loop"}
CELLS = {
    "capacity": scenario(USERS, duration_s=0.001),
    "discrete": scenario(USERS, [{"name": "p"}, OLLA], "discrete", duration_s=0.0005),
    "transport-block": scenario(
        USERS,
        [{"name": "p", "rate_control": "fixed", "mcs": 20}, {"name": "expected"}, OLLA, LAYERS],
        "transport-block",
        antennas={"transmit": 2, "receive": 2},
        duration_s=0.01,
    ),
}


@pytest.mark.parametrize("model", CELLS)
def test_plain_python_delivers_what_the_compiled_kernels_do(model, tmp_path):
    code = f"import lte_sim; lte_sim.run({CELLS[model]!r}, {str(tmp_path / 'out')!r}, jobs=1)"
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    plain, usual = pd.read_parquet(tmp_path / "out" / "timeline"), quietly(CELLS[model]).timeline
    assert usual.delivered_bits.sum() > 0
    assert list(plain.delivered_bits) == pytest.approx(list(usual.delivered_bits), rel=1e-4)
