"""Two handover rules: event A3, and A3 with a bias toward the masts that a car is approaching.

python examples/handover_rules.py

compares the second with the built-in A3 on the same drives. analysis/onward_rule.py tuned both.
"""

import numpy as np

import lte_sim

MASTS_M = np.array([[0, 0], [600, 0], [1200, 0], [1800, 0]])
ROADS_M = [[-200, -40], [2000, -40]], [[2000, -55], [-200, -55]]
SCHEDULER = {
    "allocator": "equal-power",
    "csi": "stale",
    "feedback": "wideband-cqi",
    "rate_control": "olla",
}
MOTORWAY = {
    "warmup_s": 0.5,
    "carrier": {"numerology": "lte", "bandwidth_mhz": 1.4},
    "link": {"model": "transport-block"},
    "log": {"interval_ms": 500},
    "cell": {"scheduled": "all", "path_loss": "RMa", "antenna": "omni", "sites_m": MASTS_M},
    "users": [{"count": 12, "road_m": road, "spacing_m": 180} for road in ROADS_M],
}


class A3:
    """The built-in rule, from the public interface."""

    def __init__(self, offset_db=2, time_to_trigger_ms=160):
        self.offset_db, self.wait_ms, self.leads_in_a_row = offset_db, time_to_trigger_ms, 0

    def __call__(self, now):
        own = np.arange(now.serving.size), now.serving
        leads = now.rsrp_dbm > now.rsrp_dbm[own][:, None] + self.offset_db
        leads[own] = False
        leads[~now.connected] = False
        self.leads_in_a_row = (self.leads_in_a_row + 1) * leads
        due = 10 * (self.leads_in_a_row - 1) >= self.wait_ms
        best = np.where(due, now.rsrp_dbm, -np.inf).argmax(axis=1)
        return np.where(due.any(axis=1), best, now.serving)


class Onward:
    """A3, with `bias_db` added to the power of each mast that the car is approaching.

    So a car leaves early for the mast ahead, and is slow to return to the one behind.
    """

    def __init__(self, bias_db=1, offset_db=8, time_to_trigger_ms=0):
        self.bias_db, self.a3, self.last_m = bias_db, A3(offset_db, time_to_trigger_ms), 0

    def __call__(self, now):
        distance_m = np.linalg.norm(now.position_m[:, None] - MASTS_M, axis=2)
        now.rsrp_dbm[distance_m < self.last_m] += self.bias_db
        self.last_m = distance_m
        return self.a3(now)


def compare(duration_s=8, replications=6):
    policies = [
        SCHEDULER | {"name": "a3", "handover": {"time_to_trigger_ms": 0}},
        SCHEDULER | {"name": "onward", "handover": Onward},
    ]
    shared = {"offset_db": 8, "filter_k": 0}
    study = {"duration_s": duration_s, "replications": replications, "baseline": "a3"}
    return lte_sim.run(MOTORWAY | study | {"handover": shared, "policies": policies}, jobs=1)


if __name__ == "__main__":
    results = compare()
    for metric in ("cell_throughput_bps", "p5_throughput_bps", "handovers_per_user_s"):
        print(metric, results.compare(metric).to_string(), sep="\n", end="\n\n")
