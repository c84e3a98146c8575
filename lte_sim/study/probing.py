"""The runs of a search for the most load, and what they say about one load.

The result folder is a study that sweeps the loads that have been tried. Runs that had to be longer
are studies of their own, in folders inside it.
"""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lte_sim.results import folder as layout
from lte_sim.results.comparison import TOO_FEW_PACKETS, compare
from lte_sim.results.design import changes_by_design, settings_at
from lte_sim.results.evidence import evidence_of
from lte_sim.results.folder import RunId
from lte_sim.results.parts import timed_flows
from lte_sim.results.reader import Results, open_results, select_runs
from lte_sim.results.runs import Runs
from lte_sim.results.satisfaction import satisfied_at_best
from lte_sim.results.statistics.intervals import Interval, share_interval
from lte_sim.results.steadiness import DRIFTING, OVERLOADED
from lte_sim.results.trials import trials_of
from lte_sim.scenario.scenario import Scenario
from lte_sim.scenario.schema.settings import Settings
from lte_sim.scenario.schema.table import MAX_DURATION_S
from lte_sim.study.boundary import Excess
from lte_sim.study.ledger import Round
from lte_sim.study.runner import Progress, execute
from lte_sim.support.errors import InputError

MOST_DOUBLINGS = 4
_OF_EACH_DEADLINE = (
    "deadline_miss_rate",
    "packet_drop_rate",
    "mean_delay_s",
    "p95_delay_s",
    "p99_delay_s",
    "p999_delay_s",
    "jitter_s",
)


class Question(NamedTuple):
    key: str
    low: float
    high: float
    metric: str
    at_most: float | None
    at_least: float | None
    flow: str | None = None


class LoadProbe(NamedTuple):
    """One policy at one load."""

    point: int  # Of the scenario's own sweep.
    policy: int
    load: float
    doublings: int  # Of the measured window. The whole of the shorter run is then the warm-up.
    replications: int


class Finding(NamedTuple):
    excess: Excess
    doubt: str  # `OVERLOADED`, `DRIFTING`, `TOO_FEW_PACKETS`, or nothing.
    can_be_longer: bool
    judged: Runs  # The runs, narrowed to the flows that came out worst.


def judged_flows(runs: Runs, question: Question) -> list[str]:
    """The classes that must each meet the limit. With none, all flows are judged together."""
    if question.flow is not None:
        return [question.flow]
    return timed_flows(runs) if question.metric in _OF_EACH_DEADLINE else []


def finding(runs: Runs, question: Question, is_rough: bool = False) -> Finding:
    """From one policy's runs at one load. It is as bad as that of its worst class of flows."""
    parts = list(map(runs.of_flow, judged_flows(runs, question))) or [runs]
    findings = [_finding_of(part, question, is_rough) for part in parts]
    worst = max(findings, key=lambda own: own.excess.mean)
    excess = Excess(*map(max, zip(*(own.excess for own in findings), strict=True)))
    doubts = [own.doubt for own in findings if own.doubt and worst.excess.mean <= 0]
    return worst._replace(excess=excess, doubt=worst.doubt or next(iter(doubts), ""))


def _finding_of(runs: Runs, question: Question, is_rough: bool) -> Finding:
    """An overloaded cell fails, whatever its metric reads.

    A load that nothing is known of yet counts as holding, with an endless interval.
    """
    row = compare(runs, question.metric).iloc[0]
    doubts = OVERLOADED, DRIFTING, TOO_FEW_PACKETS
    doubt = next((doubt for doubt in doubts if row["note"].startswith(doubt)), "")
    excess = _excess(Interval(row["mean"], row["ci95"], row["low"], row["high"]), question)
    if math.isnan(excess.mean):
        if not (doubt or is_rough):
            text = f"{question.metric} has nothing to count at {question.key} = {row[question.key]}"
            raise InputError(f"{text}; raise low, or duration_s")
        excess = Excess(0.0, -math.inf, math.inf)
        if doubt and question.metric == "satisfied_share":
            if (at_best := _excess(_satisfied_at_best(runs), question)).mean > 0:
                excess = at_best
                doubt = doubt if doubt != TOO_FEW_PACKETS else ""
            elif doubt != OVERLOADED:
                doubt = TOO_FEW_PACKETS
    if doubt == OVERLOADED:
        amount = excess.mean if excess.mean > 0 else math.inf
        excess = Excess(mean=amount, least=amount, most=amount)
    return Finding(excess, doubt, _can_be_longer(runs), runs)


