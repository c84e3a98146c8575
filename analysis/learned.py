"""The learned predictor against the told one: the tables of docs/validation.md."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import lte_sim
from lte_sim.phy.standards.profiles import named_profile, profile_names

from tables import print_table, publish

POLICIES = [{"name": "told", "predictor_order": 16}, {"name": "learned", "csi": "learned"}]
CHANGES = {  # Speed in km/h and linear K-factor, before and after.
    "30 to 120 km/h": ((30, 0), (120, 0)),
    "250 to 60 km/h": ((250, 0), (60, 0)),
    "LOS is gained": ((120, 0), (120, 10)),
    "LOS is lost": ((120, 10), (120, 0)),
}
SHOWN = "CDL-A", "CDL-C", "CDL-D", "EVA", "TDL-D"


def compare(sweep: dict[str, list[Any]], **keys: Any) -> pd.DataFrame:
    keys |= {
        "policies": POLICIES,
        "baseline": None,
        "replications": 1,
        "duration_s": 1.5,
        "log.interval_ms": 100,
        "sweep": sweep,
    }
    return lte_sim.run("prediction-gain", overrides=keys).summary.pivot(
        index=list(sweep), columns="policy"
    )


def against_clarke() -> None:
    table = compare({"users.speed_kph": [30, 120, 250], "users.snr_db": [0, 10, 20]})
    error, rate = table.prediction_nmse_db, table.cell_throughput_bps
    cells = (error.learned - error.told).map("{:+.2f} dB".format) + (rate.learned / rate.told).map(
        "; {:.1%}".format
    )
    rows = [[f"{speed} km/h", *cells[speed]] for speed in (30, 120, 250)]
    publish("validation.md", "clarke", ["", "0 dB", "10 dB", "20 dB"], rows)


def by_profile() -> None:
    table = compare({"users.profile": [name for name in profile_names() if name != "awgn"]})
    columns = (
        table.prediction_nmse_db.told,
        table.prediction_nmse_db.learned,
        table.stated_nmse_db.learned,
    )
    rows = [[f"`{name}`", *(f"{column[name]:.1f}" for column in columns)] for name in table.index]
    headings = ["Profile", "Told", "Learned", "Learned, as it states"]
    print_table(headings, rows)
    publish("validation.md", "profiles", headings, [r for r in rows if r[0].strip("`") in SHOWN])


def error_after_change(
    before: tuple[float, float], after: tuple[float, float], users: int = 6
) -> float:
    """In dB, from 0.5 to 0.7 s after a change at 0.6 s. Only the past depends on `before`."""
    profile, random, times_s = (
        named_profile("EVA"),
        np.random.default_rng(0),
        np.arange(-1500, 1800) / 2500,
    )
    speed_kph, k_factor = np.where(times_s[:, None] < 0, before, after).T
    turns = speed_kph / 3.6 * 2.6e9 / 299_792_458 * times_s
    angles, phases = random.uniform(0, 2 * np.pi, (2, users, 1, len(profile.powers), 33))
    rays = np.exp(1j * (2 * np.pi * turns[:, None, None] * np.cos(angles) + phases))
    gains = rays[..., 1:].sum(axis=-1) * np.sqrt(np.array(profile.powers) / 32)
    gains[..., 0] += np.sqrt(k_factor) * rays[..., 0, 0]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "change.npz")
        np.savez(
            path,
            gains=gains / np.sqrt(1 + k_factor)[:, None],
            delays_s=profile.delays_s,
            interval_s=1 / 2500,
        )
        keys = {"users": [{"channel_file": path}], "policies": POLICIES[1:], "baseline": None}
        keys |= {"replications": 1, "duration_s": 1.3, "warmup_s": 1.1}
        return lte_sim.run("prediction-gain", overrides=keys).summary.prediction_nmse_db[0]


def recovery() -> None:
    rows = [
        [name, *(f"{error_after_change(start, after):.1f}" for start in (before, after))]
        for name, (before, after) in CHANGES.items()
    ]
    print_table(["Change", "0.5 to 0.7 s after it", "Had it always been so"], rows)
