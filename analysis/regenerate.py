"""Measure the docs' tables and figures again, and write them in place.

    python analysis/regenerate.py [JOB ...] [--list]

Without names it runs every job, though the one against ns-3 only if that is installed. Keep the
machine idle, since some jobs measure speed. What a job prints, and the warnings of its runs, go to
build/docs/JOB.txt.
"""

import argparse
import contextlib
import sys
import time
import traceback
import warnings
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import cars_on_time
import deadline_optimum
import ldpc
import loky
import nr
import risk

import lte_sim

import antenna_row
import benchmark
import channels
import diagrams
import guarantees
import handover_sets
import interval_coverage
import large_files
import learned
import memory
import modes
import ns3_peer
import onward_rule
import own_code
import paper
import prediction_gain
import requirements
import tables
import tutorial
import validation
import winner


class Job(NamedTuple):
    """`outputs` are "page.md#table" or "figure.png". `quoted` is the prose that rests on it."""

    parts: Sequence[Callable[[], None]]
    outputs: Sequence[str]
    quoted: str
    cpu_minutes: float  # Roughly, with the kernels compiled.
    cores: Literal["one", "all"] = "all"  # A job that measures speed takes all, to be alone.
    lacks: Callable[[], str] = lambda: ""  # An outside program that it needs, if that is missing.


JOBS = {
    "diagrams": Job([diagrams.diagrams], ["system.png", "timeline.png"], "", 0.1, "one"),
    "tutorial": Job(
        [tutorial.tutorial, tutorial.drive, tutorial.demo],
        ["tutorial.md#cell", "tutorial.md#lte", "drive.png", "demo.png"],
        "tutorial.md, steps 1 to 5",
        3,
    ),
    "paper": Job(
        [paper.figure_1, paper.figure_2, paper.table_2],
        ["paper.md#gamma", "paper.md#convergence", "paper-1.png", "paper-2.png"],
        "paper.md, under each figure and table",
        2,
        "one",
    ),
    "validation": Job(
        [validation.every_check],
        ["validation.md#decoder"],
        "validation.md: Exact answers, the decoder, Error rates, geometry, M-LWDF; README.md",
        2,
        "one",
    ),
    "requirements": Job(
        [requirements.demodulation, requirements.reports],
        ["validation.md#demodulation", "validation.md#reports"],
        "README.md: the handset's dB to spare",
        3,
        "one",
    ),
    "channels": Job([channels.profiles], [], "channels.md: Measured", 0.5, "one"),
    "guarantees": Job(
        [guarantees.promises, guarantees.draw_the_car],
        ["video-car.png"],
        "guarantees.md: above the figure, and Measured",
        2,
        "one",
    ),
    "handover": Job(
        [handover_sets.table], ["network.md#handover_sets"], "network.md: set 4", 0.5, "one"
    ),
    "onward": Job(
        [onward_rule.table], ["network.md#onward_rule"], "network.md: around the table", 2, "one"
    ),
    "examples": Job(
        [own_code.against_rivals, own_code.trained_weights],
        ["python.md#examples"],
        "python.md: under the table, and train_weights.py",
        2,
        "one",
    ),
    "learned": Job(
        [learned.against_clarke, learned.by_profile, learned.recovery],
        ["predictors.md#clarke", "predictors.md#profiles"],
        "predictors.md: Rayleigh profiles, and a sudden change",
        1,
    ),
    "prediction-steps": Job(
        [prediction_gain.steps],
        ["prediction-gain.md#steps", "prediction-gain.png"],
        "README.md; prediction-gain.md: the first list",
        20,
    ),
    "prediction-curves": Job(
        [prediction_gain.curves],
        ["prediction-gain.md#delay", "prediction-gain.md#speed", "prediction-curves.png"],
        "prediction-gain.md: the last list",
        5,
    ),
    "row-cases": Job(
        [antenna_row.cases],
        ["antenna-row.md#cases"],
        "antenna-row.md: the list; README.md: the row in a network",
        35,
    ),
    "row-curves": Job(
        [antenna_row.curves, antenna_row.learned_against_told],
        ["antenna-row.md#learned", "antenna-row.png"],
        "antenna-row.md: under the figure",
        5,
    ),
    "modes": Job(
        [modes.against_speed],
        ["antennas.md#closed_loop", "modes.png"],
        "antennas.md: Which mode pays",
        12,
    ),
    "cars": Job(
        [cars_on_time.in_lte, cars_on_time.with_a_long_timer],
        ["deadlines.md#cars", "cars-on-time.png"],
        "deadlines.md: under the table; README.md",
        45,
    ),
    "risks": Job([risk.table], ["links.md#risks"], "", 9),
    "optimum": Job([deadline_optimum.table], ["deadlines.md#optimum"], "", 2, "one"),
    "nr-checks": Job(
        [ldpc.table, nr.requirements],
        ["nr.md#decoder", "nr.md#requirements"],
        "nr.md: under both tables; README.md",
        4,
        "one",
    ),
    "nr-prediction": Job([nr.prediction], ["nr.md#prediction"], "nr.md: under the table", 8),
    "nr-cars": Job([nr.cars], ["nr.md#cars"], "nr.md: under the table", 15),
    "rejection": Job([modes.rejection], ["antennas.md#rejection"], "", 2.5),
    "winner": Job(
        [winner.calibration],
        ["network.md#winner", "winner-rma.png"],
        "network.md: under the table; README.md: WINNER+",
        4,
    ),
    "intervals": Job(
        [interval_coverage.coverage, interval_coverage.costs],
        ["intervals.md#coverage", "intervals.md#costs"],
        "intervals.md: under both tables",
        25,
    ),
    "memory": Job([memory.estimates], ["speed.md#memory"], "studies.md: Memory", 6, "one"),
    "speed": Job(
        [benchmark.extras, benchmark.process, benchmark.scaling, benchmark.networks, benchmark.gym],
        ["speed.md#extras", "speed.md#process"],
        "speed.md: Gymnasium, and Scaling",
        4,
    ),
    "first-runs": Job([benchmark.first_runs], ["speed.md#first"], "README.md; tutorial.md", 2),
    "workers": Job([benchmark.workers], [], "speed.md: Workers", 6),
    "large-files": Job([large_files.costs], [], "files.md: Size and cost", 2),
    "ns3": Job(
        [benchmark.speed],
        ["speed.md#ns3"],
        "README.md: faster than ns-3",
        7,
        lacks=ns3_peer.lacks,
    ),
}


