"""The examples of users' own code, each beside a built-in rival: docs/python.md."""

import runpy
import sys

import lte_sim

from prediction_gain import best, cell
from tables import ROOT, publish

sys.path.append(str(ROOT / "examples"))
import thompson
import wait_for_peak
from own_olla import Olla


def by_policy(scenario: dict):
    summary = lte_sim.run(scenario | {"replications": 3}, jobs=1).summary
    return summary.pivot(index="replication", columns="policy")


def against_rivals() -> None:
    rows = []
    for speed_kph in (3, 120):
        scenario = thompson.scenario(speed_kph)
        scenario["policies"].append(scenario["policies"][0] | {"name": "own", "rate_control": Olla})
        found = by_policy(scenario).cell_throughput_bps
        for name, own, rival in (
            ("own_olla.py", found.own, found["olla 10%"]),
            ("thompson.py", found.thompson, best(found, "olla")),
        ):
            rows.append([name, f"{speed_kph} km/h", rival.name, "Goodput", cell(own / rival)])
    for csi in ("perfect", "predicted"):
        found = by_policy(wait_for_peak.scenario(csi))
        for metric, words in (("band_use", "Band used"), ("mean_delay_s", "Mean delay")):
            share = found[metric]["waits"] / found[metric]["at once"]
            rows.append(["wait_for_peak.py", f"`{csi}` CSI", "M-LWDF", words, cell(share)])
    headings = ["Example", "Case", "Rival", "Metric", "Over the rival's"]
    publish("python.md", "examples", headings, sorted(rows, key=lambda row: row[0]))


def trained_weights() -> None:
    runpy.run_path(str(ROOT / "examples" / "train_weights.py"), run_name="__main__")
