"""The estimate of a run's memory, and what a study does with it."""

import re
import subprocess
import sys
import tracemalloc
from types import SimpleNamespace

import psutil
import pytest

import lte_sim
from lte_sim import InputError, RunError, Scenario
from lte_sim.scenario.memory import PROGRAM_BYTES, MemoryNeed, largest_need
from lte_sim.study import room, workers

from helpers import PROGRAM, quietly, scenario

BLOCKS = "transport-block"
TOO_BIG = """
carrier = { numerology = "lte", bandwidth_mhz = 20 }
link = { model = "transport-block" }
antennas = { transmit = 8, receive = 4, row_m = [1.2, 0.8, 0.4, 0] }
csi = { feedback_delay_ms = 5 }
users = [{ count = 1000, profile = "ETU" }]
policies = [{ name = "a", transmission = "beamforming", csi = "learned" }]
"""


@pytest.fixture
def machine(monkeypatch, tmp_path):
    """Sets the GB of a machine without swap. Its control groups are files under `tmp_path`."""
    monkeypatch.setattr(room, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(room, "_CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(psutil, "swap_memory", lambda: SimpleNamespace(total=0))

    idle = SimpleNamespace(rss=0, vms=0, data=0)
    monkeypatch.setattr(psutil.Process, "memory_info", lambda self: idle)

    def give(total_gb, free_gb=None):
        memory = SimpleNamespace(total=1e9 * total_gb, available=1e9 * (free_gb or total_gb))
        monkeypatch.setattr(psutil, "virtual_memory", lambda: memory)

    return give


@pytest.mark.long
@pytest.mark.skipif(sys.platform != "linux", reason="it needs a limit on the address space")
def test_a_run_that_cannot_fit_is_refused_with_what_to_cut(tmp_path):
    (tmp_path / "big.toml").write_text(TOO_BIG)

    def limited(*arguments):
        shell = ["sh", "-c", 'ulimit -v 4000000 && exec "$@"', "sh", *PROGRAM, *arguments]
        return subprocess.run(shell, cwd=tmp_path, capture_output=True, text=True)

    checked, refused = limited("check", "big.toml"), limited("run", "big.toml")
    assert checked.returncode == 0 and re.search(r"Memory +about \d\d\.\d+ GB", checked.stdout)
    assert refused.returncode == 2 and not (tmp_path / "results").exists()
    for text in (checked.stderr, refused.stderr):
        assert re.search(r"GB of memory.*count from 1000 to.*the predictor \(csi", text)
    fewer = re.search(r"to about (\d+)", refused.stderr)[1]
    assert "GB of memory" not in limited("check", "big.toml", f"--set=users.count={fewer}").stderr


@pytest.mark.long
@pytest.mark.parametrize(
    "keys",
    [
        {"antennas.transmit": 2},
        {"policies.csi": "learned"},
        {"policies.csi": "learned", "antennas.row_m": [0.4, 0]},
        {"antennas.row_m": [0.4, 0]},
        {"cell.sites": 7, "cell.scheduled": "all", "users.random_drop": True},
    ],
    ids=str,
)
def test_the_estimate_follows_the_arrays_that_a_run_makes(keys):
    source = scenario({"profile": "EVA"}, None, BLOCKS, antennas={"receive": 2})
    quietly(source, overrides=keys)  # Imports and kernels are no part of it.
    large = Scenario(source, keys | {"users.count": 150})
    tracemalloc.start()
    try:
        quietly(large)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert 1 / 1.5 < (largest_need(large).total - PROGRAM_BYTES) / peak < 1.3


@pytest.mark.parametrize(
    ("own", "file"),
    [("0::/job/step", "job/memory.max"), ("4:memory:/job", "memory/job/memory.limit_in_bytes")],
)
def test_a_control_groups_limit_counts(machine, tmp_path, own, file):
    machine(1000)
    need = largest_need(Scenario(scenario({"count": 1000}, antennas={"receive": 4})))
    (tmp_path / "own").write_text(f"1:cpu:/\n{own}\n")
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text("max\n")
    assert room.workers_that_fit(need) > 100
    (tmp_path / file).write_text("500000000\n")
    assert "may have 0.5 GB" in room.shortage(need) and room.workers_that_fit(need) == 1


@pytest.mark.parametrize(
    ("files", "limit_gb"),
    [
        ({"max": 4}, 104),
        ({"max": 4, "swap.max": 0}, 4),
        ({"max": 4, "swap.max": 2, "swap.current": 0.5, "current": 3, "inactive_file": 1}, 3.5),
        ({"limit_in_bytes": 4, "memsw.limit_in_bytes": 5}, 5),
        ({"limit_in_bytes": 4, "memsw.limit_in_bytes": 5, "memsw.usage_in_bytes": 3}, 2),
    ],
    ids=str,
)
def test_a_containers_swap_limit_and_use_count(machine, monkeypatch, tmp_path, files, limit_gb):
    machine(1000)
    monkeypatch.setattr(psutil, "swap_memory", lambda: SimpleNamespace(total=100e9))
    is_version_2 = "max" in files
    (tmp_path / "own").write_text("0::/\n" if is_version_2 else "4:memory:/\n")
    folder = tmp_path if is_version_2 else tmp_path / "memory"
    folder.mkdir(exist_ok=True)
    for name, gigabytes in files.items():
        if name == "inactive_file":
            (folder / "memory.stat").write_text(f"anon 5\n{name} {1e9 * gigabytes:.0f}\n")
        else:
            (folder / f"memory.{name}").write_text(f"{1e9 * gigabytes:.0f}\n")
    assert f"may have {limit_gb:.1f} GB" in room.shortage(MemoryNeed({"x": 1e12}, 10))


def test_a_limit_on_addresses_is_set_against_the_addresses_in_use(machine, monkeypatch):
    machine(1000)
    used = SimpleNamespace(rss=0.2e9, vms=3e9, data=0)
    limits = {psutil.RLIMIT_AS: 4e9, psutil.RLIMIT_DATA: psutil.RLIM_INFINITY}
    process = SimpleNamespace(memory_info=lambda: used, rlimit=lambda kind: (limits[kind],))
    monkeypatch.setattr(psutil, "Process", lambda: process)
    assert room.shortage(MemoryNeed({"x": 0.9e9}, 10), margin=1) is None
    assert "GB of memory" in room.shortage(MemoryNeed({"x": 1.1e9}, 10), margin=1)


def test_a_run_of_too_many_packets_is_refused_at_once():
    users = {"count": 1000, "traffic": "constant", "rate_kbps": 800, "packet_bytes": 1}
    with pytest.raises(InputError, match=r"360,000,000,000 packets.*limit is 1,000,000,000"):
        Scenario(scenario(users, None, BLOCKS, duration_s=3600, log={"interval_ms": 100}))


@pytest.mark.long
@pytest.mark.parametrize("deadline", [{}, {"deadline_ms": 5000}], ids=str)
def test_the_estimate_counts_the_packets_in_queues(deadline):
    users = {"count": 2, "profile": "awgn", "snr_db": -10, "traffic": "constant"}
    users |= {"rate_kbps": 8000, "packet_bytes": 10} | deadline
    source = scenario(users, None, BLOCKS, duration_s=0.5)
    quietly(source | {"duration_s": 0.01})
    tracemalloc.start()
    try:
        quietly(source)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert 1 / 1.5 < (largest_need(Scenario(source)).total - PROGRAM_BYTES) / peak < 1.3


def test_only_the_runs_that_are_asked_for_must_fit_and_a_refusal_removes_nothing(machine, tmp_path):
    machine(0.4, free_gb=0.01)
    policies = [{"name": "small", "csi": "perfect"}, {"name": "large", "csi": "learned"}]
    source = scenario({"count": 300}, policies, carrier={"numerology": "lte"}, duration_s=1e-3)
    quietly(source, tmp_path / "out", policies=["small"])
    with pytest.raises(InputError, match="GB of memory"):
        quietly(source, tmp_path / "out", overwrite=True)
    assert len(lte_sim.load(tmp_path / "out").summary) == 1
    with pytest.raises(InputError, match="GB of memory"):
        lte_sim.gym.SchedulerEnv(source, policy="large")


@pytest.mark.parametrize(("free_gb", "count"), [(1.0, 2), (100, 4)])
def test_no_more_workers_start_than_fit(machine, monkeypatch, caplog, free_gb, count):
    def here(jobs, staging, asked):
        started.append(asked)
        return workers.in_this_process(jobs, staging, lambda share: None)

    started = []
    machine(100, free_gb)
    monkeypatch.setattr(workers, "in_local_processes", here)
    assert len(quietly(scenario(replications=4), jobs=4).summary) == 4
    assert started == [count] and ("2 will run at a time" in caplog.text) == (count == 2)


def test_a_run_that_runs_out_of_memory_says_so(monkeypatch):
    def exhaust(*_):
        raise MemoryError

    monkeypatch.setattr("lte_sim.study.jobs.Run", exhaust)
    with pytest.raises(RunError, match="ran out of memory; cut users"):
        quietly(scenario())


def test_a_strong_user_does_not_empty_the_others_queues_in_the_estimate():
    weak = {
        "count": 200,
        "snr_db": -10,
        "traffic": "constant",
        "rate_kbps": 400,
        "packet_bytes": 40,
    }
    source = scenario([weak, {"snr_db": 30}], None, BLOCKS, duration_s=100)
    assert largest_need(Scenario(source)).total > 5e9
