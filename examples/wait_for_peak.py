"""A scheduler that holds a packet back while it sees a better channel coming before the deadline.

Run this file to compare it with M-LWDF, which sends at once, on the same forecast. Waiting saves
band, and pays for it in delay.
"""

import numpy as np

import lte_sim

HORIZON = 4  # In slots.
WORTH_WAITING = 1.1  # A later slot must promise so many times the bits.


def bits(cnr, error_ratio):
    """Per element, if only the part of the channel that is known can be counted on."""
    return np.log2(1 + cnr / (1 + error_ratio / (1 + cnr)))


def wait_for_peak(view):
    now = bits(view.cnr, view.error_ratio)
    slots_left = (view.deadline_s - view.delay_s) / view.slot_s - 1
    waits = np.zeros(view.users.size, bool)
    for steps in range(1, HORIZON + 1):
        later = bits(*view.ahead(steps)).max(axis=1)
        waits |= (later > WORTH_WAITING * now.max(axis=1)) & (steps < slots_left)
    merit = view.weights[:, None] * now * ~waits[:, None]
    user = np.where(merit.max(axis=0) > 0, merit.argmax(axis=0), -1)
    return user, np.full(view.width.size, view.power_budget / view.width.sum())


def scenario(csi, duration_s=4):
    users = {"count": 3, "snr_db": 8, "speed_kph": 60, "profile": "EPA", "deadline_ms": 20}
    shared = {"weights": "m-lwdf", "csi": csi, "max_error_rate": 0.1}
    return {
        "duration_s": duration_s,
        "carrier": {"numerology": "lte", "bandwidth_mhz": 3},
        "link": {"model": "transport-block"},
        "log": {"interval_ms": 100},
        "users": [users | {"traffic": "constant", "rate_kbps": 60, "packet_bytes": 150}],
        "policies": [
            {"name": "at once", "allocator": "equal-power"} | shared,
            {"name": "waits", "allocator": wait_for_peak} | shared,
        ],
    }


if __name__ == "__main__":
    for csi in ("perfect", "predicted"):
        summary = lte_sim.run(scenario(csi) | {"replications": 3}, jobs=1).summary
        columns = ["band_use", "mean_delay_s", "deadline_miss_rate"]
        print(csi, summary.groupby("policy")[columns].mean(), sep="\n")
