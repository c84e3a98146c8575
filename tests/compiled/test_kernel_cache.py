"""The cache of machine code, on one tiny kernel in a copy of the package."""

import os
import shutil
import sys
from collections import namedtuple
from importlib import import_module

import grimp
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
from lte_sim.support.compiled import kernel
from lte_sim.constants import DROPS, TABLE

@kernel
def probe():
    return DROPS + TABLE

@kernel
def first(record):
    return 1

def holding(record):
    return kernel(lambda: record.size)
""",
    "inner.py": """
from typing import NamedTuple
from lte_sim.support import (
    limits,
    wording,
)

class Inner(NamedTuple):
    size: int
""",
    "outer.py": """
from typing import NamedTuple

class Outer(NamedTuple):
    size: int
    parts: tuple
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

    def append_to(self, name):
        with (self.package / name).open("a") as file:
            file.write("\n")

    def entries(self):
        return [path for path in self.cache.rglob("*") if path.is_file()]

    def call(self):
        """The kernel's result and where its code came from. Then the process ends."""
        return run(import_module("lte_sim.probe").probe)


def run(kernel, *arguments):
    outcome = kernel(*arguments), "loaded" if kernel.stats.cache_hits else "compiled"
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


UNRELATED = "report/page.html", "cli/__init__.py", "scenario/checks/fading.py", "__init__.py"


def test_an_edit_to_what_a_kernel_does_not_import_compiles_nothing(copy):
    copy.call()
    digests = set()
    for name in (*UNRELATED, "inner.py", "phy/standards/cqi_table.csv"):
        copy.append_to(name)
        digests.add(import_module("lte_sim.support.version").versions()["lte_sim_source"])
        copy.append_to(name)  # Nor does one under a running process.
        assert copy.call() == (51, "loaded"), name
    assert len(digests) == len(UNRELATED) + 2


@pytest.mark.parametrize(
    "name", ["probe.py", "support/compiled/internals.py", "phy/standards/cqi_table.csv"]
)
def test_an_edit_to_what_a_kernel_imports_at_any_depth_compiles_it_again(copy, name):
    copy.edit("constants.py", "import pathlib", "import pathlib\nimport lte_sim.phy.standards.cqi")
    copy.call()
    copy.append_to(name)
    assert [copy.call(), copy.call()] == [(51, "compiled"), (51, "loaded")]


@pytest.mark.parametrize("captured", [False, True])
def test_a_kernel_depends_on_its_records_modules_though_it_imports_none(copy, captured):
    def origin():
        inner, probe = import_module("lte_sim.inner").Inner(1), import_module("lte_sim.probe")
        record = import_module("lte_sim.outer").Outer(1, (inner, inner))
        return (run(probe.holding(record)) if captured else run(probe.first, record))[1]

    origin()
    for name in ("outer.py", "inner.py", "support/wording.py"):
        copy.append_to(name)
        assert [origin(), origin()] == ["compiled", "loaded"], name
    copy.append_to("report/page.py")
    assert origin() == "loaded"


Foreign = namedtuple("Foreign", "size")


def test_nothing_is_saved_of_a_record_or_a_kernel_from_outside_the_package(copy):
    run(import_module("lte_sim.probe").first, Foreign(1))
    run(import_module("lte_sim.support.compiled").kernel(lambda: 1))
    assert copy.entries() == []


def module_name(file):
    return ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


def test_the_scan_finds_the_same_imports_as_a_parser():
    graph = grimp.build_graph("lte_sim", cache_dir=None)
    dependencies = import_module("lte_sim.support.compiled.cache").dependencies
    always = graph.find_upstream_modules("lte_sim.support.compiled") | {"lte_sim.support.compiled"}
    always |= graph.find_children("lte_sim.support.compiled")
    for module in graph.modules:
        files = [file for file in dependencies((module,)) if file.suffix == ".py"]
        found = set(map(module_name, files))
        assert found - always == ({module} | graph.find_upstream_modules(module)) - always


def test_no_kernel_depends_on_the_report_the_command_line_or_the_checks():
    dependencies = import_module("lte_sim.support.compiled.cache").dependencies
    paths = [path for path in (ROOT / "lte_sim").rglob("*.py") if b"@kernel" in path.read_bytes()]
    found = dependencies(tuple(map(module_name, paths)))
    files = [file.relative_to(ROOT / "lte_sim").as_posix() for file in found]
    assert "phy/standards/cqi_table.csv" in files
    assert not [file for file in files if file.startswith(("report/", "cli/", "scenario/checks/"))]


def test_every_data_file_lies_beside_a_module_where_the_cache_looks_for_it():
    files = import_module("lte_sim.support.version").STAMPS_AT_IMPORT
    assert [file for file in files if file.with_name("__init__.py") not in files] == []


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
    import_module("lte_sim.support.version").versions()
    copy.edit(*SWAP)
    assert copy.call() == (41, "compiled")


def test_a_file_that_is_removed_under_a_process_costs_only_a_compilation(copy):
    import_module("lte_sim.probe")
    (copy.package / "constants.py").unlink()
    assert copy.call() == (51, "compiled") and copy.entries() == []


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


def test_the_entries_that_have_gone_longest_without_use_make_room(copy):
    def call_with_table(value):
        (copy.package / "table.txt").write_text(str(value))
        return copy.call()[1]

    for value in (1, 2, 3):
        call_with_table(value)
    theirs = copy.entries()[0].with_name("notes.txt")
    theirs.write_text("not an entry")
    for path in copy.entries():
        os.utime(path, (0, 0))
    call_with_table(1)
    import_module("lte_sim.support.compiled.cache")._ENTRIES_KEPT = 1
    run(import_module("lte_sim.probe").first, 0)
    assert theirs.exists() and len(copy.entries()) == 3
    assert [call_with_table(value) for value in (1, 2)] == ["loaded", "compiled"]
