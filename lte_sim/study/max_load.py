"""The most load at which a metric holds, for each policy."""

import itertools
import math
import os
import tempfile
import warnings
from collections.abc import Generator, Iterator, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple, get_args

import pandas as pd

from lte_sim.results.comparison import PERCENTILES, TOO_FEW_PACKETS, compare
from lte_sim.results.flows import deadline_label
from lte_sim.results.folder import MAX_LOAD, write_rows
from lte_sim.results.names import SHARES
from lte_sim.results.overview import result_warnings
from lte_sim.results.reader import Results, open_results
from lte_sim.results.steadiness import DRIFTING, OVERLOADED
from lte_sim.scenario.overrides import covers
from lte_sim.scenario.scenario import Scenario
from lte_sim.scenario.schema.settings import table_at
from lte_sim.study.boundary import Boundary, boundary, candidate_loads, search
from lte_sim.study.probing import (
    MOST_DOUBLINGS,
    Finding,
    LoadProbe,
    Prober,
    Question,
    finding,
    judged_flows,
    with_loads,
)
from lte_sim.study.runner import Progress, policy_numbers
from lte_sim.support import notebook
from lte_sim.support.errors import InputError, RunError, SimulationWarning

_USUAL_REPLICATIONS, _USUAL_PROBES = 4, 5
_ENOUGH_MISSES = 20  # That the packets must be able to show, at the limit.


class Answer(NamedTuple):
    table: pd.DataFrame
    doubts: list[str]
    flows: list[str]  # The classes that each had to meet the limit, if they were judged apart.


class Measured(NamedTuple):
    """A load, at the length of run that its verdict rests on."""

    probe: LoadProbe
    runs: Results
    finding: Finding


Rounds = Generator[list[LoadProbe], Mapping[LoadProbe, Results], dict[float, Measured]]


def max_load(
    scenario: Any,
    key: str,
    low: float,
    high: float,
    *,
    metric: str = "deadline_miss_rate",
    at_most: float | None = None,
    at_least: float | None = None,
    flow: str | None = None,
    out: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    policies: Sequence[str] | None = None,
    jobs: int | None = None,
    overwrite: bool = False,
) -> pd.DataFrame:
    """The largest value of a dotted `key`, from `low` to `high`, at which a `metric` holds.

    There is a row for each policy, and for each point of the scenario's own sweep. It has the
    `load`, and its 95 % interval from `load_low` to `load_high`. NaN is below the range, and an
    infinite `load_high` above it. With `flow`, only the flows of that name are judged. Without it,
    a limit on misses or delays must hold for each deadline. The other arguments are as in `run`.
    """
    question = Question(key, low, high, metric, at_most, at_least, flow)
    checked = Scenario(scenario, overrides)
    with tempfile.TemporaryDirectory(prefix="lte-sim-") as scratch:
        folder = Path(scratch if out is None else out)
        progress = notebook.progress()
        answer = find_loads(checked, question, folder, policies, jobs, overwrite, progress)
    for text in checked.warnings + answer.doubts:
        warnings.warn(text, SimulationWarning, stacklevel=2)
    return answer.table


