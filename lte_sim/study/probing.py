"""The runs of a search for the most load, and what they say about one load.

The result folder is a study that sweeps the loads that have been tried. Runs that had to be longer
are studies of their own, in folders inside it.
"""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from lte_sim.errors import InputError
from lte_sim.results import folder as layout
from lte_sim.results.comparison import TOO_FEW_PACKETS, compare
from lte_sim.results.evidence import Evidence, evidence_of
from lte_sim.results.folder import RunId
from lte_sim.results.reader import Results, open_results, select_runs
from lte_sim.results.runs import Runs
from lte_sim.results.steadiness import DRIFTING, OVERLOADED
from lte_sim.scenario.scenario import Scenario
from lte_sim.study.boundary import Excess
from lte_sim.study.runner import Progress, execute

MOST_DOUBLINGS = 4


class Question(NamedTuple):
    key: str
    low: float
    high: float
    metric: str
    at_most: float | None
    at_least: float | None


class Probe(NamedTuple):
    """One policy at one load."""

    point: int  # Of the scenario's own sweep.
    policy: int
    load: float
    doublings: int  # Of the measured window. The whole of the shorter run is then the warm-up.
    replications: int


class Finding(NamedTuple):
    excess: Excess
    doubt: str  # `OVERLOADED`, `DRIFTING`, `TOO_FEW_PACKETS`, or nothing.
    can_be_longer: bool  # A cell that changes by design would be another cell.


def finding(runs: Runs, question: Question) -> Finding:
    """From one policy's runs at one load. An overloaded cell fails, whatever its metric reads."""
    row = compare(runs, question.metric).iloc[0]
    doubts = OVERLOADED, DRIFTING, TOO_FEW_PACKETS
    doubt = next((doubt for doubt in doubts if row["note"].startswith(doubt)), "")
    if math.isnan(row["mean"]) and not doubt:
        text = f"{question.metric} has nothing to count at {question.key} = {row[question.key]}"
        raise InputError(f"{text}; raise low, or duration_s")
    if question.at_most is not None:
        mean, least, most = (row[end] - question.at_most for end in ("mean", "low", "high"))
    else:
        mean, least, most = (question.at_least - row[end] for end in ("mean", "high", "low"))
    if math.isnan(mean):  # Too few packets were missed to call the users unsatisfied.
        mean = 0.0
    if doubt == OVERLOADED or math.isinf(mean):
        least = most = mean = mean if mean > 0 or not doubt else math.inf
    elif math.isnan(least):
        least, most = -math.inf, math.inf
    can_be_longer = not evidence_of(runs)[0].design.changes_by_design
    return Finding(Excess(mean, least, most), doubt, can_be_longer)


class Prober:
    """Makes the runs that probes ask for, unless the folder has them."""

    def __init__(
        self, scenario: Scenario, key: str, folder: Path, jobs: int | None, overwrite: bool
    ) -> None:
        self._scenario, self._key, self._folder, self._jobs = scenario, key, folder, jobs
        self._overwrite = overwrite
        self._loads: dict[int, list[float]] = {}  # By doublings, as that study sweeps them.
        self._evidence: dict[int, dict[str, Evidence]] = {}

    def run(
        self, probes: Iterable[Probe], policies: Sequence[str] | None, progress: Progress
    ) -> dict[Probe, Results]:
        """`progress` hears how many of these probes' runs are done."""
        probes, found, done = list(probes), dict[Probe, Results](), 0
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
            execute(swept, folder, policies, self._jobs, None, self._overwrite, tell, asked)
            self._overwrite, done = False, done + len(asked)
            results = open_results(folder)
            results.evidence = self._evidence.setdefault(doublings, {})
            found |= {probe: select_runs(results, ids) for probe, ids in runs.items()}
        return found

    def _runs(self, probe: Probe) -> list[RunId]:
        place = self._loads[probe.doublings].index(probe.load)
        point = place * self._scenario.point_count + probe.point
        return [RunId(point, probe.policy, number) for number in range(probe.replications)]


def with_loads(scenario: Scenario, key: str, loads: list[float], doublings: int = 0) -> Scenario:
    """The load is the first swept key, so that adding one leaves the runs' numbers as they are."""
    duration_s, warmup_s = scenario.base.duration_s, scenario.base.warmup_s
    for _ in range(doublings):
        duration_s, warmup_s = duration_s + 2 * (duration_s - warmup_s), duration_s
    times = {"duration_s": round(duration_s, 9), "warmup_s": round(warmup_s, 9)}
    changes = {"sweep": {key: loads} | scenario.sweep, f"sweep.{key}": loads}
    return Scenario(scenario, changes | (times if doublings else {}))


def _counting_from(before: int, progress: Progress) -> Progress:
    return lambda done, total: progress(before + done, total)


def _swept_loads(folder: Path, key: str) -> list[float]:
    """Those of an earlier search in this folder."""
    if not (folder / layout.MANIFEST).is_file():
        return []
    return list(layout.read_manifest(folder)["scenario"]["sweep"].get(key, []))
