"""Train a weight rule with NumPy alone, and then compare it with proportional fairness.

python examples/train_weights.py
"""

from functools import partial

import numpy as np

import lte_sim
from lte_sim.gym import FEATURES, Agent, SchedulerEnv

STEP_MS, POPULATION, ELITE = 5, 12, 4
CELL = {
    "duration_s": 0.3,
    "carrier": {"numerology": "lte", "bandwidth_mhz": 3},
    "csi": {"feedback_delay_ms": 0.5},
    "link": {"model": "transport-block", "harq": "incremental"},
    "users": [{"count": 2, "snr_db": snr_db, "profile": "EVA"} for snr_db in (2, 10, 20)],
    "policies": [{"name": "proportional-fair", "allocator": "equal-power"}],
}
INPUTS = [FEATURES.index(name) for name in ("average_mbps", "mean_bits", "best_bits")]


def act(powers, observation):
    """Each weight is a product of powers of what is observed. Proportional fair is (-1, 0, 0)."""
    scores = np.log(observation[:, INPUTS] + 0.01) @ powers
    return np.exp(scores - scores.max())


def utility(env, powers, seed):
    observation, _ = env.reset(seed=seed)
    total, over = 0.0, False
    while not over:
        observation, reward, _, over, _ = env.step(act(powers, observation))
        total += reward
    return total


def train(generations=10):
    """The cross-entropy method, from equal weights. A generation's members share one channel."""
    env, random = SchedulerEnv(CELL, STEP_MS, reward="log-utility"), np.random.default_rng(0)
    mean, spread = np.zeros(len(INPUTS)), np.ones(len(INPUTS))
    for generation in range(generations):
        members = random.normal(mean, spread, (POPULATION, mean.size))
        scores = [utility(env, powers, seed=1000 + generation) for powers in members]
        elite = members[np.argsort(scores)[-ELITE:]]
        mean, spread = elite.mean(axis=0), elite.std(axis=0) + 0.05
    return mean


def compare(powers, replications=8):
    """On channels that training never met."""
    agent = Agent(partial(act, powers), users=6, step_ms=STEP_MS)
    policies = [
        *CELL["policies"],
        {"name": "trained", "allocator": "equal-power", "weights": agent},
    ]
    study = {"policies": policies, "duration_s": 1, "warmup_s": 0.2, "replications": replications}
    return lte_sim.run(CELL | study, jobs=1)


if __name__ == "__main__":
    powers = train()
    print("Powers:", powers.round(2))
    results = compare(powers)
    for metric in ("log_utility", "cell_throughput_bps"):
        print(results.compare(metric).to_string(), end="\n\n")
