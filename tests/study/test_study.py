"""Workers, resuming, and what may share a folder."""

import errno
import gc
import os
import shutil
import signal
import subprocess
import warnings
from pathlib import Path

import pytest

import lte_sim
from lte_sim import InputError, RunError, SimulationWarning
from lte_sim.simulation.run import Run
from lte_sim.study import jobs, ledger

from helpers import PROGRAM, assert_same, command, quietly, scenario
from watching import stamps, wait_until

STUDY = """
duration_s = 0.05
replications = 3
[[users]]
count = 2
snr_file = "drive.csv"
[[policies]]
name = "plain"
[[policies]]
name = "own"
weights = "rule.py:weigh"
[sweep]
"users.speed_kph" = [30, 120]
"""
# While a file `trap` exists, the fourth run to use this rule writes its process id there and waits.
RULE = """
import os, pathlib, time
trap = pathlib.Path({trap!r})
def weigh(view):
    if view.symbol == 500 and trap.exists():
        with trap.open("a") as file:
            print(os.getpid(), file=file)
        if len(trap.read_text().split()) >= 4:
            while trap.exists():
                time.sleep(0.02)
    return 1 / (view.average_bps + 1)
"""


@pytest.fixture
def study(tmp_path):
    (tmp_path / "drive.csv").write_text("time_s,snr_db\n0,3\n1,30\n")
    (tmp_path / "rule.py").write_text(RULE.format(trap=str(tmp_path / "trap")))
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"


