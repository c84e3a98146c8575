"""Whether stated risks come true, where the forecast is honest: the table in docs/validation.md.

A scheduler sends blocks of random widths, each at the MCS whose risk is nearest a random aim.
"""

import warnings
from itertools import pairwise

import loky
import numpy as np
import pandas as pd

import lte_sim

from tables import publish

EDGES = [1e-4, 1e-3, 1e-2, 0.1, 0.3]
TWO = {"antennas.receive": 2}
CELLS = {
    "No CSI, EVA, two antennas": TWO | {"policies.csi": "none"},
    "No CSI, ETU, one antenna": {"policies.csi": "none", "users.profile": "ETU"},
    "No CSI, EPA, four antennas": {
        "policies.csi": "none",
        "users.profile": "EPA",
        "antennas.receive": 4,
    },
    "Prediction over 0.5 ms, EVA, one antenna": {"csi.feedback_delay_ms": 0.5},
    "A row of two antennas": TWO | {"antennas.row_m": [0.4, 0], "csi.feedback_delay_ms": 5},
    "Two layers in closed loop, prediction": TWO
    | {"antennas.transmit": 2, "policies.transmission": "closed-loop", "policies.rank": 2},
}


class Prober:
    """Every user gets a block on some adjacent RBGs in every slot."""

    def __init__(self):
        self.random, self.stated, self.outcomes = np.random.default_rng(0), {}, []

    def __call__(self, view):
        for ack in view.acks:
            self.outcomes.append(
                (self.stated.pop((ack.sent_s, ack.user, ack.codeword)), ack.decoded)
            )
        user = np.sort(self.random.integers(view.users.size, size=view.resources.size))
        mcs = np.zeros((view.users.size, 2), int)
        for row in np.unique(user):
            for codeword in range(view.rank[row]):
                every = np.arange(view.mcs_count)
                risks = view.error_probability(row, user == row, every, codeword=codeword)
                aim = self.random.uniform(np.log(EDGES[0]), np.log(EDGES[-1]))
                mcs[row, codeword] = best = np.abs(np.log(risks + 1e-30) - aim).argmin()
                self.stated[view.time_s, view.users[row], codeword] = risks[best]
        return lte_sim.Decision(user, np.ones(user.size), mcs=mcs)


def calibration(keys: dict, duration_s: float) -> pd.DataFrame:
    """For each range of stated risk, the failures that were `expected` and those that `came`."""
    prober = Prober()
    scenario = {
        "duration_s": duration_s,
        "carrier": {"numerology": "lte", "bandwidth_mhz": 5},
        "link": {"model": "transport-block", "max_transmissions": 1},
        "log": {"interval_ms": 1000},
        "users": [{"count": 3, "snr_db": 12, "profile": "EVA"}],
        "policies": [{"name": "probe", "allocator": lambda view: prober(view)}],
    }
    with warnings.catch_warnings(action="ignore"):
        lte_sim.run(scenario, overrides=keys, jobs=1)
    stated, decoded = np.array(prober.outcomes).T
    blocks = pd.DataFrame({"expected": stated, "came": 1 - decoded})
    return blocks.groupby(pd.cut(stated, EDGES), observed=False).sum()


def table() -> None:
    with loky.ProcessPoolExecutor(env={"OMP_NUM_THREADS": "1"}) as pool:
        found = list(pool.map(calibration, CELLS.values(), [15] * len(CELLS)))
    rows = [
        [name, *(f"{came / sum_:.1f} ({came:.0f})" for sum_, came in own.to_numpy())]
        for name, own in zip(CELLS, found, strict=True)
    ]
    ranges = [f"{low:g} to {high:g}" for low, high in pairwise(EDGES)]
    publish("validation.md", "risks", ["Stated risk", *ranges], rows)
