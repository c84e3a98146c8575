"""How many cars a cell serves at each deadline: docs/findings/cars-on-time.md."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import loky
import pandas as pd
from matplotlib.figure import Figure

import lte_sim

from tables import publish, save

DEADLINES_MS, MOST_CARS = [5, 10, 20], 40
PROCESSING_MS = 2.5  # As in the bundled scenario.
SHORTER = {"duration_s": 1.2, "warmup_s": 0.4, "replications": 5, "log.interval_ms": 500}
NO_ROW = {"antennas.row_m": None}
BLIND = {"allocator": "equal-power", "csi": "none"}
CQI = {
    "allocator": "equal-power",
    "csi": "stale",
    "feedback": "subband-cqi",
    "rate_control": "olla",
    "olla_step_db": 2,
}
SETTLED = {"duration_s": 2.8, "warmup_s": 2}  # For an outer loop with a small target.
M_LWDF = {"weights": "m-lwdf"}
RIVALS = {
    "M-LWDF, no CSI, under 2 % errors": BLIND | M_LWDF | {"max_error_rate": 0.02},
    "M-LWDF, no CSI, under 10 % errors": BLIND | M_LWDF | {"max_error_rate": 0.1},
    "EDF, no CSI, under 2 % errors": BLIND | {"allocator": "edf", "max_error_rate": 0.02},
    "EDF, no CSI, under 10 % errors": BLIND | {"allocator": "edf", "max_error_rate": 0.1},
    "M-LWDF, no CSI, MCS 13": BLIND | M_LWDF | {"rate_control": "fixed", "mcs": 13},
    "EXP/PF, no CSI, under 2 % errors": BLIND | {"weights": "exp-pf", "max_error_rate": 0.02},
    "M-LWDF, CQI, 0.5 % errors": CQI | M_LWDF | {"target_error_rate": 0.005},
    "M-LWDF, CQI, 10 % errors": CQI | M_LWDF | {"target_error_rate": 0.1},
}
_WORTH_A_SEARCH = 0.015  # A miss rate that a longer trial might bring within 1 %.
BEST = "Plain LTE's best rule"
# The deadline rule's `csi`, and what else differs from the bundled scenario.
KNOWLEDGE = {
    "No CSI": ("none", NO_ROW),
    "Prediction": ("predicted", NO_ROW),
    "A row": ("predicted", {}),
    "Perfect CSI": ("perfect", NO_ROW),
}


class Rule(NamedTuple):
    """A policy at a deadline, with whatever else differs from the bundled scenario."""

    name: str
    policy: dict[str, Any]
    deadline_ms: float
    keys: dict[str, Any]
    round_trip_ms: float = 8  # HARQ's, at the most.

    def overrides(self, timer_ms: float) -> dict[str, Any]:
        own = {"policies": [{"name": "tested"} | self.policy], "link.reordering_ms": timer_ms}
        return SHORTER | own | {"users.deadline_ms": self.deadline_ms} | self.keys

    @property
    def timers_ms(self) -> list[float]:
        """Each waits for one more repeat. To wait for one that would be late helps no packet."""
        repeats = min(int((self.deadline_ms - PROCESSING_MS - 0.5) // self.round_trip_ms), 3)
        return [n * self.round_trip_ms for n in range(repeats + 1)]


def search(rule: Rule, timer_ms: float) -> dict[str, Any]:
    overrides = rule.overrides(timer_ms)
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = lte_sim.max_load(
            "cars-on-time", "users.count", 1, MOST_CARS, at_most=0.01, overrides=overrides, jobs=1
        )
    row = found.fillna(0).iloc[0].to_dict() | {"policy": rule.name, "timer_ms": timer_ms}
    doubts = [str(each.message) for each in caught if "lengthened" in str(each.message)]
    return row | {"deadline_ms": rule.deadline_ms, "is_lengthened": bool(doubts)}


def trial_misses(rule: Rule, cars: float) -> pd.Series:
    """The miss rate under each useful timer, the longest first, on channels of its own."""
    keys = rule.overrides(0) | {"users.count": int(cars), "replications": 2, "seed": 1}
    del keys["link.reordering_ms"]
    keys["sweep"] = {"link.reordering_ms": rule.timers_ms[::-1]}
    with warnings.catch_warnings(action="ignore"):
        runs = lte_sim.run("cars-on-time", overrides=keys, jobs=1).summary
    return runs.groupby("link.reordering_ms", sort=False).deadline_miss_rate.mean()


def at_best_timer(rule: Rule) -> dict[str, Any]:
    """The most cars at which 1 % of packets miss.

    The search uses the longest useful timer. If another might serve one car more than that found,
    it searches again with that one.
    """
    *others, longest = rule.timers_ms
    found = search(rule, longest)
    if others:
        misses = trial_misses(rule, found["load"] + 1)
        if misses.idxmin() != longest and misses.min() <= _WORTH_A_SEARCH:
            return max(found, search(rule, float(misses.idxmin())), key=lambda own: own["load"])
    return found


def best_rival(ms: float) -> dict[str, Any]:
    """Each rival in turn is searched if it might serve one car more than the best so far."""
    first, *others = (
        Rule(name, own, ms, NO_ROW | (SETTLED if "olla_step_db" in own else {}))
        for name, own in RIVALS.items()
    )
    found = at_best_timer(first)
    for rule in others:
        misses = trial_misses(rule, found["load"] + 1)
        if misses.min() <= _WORTH_A_SEARCH:
            found = max(found, search(rule, float(misses.idxmin())), key=lambda own: own["load"])
    return found


def most_cars(cases: list[Any], find: Callable[[Any], dict] = at_best_timer) -> pd.DataFrame:
    rows = []
    with loky.ProcessPoolExecutor(env={"OMP_NUM_THREADS": "1"}) as pool:
        for row in pool.map(find, cases):
            print(row, flush=True)
            rows.append(row)
    return pd.DataFrame(rows)


def deadline_rule(name: str, knowledge: str, ms: float, keys: dict[str, Any]) -> Rule:
    csi, own = KNOWLEDGE[knowledge]
    return Rule(name, {"allocator": "deadline", "csi": csi}, ms, own | keys)


def cells(rows: pd.DataFrame) -> list[str]:
    texts = (
        f"{r.load:.0f} ({r.load_low:.0f} to {r.load_high:.0f}), timer {r.timer_ms:g}"
        for r in rows.itertuples()
    )
    return [text.replace("inf", f"over {MOST_CARS}") for text in texts]


def in_lte() -> None:
    labels = {f"`deadline`: {name[0].lower()}{name[1:]}": name for name in KNOWLEDGE}
    found = most_cars(
        [deadline_rule(*own, ms, {}) for own in labels.items() for ms in DEADLINES_MS]
    )
    best = most_cars(DEADLINES_MS, best_rival)
    curves = {BEST: best} | {label: found[found.policy == label] for label in labels}
    headings = ["Cars, at a deadline of", *(f"{ms} ms" for ms in DEADLINES_MS)]
    rows = [[name, *cells(own)] for name, own in curves.items()]
    rows.insert(1, ["Which rule that is", *best.policy])
    publish("findings/cars-on-time.md", "cars", headings, rows)
    draw(curves, "cars-on-time.png")


def with_a_long_timer() -> None:
    """At 10 ms, with the default timer in place of each rule's best."""
    name = next(iter(RIVALS))
    for rule in (Rule(name, RIVALS[name], 10, NO_ROW), deadline_rule("deadline", "No CSI", 10, {})):
        print(search(rule, 50), flush=True)


def draw(curves: dict[str, pd.DataFrame], name: str) -> None:
    figure = Figure(figsize=(7, 4), layout="constrained")
    ax = figure.subplots()
    # Prediction without a row lies on the line without CSI, which must show through it.
    for (label, own), style in zip(curves.items(), ["s-", "o-", "+:", "v-", "D-"], strict=False):
        (line,) = ax.plot(own.deadline_ms, own.load, style, label=label.replace("`", ""))
        high = own.load_high.clip(upper=MOST_CARS)
        ax.fill_between(
            own.deadline_ms, own.load_low, high, color=line.get_color(), alpha=0.15, lw=0
        )
    ax.set(xscale="log", xlabel="Deadline (ms)", ylabel="Cars with 99 % of packets on time", ylim=0)
    ax.set_xticks(own.deadline_ms, map(str, own.deadline_ms))
    ax.minorticks_off()
    ax.grid(alpha=0.3)
    ax.legend(loc="lower right")
    save(figure, name)