def start_trapped(study, *options):
    """Start the command, and wait until it is stuck in a run. Returns it and the run's process."""
    trap = study.with_name("trap")
    trap.touch()
    process = subprocess.Popen(
        [*PROGRAM, "run", study.name, "--out", "out", *options],
        cwd=study.parent,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    wait_until(lambda: len(trap.read_text().split()) >= 4 or process.poll() is not None)
    assert process.poll() is None, process.communicate()[1]
    return process, int(trap.read_text().split()[3])


@pytest.mark.long
def test_two_workers_give_the_same_results_as_one(study):
    assert_same(quietly(study, jobs=2), quietly(study))


@pytest.mark.long
def test_a_python_object_reaches_the_workers():
    source = scenario(None, {"weights": lambda view: 1 + view.users}, replications=2)
    assert_same(quietly(source, jobs=2), quietly(source))


@pytest.mark.long
@pytest.mark.parametrize(("stop", "workers"), [("SIGKILL", "1"), ("SIGKILL", "2"), ("SIGINT", "2")])
def test_a_stopped_study_keeps_its_runs_and_resumes_to_the_same_results(study, stop, workers):
    out, (process, _) = study.with_name("out"), start_trapped(study, "--jobs", workers)
    with pytest.raises(InputError, match="another command is writing"):
        quietly(study, out)
    (os.killpg if stop == "SIGINT" else os.kill)(process.pid, getattr(signal, stop))
    errors = process.communicate(timeout=60)[1]  # This also waits for the workers to go.
    if stop == "SIGINT":
        assert process.returncode == 130 and "Traceback" not in errors
    study.with_name("trap").unlink()
    with pytest.warns(SimulationWarning, match="incomplete"):
        assert 4 <= len(lte_sim.load(out).summary) < 12
    before = stamps(out)
    assert command("run", study, "--out", out, cwd=out).returncode == 0
    assert before.items() < stamps(out).items()
    assert_same(lte_sim.load(out), quietly(study))


def kill_the_trapped_worker(study, *options):
    process, worker = start_trapped(study, *options)
    os.kill(worker, signal.SIGKILL)
    study.with_name("trap").unlink()
    errors = process.communicate(timeout=180)[1]
    assert process.returncode == 0, errors
    assert_same(lte_sim.load(study.with_name("out")), quietly(study))


@pytest.mark.long
def test_a_lost_local_worker_costs_no_run(study):
    kill_the_trapped_worker(study, "--jobs", "2")


@pytest.mark.long
def test_a_dask_cluster_that_loses_a_worker_gives_the_same_results(study):
    """The workers' own folder has none of the inputs, so those must travel with the runs."""
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        kill_the_trapped_worker(study, "--cluster", cluster.scheduler_address)


def crash(view):
    os._exit(3)


@pytest.mark.long
@pytest.mark.parametrize(
    ("rule", "workers", "cause"),
    [(lambda view: 1 / 0, 1, "ZeroDivision"), (crash, 2, "died twice")],
)
def test_a_failing_run_is_reported_and_the_others_finish(rule, workers, cause, tmp_path):
    policies = [{"name": "bad", "weights": rule}, {"name": "good"}, {"name": "fine"}]
    with pytest.raises(RunError, match=f"(?s)1 of 3 runs failed.*'bad'.*{cause}"):
        quietly(scenario(None, policies), tmp_path, jobs=workers)
    with pytest.warns(SimulationWarning):
        results = lte_sim.load(tmp_path)
    assert set(results.timeline.policy) == {"good", "fine"} and results.manifest["failed_runs"]


@pytest.mark.long
@pytest.mark.parametrize("writes", range(10, 16))
def test_a_full_disk_keeps_the_finished_runs(study, writes, monkeypatch):
    out, left = study.with_name("out"), iter(range(writes))

    def sync(descriptor):
        if next(left, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(RunError, match=r"No space left.*kept"):
        patch.setattr(os, "fsync", sync)
        quietly(study, out)
    before = stamps(out)
    assert_same(quietly(study, out), quietly(study))
    assert before and before.items() < stamps(out).items()


def test_more_replications_and_policies_extend_a_study_and_fewer_lose_nothing(study):
    out = study.with_name("out")
    assert quietly(study, out, overrides={"replications": 1}, policies=["own"]).complete
    before = stamps(out)
    assert_same(quietly(study, out), quietly(study))
    assert before.items() < stamps(out).items()
    assert len(quietly(study, out, overrides={"replications": 2}).summary) == 12


@pytest.mark.parametrize("changed", ["study.toml", "drive.csv", "rule.py", "lte_sim"])
def test_a_change_is_never_mixed_into_old_results(study, changed, monkeypatch):
    out, once = study.with_name("out"), {"replications": 1}
    quietly(study, out, overrides=once)
    before, path = stamps(out), study.with_name(changed)
    if changed == "lte_sim":
        newer = ledger.versions() | {"lte_sim": "99"}
        for module in (ledger, jobs):
            monkeypatch.setattr(module, "versions", lambda: newer)
    else:
        path.write_text(path.read_text().replace("30", "31").replace("+ 1", "+ 2"))
    with pytest.raises(InputError, match=changed.replace("study.toml", "speed_kph")):
        quietly(study, out)
    assert stamps(out) == before
    (out / "notes.txt").write_text("mine")
    assert len(quietly(study, out, overrides=once, overwrite=True).summary) == 4
    assert (out / "notes.txt").exists()


def test_a_study_with_a_python_object_is_not_resumed(tmp_path):
    quietly(scenario(None, {"weights": lambda view: [1, 2]}), tmp_path)
    with pytest.raises(InputError, match="Python object"):
        quietly(scenario(None, {"weights": lambda view: [2, 1]}), tmp_path)


def test_other_peoples_files_are_not_overwritten(tmp_path):
    (tmp_path / "summary.csv").write_text("mine")
    with pytest.raises(InputError, match=r"already holds summary\.csv"):
        quietly(scenario(), tmp_path, overwrite=True)
    assert (tmp_path / "summary.csv").read_text() == "mine"


def test_the_manifest_alone_repeats_a_study(study, tmp_path_factory):
    first = quietly(study, study.with_name("out"))
    manifest = Path(shutil.copy(first.folder / "manifest.json", tmp_path_factory.mktemp("afar")))
    for name in ("drive.csv", "rule.py"):
        study.with_name(name).unlink()
    assert_same(quietly(manifest), first)


@pytest.mark.long
def test_a_policy_can_be_added_and_a_failed_one_mended_without_repeating_the_others(study):
    out, rule = study.with_name("out"), study.with_name("rule.py")
    quietly(study, out, overrides={"policies": [{"name": "plain"}]})
    before, sound = stamps(out), rule.read_text()
    (out / "report.html").write_text("out of date")
    rule.write_text(sound.replace("average_bps", "typo"))
    with pytest.raises(RunError, match="6 of 12 runs failed"):
        quietly(study, out)
    rule.write_text(sound)
    assert_same(quietly(study, out), quietly(study))
    assert before.items() < stamps(out).items() and not (out / "report.html").exists()
    with pytest.raises(InputError, match=r"policies\.0\.csi was predicted"):
        quietly(study, out, overrides={"policies.0.csi": "stale"})


def test_a_policy_file_may_not_import_an_unrecorded_neighbour(study):
    study.with_name("shared_code.py").write_text("K = 1")
    study.with_name("rule.py").write_text("def weigh(view):\n    from shared_code import K")
    with pytest.raises(InputError, match=r"imports shared_code\.py from beside it"):
        quietly(study)


@pytest.mark.long
def test_the_process_that_compiles_gets_the_same_bits_as_one_that_loads(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    keys = ["duration_s=0.1", "warmup_s=0", "replications=1"]
    options = [*(f"--set={key}" for key in keys), "--jobs=1"]
    for out in ("cold", "warm"):
        assert command("run", "mixed-traffic", *options, "--out", out, cwd=tmp_path).returncode == 0
    assert_same(lte_sim.load(tmp_path / "cold"), lte_sim.load(tmp_path / "warm"))


def test_a_finished_run_is_freed_without_the_garbage_collector():
    gc.collect()
    gc.disable()
    try:
        quietly(scenario({"traffic": "voip"}, None, "transport-block"))
        assert not [thing for thing in gc.get_objects() if type(thing) is Run]
    finally:
        gc.enable()


def test_one_call_can_return_to_its_folder_with_a_python_object():
    policy = {"weights": lambda view: view.weights}
    source = scenario({"count": 2}, policy, duration_s=0.01)
    assert len(quietly(source, precision=1e-6, max_replications=8).summary) == 8
    with warnings.catch_warnings(action="ignore"):
        found = lte_sim.max_load(
            source, "users.count", 1, 12, metric="cell_edge_bps", at_least=1e5, jobs=1
        )
    assert found.load[0] >= 1
