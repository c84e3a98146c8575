"""Result folders on file systems without locks, and files that another program holds open."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import lte_sim
from lte_sim import InputError, RunError

from helpers import quietly, scenario
from watching import messages, stamps, wait_until

LEASE_S = 0.6
HOLDER = f"""
import errno, fcntl, os, pathlib, socket, sys
def flock(*_):
    raise OSError(errno.ENOSYS, "Function not implemented")
fcntl.flock = flock
socket.gethostname = lambda: "another-node"
from lte_sim.study import lock
lock._LEASE_S = {LEASE_S}
with lock.lock_folder(pathlib.Path(sys.argv[1])):
    print("held", flush=True)
    sys.stdin.read()
"""


@pytest.fixture
def without_flock(monkeypatch):
    fcntl = pytest.importorskip("fcntl")

    def refuse(code):
        def flock(*_):
            raise OSError(code, os.strerror(code))

        monkeypatch.setattr(fcntl, "flock", flock)

    monkeypatch.setattr("lte_sim.study.lock._LEASE_S", LEASE_S)
    refuse(errno.ENOSYS)
    return refuse


@pytest.mark.parametrize("code", ["ENOSYS", "ENOLCK", "EOPNOTSUPP"])
def test_a_study_runs_however_the_file_system_refuses_locks(without_flock, code, tmp_path):
    without_flock(getattr(errno, code))
    assert quietly(scenario(), tmp_path).complete
    assert len(quietly(scenario(replications=2), tmp_path).summary) == 2


@pytest.mark.long
def test_a_job_on_another_node_keeps_the_folder_only_while_it_lives(without_flock, tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLDER, tmp_path], **pipes) as holder:
        assert holder.stdout.readline() == b"held\n"
        with pytest.raises(InputError, match="another command is writing"):
            quietly(scenario(), tmp_path)
        holder.terminate()
    assert quietly(scenario(), tmp_path).complete


def test_a_command_that_has_lost_the_folder_writes_no_more(without_flock, tmp_path, monkeypatch):
    from filelock import SoftFileLease

    leases, theirs = [], tmp_path / ".staging" / "theirs"

    def spy(*arguments, **options):
        leases.append(SoftFileLease(*arguments, **options))
        return leases[-1]

    def take_over(view):
        if not theirs.exists():
            theirs.mkdir()
            (tmp_path / ".lease").unlink()
            wait_until(lambda: leases[0].compromise)
        return [1, 1]

    monkeypatch.setattr("lte_sim.study.lock.SoftFileLease", spy)
    with pytest.raises(RunError, match="another command took over"):
        quietly(scenario(None, {"weights": take_over}), tmp_path)
    assert theirs.exists() and not stamps(tmp_path)


@pytest.fixture
def held(monkeypatch):
    """The names in this set can be read but not replaced or removed, as on Windows."""
    names, replace, unlink = set(), Path.replace, Path.unlink

    def check(path):
        if path.name in names and path.exists():
            raise PermissionError(errno.EACCES, "Access is denied")

    monkeypatch.setattr(Path, "replace", lambda old, new: check(new) or replace(old, new))
    monkeypatch.setattr(Path, "unlink", lambda path, **more: check(path) or unlink(path, **more))
    return names


def test_a_study_carries_on_while_a_spreadsheet_holds_its_summary(held, tmp_path, caplog):
    quietly(scenario(), tmp_path)
    held.add("summary.csv")
    quietly(scenario(), tmp_path)
    assert messages(caplog) == []
    results = quietly(scenario(replications=3), tmp_path)
    [message] = messages(caplog)
    assert len(results.summary) == 3 and "summary.csv is open" in message and "Close it" in message
    held.clear()
    before = stamps(tmp_path)
    quietly(scenario(replications=3), tmp_path)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "summary.csv"), results.summary)
    assert stamps(tmp_path) == before and messages(caplog) == []


@pytest.mark.parametrize("name", ["manifest.json", "report.html", "figures/lte-cell.pdf"])
def test_a_study_carries_on_when_another_of_its_files_is_opened(name, held, tmp_path, caplog):
    def open_it(view):
        (tmp_path / "figures").mkdir(exist_ok=True)
        (tmp_path / name).touch()
        held.add(Path(name).name)
        return [1, 1]

    assert quietly(scenario(None, {"weights": open_it}, replications=2), tmp_path).complete
    [message] = messages(caplog)
    assert f"{Path(name).name} is open" in message and "out of date" in message


def test_overwriting_under_an_open_summary_is_refused_before_anything_is_lost(held, tmp_path):
    quietly(scenario(), tmp_path)
    held.add("summary.csv")
    with pytest.raises(InputError, match=r"summary\.csv is open.*Close it"):
        quietly(scenario(seed=2), tmp_path, overwrite=True)
    assert len(lte_sim.load(tmp_path).timeline)
