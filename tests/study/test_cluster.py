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
            "DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "1",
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
        wait_until(lambda: caplog.records or study.done())
        cluster.having("sound")
        assert study.result().complete
    [message] = messages(caplog)
    assert "no workers" in message and f"dask worker {cluster.address}" in message


@pytest.mark.parametrize(
    ("worker", "cause"), [("older", "lte_sim is 0.0.9"), ("broken", "a_missing_library")]
)
def test_a_worker_of_another_version_gives_no_results_and_a_sound_one_then_does(
    cluster, tmp_path, worker, cause
):
    source = scenario(replications=5)
    cluster.having(worker)
    with pytest.raises(RunError, match=f"(?s)5 of 5 runs failed.*{cause}"):
        cluster.run(source, tmp_path)
    cluster.having("sound")
    assert_same(cluster.run(source, tmp_path), quietly(source))


def test_a_run_that_outgrows_the_workers_memory_is_named_once(cluster, tmp_path, caplog):
    def hog(view):
        ballast = b"x" * 1_100_000_000
        time.sleep(60)
        return len(ballast)

    cluster.having("sound")
    policies = [{"name": "modest"}, {"name": "hog", "weights": hog}]
    with pytest.raises(RunError, match=r"1 of 2 runs failed:\n.*'hog'.*dying.*--memory-limit$"):
        cluster.run(scenario(None, policies), tmp_path)
    assert messages(caplog) == [] and len(stamps(tmp_path)) == 1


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
