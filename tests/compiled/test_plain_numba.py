"""A release of Numba that drops a private name costs speed, and nothing else."""

import os
import re
import subprocess
import sys

import pandas as pd
import pytest

from helpers import ROOT, quietly, scenario

# Numba's own modules have already taken what they need, so only the package misses these.
LOSSES = {
    "a class": "del numba.core.options.DefaultOptions",
    "a method": "del numba.core.compiler.CompileResult._rebuild",
}


def without(loss, code, folder):
    """Run code after the loss, and check that the package says so and caches nothing."""
    program = f"import numba; {LOSSES[loss]}\n{code}"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    done = subprocess.run(
        [sys.executable, "-c", program], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("install an earlier Numba") == 1 and not (folder / "cache").exists()
    return done.stdout


@pytest.mark.long
def test_a_run_gives_the_same_results(tmp_path):
    source, out = scenario(None, {"allocator": "equal-power"}), tmp_path / "out"
    without("a class", f"import lte_sim; lte_sim.run({source!r}, {str(out)!r}, jobs=1)", tmp_path)
    plain, usual = pd.read_parquet(out / "timeline"), quietly(source).timeline
    assert list(plain.delivered_bits) == pytest.approx(list(usual.delivered_bits))


@pytest.mark.long
def test_a_name_that_is_needed_only_later_is_missed_at_once(tmp_path):
    code = "from lte_sim.support.vectormath import log; print(round(log(2.0), 6))"
    assert without("a method", code, tmp_path) == "0.693147\n"


def test_only_one_module_names_them():
    private = re.compile(r"numba\.(core|np)|@intrinsic|llvmlite|cgutils|\b_nrt\b|dispatcher\._")
    files = (ROOT / "lte_sim").rglob("*.py")
    found = [path.name for path in files if private.search(path.read_text(encoding="utf-8"))]
    assert found == ["internals.py"]