def find_loads(
    given: Scenario,
    question: Question,
    folder: Path,
    policies: Sequence[str] | None,
    jobs: int | None,
    overwrite: bool,
    progress: Progress,
) -> Answer:
    """All the searches take their steps together, so that each round has work for many cores."""
    loads = _loads(question)
    scenario, doubts = _prepared(given, question, loads)
    replications = scenario.base.replications
    numbers = policy_numbers(scenario, policies)
    prober = Prober(scenario, question.key, folder, jobs, overwrite)
    series = list(itertools.product(range(scenario.point_count), numbers))
    searches = {}
    for point, policy in series:
        first = LoadProbe(point, policy, load=0, doublings=0, replications=replications)
        searches[point, policy] = rounds(first, loads, question)
    wanted = {own: next(steps) for own, steps in searches.items()}
    curves = {}
    done = 0
    likely = len(series) * (round(math.log2(len(loads))) + _USUAL_PROBES * replications)
    while wanted:
        probes = [probe for own in wanted.values() for probe in own]
        asked = sum(probe.replications for probe in probes)
        tell = _counting_on(progress, done, max(likely, done + asked + 1))
        found = prober.run(probes, policies, tell)
        done = done + asked
        for own in list(wanted):
            try:
                wanted[own] = searches[own].send(found)
            except StopIteration as stop:
                curves[own] = stop.value
                del wanted[own]
    progress(done, done)
    rows = []
    doubts = doubts + result_warnings(open_results(folder))[:3]
    for point, policy in series:
        names = {"policy": scenario.base.policies[policy].name} | scenario.swept(point)
        curve = curves[point, policy]
        ends = boundary({load: own.finding.excess for load, own in curve.items()}, loads)
        place = ", ".join(f"{name} {value!r}" for name, value in names.items())
        texts = list(_doubts(ends, question, curve))
        holding = [own for _, own in sorted(curve.items()) if own.finding.excess.mean <= 0]
        if holding and holding[-1].finding.doubt == TOO_FEW_PACKETS:
            note = compare(holding[-1].finding.judged, question.metric)["note"][0]
            ends = ends._replace(load=math.nan)
            texts = [f"there is no answer: {note}"]
        doubts += [f"{place}: {text}" for text in texts]
        rows.append(names | ends._replace(load=min(ends.load, float(loads[-1])))._asdict())
    _save(folder, question, rows)
    runs = [own.runs for curve in curves.values() for own in curve.values()]
    flows = dict.fromkeys(flow for own in runs for flow in judged_flows(own, question))
    return Answer(pd.DataFrame(rows), doubts, list(flows))


def rounds(first: LoadProbe, loads: Sequence[float], question: Question) -> Rounds:
    """One policy's search. It yields the probes to run, and is sent their runs.

    If a load holds only once its runs are long enough to settle, then the shorter runs at other
    loads cannot be trusted either. So the search begins again at that length.
    """
    steps = search(loads)
    curve = dict[float, Measured]()
    wanted = next(steps)
    while True:
        probes = [first._replace(load=load) for load in wanted.loads]
        if wanted.is_rough:
            probes = [probe._replace(replications=1) for probe in probes]
            found = yield probes
            measured = {
                p.load: Measured(p, found[p], finding(found[p], question, is_rough=True))
                for p in probes
            }
        else:
            measured = yield from _until_settled(probes, question)
            curve |= measured
        held = [own.probe.doublings for own in measured.values() if own.finding.excess.mean <= 0]
        if (doublings := max(held, default=0)) > first.doublings:
            return (yield from rounds(first._replace(doublings=doublings), loads, question))
        try:
            wanted = steps.send({load: own.finding.excess for load, own in measured.items()})
        except StopIteration:
            return curve


def _until_settled(probes: list[LoadProbe], question: Question) -> Rounds:
    """Lengthen the runs until they can tell.

    Growing queues can tell if the metric has failed already, or if they still grow in a longer run.
    """
    measured: dict[float, Measured] = {}
    while probes:
        found, longer = (yield probes), []
        for probe in probes:
            own = finding(found[probe], question)
            earlier = measured.get(probe.load)
            measured[probe.load] = Measured(probe, found[probe], own)
            grew_before = earlier is not None and earlier.finding.doubt == OVERLOADED
            can_tell = not own.doubt or (
                own.doubt == OVERLOADED and (grew_before or math.isfinite(own.excess.mean))
            )
            if not can_tell and own.can_be_longer and probe.doublings < MOST_DOUBLINGS:
                longer.append(probe._replace(doublings=probe.doublings + 1))
        probes = longer
    return measured


def _loads(question: Question) -> list[float]:
    key, low, high, metric, at_most, at_least, _ = question
    given = [limit for limit in (at_most, at_least) if limit is not None]
    if len(given) != 1:
        raise InputError("give one of at_most and at_least, such as at_most = 0.01 for 1 % missed")
    are_numbers = all(isinstance(x, Real) and math.isfinite(x) for x in (low, high, *given))
    if not are_numbers or low >= high:
        raise InputError(
            f"low must be below high, and they and the limit numbers: {question[1:-1]}"
        )
    if metric in SHARES and not 0 <= given[0] <= 1:
        raise InputError(f"{metric} is a share from 0 to 1, so its limit cannot be {given[0]}")
    if not (loads := candidate_loads(low, high, _is_whole(key))):
        raise InputError(f"{key} is a whole number, and there is none from {low:g} to {high:g}")
    return loads


