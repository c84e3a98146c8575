"""Faults of a Dask cluster, with a real scheduler and workers on the loopback address."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

import lte_sim
from lte_sim import RunError, SimulationWarning

from helpers import PROGRAM, ROOT, assert_same, quietly, scenario
from watching import messages, stamps, wait_until

pytestmark = [
    pytest.mark.long,
    pytest.mark.skipif(os.name != "posix", reason="stops processes by their group"),
]
LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
WORKERS = {
    "sound": ["--memory-limit", "1GB"],
    "spare": ["--no-nanny", "--memory-limit", "0"],
    "older": ["--no-nanny"],
    "broken": ["--no-nanny"],
}


class Cluster:
    """Processes by name. Each imports the lte_sim in the folder of its name, if there is one."""

    def __init__(self, folder):
        self.folder, self.processes = folder, {}
        for name in ("older", "broken", "scheduler"):
            (folder / name / "lte_sim").mkdir(parents=True)
            (folder / name / "lte_sim" / "__init__.py").write_text("import a_missing_library")
        shutil.copytree(ROOT / "lte_sim", folder / "older" / "lte_sim", dirs_exist_ok=True)
        version = folder / "older" / "lte_sim" / "support" / "version.py"
        version.write_text(version.read_text().replace(lte_sim.__version__, "0.0.9"))

    def start(self, name, *arguments):
        home = self.folder / name if (self.folder / name).is_dir() else ROOT
        settings = {
            "PYTHONPATH": str(home),
            "DASK_TEMPORARY_DIRECTORY": str(self.folder),
            "DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE": "False",  # Compiling can take that much.
        }
        self.processes[name] = subprocess.Popen(
            [sys.executable, "-m", "dask", *map(str, arguments), *LOCAL],
            cwd=self.folder,
            env=os.environ | settings,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )

    def stop(self, *names):
        for process in [self.processes.pop(name) for name in names]:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()

    def having(self, *names):
        """Have just these workers, and return their addresses by name."""
        from distributed import Client

        if "scheduler" not in self.processes:
            self.stop(*self.processes)
            file = self.folder / "scheduler.json"
            file.unlink(missing_ok=True)
            self.start("scheduler", "scheduler", "--port", 0, "--scheduler-file", file)
            wait_until(lambda: file.exists() and file.read_text().endswith("}"))
            self.address = json.loads(file.read_text())["address"]
        self.stop(*self.processes.keys() - {"scheduler", *names})
        for name in names - self.processes.keys():
            options = ["--name", name, "--nthreads", 1, *WORKERS[name]]
            self.start(name, "worker", self.address, *options)
        with Client(self.address, set_as_default=False) as client:

            def joined():
                workers = client.scheduler_info()["workers"]
                return {worker["name"]: address for address, worker in workers.items()}

            wait_until(lambda: joined().keys() == set(names))
            return joined()

    def run(self, source, out=None):
        return quietly(source, out, jobs=None, cluster=self.address)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    cluster = Cluster(tmp_path_factory.mktemp("cluster"))
    yield cluster
    cluster.stop(*cluster.processes)


def test_a_cluster_without_workers_is_said_to_have_none_until_one_joins(cluster, caplog):
    cluster.having()
    with ThreadPoolExecutor() as pool:
        study = pool.submit(cluster.run, scenario())
        cluster.having("sound")
        assert study.result().complete
    [message] = messages(caplog)
    assert "no workers" in message and f"dask worker {cluster.address}" in message


def test_workers_of_another_version_are_left_out_and_named(cluster, caplog):
    def held_back(view):
        """So that the study cannot end before the slowest worker has given its versions."""
        while not gate.exists():
            time.sleep(0.02)
        return [1, 2]

    addresses, gate = cluster.having("sound", "older", "broken"), cluster.folder / "gate"
    source = scenario(None, {"weights": held_back}, replications=8)
    with ThreadPoolExecutor() as pool:
        study = pool.submit(cluster.run, source)
        try:
            wait_until(lambda: caplog.text.count("left out") == 2 or study.done())
        finally:
            gate.touch()
    assert_same(study.result(), quietly(source))
    said = messages(caplog)
    assert len(said) == 2
    for name, cause in (("older", "lte_sim is 0.0.9"), ("broken", "a_missing_library")):
        assert any(f"{addresses[name]} is left out" in line and cause in line for line in said)


def test_a_study_does_not_wait_for_ever_on_workers_that_are_all_left_out(cluster, monkeypatch):
    cluster.having("older")
    monkeypatch.setattr("lte_sim.study.roster._ONLY_UNFIT_S", 0.1)
    with pytest.raises(RunError, match=r"every worker .* left out\. Install the same versions"):
        cluster.run(scenario())


def test_a_run_that_outgrows_the_workers_memory_is_named_once(
    cluster, tmp_path, monkeypatch, caplog
):
    def hog(view):
        ballast = b"x" * 1_100_000_000
        time.sleep(60)
        return len(ballast)

    cluster.having("sound")
    monkeypatch.setattr("lte_sim.study.cluster._TRIES", 2)
    monkeypatch.setattr("lte_sim.study.roster._RECOVERY_S", 120)
    policies = [{"name": "modest"}, {"name": "hog", "weights": hog}]
    with pytest.raises(RunError, match=r"1 of 2 runs failed:\n.*'hog'.*2 workers.*--memory-limit$"):
        cluster.run(scenario(None, policies), tmp_path)
    assert messages(caplog) == [] and len(stamps(tmp_path)) == 1


def test_a_worker_paused_for_good_is_given_up_and_said_to_be(cluster, monkeypatch, caplog):
    from distributed import Client, get_worker
    from distributed.core import Status

    def pause(view):
        worker = get_worker()
        if not hasattr(worker, "has_paused"):
            worker.has_paused = True
            worker.loop.add_callback(setattr, worker, "status", Status.paused)
        return [1, 1]

    cluster.having("spare")
    monkeypatch.setattr("lte_sim.study.roster._RECOVERY_S", 0.2)
    with ThreadPoolExecutor() as pool, Client(cluster.address, set_as_default=False) as client:
        study = pool.submit(cluster.run, scenario(None, {"weights": pause}, replications=2))
        try:
            wait_until(lambda: "paused for lack of memory" in caplog.text or study.done())
        finally:
            client.run(lambda dask_worker: setattr(dask_worker, "status", Status.running))
        assert study.result().complete and "paused for lack of memory" in caplog.text


def test_a_lost_scheduler_gets_one_line_and_the_finished_runs_are_kept(cluster, tmp_path):
    cluster.having("spare")
    keys = ["--set=duration_s=0.02", "--set=warmup_s=0", "--set=replications=1000"]
    with subprocess.Popen(
        [*PROGRAM, "run", "paper", *keys, "--out", tmp_path, "--cluster", cluster.address],
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        wait_until(lambda: stamps(tmp_path) or process.poll() is not None)
        cluster.stop("scheduler")
        errors = process.communicate(timeout=120)[1]
    lines = [line for line in errors.splitlines() if " runs (" not in line]
    assert (process.returncode, len(lines)) == (1, 1), errors
    assert f"scheduler at {cluster.address} was lost" in lines[0]
    with pytest.warns(SimulationWarning, match="incomplete"):
        assert len(lte_sim.load(tmp_path).summary) >= 1
