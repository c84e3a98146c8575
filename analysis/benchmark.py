"""Speed and memory, for docs/speed.md. Linux only; keep the machine idle."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from statistics import median
from typing import Any
from unittest.mock import patch

import lte_sim

import ns3_peer
from tables import print_table, publish

ROUNDS = 3
Scenario = dict[str, Any]
PLAIN_FEEDBACK = {
    "name": "pf",
    "allocator": "equal-power",
    "csi": "stale",
    "feedback": "subband-cqi",
    "rate_control": "olla",
}


def cell(users: int, bandwidth_mhz: float | None = None, model: str = "capacity") -> Scenario:
    """Users at 10 dB and 120 km/h under the default policy, logged every millisecond."""
    lte = {"numerology": "lte", "bandwidth_mhz": bandwidth_mhz}
    return {
        "carrier": lte if bandwidth_mhz else {},
        "link": {"model": model},
        "users": [{"count": users, "profile": "EVA" if bandwidth_mhz else "VehA"}],
        "policies": [{"name": "dual-pf"}],
    }


def driving(scenario: Scenario) -> Scenario:
    """The same users on a road among 19 sites."""
    road = {"road_m": [[40, -80], [200, 80]], "spacing_m": 20}
    return scenario | {"cell": {"sites": 19}, "users": [g | road for g in scenario["users"]]}


def queued(scenario: Scenario) -> Scenario:
    """The same ten users, six of them with queues."""
    group = scenario["users"][0]
    users = [
        group | {"count": 4},
        group | {"count": 2, "traffic": "voip"},
        group | {"count": 2, "traffic": "ftp", "files_per_s": 1},
        group | {"count": 2, "traffic": "constant", "rate_kbps": 1000},
    ]
    return scenario | {"users": users}


def network(sites: int, users: int) -> Scenario:
    """Three sectors a site, all scheduled, on plain LTE feedback."""
    return cell(users, 10, "transport-block") | {
        "log": {"interval_ms": 10},
        "cell": {"path_loss": "macro", "sites": sites, "scheduled": "all", "wrap_around": True},
        "users": [{"count": users, "random_drop": True, "profile": "EVA"}],
        "policies": [PLAIN_FEEDBACK],
    }


def layered(scenario: Scenario, transmission: str, transmit: int) -> Scenario:
    """The same with two receive antennas, on plain LTE feedback."""
    policy = PLAIN_FEEDBACK | {"transmission": transmission}
    keys: Scenario = {"antennas": {"transmit": transmit, "receive": 2}, "policies": [policy]}
    if "cell" in scenario:
        return scenario | keys | {"receiver": {"rejects_interference": True}}
    keys |= {"csi": {"feedback_delay_ms": 5}, "link": scenario["link"] | {"harq": "incremental"}}
    return scenario | keys | {"users": [scenario["users"][0] | {"snr_db": 18}]}


def cost(scenario: Scenario, simulated_s: float = 1) -> float:
    """CPU seconds per simulated second. A short run is subtracted, to leave out start-up."""
    seconds = []
    for duration_s in (0.01, 0.1, 0.1 + simulated_s):
        started = time.process_time()
        lte_sim.run(scenario | {"duration_s": duration_s}, jobs=1)
        seconds.append(time.process_time() - started)
    return (seconds[2] - seconds[1]) / simulated_s


def spread(ratios: list[float]) -> str:
    if len(ratios) == 1:
        return f"{ratios[0]:.3g}"
    return f"{median(ratios):.3g} ({min(ratios):.3g} to {max(ratios):.3g})"


def in_turn(
    ours: Callable[[], float], other: Callable[[], float], rounds: int = ROUNDS
) -> list[str]:
    """Each one's median, and the median and range of their ratio, round by round."""
    pairs = [(ours(), other()) for _ in range(rounds)]
    ratios = [a / b for a, b in pairs]
    return [*(f"{median(column):.3g}" for column in zip(*pairs, strict=True)), spread(ratios)]


