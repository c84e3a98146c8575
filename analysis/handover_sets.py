"""Handover under TR 36.839's five sets of parameters, at full load: docs/validation.md."""

from collections import Counter

import numpy as np
import pandas as pd

from lte_sim.results.handovers import handover_rates
from lte_sim.scenario.schema.settings import Settings
from lte_sim.scenario.user_files import run_inputs
from lte_sim.simulation.processes import hand_over
from lte_sim.simulation.wiring.environment import make_environment
from lte_sim.simulation.wiring.system import make_handovers
from lte_sim.support.randomness import Streams

from tables import REFERENCE, publish

SETS = pd.read_csv(REFERENCE / "handover_sets.csv", index_col="set")
SPEEDS_KPH = (30, 60, 120)
WARMUP_S = 1
CASE_1 = {"path_loss": "macro", "penetration_loss_db": 20, "antenna": "sector-3d"}


def rates(
    number: int, speed_kph: float, users: int, seconds: int, sites: int = 19, **changes: float
) -> dict[str, float]:
    """At full load nothing depends on the scheduler, so the radio is stepped alone."""
    row = SETS.loc[number]
    group = {"count": users, "random_drop": True, "speed_kph": speed_kph, "profile": "awgn"}
    settings = Settings(
        carrier={"numerology": "lte", "frequency_ghz": 2},
        link={"model": "transport-block"},
        cell=CASE_1 | {"sites": sites, "wrap_around": True, "scheduled": "all"},
        handover={
            "offset_db": row.a3_offset_db,
            "time_to_trigger_ms": row.time_to_trigger_ms,
            "filter_k": row.l3_filter_k,
            "measurement_period_ms": row.l1_to_l3_period_ms,
        }
        | changes,
        users=[group],
        policies=[{"name": "unused"}],
    )
    streams = [Streams(settings.seed, 0, user) for user in range(users)]
    environment = make_environment(settings, run_inputs(settings, {}), streams)
    handovers, everybody = make_handovers(settings, environment), np.ones(users, bool)
    outcomes: Counter[str] = Counter()
    for update in range(-100 * WARMUP_S, 100 * seconds):
        environment.move_users()
        events = hand_over(environment, handovers, everybody, symbol=0).events
        outcomes.update(event.outcome for event in events if update >= 0)
    return handover_rates(outcomes, users * seconds)


def row(number: int) -> list[object]:
    found = [rates(number, speed_kph, users=200, seconds=10) for speed_kph in SPEEDS_KPH]
    cells = [
        f"{each['handovers_per_user_s']:.3f}, {100 * each['handover_failure_rate']:.1f} %, "
        f"{100 * each['ping_pong_rate']:.1f} %"
        for each in found
    ]
    return [number, *SETS.loc[number, "time_to_trigger_ms":"l3_filter_k"], *cells]


def table() -> None:
    headings = ["Set", "Time to trigger, ms", "Offset, dB", "k", *(f"{v} km/h" for v in SPEEDS_KPH)]
    publish("validation.md", "handover_sets", headings, [row(number) for number in SETS.index])
    quick = rates(4, 120, users=200, seconds=10, measurement_period_ms=10)
    print(f"Set 4 at 120 km/h, measured every 10 ms, fails {quick['handover_failure_rate']:.1%}")