def _is_whole(key: str) -> bool:
    path = str(key).split(".")
    table = table_at(path)
    field = table.model_fields.get(path[-1]) if table else None
    return field is not None and int in (field.annotation, *get_args(field.annotation))


def _prepared(
    given: Scenario, question: Question, loads: Sequence[float]
) -> tuple[Scenario, list[str]]:
    """With enough replications, and no sweep of the load. Both ends of the range are checked."""
    key, replications = question.key, given.base.replications
    sweep = {name: values for name, values in given.sweep.items() if name != key}
    if wider := [name for name in sweep if covers(name, key)]:
        raise InputError(f"the sweep of {wider[0]} would undo the load; sweep each other group's")
    replications = replications if replications > 1 else _USUAL_REPLICATIONS
    at_lowest = {key: loads[0]} if key in given.sweep else {}
    scenario = Scenario(given, {"replications": replications, "sweep": sweep} | at_lowest)
    ends = with_loads(scenario, key, sorted({loads[0], loads[-1]}))
    needs_deadlines = question.metric in ("deadline_miss_rate", "satisfied_share")
    if needs_deadlines and "deadlines" not in ends.features:
        raise InputError(
            f"{question.metric} needs users with a deadline_ms; or name another metric"
        )
    flows = [
        flow
        for point in range(ends.point_count)
        for flow in ends.settings(point).flow_tables.values()
    ]
    names = list(dict.fromkeys(flow.flow_name for flow in flows))
    labels = [deadline_label(flow.flow_name, flow.deadline_s or math.nan) for flow in flows]
    timed = [label for label, flow in zip(labels, flows, strict=True) if flow.deadline_s]
    timed += [flow.flow_name for flow in flows if flow.deadline_s]
    if needs_deadlines and question.flow in {*names, *labels} - set(timed):
        raise InputError(f"the flow {question.flow!r} has no deadline; name another metric")
    if question.flow not in (None, *names, *labels):
        raise InputError(f"flow must be one of {names}, not {question.flow!r}")
    doubts = [warning for warning in ends.warnings if warning not in given.warnings]
    if key == "users.count" and (groups := len(scenario.base.users)) > 1:
        doubts.append(
            f"users.count applies to each of the {groups} groups, so the cell has {groups} times "
            "as many users as the load. To search one group, use users.0.count"
        )
    return scenario, doubts


def _counting_on(progress: Progress, before: int, total: int) -> Progress:
    return lambda done, _: progress(before + done, total)


def _doubts(ends: Boundary, question: Question, curve: Mapping[float, Measured]) -> Iterator[str]:
    metric, outside = question.metric, "so the answer lies outside the range"
    nearest = min(curve.values(), key=lambda own: abs(own.finding.excess.mean))
    row = compare(nearest.finding.judged, metric).iloc[0]
    if math.isnan(ends.load):
        yield f"{metric} does not hold even at {question.low:g}, {outside}; try a smaller `low`"
    elif math.isinf(ends.load):
        yield f"{metric} still holds at {question.high:g}, {outside}; try a larger `high`"
    elif math.isnan(ends.load_low):
        yield "at no load in the range does the whole interval keep the limit; add replications"
    elif math.isinf(ends.load_high):
        yield "the interval reaches outside the range; widen that, or add replications"
    if nearest.finding.doubt == DRIFTING:
        yield f"at {nearest.probe.load:g}, {metric} was still drifting; raise warmup_s"
    elif nearest.probe.doublings:
        scenario = nearest.runs.manifest["scenario"]
        yield (
            f"to tell, the runs were lengthened to duration_s = {scenario['duration_s']:g} with "
            f"warmup_s = {scenario['warmup_s']:g}"
        )
    tail = (
        PERCENTILES[metric].tail if metric.endswith("delay_s") and metric in PERCENTILES else None
    )
    if metric in ("deadline_miss_rate", "packet_drop_rate"):
        tail = question.at_most
    if tail is not None and row["count"] * tail < _ENOUGH_MISSES:
        yield f"the answer rests on too few packets, {row['count']:,.0f}; raise duration_s"


def _save(folder: Path, question: Question, rows: list[dict[str, Any]]) -> None:
    """Each row has the question too, since the same runs can answer several."""
    try:
        write_rows(folder / MAX_LOAD, [row | question._asdict() for row in rows])
    except OSError as error:
        raise RunError(f"cannot write {folder / MAX_LOAD}: {error.strerror}") from error
