"""How many replications a study needs, for its first metric to be known well enough."""

import math
from numbers import Real
from typing import NamedTuple

import pandas as pd
from scipy.special import chdtri

from lte_sim.results.comparison import compare
from lte_sim.results.overview import answering_metrics, row_name
from lte_sim.results.parts import timed_flows
from lte_sim.results.runs import Runs
from lte_sim.results.statistics.intervals import student_factor
from lte_sim.scenario.schema.table import MAX_RUNS
from lte_sim.support.errors import InputError

FIRST_REPLICATIONS = 3


class Precision(NamedTuple):
    share: float  # Of each mean, that its interval may reach either way.
    max_replications: int

    def check(self) -> None:
        if not (isinstance(self.share, Real) and 0 < self.share < 1):
            raise InputError(
                f"precision must be a share between 0 and 1, such as 0.05, not {self.share!r}"
            )
        if not (isinstance(self.max_replications, int) and 2 <= self.max_replications <= MAX_RUNS):
            raise InputError(
                f"max_replications must be a whole number from 2 to {MAX_RUNS:,}, "
                f"not {self.max_replications!r}"
            )


class NextStep(NamedTuple):
    replications: int  # To have in all. If the study has as many, it ends.
    news: str  # How well the metric is known so far.
    shortfall: str  # Why the precision is not reached, and what would help; or nothing.
    unsettled: frozenset[str]  # The policies and points whose metric had not settled.


def next_step(results: Runs, precision: Precision, unsettled_before: frozenset[str]) -> NextStep:
    """Replications cannot settle a metric, so one that is unsettled twice running is let be."""
    results = results.of_flow(next(iter(timed_flows(results)), None))  # The most urgent, if any.
    metric = answering_metrics(results)[0]
    done = results.summary["replication"].nunique()
    rows = {row_name(results, row): row for _, row in compare(results, metric).iterrows()}
    unsettled = frozenset(name for name, row in rows.items() if not row["steady"])
    given_up = unsettled & unsettled_before
    reaches = {name: _relative_reach(row) for name, row in rows.items()}
    worst = max(rows, key=lambda name: (name not in given_up, reaches[name]))
    needed = done if worst in given_up else _needed(done, reaches[worst] / precision.share)

    def news(name: str) -> str:
        known = f"known to {100 * reaches[name]:.3g} %"
        state = known if math.isfinite(reaches[name]) else "0, or has no interval"
        state = rows[name]["note"] if name in unsettled else state
        return f"after {done} replications, {metric} under {name} is {state}"

    shortfall = ""
    if unsettled:
        shortfall = f"{news(min(unsettled))}; raise warmup_s, or lower the load"
    elif reaches[worst] > precision.share:
        shortfall = f"{news(worst)}; raise max_replications"
    return NextStep(min(needed, precision.max_replications), news(worst), shortfall, unsettled)


def _needed(done: int, excess: float) -> int:
    """If the interval is now `excess` times as wide as is wanted.

    A round adds at least a quarter, since each further look is another chance to stop on luck.
    """
    spread = excess * math.sqrt(done) / student_factor(done)
    for count in (done, *range(math.ceil(1.25 * done), 2 * done)):
        if spread * _luck_margin(count) * student_factor(count) <= math.sqrt(count):
            return count
    return 2 * done


def _relative_reach(row: pd.Series) -> float:
    reaches = row["ci95"], row["mean"] - row["low"], row["high"] - row["mean"]
    if not all(map(math.isfinite, reaches)):
        return math.inf
    if not row["mean"]:
        return math.inf if max(reaches) else 0.0
    return float(max(reaches) / abs(row["mean"]))


def _luck_margin(replications: int) -> float:
    """The spread of the runs is taken at its upper 90 % confidence limit.

    Otherwise a study would stop just when its runs happened to agree, and its interval would hold
    the truth less often than it says.
    """
    freedom = max(replications - 1, 1)
    return math.sqrt(freedom / chdtri(freedom, 0.9))
