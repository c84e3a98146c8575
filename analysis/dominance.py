"""Search random scenarios for one in which more power, antennas, knowledge or freedom does harm.

    python analysis/dominance.py [RULE ...] [--trials 100] [--seed 0] [--jobs N]

A trial draws a scenario, and runs a better and a poorer version of it on the same channels. A loss
is tried again on new channels, and is listed if it is beyond noise. To add a rule, write a function
from a drawn scenario to `Pairs`, and list it in `RULES`.
"""

import argparse
import random
import sys
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import loky
import numpy as np
import pandas as pd
from scipy import stats

import lte_sim

Keys = dict[str, Any]  # Dotted, as overrides of `BASE`.
Pairs = list[tuple[Keys, Keys]]  # The changes that make a better version, and a poorer one.
Pick = Callable[[Sequence[Any]], Any]
RETRIES, CONFIDENCE = 4, 0.95
ON_TIME = ["packets on time"]
BASE = {
    "duration_s": 1.5,
    "warmup_s": 0.7,
    "carrier": {"numerology": "lte"},
    "antennas": {"receive": 2},
    "link": {"model": "transport-block", "harq": "incremental"},
    "log": {"interval_ms": 500},
    "users": [{}],
    "policies": [{"name": "tried", "allocator": "equal-power"}],
}
# A policy that has a true forecast of the channel, and so may rely on it.
INFORMED = {
    "policies.csi": "predicted",
    "policies.feedback": "channel",
    "policies.rate_control": "expected",
}


def draw_radio(pick: Pick) -> Keys:
    mode = pick(["diversity", "open-loop", "closed-loop", "beamforming"])
    transmit = pick([1, 2, 4] if mode == "diversity" else [2, 4])
    csi = pick(["perfect", "predicted", "learned", "stale", "none"])
    has_cqi = mode != "beamforming" and pick([True, True, False])
    may_trust = not has_cqi and csi != "stale"
    correlations = ["low", "medium", "high", "cross-polarised"] if transmit > 1 else ["low"]
    return {
        "carrier.bandwidth_mhz": pick([1.4, 3, 5]),
        "antennas.transmit": transmit,
        "antennas.correlation": pick(correlations),
        "csi.feedback_delay_ms": pick([0.5, 2, 5]),
        "policies.transmission": mode,
        "policies.csi": csi,
        "policies.feedback": pick(["subband-cqi", "wideband-cqi"]) if has_cqi else "channel",
        "policies.rate_control": pick(["expected", "olla"]) if may_trust else "olla",
    }


def draw_fading(pick: Pick) -> Keys:
    return {"speed_kph": pick([3, 30, 120, 250]), "profile": pick(["EPA", "EVA", "ETU"])}


def cell(pick: Pick) -> Keys:
    """One or two kinds of user, with full buffers."""
    users = [
        draw_fading(pick) | {"count": pick([1, 2, 4]), "snr_db": pick(range(0, 30, 2))}
        for _ in range(pick([1, 2]))
    ]
    return draw_radio(pick) | {"users": users}


def queues(pick: Pick) -> Keys:
    """Streams with deadlines, which load the cell lightly or beyond what it can carry."""
    keys = cell(pick)
    each_khz = 1000 * keys["carrier.bandwidth_mhz"] / sum(group["count"] for group in keys["users"])
    for group in keys["users"]:
        group |= {"traffic": "constant", "rate_kbps": each_khz * pick([0.1, 0.4, 1.5])}
        group |= {"packet_bytes": pick([100, 400, 1200]), "deadline_ms": pick([4, 10, 30, 100])}
    return keys | {"policies.weights": pick(["proportional-fair", "m-lwdf"])}


def network(pick: Pick) -> Keys:
    """Three sectors of one mast, or seven masts. Users keep their places."""
    sites, antenna = pick([(1, "sector"), (7, "omni")])
    layout = {"sites": sites, "antenna": antenna, "wrap_around": sites > 1}
    users = draw_fading(pick) | {"count": pick([9, 14]), "random_drop": True, "drives": False}
    return draw_radio(pick) | {
        "carrier.bandwidth_mhz": 1.4,
        "policies.rate_control": "olla",  # No forecast holds the interference.
        "cell": layout | {"path_loss": "macro", "scheduled": "all"},
        "users": [users],
    }


def network_queues(pick: Pick) -> Keys:
    keys = network(pick)
    stream = {"traffic": "constant", "rate_kbps": pick([50, 150, 400])}
    keys["users"][0] |= stream | {
        "packet_bytes": pick([100, 400]),
        "deadline_ms": pick([5, 10, 30]),
    }
    return keys


def on_nr(draw: Callable[[Pick], Keys]) -> Callable[[Pick], Keys]:
    """The same scenarios on one of NR's frames."""

    def draw_nr(pick: Pick) -> Keys:
        keys, spacing_khz = draw(pick), pick([15, 30])
        if keys["policies.transmission"] == "diversity":
            keys |= {"antennas.transmit": 1, "antennas.correlation": "low"}
        return keys | {
            "carrier.numerology": "nr",
            "carrier.subcarrier_spacing_khz": spacing_khz,
            "carrier.bandwidth_mhz": 5 if spacing_khz == 30 else 3,
            "carrier.tdd_pattern": pick([None, "DDDSU", "DDDDDDDSUU"]),
            "link.mcs_table": pick(["64qam", "256qam"]),
        }

    return draw_nr


def more_power(keys: Keys) -> Pairs:
    return [({}, {"users": [group | {"snr_db": group["snr_db"] - 3} for group in keys["users"]]})]


def more_antennas(keys: Keys) -> Pairs:
    return [({"antennas.receive": 4}, {})]


