"""How often the 95 % intervals hold the truth: the tables of docs/validation.md.

Each cell is run many times, and all those runs together stand for the truth. A study is a random
handful of them, which goes through the same code as a user's.
"""

import math
import warnings
from bisect import bisect_left
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import loky
import numpy as np
import pandas as pd

import lte_sim
from lte_sim.results.comparison import compare
from lte_sim.results.folder import RunId
from lte_sim.results.overview import answering_metrics
from lte_sim.results.reader import select_runs
from lte_sim.results.statistics.intervals import student_factor
from lte_sim.study.boundary import boundary
from lte_sim.study.max_load import rounds
from lte_sim.study.precision import FIRST_REPLICATIONS, Precision, next_step
from lte_sim.study.probing import LoadProbe, Question, with_loads

from tables import BUILD, publish

SIZES, STUDIES = (3, 10), 150
POPULATION, POPULATION_PER_LOAD = 120, 30
COMMON = {
    "duration_s": 0.55,
    "warmup_s": 0.05,
    "carrier": {"numerology": "lte", "bandwidth_mhz": 1.4},
    "antennas": {"receive": 2},
    "link": {"model": "transport-block", "harq": "incremental", "processing_ms": 2.5},
    "log": {"interval_ms": 1000},
    "policy_defaults": {"csi": "none", "allocator": "equal-power"},
}
STREAM = {"traffic": "constant", "rate_kbps": 100, "packet_bytes": 100, "deadline_ms": 10}
CAREFUL = {"name": "careful", "weights": "m-lwdf", "max_error_rate": 0.02}
BOLD = {"name": "bold", "weights": "m-lwdf", "max_error_rate": 0.1}
FAIR, TURNS = {"name": "fair"}, {"name": "turns", "allocator": "time-round-robin"}


class Cell(NamedTuple):
    users: dict[str, Any]
    keys: dict[str, Any]
    rates_kbps: tuple[int, int]  # The range of the search.


CELLS = {
    "Fixed SNRs, 120 km/h": Cell({"snr_db": 10, "profile": "EVA"}, {}, (320, 386)),
    "Fixed SNRs, 3 km/h": Cell({"snr_db": 10, "profile": "EPA", "speed_kph": 3}, {}, (50, 350)),
    "Random drops": Cell(
        {"random_drop": True, "drives": False, "profile": "EVA"},
        {"cell": {"sites": 7, "site_distance_m": 1000, "load": 0.5}},
        (50, 350),
    ),
}
SEARCH_LIMIT, SEARCH_LOADS = 0.1, 12


class Figure(NamedTuple):
    metric: str
    has_queues: bool
    is_difference: bool = False


FIGURES = {
    "Mean throughput, full buffers": Figure("cell_throughput_bps", False),
    "Its paired difference": Figure("cell_throughput_bps", False, True),
    "5th-percentile user": Figure("cell_edge_bps", False),
    "Mean delay": Figure("mean_delay_s", True),
    "Miss rate": Figure("deadline_miss_rate", True),
    "Paired difference of miss rates": Figure("deadline_miss_rate", True, True),
    "95th-percentile delay": Figure("p95_delay_s", True),
    "Paired difference of those": Figure("p95_delay_s", True, True),
}


def scenario(name: str, has_queues: bool) -> dict[str, Any]:
    cell = CELLS[name]
    users = cell.users | {"count": 4} | (STREAM if has_queues else {})
    policies = [CAREFUL, BOLD] if has_queues else [TURNS, FAIR]
    return COMMON | cell.keys | {"users": [users], "policies": policies}


@cache
def population(name: str, has_queues: bool) -> lte_sim.Results:
    """Kept on disk, since a second call then has nothing to run."""
    keys = scenario(name, has_queues) | {"replications": POPULATION}
    return _kept(keys, f"{list(CELLS).index(name)}-{has_queues}")


def _kept(source: Any, label: str) -> lte_sim.Results:
    folder = BUILD / "coverage" / label
    with warnings.catch_warnings(action="ignore"):  # Short and overloaded runs are meant here.
        try:
            return lte_sim.run(source, folder, jobs=1)
        except lte_sim.InputError:  # It is from other code.
            return lte_sim.run(source, folder, jobs=1, overwrite=True)


def study(runs: lte_sim.Results, replications: np.ndarray) -> lte_sim.Results:
    policies = range(len(runs.manifest["scenario"]["policies"]))
    return select_runs(runs, (RunId(0, p, int(r)) for p in policies for r in replications))


def draws(size: int, among: int) -> Iterator[np.ndarray]:
    random = np.random.default_rng(size)
    return (random.choice(among, size, replace=False) for _ in range(STUDIES))


def ends(row: pd.Series, is_difference: bool) -> tuple[float, float]:
    if is_difference:
        return row.difference - row.difference_ci95, row.difference + row.difference_ci95
    return row.low, row.high


def score(intervals: list[tuple[float, float]], truth: float) -> str:
    """The share of the given intervals that hold the truth, and how many were given, if not all."""
    given = [(low, high) for low, high in intervals if not math.isnan(low + high)]
    if not given:
        return "none given"
    slack = 1e-9 * abs(truth)
    held = np.mean([low - slack <= truth <= high + slack for low, high in given])
    share = len(given) / len(intervals)
    return f"{100 * held:.0f}" + (f" ({100 * share:.0f} given)" if share < 0.995 else "")


