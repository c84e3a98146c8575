"""Search random cells for a group of flows that misses more under `deadline` than under a rival.

    python analysis/deadline_search.py [--trials 60] [--seed 0] [--jobs N]

The rivals are EDF, M-LWDF and EXP/PF, each at two error rates. `deadline` spends no band on beating
a flow's `reliability`, so a group that meets that has not lost. A cell in which every rival leaves
some group missing over 5 % is overloaded, and is not judged. A loss is tried again on new channels.
"""

import argparse
import random
import sys
import warnings
from functools import partial
from typing import Any

import loky
import pandas as pd
from scipy import stats

import lte_sim

OVERLOADED, RETRIES, CONFIDENCE = 0.05, 5, 0.95
RIVALS = {
    "edf": {"allocator": "edf"},
    "m-lwdf": {"allocator": "equal-power", "weights": "m-lwdf"},
    "exp-pf": {"allocator": "equal-power", "weights": "exp-pf"},
}
CARRIERS = [
    {"numerology": "lte", "bandwidth_mhz": 3},
    {"numerology": "lte", "bandwidth_mhz": 5},
    {"numerology": "nr", "bandwidth_mhz": 5},
    {"numerology": "nr", "bandwidth_mhz": 5, "subcarrier_spacing_khz": 30, "tdd_pattern": "DDDSU"},
    {"numerology": "nr", "bandwidth_mhz": 5, "tdd_pattern": "DDDSU"},
]


def draw_flow(draws: random.Random, name: str, kbps: float) -> dict[str, Any]:
    pick = draws.choice
    deadline_ms = pick([8, 10, 20, 50, 100])
    most_bytes = 20 * deadline_ms
    flow = pick(
        [
            {"traffic": "constant", "packet_bytes": pick([30, 150, 300, most_bytes])},
            {"traffic": "constant", "packet_bytes": pick([100, 400])},
            {"traffic": "xr", "frame_rate_hz": 120},
        ]
    )
    flow |= {"name": name, "rate_kbps": kbps, "deadline_ms": deadline_ms}
    flow |= {"priority": pick([1, 1, 5]), "rlc": pick(["none", "unacknowledged", "acknowledged"])}
    return flow


def draw_cell(draws: random.Random) -> dict[str, Any]:
    pick, carrier = draws.choice, draws.choice(CARRIERS)
    sizes = [(pick([1, 3, 6]), pick([1, 1, 2])) for _ in range(pick([1, 2]))]
    flows = sum(count * each for count, each in sizes)
    load = pick([0.15, 0.3, 0.5]) * (0.7 if "tdd_pattern" in carrier else 1)
    users = []
    for number, (count, each) in enumerate(sizes):
        snr_db = pick([5, 10, 15, 25])
        kbps = 1000 * carrier["bandwidth_mhz"] * load * (0.4 + snr_db / 10) / flows
        own = [draw_flow(draws, f"{number}.{i}", round(kbps)) for i in range(each)]
        own += pick([[], [], [{"name": "rest", "priority": 0.5}]])
        fading = {"speed_kph": pick([3, 30, 120, 250]), "profile": pick(["EPA", "EVA", "ETU"])}
        users.append({"count": count, "snr_db": snr_db, "flows": own} | fading)
    cqi = {"csi": "stale", "feedback": "subband-cqi", "rate_control": "olla"}
    knowledge = pick([{"csi": "none"}, {"csi": "predicted"}, {"csi": "perfect"}, cqi])
    antennas = {"receive": pick([1, 2, 2])}
    if pick([False, False, True]):
        antennas, knowledge = {"transmit": 2, "receive": 2}, cqi | {"transmission": "closed-loop"}
    key = "target_error_rate" if "rate_control" in knowledge else "max_error_rate"
    policies: list[dict[str, Any]] = [{"name": "deadline", "allocator": "deadline"}]
    if any(flow["name"] == "rest" for group in users for flow in group["flows"]):
        policies[0][key] = 0.02  # It sets the errors of those flows alone.
    for name, rival in RIVALS.items():
        policies += [rival | {"name": f"{name} {rate}", key: rate} for rate in (0.02, 0.2)]
    return {
        "duration_s": 1.8,
        "warmup_s": 0.6,
        "seed": draws.randrange(1 << 32),
        "carrier": carrier,
        "antennas": antennas,
        "csi": {"feedback_delay_ms": pick([1, 5])},
        "link": {
            "model": "transport-block",
            "harq": "incremental",
            "processing_ms": pick([0, 2.5]),
            "reordering_ms": pick([10, 50]),
        },
        "log": {"interval_ms": 600},
        "users": users,
        "policy_defaults": knowledge,
        "policies": policies,
    }


def misses(scenario: dict[str, Any], policies: list[str] | None = None) -> pd.DataFrame:
    """A row for each policy and replication, and a column for each group of flows."""
    with warnings.catch_warnings(action="ignore"):
        flows = lte_sim.run(scenario, policies=policies, jobs=1).flow_summary
    flows = flows.dropna(subset="deadline_s")
    return flows.pivot(index=["policy", "replication"], columns="flow", values="deadline_miss_rate")


def trial(seed: int, number: int) -> list[str] | None:
    """Its losses, or None if the cell is overloaded."""
    scenario = draw_cell(random.Random(f"{seed} {number}"))
    first = misses(scenario).droplevel("replication")
    rivals = first.drop("deadline")
    rivals = rivals[rivals.max(axis=1) <= OVERLOADED]
    if rivals.empty:
        return None
    allowed = 0.01  # Every flow has the default reliability.
    suspects = [
        flow for flow in first if first[flow]["deadline"] > max(rivals[flow].min(), allowed)
    ]
    if not suspects:
        return []
    best = {flow: rivals[flow].idxmin() for flow in suspects}
    again = scenario | {"seed": scenario["seed"] + 1, "replications": RETRIES}
    more, losses = misses(again, ["deadline", *set(best.values())]), []
    for flow, rival in best.items():
        ours, theirs = more[flow]["deadline"], more[flow][rival]
        gaps = ours - theirs.clip(lower=allowed)
        if gaps.mean() > stats.t.ppf(CONFIDENCE, RETRIES - 1) * gaps.sem():
            losses.append(
                f"trial {number}: flow {flow} misses {ours.mean():.1%}, and {theirs.mean():.1%} "
                f"under {rival}\n  {again | {'policies': None}}"
            )
    return losses


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--trials", type=int, default=60)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=loky.cpu_count())
    options, judged, count = parser.parse_args(), 0, 0
    with loky.ProcessPoolExecutor(options.jobs, env={"OMP_NUM_THREADS": "1"}) as pool:
        for losses in pool.map(partial(trial, options.seed), range(options.trials)):
            judged += losses is not None
            for loss in losses or ():
                count += 1
                print(loss, flush=True)
    print(f"{count} losses in {judged} cells; {options.trials - judged} more were overloaded")
    sys.exit(count > 0)


if __name__ == "__main__":
    main()