def more_knowledge(keys: Keys) -> Pairs:
    if keys["policies.csi"] == "perfect":
        return [({}, {"policies.csi": "learned"})]
    return [(INFORMED, INFORMED | {"policies.csi": "none"})]


def adaptive_rank(keys: Keys) -> Pairs:
    has_layers = keys["policies.transmission"] != "diversity"
    return [({}, {"policies.rank": rank}) for rank in (1, 2) if has_layers]


def power_loading(keys: Keys) -> Pairs:
    return [(INFORMED | {"policies.allocator": "dual"}, INFORMED)]


def outer_loop(keys: Keys) -> Pairs:
    rank = {} if keys["policies.transmission"] == "diversity" else {"policies.rank": 2}
    return [(rank | {"policies.rate_control": "olla"}, rank | {"policies.rate_control": "none"})]


def rejection(keys: Keys) -> Pairs:
    return [({"receiver.rejects_interference": True}, {})]


def deadline_rule(keys: Keys) -> Pairs:
    ours = {"policies.allocator": "deadline", "policies.weights": "proportional-fair"}
    return [(ours, {"policies.weights": rule}) for rule in ("m-lwdf", "exp-pf")]


class Rule(NamedTuple):
    draw: Callable[[Pick], Keys]
    pairs: Callable[[Keys], Pairs]
    least: float  # The better version must have this share of each of the poorer one's scores.
    scores: list[str] | slice = slice(None)


RULES = {
    "power": Rule(cell, more_power, 0.97),
    "antennas": Rule(cell, more_antennas, 0.97),
    "knowledge": Rule(cell, more_knowledge, 0.95),
    "rank": Rule(cell, adaptive_rank, 0.93),
    "loading": Rule(cell, power_loading, 0.95),
    "outer-loop": Rule(cell, outer_loop, 0.6),  # Holding a target costs some goodput.
    "queue-power": Rule(queues, more_power, 0.97),
    "queue-knowledge": Rule(queues, more_knowledge, 0.95),
    # It spends no band on missing less than the 1 % that the default reliability allows.
    "deadline": Rule(queues, deadline_rule, 0.99, ON_TIME),
    "network-deadline": Rule(network_queues, deadline_rule, 0.99, ON_TIME),
    "network-antennas": Rule(network, more_antennas, 0.97),
    "network-rejection": Rule(network, rejection, 0.97),
    "network-rank": Rule(network, adaptive_rank, 0.93),
}
RULES |= {
    f"nr-{name}": RULES[name]._replace(draw=on_nr(RULES[name].draw))
    for name in ("power", "knowledge", "rank", "deadline", "network-antennas")
}


class Loss(NamedTuple):
    """`lte_sim.run(BASE, overrides=better)` repeats one side of it."""

    score: str
    ratio: float
    better: Keys
    poorer: Keys


def log_scores(keys: Keys) -> pd.DataFrame:
    """A row for each replication. More is better, and a difference is the log of a ratio."""
    with warnings.catch_warnings(action="ignore", category=lte_sim.SimulationWarning):
        summary = lte_sim.run(BASE, overrides=keys, jobs=1).summary
    if "deadline_miss_rate" not in summary:
        users = sum(group["count"] for group in keys["users"])
        return pd.DataFrame({"geometric mean of throughputs": summary.log_utility / users})
    return pd.DataFrame(
        {
            "throughput": np.log1p(summary.cell_throughput_bps),
            # A difference here is in points, so that a few packets on time are not a large ratio.
            "packets on time": -summary.deadline_miss_rate,
        }
    )


def trial(rule: Rule, seed: str) -> list[Loss]:
    draws, pairs, losses = random.Random(seed), [], []
    while not pairs:
        keys = rule.draw(draws.choice) | {"seed": draws.randrange(1 << 32)}
        pairs = rule.pairs(keys)
    for better, poorer in ((keys | one, keys | other) for one, other in pairs):
        gaps = (log_scores(better) - log_scores(poorer))[rule.scores]
        if gaps.min(axis=None) >= np.log(rule.least):
            continue
        again = {"seed": keys["seed"] + 1, "replications": RETRIES}
        gaps = (log_scores(better | again) - log_scores(poorer | again))[rule.scores]
        most = gaps.mean() + stats.t.ppf(CONFIDENCE, RETRIES - 1) * gaps.sem()
        for score in most.index[most < np.log(rule.least)]:
            losses.append(Loss(score, np.exp(gaps[score].mean()), better | again, poorer | again))
    return losses


def numbered_trial(names: Sequence[str], seed: int, number: int) -> tuple[str, list[Loss]]:
    """The rules take turns. A rule meets the same scenarios whichever others are searched."""
    turn, place = divmod(number, len(names))
    return names[place], trial(RULES[names[place]], f"{names[place]} {seed} {turn}")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("rules", nargs="*", metavar="RULE", help=", ".join(RULES))
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=loky.cpu_count())
    options, count = parser.parse_args(), 0
    if unknown := set(options.rules) - RULES.keys():
        parser.error(f"there is no rule {unknown.pop()!r}")
    search = partial(numbered_trial, options.rules or list(RULES), options.seed)
    with loky.ProcessPoolExecutor(options.jobs) as pool:
        for name, losses in pool.map(search, range(options.trials)):
            for loss in losses:
                count += 1
                print(f"{name}: {loss.score}, {loss.ratio:.2f} times the poorer version's")
                print(f"  better: {loss.better}\n  poorer: {loss.poorer}", flush=True)
    print(f"{count} losses in {options.trials} trials")
    sys.exit(count > 0)


if __name__ == "__main__":
    main()
