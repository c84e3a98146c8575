"""Small problems of packets with deadlines, and their optimum by dynamic programming.

Every `slots` ms each user gets one packet, which is due when the next one comes. In each slot its
channel is flat, and at one of a few SNRs, drawn afresh. The base station knows the present slot.
"""

import itertools
import random
import tempfile
import warnings
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

import lte_sim
from lte_sim.phy.coding.turbo import block_sizes

from tables import publish


class Problem(NamedTuple):
    blocks: int
    slots: int
    packet_bytes: tuple[int, ...]  # This and the next are for each user.
    levels_db: tuple[tuple[float, ...], ...]


@cache
def options(snr_db: float, blocks: int) -> list[tuple[float, float]]:
    """The sizes of the blocks that might be worth sending, and their chances of failure."""
    if not blocks:
        return [(0, 0.0)]
    grid = np.full((14, 12 * blocks), 10 ** (snr_db / 10))
    risks = [lte_sim.block_error_rate(grid, mcs) for mcs in range(29)]
    found = list(zip(block_sizes()[blocks - 1].tolist(), risks, strict=True))
    safe = max((bits for bits, risk in found if risk < 1e-4), default=0)
    return [(safe, 0.0)] + [(bits, risk) for bits, risk in found if bits > safe and risk < 0.99]


def optimum(problem: Problem) -> float:
    """The share of packets on time. It hears of a failure at once, so it is an upper bound."""
    users, lost = len(problem.packet_bytes), np.inf
    splits = itertools.product(range(problem.blocks + 1), repeat=users)
    splits = [split for split in splits if sum(split) == problem.blocks]

    @cache
    def value(slots, left):
        if not slots or not any(0 < bits < lost for bits in left):
            return left.count(0)
        channels = itertools.product(*problem.levels_db)
        return np.mean([best(slots, left, snr_db) for snr_db in channels])

    def best(slots, left, snr_db):
        return max(
            expected(slots, left, sent)
            for split in splits
            for sent in itertools.product(*map(options, snr_db, split))
        )

    def expected(slots, left, sent):
        fates = [
            [(max(own - bits, 0), 1 - risk), (lost if own else 0, risk)][: 1 + (risk > 0)]
            for own, (bits, risk) in zip(left, sent, strict=True)
        ]
        total = 0.0
        for fate in itertools.product(*fates):
            after, chances = zip(*fate, strict=True)
            total += np.prod(chances) * value(slots - 1, after)
        return total

    return value(problem.slots, tuple(8 * size for size in problem.packet_bytes)) / users


def simulated(problem: Problem, policy: dict, folder: Path, rounds: int) -> float:
    """The share on time under this policy. Each level comes equally often."""
    generator, slots, users = np.random.default_rng(1), problem.slots * rounds, []
    for m, (size, levels) in enumerate(zip(problem.packet_bytes, problem.levels_db, strict=True)):
        power = generator.permutation(np.resize(10 ** (np.array(levels) / 10), slots))
        gains = np.sqrt(power / power.mean()).repeat(14)[:, None]
        gains = np.concatenate([gains, gains[:1400]])
        np.savez(folder / f"{m}.npz", gains=gains, delays_s=[0], interval_s=1e-3 / 14)
        rows = (f"{n * problem.slots / 1000},{size}\n" for n in range(rounds))
        (folder / f"{m}.csv").write_text("time_s,size_bytes\n" + "".join(rows))
        files = {"channel_file": folder / f"{m}.npz", "packet_file": folder / f"{m}.csv"}
        keys = {"snr_db": 10 * np.log10(power.mean()), "deadline_ms": problem.slots}
        users.append({"traffic": "trace"} | files | keys)
    source = {
        "duration_s": slots / 1000,
        "warmup_s": 0.2,
        "carrier": {
            "numerology": "lte",
            "bandwidth_mhz": 1.4,
            "resource_blocks": problem.blocks,
            "broadcast_signals": False,
        },
        "link": {"model": "transport-block", "max_transmissions": 1},
        "log": {"interval_ms": 1000},
        "users": users,
        "policies": [{"name": "p", "csi": "perfect"} | policy],
    }
    with warnings.catch_warnings(action="ignore", category=lte_sim.SimulationWarning):
        return 1 - lte_sim.run(source, jobs=1).summary.deadline_miss_rate[0]


def draw_problem(seed: int) -> Problem:
    """Each packet takes half of a slot, or most of one, at its user's best SNR."""
    draws = random.Random(seed)
    users = draws.choice([1, 2, 2, 3])
    blocks, slots = draws.choice([1, 2] if users < 3 else [1]), draws.choice([2, 3])
    levels = [
        tuple(sorted(draws.sample([-8, 0, 4, 8, 12, 16, 22], 3 - (users > 2))))
        for _ in range(users)
    ]
    sizes = (int(draws.choice([0.5, 0.9]) * options(own[-1], blocks)[0][0] / 8) for own in levels)
    return Problem(blocks, slots, tuple(sizes), tuple(levels))


def table() -> None:
    problems = list(map(draw_problem, range(40)))
    with tempfile.TemporaryDirectory() as folder:
        shares = [simulated(own, {"allocator": "deadline"}, Path(folder), 5000) for own in problems]
    gaps = 100 * (1 - np.array(shares) / list(map(optimum, problems)))
    row = [gaps.size, (gaps <= 2).sum(), f"{np.median(gaps):.1f} %", f"{gaps.max():.1f} %"]
    publish(
        "validation.md", "optimum", ["Problems", "Within 2 %", "Median gap", "Worst gap"], [row]
    )
