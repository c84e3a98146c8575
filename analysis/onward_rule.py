"""Tune A3 and the example's handover rule alike, and compare them."""

import itertools
import sys
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from lte_sim import Scenario
from lte_sim.simulation.processes import hand_over
from lte_sim.simulation.wiring.environment import make_environment
from lte_sim.simulation.wiring.system import make_handovers
from lte_sim.support.randomness import Streams

from tables import publish, save

sys.path.append(str(Path(__file__).parents[1] / "examples"))
from handover_rules import MOTORWAY, Onward

CARS, SECONDS, WARMUP_S, DRIVES = 200, 20, 1, 8
OFFSETS_DB = 2, 4, 6, 8, 10, 12
Keys = dict[str, Any]


def rates(keys: Keys, seed: int) -> dict[str, float]:
    """Events per car and minute. At full load the radio is stepped alone."""
    keys = dict(keys)
    bias_db = keys.pop("bias_db", 0)
    rule = Onward(bias_db, keys["offset_db"], keys["time_to_trigger_ms"]) if bias_db else None
    crowd = {"users.count": CARS // 2, "users.spacing_m": 22, "users.profile": "awgn"}
    source = MOTORWAY | {"handover": keys, "policies": [{"name": "p", "handover": rule}]}
    scenario = Scenario(source, crowd | {"duration_s": WARMUP_S + SECONDS})
    settings, streams = scenario.base, [Streams(seed, 0, user) for user in range(CARS)]
    environment = make_environment(settings, scenario.base_inputs(), streams)
    handovers = make_handovers(settings, environment, settings.policies[0])
    counts: Counter[str] = Counter()
    for update in range(-100 * WARMUP_S, 100 * SECONDS):
        environment.move_users()
        events = hand_over(environment, handovers, np.ones(CARS, bool), symbol=0).events
        counts.update(event.outcome for event in events if update >= 0)
    found = {
        "Handovers": counts["completed"] + counts["ping-pong"],
        "Failures": counts["failed"] + counts["link-lost"],
        "Ping-pongs": counts["ping-pong"],
    }
    found["Failures and ping-pongs"] = found["Failures"] + found["Ping-pongs"]
    return {name: 60 * count / (CARS * SECONDS) for name, count in found.items()}


def tuned(**options: tuple[float, ...]) -> Keys:
    """The keys with the fewest failures and ping-pongs, on a drive that the table does not use."""
    values = itertools.product(*options.values())
    grid = [dict(zip(options, each, strict=True)) for each in values]
    scores = [rates(keys, seed=100)["Failures and ping-pongs"] for keys in grid]
    print(pd.DataFrame(grid).assign(score=scores).sort_values("score").head(10), flush=True)
    return grid[np.argmin(scores)]


def cells(drives: pd.DataFrame) -> list[str]:
    half_widths = stats.t.ppf(0.975, len(drives) - 1) * drives.sem()
    return [f"{drives[name].mean():.2f} ± {half_widths[name]:.2f}" for name in drives]


def draw(found: dict[str, pd.DataFrame]) -> None:
    means = pd.DataFrame({name.strip("`"): drives.mean() for name, drives in found.items()}).T
    ax = Figure(figsize=(7, 2.6), layout="constrained").subplots()
    means[["Failures", "Ping-pongs"]].plot.barh(stacked=True, ax=ax, xlabel="Per car and minute")
    ax.invert_yaxis()
    save(ax.figure, "handover.png")


def table() -> None:
    a3 = tuned(offset_db=OFFSETS_DB, time_to_trigger_ms=(0, 40, 160), filter_k=(0, 1))
    onward = tuned(
        offset_db=OFFSETS_DB,
        time_to_trigger_ms=(0, 40),
        filter_k=(a3["filter_k"],),
        bias_db=(1, 2, 4),
    )
    print("The best settings:", a3, onward)
    found = {
        name: pd.DataFrame([rates(keys, seed) for seed in range(DRIVES)])
        for name, keys in {"A3, default keys": {}, "A3, tuned": a3, "`Onward`": onward}.items()
    }
    draw(found)
    found["`Onward` less tuned A3"] = found["`Onward`"] - found["A3, tuned"]
    rows = [[name, *cells(drives)] for name, drives in found.items()]
    publish("findings/handover.md", "onward_rule", ["Per car and minute", *found["`Onward`"]], rows)
