"""How many cars a cell serves at each deadline: the tables and the figure of docs/deadlines.md."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

import lte_sim

from tables import publish, save

DEADLINES_MS, MOST_CARS = [5, 10, 20, 40], 40
SHORTER = {"duration_s": 1.2, "warmup_s": 0.4, "replications": 5, "log.interval_ms": 500}
NO_ROW = {"antennas.row_m": None}
BLIND = {"allocator": "equal-power", "csi": "none"}
CQI = {
    "allocator": "equal-power",
    "csi": "stale",
    "feedback": "subband-cqi",
    "rate_control": "olla",
}
M_LWDF = {"weights": "m-lwdf"}
RIVALS = {
    "M-LWDF, no CSI, under 2 % errors": BLIND | M_LWDF | {"max_error_rate": 0.02},
    "M-LWDF, no CSI, under 10 % errors": BLIND | M_LWDF | {"max_error_rate": 0.1},
    "M-LWDF, no CSI, MCS 13": BLIND | M_LWDF | {"rate_control": "fixed", "mcs": 13},
    "EXP/PF, no CSI, under 2 % errors": BLIND | {"weights": "exp-pf", "max_error_rate": 0.02},
    "M-LWDF, CQI, 0.5 % errors": CQI | M_LWDF | {"target_error_rate": 0.005},
    "M-LWDF, CQI, 10 % errors": CQI | M_LWDF | {"target_error_rate": 0.1},
}
BEST = "Plain LTE's best rule"
# The deadline rule's `csi`, and what else differs from the bundled scenario.
KNOWLEDGE = {
    "No CSI": ("none", NO_ROW),
    "Prediction": ("predicted", NO_ROW),
    "A row": ("predicted", {}),
    "Perfect CSI": ("perfect", NO_ROW),
}


def most_cars(policies: dict[str, Any], keys: dict[str, Any]) -> pd.DataFrame:
    """At which 1 % of packets miss their deadline, by policy and deadline."""
    named = [{"name": name} | own for name, own in policies.items()]
    keys = SHORTER | {"policies": named, "sweep": {"users.deadline_ms": DEADLINES_MS}} | keys
    found = lte_sim.max_load(
        "cars-on-time", "users.count", 1, MOST_CARS, at_most=0.01, overrides=keys
    )
    print(found, flush=True)
    return found.rename(columns={"users.deadline_ms": "deadline_ms"}).fillna(0)


def by_deadline_rule(name: str, keys: dict[str, Any]) -> pd.DataFrame:
    csi, own = KNOWLEDGE[name]
    return most_cars({name: {"allocator": "deadline", "csi": csi}}, own | keys)


def cells(rows: pd.DataFrame) -> list[str]:
    texts = (f"{r.load:.0f} ({r.load_low:.0f} to {r.load_high:.0f})" for r in rows.itertuples())
    return [text.replace("inf", f"over {MOST_CARS}") for text in texts]


def in_lte() -> None:
    rivals = most_cars(RIVALS, NO_ROW)
    best = rivals.loc[rivals.groupby("deadline_ms").load.idxmax()]
    print(best)
    curves = {BEST: best} | {name: by_deadline_rule(name, {}) for name in KNOWLEDGE}
    labels = [BEST, *(f"`deadline`: {name[0].lower()}{name[1:]}" for name in KNOWLEDGE)]
    rows = [[label, *cells(own)] for label, own in zip(labels, curves.values(), strict=True)]
    publish(
        "deadlines.md",
        "cars",
        ["Cars, at a deadline of", *(f"{ms} ms" for ms in DEADLINES_MS)],
        rows,
    )
    draw(dict(zip(labels, curves.values(), strict=True)))


def draw(curves: dict[str, pd.DataFrame]) -> None:
    figure = Figure(figsize=(7, 4), layout="constrained")
    ax = figure.subplots()
    # Prediction without a row lies on the line without CSI, which must show through it.
    for (label, own), style in zip(curves.items(), ["s-", "o-", "+:", "v-", "D-"], strict=True):
        (line,) = ax.plot(own.deadline_ms, own.load, style, label=label.replace("`", ""))
        high = own.load_high.clip(upper=MOST_CARS)
        ax.fill_between(
            own.deadline_ms, own.load_low, high, color=line.get_color(), alpha=0.15, lw=0
        )
    ax.set(xscale="log", xlabel="Deadline (ms)", ylabel="Cars with 99 % of packets on time", ylim=0)
    ax.set_xticks(DEADLINES_MS, map(str, DEADLINES_MS))
    ax.minorticks_off()
    ax.grid(alpha=0.3)
    ax.legend(loc="lower right")
    save(figure, "cars-on-time.png")