def figure_row(name: str, figure: Figure) -> list[str]:
    runs, (metric, _, is_difference) = population(name, figure.has_queues), figure
    truth = compare(runs, metric).iloc[-1]["difference" if is_difference else "mean"]
    cells = []
    for size in SIZES:
        rows = [compare(study(runs, own), metric).iloc[-1] for own in draws(size, POPULATION)]
        cells.append(score([ends(row, is_difference) for row in rows], truth))
    return cells


def precision_cell(name: str, has_queues: bool) -> str:
    """The precision is one that takes about ten replications, where stopping early is a risk."""
    runs = population(name, has_queues)
    metric = answering_metrics(runs)[0]
    typical = [compare(study(runs, own), metric) for own in list(draws(10, POPULATION))[:30]]
    share = np.nanmedian([(table.ci95 / table["mean"]).max() for table in typical])
    aim, intervals = Precision(min(float(share), 0.9), 40), []
    for order in draws(aim.max_replications, POPULATION):
        count, unsettled = FIRST_REPLICATIONS, frozenset()
        while True:
            found = study(runs, order[:count])
            step = next_step(found, aim, unsettled)
            if step.replications <= count:
                break
            count, unsettled = step.replications, step.unsettled
        intervals.append(ends(compare(found, metric).iloc[-1], False))
    return score(intervals, compare(runs, metric).iloc[-1]["mean"])


def search_row(name: str) -> list[str]:
    """The search for the most rate at which 10 % miss, over evenly spaced rates."""
    loads = np.linspace(*CELLS[name].rates_kbps, SEARCH_LOADS).tolist()
    key, source = "users.rate_kbps", scenario(name, True) | {"policies": [CAREFUL]}
    question = Question(key, loads[0], loads[-1], "deadline_miss_rate", SEARCH_LIMIT, None)

    @cache
    def at(load: float, doublings: int) -> lte_sim.Results:
        """Longer runs are seldom needed, so only one study's worth of them is made."""
        keys = source | {"replications": max(SIZES) if doublings else POPULATION_PER_LOAD}
        swept = with_loads(lte_sim.Scenario(keys), key, [load], doublings)
        return _kept(swept, f"{list(CELLS).index(name)}-{load:g}-{doublings}")

    def search(replications: np.ndarray) -> tuple[float, float]:
        steps, found = rounds(LoadProbe(0, 0, 0, 0, len(replications)), loads, question), None
        try:
            while True:
                found = {
                    probe: study(
                        at(probe.load, probe.doublings),
                        (range(max(SIZES)) if probe.doublings else replications)[
                            : probe.replications
                        ],
                    )
                    for probe in steps.send(found)
                }
        except StopIteration as stop:
            curve = {load: own.finding.excess for load, own in stop.value.items()}
        _, low, high = boundary(curve, loads)
        return -math.inf if math.isnan(low) else low, min(high, 1e9)

    def missed(load: float) -> float:
        return at(load, 0).summary.deadline_miss_rate.mean()

    above = bisect_left(loads, SEARCH_LIMIT, key=missed)
    if not 0 < above < len(loads):
        raise ValueError(f"{name}: the most load is outside {CELLS[name].rates_kbps}")
    pair = loads[above - 1 : above + 1]
    truth = float(np.interp(SEARCH_LIMIT, list(map(missed, pair)), pair))
    return [score(list(map(search, draws(n, POPULATION_PER_LOAD))), truth) for n in SIZES]


def cell_rows(name: str) -> list[list[str]]:
    rows = []
    for label, figure in FIGURES.items():
        is_first = figure in (FIGURES["Mean throughput, full buffers"], FIGURES["Miss rate"])
        precise = precision_cell(name, figure.has_queues) if is_first else ""
        rows.append([name if not rows else "", label, *figure_row(name, figure), precise])
    return [*rows, ["", "The most load", *search_row(name), ""]]


def costs() -> None:
    """With fixed SNRs at 120 km/h: the median width against Student's interval on the summary."""
    name, rows = next(iter(CELLS)), []
    for label, (metric, has_queues, is_difference) in FIGURES.items():
        runs, ratios, steady = population(name, has_queues), [], []
        column = "p5_throughput_bps" if metric == "cell_edge_bps" else metric
        for size in SIZES:
            ours, students = [], []
            for own in draws(size, POPULATION):
                found = study(runs, own)
                row = compare(found, metric).iloc[-1]
                first, second = found.summary[column].to_numpy().reshape(2, size)
                error = (second - first * is_difference).std(ddof=1) / math.sqrt(size)
                ours.append(np.ptp(ends(row, is_difference)) / 2)
                students.append(student_factor(size) * error)
                steady.append(row.steady)
            ratios.append(f"{np.nanmedian(ours) / np.median(students):.2f}")
        rows.append([label, *ratios, f"{100 - 100 * np.mean(steady):.1f}"])
    sizes = [f"Width at {size}" for size in SIZES]
    publish("validation.md", "costs", ["Figure", *sizes, "Called unsettled, %"], rows)


def coverage() -> None:
    with loky.ProcessPoolExecutor(env={"OMP_NUM_THREADS": "1"}) as pool:
        rows = [row for own in pool.map(cell_rows, CELLS) for row in own]
    sizes = [f"{size} replications" for size in SIZES]
    publish("validation.md", "coverage", ["Cell", "Figure", *sizes, "`--precision`"], rows)