def speed() -> None:
    blocks, cells = cell(10, 10, "transport-block"), network(7, 210)
    cases = [
        ("Paper's cell, 2 users, every symbol", cell(2), (6, 2)),
        ("10 MHz, 10 users, every symbol", cell(10, 10), (50, 10)),
        ("10 MHz, 10 users, transport blocks", blocks, (50, 10)),
        ("The same, 2x2 in open loop", layered(blocks, "open-loop", 2), (50, 10)),
        ("The same, 4x2 in closed loop", layered(blocks, "closed-loop", 4), (50, 10)),
        ("20 MHz, 50 users, transport blocks", cell(50, 20, "transport-block"), (100, 50)),
        ("21 cells, 210 users", cells, (50, 10, 7)),
        ("The same, 2x2 in open loop with IRC", layered(cells, "open-loop", 2), (50, 10, 7)),
    ]
    rows = []
    for name, scenario, size in cases:
        rounds = 1 if "cell" in scenario else ROUNDS
        rows.append(
            [name, *in_turn(partial(cost, scenario), partial(ns3_peer.cost, *size), rounds)]
        )
    publish("speed.md", "ns3", ["Cell", "lte-sim", "ns-3", "Ratio"], rows)


def extras() -> None:
    symbols, blocks = cell(10, 10), cell(10, 10, "transport-block")
    learned, two = (
        {"policies": [{"name": "p", "csi": "learned"}]},
        blocks | {"antennas": {"receive": 2}},
    )
    in_a_row = blocks | {"antennas": {"receive": 2, "row_m": [0.4, 0]}}
    beams = blocks | {"antennas": {"transmit": 4, "receive": 2}}
    beams["policies"] = [{"name": "p", "transmission": "beamforming"}]
    crowd = two | {"users": [{"count": 25, "profile": "EVA"}], "policies": [PLAIN_FEEDBACK]}
    stream = {"traffic": "constant", "rate_kbps": 240, "packet_bytes": 300}
    cases = [
        ("`discrete`, paper's cell", cell(2, None, "discrete"), cell(2)),
        ("`discrete`, 10 MHz", cell(10, 10, "discrete"), symbols),
        ("`learned`, transport blocks", blocks | learned, blocks),
        ("Two receive antennas, transport blocks", two, blocks),
        ("`learned` with those two in a row", in_a_row | learned, two | learned),
        ("Beamforming from 4 antennas to 2, `predicted`", beams, two),
        (
            "CDL-C for EVA, transport blocks",
            blocks | {"users": [{"count": 10, "profile": "CDL-C"}]},
            blocks,
        ),
        ("Geometry and traffic, transport blocks", driving(queued(blocks)), blocks),
        (
            "25 streams of small packets, on CQI",
            crowd | {"users": [crowd["users"][0] | stream]},
            crowd,
        ),
        ("Geometry alone, every symbol", driving(symbols), symbols),
    ]
    rows = [[name, *in_turn(partial(cost, a), partial(cost, b))] for name, a, b in cases]
    publish("speed.md", "extras", ["Feature", "With", "Without", "Ratio"], rows)


def scaling() -> None:
    rows = []
    for users, subcarriers, mhz in [
        (10, 300, 5),
        (10, 1200, 20),
        (40, 600, 10),
    ]:
        seconds = median(cost(cell(users, mhz)) for _ in range(ROUNDS))
        each_ns = seconds / (14_000 * users * subcarriers) * 1e9
        rows.append([users, subcarriers, f"{seconds:.3g}", f"{each_ns:.0f}"])
    print_table(["Users", "Subcarriers", "CPU s/s", "ns per user, subcarrier and symbol"], rows)


def networks() -> None:
    rows = []
    for sites, users in ((7, 210), (19, 570)):
        seconds = cost(network(sites, users), 0.4)
        rows.append([3 * sites, users, f"{seconds:.3g}", f"{1000 * seconds / users:.0f}"])
    print_table(["Cells", "Users", "CPU s/s", "ms per user and second"], rows)


