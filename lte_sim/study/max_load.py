"""The most load at which a metric holds, for each policy."""

import itertools
import math
import os
import tempfile
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple, get_args

import numpy as np
import pandas as pd

from lte_sim import notebook
from lte_sim.errors import InputError, SimulationWarning
from lte_sim.results.folder import RunId
from lte_sim.results.names import SHARES
from lte_sim.results.overview import result_warnings
from lte_sim.results.reader import Results, open_results, select_runs
from lte_sim.scenario.scenario import Scenario
from lte_sim.scenario.schema.settings import TABLES
from lte_sim.study.boundary import Excess, Probes, crossing, search
from lte_sim.study.runner import Progress, execute, policy_numbers

_POINTS, _MOST_WHOLE_POINTS, _USUAL_REPLICATIONS = 33, 256, 4
_ENOUGH_MISSES, _ENOUGH_FOR_A_USER = 20, 3  # That the packets must be able to show, at the limit.
_TAILS = {"p95_delay_s": 0.05, "p99_delay_s": 0.01, "p999_delay_s": 0.001}


class Question(NamedTuple):
    key: str
    low: float
    high: float
    metric: str
    at_most: float | None
    at_least: float | None


class Answer(NamedTuple):
    table: pd.DataFrame
    doubts: list[str]


def max_load(
    scenario: Any,
    key: str,
    low: float,
    high: float,
    *,
    metric: str = "deadline_miss_rate",
    at_most: float | None = None,
    at_least: float | None = None,
    out: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    policies: Sequence[str] | None = None,
    jobs: int | None = None,
    overwrite: bool = False,
) -> pd.DataFrame:
    """The largest value of a dotted `key`, from `low` to `high`, at which a `metric` holds.

    There is a row for each policy, and for each point of the scenario's own sweep. It has the
    `load`, and its 95 % interval from `load_low` to `load_high`. NaN is below the range, and an
    infinite `load_high` above it. The other arguments are as in `run`.
    """
    question = Question(key, low, high, metric, at_most, at_least)
    swept = with_loads(Scenario(scenario, overrides), question)
    with tempfile.TemporaryDirectory(prefix="lte-sim-") as scratch:
        folder = Path(scratch if out is None else out)
        answer = find_loads(swept, question, folder, policies, jobs, overwrite, notebook.progress())
    for text in swept.warnings + answer.doubts:
        warnings.warn(text, SimulationWarning, stacklevel=2)
    return answer.table


def with_loads(scenario: Scenario, question: Question) -> Scenario:
    """With a last sweep over all the loads that may be tried."""
    key, low, high, _, *limits = question
    given = [limit for limit in limits if limit is not None]
    if len(given) != 1:
        raise InputError("give one of at_most and at_least, such as at_most = 0.01 for 1 % missed")
    if (
        not all(isinstance(x, Real) and math.isfinite(x) for x in (low, high, *given))
        or low >= high
    ):
        raise InputError(f"low must be below high, and they and the limit numbers: {question[1:]}")
    if question.metric in SHARES and not 0 <= given[0] <= 1:
        raise InputError(
            f"{question.metric} is a share from 0 to 1, so its limit cannot be {given[0]}"
        )
    loads = np.linspace(low, high, _POINTS).tolist()
    if _is_whole(key):
        loads = sorted(set(np.linspace(low, high, _MOST_WHOLE_POINTS).round().astype(int).tolist()))
    sweep = {name: values for name, values in scenario.sweep.items() if name != key}
    replications = scenario.base.replications
    changes = {"replications": replications if replications > 1 else _USUAL_REPLICATIONS}
    swept = Scenario(scenario, changes | {"sweep": sweep, f"sweep.{key}": loads})
    if (
        question.metric in ("deadline_miss_rate", "satisfied_share")
        and "deadlines" not in swept.features
    ):
        raise InputError(
            f"{question.metric} needs users with a deadline_ms; or name another metric"
        )
    return swept


def _is_whole(key: str) -> bool:
    table, *_, leaf = key.split(".") if "." in str(key) else ("", key)
    field = TABLES[table].model_fields.get(leaf) if table in TABLES else None
    return field is not None and int in (field.annotation, *get_args(field.annotation))


