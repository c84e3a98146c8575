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
from typing import NamedTuple

import loky

import lte_sim

import antenna_row
import benchmark
import cars_on_time
import channels
import deadline_optimum
import diagrams
import guarantees
import handover_sets
import interval_coverage
import large_files
import ldpc
import learned
import memory
import modes
import nr
import ns3_peer
import onward_rule
import own_code
import paper
import phones
import prediction_gain
import requirements
import risk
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
    is_timed: bool = False  # A job that measures speed runs alone.
    lacks: Callable[[], str] = lambda: ""  # An outside program that it needs, if that is missing.


JOBS = {
    "diagrams": Job([diagrams.diagrams], ["system.png", "timeline.png"], "", 0.1),
    "tutorial": Job(
        [tutorial.tutorial, tutorial.drive, tutorial.demo],
        ["tutorial.md#cell", "tutorial.md#lte", "drive.png", "demo.png"],
        "tutorial.md, steps 1 to 5",
        3,
    ),
    "paper": Job(
        [paper.figure_1, paper.figure_2, paper.table_2],
        ["validation.md#gamma", "validation.md#convergence", "paper-1.png", "paper-2.png"],
        "validation.md: The paper, reproduced",
        2,
    ),
    "validation": Job(
        [validation.every_check],
        ["validation.md#decoder"],
        "validation.md: Exact answers, the decoder, Error rates, geometry, M-LWDF; README.md",
        2,
    ),
    "requirements": Job(
        [requirements.demodulation, requirements.reports],
        ["validation.md#demodulation", "validation.md#reports"],
        "README.md: the handset's dB to spare",
        3,
    ),
    "phones": Job([phones.table], ["validation.md#phones"], "validation.md: under the table", 0.3),
    "channels": Job([channels.profiles], [], "validation.md: Fading profiles", 0.5),
    "guarantees": Job(
        [guarantees.promises, guarantees.draw_the_car],
        ["video-car.png"],
        "model.md: Promised rates; validation.md: Promises that are kept",
        2,
    ),
    "handover": Job(
        [handover_sets.table], ["validation.md#handover_sets"], "validation.md: set 4", 0.5
    ),
    "onward": Job(
        [onward_rule.table],
        ["findings/handover.md#onward_rule", "handover.png"],
        "findings/handover.md",
        2,
    ),
    "examples": Job(
        [own_code.against_rivals, own_code.trained_weights],
        ["python.md#examples"],
        "python.md: under the table, and train_weights.py",
        2,
    ),
    "learned": Job(
        [learned.against_clarke, learned.by_profile, learned.recovery],
        ["validation.md#clarke", "validation.md#profiles"],
        "validation.md: Rayleigh profiles, and a sudden change",
        1,
    ),
    "prediction-steps": Job(
        [prediction_gain.steps],
        ["findings/prediction.md#steps", "prediction-gain.png"],
        "README.md; findings/prediction.md: The answer",
        8,
    ),
    "prediction-curves": Job(
        [prediction_gain.curves],
        ["prediction-curves.png"],
        "findings/prediction.md: Against delay and speed",
        2,
    ),
    "row-cases": Job(
        [antenna_row.cases],
        ["findings/antenna-row.md#cases"],
        "README.md; findings/antenna-row.md: The answer",
        6,
    ),
    "row-curves": Job(
        [antenna_row.curves, antenna_row.learned_against_told],
        ["validation.md#learned", "antenna-row.png"],
        "findings/antenna-row.md: under the figure",
        2,
    ),
    "modes": Job(
        [modes.against_speed],
        ["findings/transmission-modes.md#closed_loop", "modes.png"],
        "findings/transmission-modes.md",
        5,
    ),
    "cars": Job(
        [cars_on_time.in_lte, cars_on_time.with_a_long_timer],
        ["findings/cars-on-time.md#cars", "cars-on-time.png"],
        "README.md; findings/cars-on-time.md; findings/nr.md",
        14,
    ),
    "risks": Job([risk.table], ["validation.md#risks"], "", 5),
    "optimum": Job([deadline_optimum.table], ["validation.md#optimum"], "", 2),
    "nr-checks": Job(
        [ldpc.table, nr.requirements],
        ["validation.md#ldpc", "validation.md#requirements"],
        "README.md",
        4,
    ),
    "nr-prediction": Job([nr.prediction], ["findings/nr.md#prediction"], "findings/nr.md", 3),
    "nr-cars": Job([nr.cars], ["findings/nr.md#cars", "nr-cars.png"], "findings/nr.md", 6),
    "rejection": Job([modes.rejection], ["model.md#rejection"], "", 1),
    "winner": Job(
        [winner.calibration],
        ["validation.md#winner", "winner-rma.png"],
        "validation.md: under the table; README.md: WINNER+",
        2,
    ),
    "intervals": Job(
        [interval_coverage.coverage, interval_coverage.costs],
        ["validation.md#coverage", "validation.md#costs"],
        "validation.md: under both tables; README.md",
        11,
    ),
    "memory": Job([memory.estimates], ["speed.md#memory"], "results.md: Memory", 3),
    "speed": Job(
        [benchmark.extras, benchmark.process, benchmark.scaling, benchmark.networks, benchmark.gym],
        ["speed.md#extras", "speed.md#process"],
        "speed.md: Gymnasium, and Scaling",
        2,
        is_timed=True,
    ),
    "first-runs": Job(
        [benchmark.first_runs], ["speed.md#first"], "README.md; tutorial.md", 1.5, is_timed=True
    ),
    "workers": Job([benchmark.workers], [], "speed.md: Workers", 1.5, is_timed=True),
    "large-files": Job([large_files.costs], [], "files.md: Size and cost", 1, is_timed=True),
    "ns3": Job(
        [benchmark.speed],
        ["speed.md#ns3"],
        "README.md: faster than ns-3",
        3,
        is_timed=True,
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
    """Returns the jobs that failed. Those that are timed run last, and alone.

    The others run side by side, longest first. Each then has one core, and starts no workers.
    """
    ordered = sorted(names, key=lambda name: -JOBS[name].cpu_minutes)
    together = [name for name in ordered if not JOBS[name].is_timed] if len(names) > 1 else []
    one_core = {"OMP_NUM_THREADS": "1", "LOKY_MAX_CPU_COUNT": "1"}
    with loky.ProcessPoolExecutor(env=one_core) as pool:
        ended = dict(zip(together, pool.map(perform, together), strict=True))
    ended |= {name: perform(name) for name in names if name not in together}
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