def _excess(metric: Interval, question: Question) -> Excess:
    if question.at_most is not None:
        excess = Excess(
            mean=metric.value - question.at_most,
            least=metric.low - question.at_most,
            most=metric.high - question.at_most,
        )
    else:
        assert question.at_least is not None
        excess = Excess(
            mean=question.at_least - metric.value,
            least=question.at_least - metric.high,
            most=question.at_least - metric.low,
        )
    if math.isinf(excess.mean):
        return Excess(mean=excess.mean, least=excess.mean, most=excess.mean)
    return Excess(excess.mean, -math.inf, math.inf) if math.isnan(excess.least) else excess


def _satisfied_at_best(runs: Runs) -> Interval:
    """If every user with too few packets to judge turned out to be satisfied."""
    evidence = evidence_of(runs)
    shares = [satisfied_at_best(*run.deadlines) for run in evidence]
    trials = trials_of("satisfied_share", evidence)
    return share_interval(np.array(shares), trials.observations, trials.independent)


def _can_be_longer(runs: Runs) -> bool:
    """A longer run must be the same cell, for longer."""
    settings = settings_at(runs, runs.logs[0].labels)
    longer = settings.model_copy(update=_longer_times(settings, 1))
    return not (
        {"duration_s", "warmup_s"}.intersection(runs.sweep_keys)
        or longer.duration_s > MAX_DURATION_S
        or changes_by_design(settings)
        or changes_by_design(longer)
        or any(group.leave_s or group.join_s >= settings.duration_s for group in settings.users)
    )


def _longer_times(settings: Settings, doublings: int) -> dict[str, float]:
    duration_s, warmup_s = settings.duration_s, settings.warmup_s
    for _ in range(doublings):
        duration_s, warmup_s = duration_s + 2 * (duration_s - warmup_s), duration_s
    return {"duration_s": round(duration_s, 9), "warmup_s": round(warmup_s, 9)}


class Prober:
    """Makes the runs that probes ask for, unless the folder has them."""

    def __init__(
        self, scenario: Scenario, key: str, folder: Path, jobs: int | None, overwrite: bool
    ) -> None:
        self._scenario = scenario
        self._key = key
        self._folder = folder
        self._jobs = jobs
        self._overwrite = overwrite
        self._loads: dict[int, list[float]] = {}  # By doublings, as that study sweeps them.
        self._evidence: dict[int, dict[tuple[str, ...], Any]] = {}

    def run(
        self, probes: Iterable[LoadProbe], policies: Sequence[str] | None, progress: Progress
    ) -> dict[LoadProbe, Results]:
        """`progress` hears how many of these probes' runs are done."""
        probes = list(probes)
        found = dict[LoadProbe, Results]()
        done = 0
        for doublings in sorted({probe.doublings for probe in probes}):
            own = [probe for probe in probes if probe.doublings == doublings]
            folder = self._folder / f"{layout.LONGER}{doublings}" if doublings else self._folder
            if doublings not in self._loads:
                self._loads[doublings] = [] if self._overwrite else _swept_loads(folder, self._key)
            loads = self._loads[doublings]
            loads += dict.fromkeys(probe.load for probe in own if probe.load not in loads)
            runs = {probe: self._runs(probe) for probe in own}
            asked = list(dict.fromkeys(run for ids in runs.values() for run in ids))
            swept = with_loads(self._scenario, self._key, loads, doublings)
            tell = _counting_from(done, progress)
            visit = Round(self._overwrite, asked, is_later=doublings in self._evidence)
            execute(swept, folder, policies, self._jobs, None, visit, tell)
            self._overwrite = False
            done = done + len(asked)
            results = open_results(folder)
            results.evidence = self._evidence.setdefault(doublings, {})
            found |= {probe: select_runs(results, ids) for probe, ids in runs.items()}
        return found

    def _runs(self, probe: LoadProbe) -> list[RunId]:
        place = self._loads[probe.doublings].index(probe.load)
        point = place * self._scenario.point_count + probe.point
        return [RunId(point, probe.policy, number) for number in range(probe.replications)]


def with_loads(scenario: Scenario, key: str, loads: list[float], doublings: int = 0) -> Scenario:
    """The load is the first swept key, so that adding one leaves the runs' numbers as they are."""
    times = _longer_times(scenario.base, doublings) if doublings else {}
    return Scenario(
        scenario, {"sweep": {key: loads} | scenario.sweep, f"sweep.{key}": loads} | times
    )


def _counting_from(before: int, progress: Progress) -> Progress:
    return lambda done, total: progress(before + done, total)


def _swept_loads(folder: Path, key: str) -> list[float]:
    """The loads of an earlier search in this folder."""
    if not (folder / layout.MANIFEST).is_file():
        return []
    return list(layout.read_manifest(folder)["scenario"]["sweep"].get(key, []))
