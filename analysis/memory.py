"""The estimate of `lte-sim check` beside the measured peak memory of a run. It needs 5 GB."""

import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from benchmark import command
from tables import publish

BLOCKS = {"link.model": "transport-block"}
WIDE = BLOCKS | {"carrier.bandwidth_mhz": 20}
LEARNED, ROW = {"policies.csi": "learned"}, {"antennas.receive": 2, "antennas.row_m": [0.4, 0]}
NETWORK = BLOCKS | {"cell.sites": 19, "cell.scheduled": "all", "users.random_drop": True}
HOLD = "def hold(reports):\n    return reports.history[[0] * len(reports.ages_s)]\n"
BASE = """
duration_s = 0.04
carrier = { numerology = "lte" }
users = [{ profile = "EVA" }]
policies = [{ name = "p", allocator = "equal-power" }]
"""


def mimo(transmit: int, receive: int, transmission: str = "diversity") -> dict[str, Any]:
    antennas = {"antennas.transmit": transmit, "antennas.receive": receive}
    return antennas | {"policies.transmission": transmission}


# A label, the users, and keys that differ from `BASE`.
CASES = [
    ("Every symbol", 10, {}),
    ("Every symbol, 20 MHz", 1000, {"carrier.bandwidth_mhz": 20}),
    ("4x4, CDL-C", 500, BLOCKS | mimo(4, 4) | {"users.profile": "CDL-C"}),
    (
        "4x2 closed loop, CQI, 20 MHz",
        600,
        WIDE | mimo(4, 2, "closed-loop") | {"policies.feedback": "subband-cqi"},
    ),
    ("8x4 beams, 20 MHz", 150, WIDE | mimo(8, 4, "beamforming")),
    ("1x2 in a row, `learned`", 600, BLOCKS | ROW | LEARNED),
    ("2x2, your own predictor", 400, WIDE | mimo(2, 2) | {"policies.csi": "hold.py:hold"}),
    ("57 cells, 4x2 closed loop", 600, NETWORK | mimo(4, 2, "closed-loop")),
]


def measure(scenario: Path, users: int, keys: dict[str, Any]) -> tuple[float, float]:
    """The estimate and the peak in GB. A run of two users first compiles the kernels."""
    options = [str(scenario), *(f"--set={key}={json.dumps(value)}" for key, value in keys.items())]
    command("run", *options, "--set=users.count=2")
    options.append(f"--set=users.count={users}")
    check = [sys.executable, "-m", "lte_sim", "check", *options]
    printed = subprocess.run(check, capture_output=True, text=True, check=True).stdout
    (estimate,) = re.findall(r"Memory +about ([\d.]+) GB", printed)
    return float(estimate), command("run", *options)[1] / 1000


def estimates() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "hold.py").write_text(HOLD)
        Path(folder, "cell.toml").write_text(BASE)
        for label, users, keys in CASES:
            estimate, peak = measure(Path(folder, "cell.toml"), users, keys)
            rows.append([label, users, f"{estimate:.2f}", f"{peak:.2f}", f"{estimate / peak:.2f}"])
            print(*rows[-1], flush=True)
    publish("speed.md", "memory", ["Run", "Users", "Estimate, GB", "Peak, GB", "Ratio"], rows)