def perform(name: str) -> bool:
    """Whether the job ended, and wrote just what it lists."""
    job, started, log = JOBS[name], time.monotonic(), tables.BUILD / f"{name}.txt"
    tables.BUILD.mkdir(parents=True, exist_ok=True)
    tables.written.clear()
    with log.open("w", encoding="utf-8") as file, contextlib.redirect_stdout(file):
        try:
            with warnings.catch_warnings(
                record=True, action="always", category=lte_sim.SimulationWarning
            ) as caught:
                for part in job.parts:
                    part()
            print(*dict.fromkeys(f"warning: {each.message}" for each in caught), sep="\n")
            if wrong := tables.written ^ set(job.outputs):
                raise LookupError(f"its outputs are not those listed: {', '.join(sorted(wrong))}")
        except Exception:
            print(f"{name} failed:\n{traceback.format_exc()}", file=sys.stderr)
            return False
    print(f"{name}: done in {time.monotonic() - started:.0f} s; see {log}", flush=True)
    return True


def regenerate(names: Sequence[str]) -> list[str]:
    """Jobs of one core run side by side, longest first, and then the others. Returns the failed."""
    ordered = sorted(names, key=lambda name: -JOBS[name].cpu_minutes)
    small = [name for name in ordered if JOBS[name].cores == "one"]
    with loky.ProcessPoolExecutor(env={"OMP_NUM_THREADS": "1"}) as pool:
        ended = dict(zip(small, pool.map(perform, small), strict=True))
    ended |= {name: perform(name) for name in names if name not in small}
    return [name for name in names if not ended[name]]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("jobs", nargs="*", metavar="JOB")
    parser.add_argument("--list", action="store_true", help="show the jobs, and run none")
    options = parser.parse_args()
    if unknown := set(options.jobs) - JOBS.keys():
        parser.error(f"there is no job {unknown.pop()!r}; choose from {', '.join(JOBS)}")
    if options.list:
        rows = [[name, j.cpu_minutes, ", ".join(j.outputs), j.quoted] for name, j in JOBS.items()]
        tables.print_table(["Job", "CPU minutes", "Writes", "Prose that rests on it"], rows)
        return
    names = list(dict.fromkeys(options.jobs)) or [n for n, job in JOBS.items() if not job.lacks()]
    failed = regenerate(names)
    for name, job in JOBS.items():
        if name in names and name not in failed and job.quoted:
            print(f"Check against {name}: {job.quoted}")
        elif name not in names and not options.jobs:
            print(f"Not regenerated: {', '.join(job.outputs)}. The job {name} needs {job.lacks()}")
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