def gym() -> None:
    env = lte_sim.gym.SchedulerEnv(cell(10, 10, "transport-block"))
    rates = []
    for _ in range(ROUNDS):
        env.reset()
        started = time.process_time()
        for _ in range(1000):
            env.step([1] * 10)
        rates.append(1000 / (time.process_time() - started))
    print_table(["Gymnasium steps per CPU second"], [[f"{median(rates):.0f}"]])


def command(*arguments: str) -> tuple[float, float]:
    """Wall seconds, and the peak resident MB of the command's own process."""
    program = (
        "import atexit, lte_sim.cli; atexit.register(lambda: print(open('/proc/self/status')"
        ".read().split('VmHWM:')[1].split()[0])); lte_sim.cli.main()"
    )
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        done = subprocess.run(
            [sys.executable, "-c", program, *arguments], cwd=folder, capture_output=True, check=True
        )
        return time.perf_counter() - started, int(done.stdout.split()[-1]) * 1024 / 1e6


def one_run(scenario: str, duration_s: float, *more: str) -> list[str]:
    keys = [f"duration_s={duration_s}", "warmup_s=0", "replications=1", *more]
    return ["run", scenario, "--policy", "dual-pf", *(f"--set={key}" for key in keys)]


def process() -> None:
    rows, rural = [], ["run", "winner-rma", "--set=replications=1"]
    for name, arguments, rounds in [
        ("`--help`", ["--help"], ROUNDS),
        ("Start-up: 1 ms of the paper's cell", one_run("paper", 0.001), ROUNDS),
        *((f"Paper's cell, {s} s", one_run("paper", s), 1) for s in (1, 10)),
        *((f"10 MHz, 10 users, {s} s", one_run("lte-120kph", s), 1) for s in (1, 5)),
        ("`winner-rma`: 57 cells, 570 users, 1 s", rural, 1),
    ]:
        seconds, megabytes = zip(*(command(*arguments) for _ in range(rounds)), strict=True)
        rows.append([name, f"{median(seconds):.2f}", f"{max(megabytes):.0f}"])
    publish("speed.md", "process", ["Command", "Wall s", "Peak MB"], rows)


def first_runs() -> None:
    rows = []
    for name in ("paper", "plain-lte"):
        with tempfile.TemporaryDirectory() as cache, patch.dict(os.environ, NUMBA_CACHE_DIR=cache):
            arguments = "run", name, "--jobs=1", "--set=duration_s=0.1", "--set=warmup_s=0"
            rows.append([f"`{name}`", *(f"{command(*arguments)[0]:.0f}" for _ in range(2))])
    publish("speed.md", "first", ["Scenario", "First run, s", "Second run, s"], rows)


def workers() -> None:
    """Two unrelated commands, each with half the study, show what the machine can give."""

    def seconds(replications: int, jobs: int) -> float:
        study = one_run("lte-120kph", 1, f"replications={replications}")
        return command(*study, f"--jobs={jobs}")[0]

    def halves() -> float:
        with ThreadPoolExecutor(2) as pool:
            return max(pool.map(seconds, (6, 6), (1, 1)))

    rounds = [(seconds(12, 1), seconds(12, 2), halves())]
    row = [f"{median(one for one, _, _ in rounds):.0f}"]
    row += [spread([times[0] / times[way] for times in rounds]) for way in (1, 2)]
    print_table(["1 worker, s", "Speed-up of 2 workers", "Of two unrelated commands"], [row])
    rows = []
    for runs in (30, 300):
        study = one_run("paper", 0.1, f"replications={runs}", "log.interval_ms=0")
        rows.append([str(runs), f"{command(*study, '--jobs', '2')[1]:.0f}"])
    print_table(["Runs", "Parent's peak MB"], rows)
