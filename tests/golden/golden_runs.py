"""Short runs whose tables are kept beside this file, so that no change of behaviour goes unseen.

`make golden` writes the tables again. Do that only when a change is meant, and read the diff.
"""

import shutil
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np

import lte_sim
from lte_sim.results.folder import TABLES

FOLDER = Path(__file__).parent / "tables"
LTE = {"numerology": "lte", "bandwidth_mhz": 3}  # It ends in a short RBG and a short subband.
BLOCKS = {"model": "transport-block"}
CQI = {"csi": "stale", "feedback": "subband-cqi", "rate_control": "olla"}
STREAM = {"traffic": "constant", "rate_kbps": 400, "packet_bytes": 300, "deadline_ms": 15}
USERS = [
    {"snr_db": 20, "profile": "EVA"},
    {"snr_db": 3, "join_s": 0.005, "leave_s": 0.03, "min_rate_kbps": 300, "priority": 2},
    STREAM | {"snr_db": 8},
    {"snr_db": 14, "traffic": "ftp", "files_per_s": 100, "file_bytes": 900},
]
FLOWS = [
    STREAM | {"name": "safety", "rate_kbps": 200, "five_qi": 83, "slice": "safety"},
    {"traffic": "xr", "rate_kbps": 300, "frame_rate_hz": 120, "rlc": "unacknowledged"},
    {"min_rate_kbps": 100},
]
ALLOCATORS = "dual", "waterfilling", "equal-power", "round-robin", "time-round-robin"
WEIGHTS = "fixed", "max-min", "alpha-fair", "m-lwdf", "exp-pf", "guaranteed-rate"


def best_user(view):
    merit = view.weights[:, None] * np.log1p(view.cnr + view.error_ratio)
    return merit.argmax(axis=0), np.full(view.width.size, view.power_budget / view.width.sum())


def best_user_at_mcs_9(view):
    return lte_sim.Decision(*best_user(view), mcs=np.full(view.users.size, 9))


def longest_wait_first(view):
    return 1 + 1000 * view.delay_s


class CountingAcks:
    """One MCS for all, which rises on each ACK and falls on each NACK."""

    level = 10.0

    def __call__(self, view, user, power):
        self.level += np.where(view.acks.decoded, 0.3, -1.0).sum()
        return np.full(view.users.size, int(np.clip(self.level, 0, 28)))


def each(key, values, **others):
    return {getattr(value, "__name__", value): {key: value, **others} for value in values}


def cell(policies, users=USERS, duration_s=0.04, **keys):
    return {
        "seed": 7,
        "duration_s": duration_s,
        "carrier": LTE,
        "link": BLOCKS,
        "log": {"interval_ms": 20, "blocks": keys.get("link", BLOCKS)["model"] == BLOCKS["model"]},
        "users": users,
        "policies": [{"name": name, **own} for name, own in policies.items()],
        **keys,
    }


RUNS = {
    "capacity": cell(
        each("allocator", (*ALLOCATORS, best_user))
        | each("csi", ("stale", "perfect"))
        | each("weights", ("max-min", longest_wait_first)),
        link={"model": "capacity"},
        carrier={"numerology": "paper"},
    ),
    "discrete": cell(
        each("rate_control", ("expected", "olla", "robust-olla", "none"))
        | {"equal-power": {"allocator": "equal-power"}, "cqi": CQI},
        link={"model": "discrete"},
    ),
    "allocators": cell(each("allocator", (*ALLOCATORS, "edf", "deadline"))),
    "weights": cell(each("weights", WEIGHTS, allocator="equal-power")),
    "feedback": cell(
        each("feedback", ("subband-cqi", "wideband-cqi"), rate_control="olla")
        | each("csi", ("stale", "none", "perfect"))
        | {"fixed": {"rate_control": "fixed", "mcs": 12}}
    ),
    # On a wider band the delay window has equal singular values, whose vectors differ between
    # processors. So then does the pilots' noise, which is drawn on them.
    "learned": cell(each("csi", ["learned"]), carrier={"numerology": "lte", "bandwidth_mhz": 1.4}),
    "own-code": cell(
        each("allocator", (best_user, best_user_at_mcs_9))
        | each("weights", [longest_wait_first])
        | each("rate_control", [CountingAcks])
    ),
    "rlc": cell(
        {"olla": CQI | {"target_error_rate": 0.4}},
        users=[STREAM | {"rlc": mode} for mode in ("none", "unacknowledged", "acknowledged")],
        link=BLOCKS | {"max_transmissions": 2, "reordering_ms": 10, "harq": "incremental"},
        duration_s=0.16,
    ),
    "flows": cell(
        each("allocator", ("dual", "round-robin", "edf", "deadline"))
        | each("weights", ("m-lwdf", "guaranteed-rate")),
        users=[{"count": 2, "flows": FLOWS}, {"snr_db": 15, "max_rate_kbps": 500}],
        slices={"safety": {"dedicated_share": 0.1, "min_share": 0.3, "max_share": 0.5}},
    ),
    "transmission-modes": cell(
        each("transmission", ("diversity", "open-loop", "closed-loop"), **CQI)
        | {"beamforming": {"transmission": "beamforming"}},
        antennas={"transmit": 2, "receive": 2},
    ),
    "tdd": cell(
        {
            "expected": {},
            "cqi": CQI,
            "deadline": {"allocator": "deadline"},
            "round-robin": {"allocator": "round-robin"},
        },
        carrier={"numerology": "nr", "bandwidth_mhz": 5, "tdd_pattern": "DDSU"},
        duration_s=0.02,
    ),
    "network": cell(
        {"cqi": CQI | {"allocator": "equal-power"}},
        users=[
            {"count": 2, "random_drop": True},
            STREAM | {"count": 2, "random_drop": True, "rlc": "acknowledged"},
            STREAM | {"count": 2, "random_drop": True, "rlc": "unacknowledged"},
        ],
        cell={"sites": 3, "site_distance_m": 200, "scheduled": "all"},
        handover={"offset_db": -10, "time_to_trigger_ms": 0, "filter_k": 0},
        duration_s=0.14,
    ),
}


def tables_of(scenario):
    """All that the run logs, by name."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lte_sim.SimulationWarning)
        results = lte_sim.run(scenario, jobs=1)
    tables = {}
    for name in ("summary", *TABLES):
        with suppress(lte_sim.InputError):  # The scenario logs no such table.
            tables[name] = getattr(results, name)
    return tables


def renew():
    shutil.rmtree(FOLDER, ignore_errors=True)
    for run, scenario in RUNS.items():
        (FOLDER / run).mkdir(parents=True)
        for name, table in tables_of(scenario).items():
            table.to_csv(FOLDER / run / f"{name}.csv", index=False, float_format="%.7g")


if __name__ == "__main__":
    renew()
