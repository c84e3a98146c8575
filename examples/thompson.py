"""A rate control that learns each MCS's chance of success at each CQI, by Thompson sampling.

Run this file to compare it with OLLA. It aims at the most bits per first transmission, so its fair
rival is OLLA at the best of several targets.
"""

import numpy as np

import lte_sim

PRIOR_BLOCKS = 2  # Before any are sent, the CQI's own promise counts as so many.


class Thompson:
    def __init__(self):
        self.random = np.random.default_rng(0)
        # By user and CQI: the blocks that were decoded, and that failed, at each MCS.
        self.counts = {}
        self.cqi_sent = {}  # By user and the slot's time.

    def __call__(self, view, user, power):
        for ack in view.acks[view.acks.attempt == 1]:
            cqi = self.cqi_sent.pop((ack.user, ack.sent_s))
            self.counts[ack.user, cqi][int(not ack.decoded), ack.mcs] += 1
        mcs, every = np.zeros(view.users.size, int), np.arange(view.mcs_count)
        for row in np.unique(user[user >= 0]):
            columns, own = user == row, view.users[row]
            cqi = round(view.cqi[row, columns].mean())
            promised = 1 - view.error_probability(row, columns, every)
            decoded, failed = self.counts.setdefault((own, cqi), np.zeros((2, every.size)))
            good = 0.1 + PRIOR_BLOCKS * promised + decoded
            bad = 0.1 + PRIOR_BLOCKS * (1 - promised) + failed
            # No MCS is likelier to succeed than a lower one.
            success = np.minimum.accumulate(self.random.beta(good, bad))
            mcs[row] = (success * view.block_bits(columns, every)).argmax()
            self.cqi_sent[own, view.time_s] = cqi
        return mcs


def scenario(speed_kph, duration_s=10):
    """One layer, and no HARQ, so that a first transmission is all that counts."""
    plain = {"allocator": "equal-power", "csi": "stale", "feedback": "wideband-cqi"}
    rivals = [
        {"name": f"olla {target:.0%}", "rate_control": "olla", "target_error_rate": target}
        for target in (0.1, 0.2, 0.3)
    ]
    policies = [{"name": "thompson", "rate_control": Thompson}, *rivals]
    return {
        "duration_s": duration_s,
        "warmup_s": duration_s / 2,
        "carrier": {"numerology": "lte", "bandwidth_mhz": 3},
        "link": {"model": "transport-block", "max_transmissions": 1},
        "csi": {"feedback_delay_ms": 5},
        "log": {"interval_ms": 100},
        "users": [{"count": 2, "snr_db": 12, "speed_kph": speed_kph, "profile": "EVA"}],
        "policies": [plain | policy for policy in policies],
    }


if __name__ == "__main__":
    for speed_kph in (3, 120):
        results = lte_sim.run(scenario(speed_kph) | {"replications": 3}, jobs=1)
        print(f"{speed_kph} km/h", results.compare("cell_throughput_bps").to_string(), sep="\n")
