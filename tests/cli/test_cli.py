import subprocess
import sys

import pytest

import lte_sim
from lte_sim.scenario.bundled import bundled_scenarios

from helpers import ROOT, command

SHORT = ["--set", "duration_s=0.02", "--set", "warmup_s=0"]


def test_a_run_prints_results_to_stdout_and_progress_to_stderr(tmp_path):
    names = ["--set", "policies.0.name=[bold]<b>$x$&:smile:", "--set", "users.profile=veh-a"]
    done = command("run", "paper", *SHORT, *names, "--all", cwd=tmp_path)
    assert done.returncode == 0 and "3/3 runs" in done.stderr
    for part in ("[bold]<b>$x$&:smile:", "perfect-csi", "no confidence interval", "share"):
        assert part in done.stdout
    rate = lte_sim.load(tmp_path / "results" / "paper").summary.cell_throughput_bps[0]
    assert f"{rate / 1e6:.2f}" in done.stdout


@pytest.mark.long
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["run", "paper", "--set", "carrier.frequency_ghz=2.6e9"], "paper: carrier.frequency_ghz"),
        (["run", "paper", "--set", "seed"], "KEY=VALUE"),
        (["run", "paper", "--policy", "nope"], "dual-pf"),
        (["run", "paper", "--jobs", "0"], "jobs"),
        (["check", "absent.toml"], "no such file"),
        (["report", "."], "not a result folder"),
        (["scenarios", "nope"], "highway"),
    ],
)
def test_bad_input_gets_exit_2_and_one_message_and_leaves_nothing(arguments, cause, tmp_path):
    done = command(*arguments, cwd=tmp_path)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert cause in done.stderr and not list(tmp_path.iterdir())


def test_a_failed_run_gets_exit_1(tmp_path):
    (tmp_path / "rule.py").write_text("def weigh(view):\n    return view.nothing\n")
    done = command(
        "run", "paper", *SHORT, "--set", "policies.0.weights=rule.py:weigh", cwd=tmp_path
    )
    assert done.returncode == 1 and "(rule.py, line 2)" in done.stderr
    assert "Traceback" not in done.stderr


def test_a_printed_scenario_checks_and_shows_table_1(tmp_path):
    assert command("scenarios", cwd=tmp_path).stdout.count("\n") == len(bundled_scenarios()) == 17
    (tmp_path / "mine.toml").write_text(command("scenarios", "paper", cwd=tmp_path).stdout)
    done = command("check", "mine.toml", cwd=tmp_path)
    assert "289.1 Hz" in done.stdout and "36.46 us" in done.stdout


@pytest.mark.parametrize("name", bundled_scenarios())
def test_bundled_scenarios_have_no_warnings(name):
    assert lte_sim.Scenario(name).warnings == []


@pytest.mark.long
def test_check_and_run_say_what_was_read_and_set_can_unset_a_key(tmp_path):
    (tmp_path / "s.toml").write_text('[[users]]\nsnr_db = 3\n[[policies]]\nname = "p"\n')
    keys = ["--set", "users.snr_db=", "--set", f"users.snr_file={ROOT}/tests/files/phone-log.csv"]
    for verb in ("check", "run"):
        done = command(verb, "s.toml", *keys, *SHORT, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        for part in ("5 rows: 3 used, 1 merged", "1 user, 0 to 3 s, 5 to 11 dB", "1 of 3 samples"):
            assert part in done.stdout


def test_a_scenario_without_files_does_not_import_pyarrow():
    code = "import sys, lte_sim; lte_sim.Scenario('paper'); print('pyarrow' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


def test_help_imports_nothing_heavy():
    code = "import sys, lte_sim.cli; print({'numpy', 'numba', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.long
@pytest.mark.parametrize(("model", "ages"), [("capacity", "8 to 14"), ("transport-block", "14")])
def test_check_gives_the_ages_that_decisions_really_meet(model, ages, tmp_path):
    done = command("check", "prediction-gain", "--set", f"link.model={model}", cwd=tmp_path)
    assert f"  {ages} symbols at a decision" in done.stdout


@pytest.mark.long
def test_a_first_run_says_once_that_it_is_compiling_and_a_second_does_not(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "s.toml").write_text(
        "duration_s = 0.002\nreplications = 2\nusers = [{}]\n"
        'policies = [{ name = "a", allocator = "round-robin", csi = "perfect" }]'
    )
    said = [command("run", "s.toml", "--overwrite", cwd=tmp_path).stderr for _ in range(2)]
    assert [text.count("Compiling") for text in said] == [1, 0]
