"""The cache of machine code, on one tiny kernel in a copy of the package."""

import shutil
import sys
from importlib import import_module

import numba
import pytest

from helpers import ROOT

FILES = {
    "table.txt": "1",
    "constants.py": """
import pathlib
RETRANSMISSIONS, DROPS = 40, 50
TABLE = int(pathlib.Path(__file__).with_name("table.txt").read_text())
""",
    "probe.py": """
from lte_sim.compiled import kernel
from lte_sim.constants import DROPS, TABLE

@kernel
def probe():
    return DROPS + TABLE
""",
}
SWAP = "constants.py", "RETRANSMISSIONS, DROPS", "DROPS, RETRANSMISSIONS"


def forget_the_package():
    names = [name for name in sys.modules if name.partition(".")[0] == "lte_sim"]
    return {name: sys.modules.pop(name) for name in names}


class Copy:
    """Importing the package anew stands for a new process, which would take seconds to start."""

    def __init__(self, folder):
        self.package, self.cache = folder / "lte_sim", folder / "cache"
        shutil.copytree(ROOT / "lte_sim", self.package, ignore=shutil.ignore_patterns("__py*"))
        for name, text in FILES.items():
            (self.package / name).write_text(text)

    def edit(self, name, old, new):
        (self.package / name).write_text((self.package / name).read_text().replace(old, new))

    def entries(self):
        return [path for path in self.cache.rglob("*") if path.is_file()]

    def call(self):
        """The kernel's result and where its code came from. Then the process ends."""
        probe = import_module("lte_sim.probe").probe
        outcome = probe(), "loaded" if probe.stats.cache_hits else "compiled"
        forget_the_package()
        return outcome


@pytest.fixture
def copy(tmp_path, monkeypatch):
    copy = Copy(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(copy.cache))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(copy.cache))
    real = forget_the_package()
    yield copy
    forget_the_package()
    sys.modules.update(real)


@pytest.mark.parametrize(("edit", "value"), [(SWAP, 41), (("table.txt", "1", "2"), 52)])
def test_a_constant_or_a_table_that_changes_elsewhere_is_never_stale(copy, edit, value):
    assert [copy.call(), copy.call()] == [(51, "compiled"), (51, "loaded")]
    copy.edit(*edit)
    assert [copy.call(), copy.call()] == [(value, "compiled"), (value, "loaded")]


def test_the_checked_mode_has_entries_of_its_own(copy, monkeypatch):
    origins = []
    for checked in "0101":
        monkeypatch.setenv("LTE_SIM_CHECKED", checked)
        origins.append(copy.call()[1])
    assert origins == ["compiled", "compiled", "loaded", "loaded"]


def test_a_process_that_is_upgraded_under_does_not_save_old_code_as_new(copy):
    import_module("lte_sim.constants")
    copy.edit(*SWAP)
    assert [copy.call(), copy.call()] == [(51, "compiled"), (41, "compiled")]


def test_a_process_that_is_upgraded_under_does_not_load_old_code_for_new(copy):
    copy.call()
    import_module("lte_sim.version").versions()
    copy.edit(*SWAP)
    assert copy.call() == (41, "compiled")


DAMAGE = {
    "emptied": lambda data: b"",
    "cut short": lambda data: data[: len(data) // 2],
    "zeroed": lambda data: bytes(len(data)),
    "still readable": lambda data: data.replace(b"\x33\0\0\0", b"\x34\0\0\0"),  # 51 becomes 52.
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_entry_costs_one_compilation(copy, damage):
    copy.call()
    sound = {path: path.read_bytes() for path in copy.entries()}
    for path, data in sound.items():
        path.write_bytes(DAMAGE[damage](data))
    if all(path.read_bytes() == data for path, data in sound.items()):
        pytest.skip("this processor's code holds the constant in another form")
    assert [copy.call(), copy.call()] == [(51, "compiled"), (51, "loaded")]


def test_a_full_cache_costs_a_compilation_and_says_so(copy, caplog):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    try:
        outcome = copy.call()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert outcome == (51, "compiled") and copy.entries() == []
    assert caplog.text.count("Set NUMBA_CACHE_DIR") == 1


def test_without_a_cache_folder_nothing_is_saved_beside_the_source(copy):
    copy.cache.touch()
    assert [copy.call(), copy.call()] == [(51, "compiled")] * 2
    assert not list(copy.package.rglob("__pycache__"))


def test_only_the_eight_versions_used_last_are_kept(copy):
    theirs = copy.cache / "0123456789abcdef"
    theirs.mkdir(parents=True)
    copy.call()
    for version in range(2, 11):
        copy.edit("table.txt", "1", str(version))
        assert copy.call() == (50 + version, "compiled")
        copy.edit("table.txt", str(version), "1")
        assert copy.call() == (51, "loaded")
    assert len({path.parent for path in copy.entries()}) == 8 and theirs.exists()