def find_loads(
    scenario: Scenario,
    question: Question,
    folder: Path,
    policies: Sequence[str] | None,
    jobs: int | None,
    overwrite: bool,
    progress: Progress,
) -> Answer:
    """All the searches take their steps together, so that each round has work for many cores."""
    loads, replications = scenario.sweep[question.key], scenario.base.replications
    starts = range(0, scenario.point_count, len(loads))
    series = list(itertools.product(starts, policy_numbers(scenario, policies)))
    searches, known = {own: search(len(loads)) for own in series}, {}
    probes, done = {own: next(steps) for own, steps in searches.items()}, set[RunId]()
    likely = len(series) * (round(math.log2(len(loads))) + 3 * replications)

    def labels(start: int, policy: int) -> dict[str, Any]:
        return {"policy": scenario.base.policies[policy].name} | scenario.swept(start)

    while probes:
        runs = {own: list(_runs(*own, wanted, replications)) for own, wanted in probes.items()}
        asked = [run for own in runs.values() for run in own]
        before, total = len(done.difference(asked)), max(likely, len(done.union(asked)) + 1)
        tell = _counting_on(progress, before, total)
        execute(scenario, folder, policies, jobs, None, overwrite and not done, tell, asked)
        done.update(asked)
        results = open_results(folder)
        for own in list(probes):
            found = {
                point - own[0]: _excess(select_runs(results, same), question)
                for point, same in itertools.groupby(runs[own], lambda run: run.point)
            }
            try:
                probes[own] = searches[own].send(found)
            except StopIteration as stop:
                known[own] = stop.value
                del probes[own]
    progress(len(done), len(done))
    rows, doubts = [], result_warnings(results)[:3]
    for start, policy in series:
        names, curve = labels(start, policy), known[start, policy]
        del names[question.key]
        ends = _ends(curve, loads)
        nearest = min(curve, key=lambda place: abs(curve[place].mean))
        near = select_runs(
            results, (RunId(start + nearest, policy, n) for n in range(replications))
        )
        place = ", ".join(f"{name} {value!r}" for name, value in names.items())
        doubts += [f"{place}: {text}" for text in _doubts(ends, question, near, scenario)]
        rows.append(names | ends | {"load": min(ends["load"], loads[-1])})
    return Answer(pd.DataFrame(rows), doubts)


def _counting_on(progress: Progress, before: int, total: int) -> Callable[[float, int], None]:
    return lambda done, _: progress(before + done, total)


def _runs(start: int, policy: int, probes: Probes, replications: int) -> Iterator[RunId]:
    for place in probes.places:
        for replication in range(1 if probes.is_rough else replications):
            yield RunId(start + place, policy, replication)


def _excess(runs: Results, question: Question) -> Excess:
    row = runs.compare(question.metric).iloc[0]
    if math.isnan(row["mean"]):
        text = f"{question.metric} has nothing to count at {question.key} = {row[question.key]}"
        raise InputError(f"{text}; raise low, or duration_s")
    low, high = (row["mean"] if math.isnan(row[end]) else row[end] for end in ("low", "high"))
    if question.at_most is not None:
        return Excess(*(np.array([row["mean"], low, high]) - question.at_most))
    return Excess(*(question.at_least - np.array([row["mean"], high, low])))


def _ends(curve: Mapping[int, Excess], loads: list[float]) -> dict[str, float]:
    ends = {}
    for name, part in (("load", "mean"), ("load_low", "most"), ("load_high", "least")):
        load = crossing(
            {place: getattr(own, part) for place, own in curve.items()}, loads, part == "least"
        )
        ends[name] = float(np.floor(load)) if isinstance(loads[0], int) else load
    return ends | {"load_low": min(ends["load_low"], loads[-1])}


def _doubts(
    ends: Mapping[str, float], question: Question, near: Results, scenario: Scenario
) -> Iterator[str]:
    """`near` are the runs that came nearest to the limit."""
    metric, outside = question.metric, "so the answer lies outside the range"
    if math.isnan(ends["load"]):
        yield f"{metric} does not hold even at {question.low:g}, {outside}; try a smaller `low`"
    elif math.isinf(ends["load"]):
        yield f"{metric} still holds at {question.high:g}, {outside}; try a larger `high`"
    elif not math.isfinite(ends["load_low"] + ends["load_high"]):
        yield "the interval reaches outside the range; widen that, or add replications"
    tail = _TAILS.get(metric)
    if metric in ("deadline_miss_rate", "packet_drop_rate"):
        tail = question.at_most
    elif metric == "satisfied_share":  # Each user of each run is judged alone.
        strictest = max(group.reliability for group in scenario.base.users)
        tail = (1 - strictest) * _ENOUGH_MISSES / (_ENOUGH_FOR_A_USER * len(near.users))
    if (
        tail is not None
        and (count := near.summary["counted_packets"].sum()) * tail < _ENOUGH_MISSES
    ):
        yield f"the answer rests on too few packets, {count:,.0f}; raise duration_s"
