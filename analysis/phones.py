"""One simulated handset beside real phones on a motorway: a table of docs/validation.md."""

import pandas as pd

import lte_sim

from requirements import REAL
from tables import REFERENCE, publish

RESOURCE_BLOCK_HZ = 180e3


def table() -> None:
    phones = pd.read_csv(REFERENCE / "phones_on_a_motorway.csv")
    scenario = {
        "extends": "plain-lte",
        "duration_s": 2.5,
        "warmup_s": 0.5,
        "carrier": {"frequency_ghz": 2},
        "receiver": REAL,
        "users": [{"profile": "EVA"}],
        "policies": [{"name": "closed-loop", "transmission": "closed-loop"}],
        "sweep": {"users.snr_db": phones.sinr_db.tolist()},
    }
    band_hz = RESOURCE_BLOCK_HZ * lte_sim.Scenario(scenario).base.carrier.grid.blocks
    runs = lte_sim.run(scenario).summary
    rates = runs.cell_throughput_bps / (runs.band_use * band_hz)
    ours = rates.groupby(runs["users.snr_db"]).mean()
    rows = [["Phones", *phones.bits_per_s_per_hz], ["lte-sim", *ours.map("{:.2f}".format)]]
    publish("validation.md", "phones", ["bit/s/Hz at an SINR in dB of", *phones.sinr_db], rows)
