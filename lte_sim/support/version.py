"""What identifies the code that produced a result."""

import hashlib
import re
from collections.abc import Iterable
from functools import cache
from operator import attrgetter
from pathlib import Path

__version__ = "0.6.0"

PACKAGE = Path(__file__).parents[1]
# Hidden files, editors' backups, bytecode, and the scenarios, which only a wheel holds in here.
_NOT_SOURCE = re.compile(r"[.#].*|.*~|__pycache__|bundled")


@cache
def versions() -> dict[str, str]:
    """The version of everything that can change a number, this package's own source included."""
    from importlib.metadata import version

    libraries = {name: version(name) for name in ("numpy", "scipy", "numba", "simpy")}
    return {"lte_sim": __version__, "lte_sim_source": digest(_source_files(PACKAGE)), **libraries}


def difference(theirs: dict[str, str], ours: dict[str, str]) -> str | None:
    """How a worker's versions differ from the study's, in words."""
    names = [name for name in ours if theirs.get(name) != ours[name]]
    parts = [f"its {name} is {theirs.get(name)}, not {ours[name]}" for name in names]
    return "; ".join(parts) or None


def digest(files: Iterable[Path]) -> str:
    """A hash of some of the package's files, which is the same wherever it is installed."""
    return hashlib.sha256(b"".join(sorted(map(content, files)))).hexdigest()[:16]


@cache
def content(file: Path) -> bytes:
    """The file's name within the package, and then its lines."""
    name = file.relative_to(PACKAGE).as_posix()
    return f"\0{name}\n".encode() + file.read_bytes().replace(b"\r\n", b"\n")


def have_changed(files: Iterable[Path]) -> bool:
    """Whether any was edited or upgraded under this process, which may now run a mix."""
    return any(_stamp(file) != STAMPS_AT_IMPORT[file] for file in files)


def _source_files(folder: Path) -> Iterable[Path]:
    for path in folder.iterdir():
        if not _NOT_SOURCE.fullmatch(path.name):
            yield from _source_files(path) if path.is_dir() else [path]


def _stamp(file: Path) -> tuple[int, int] | None:
    try:
        return attrgetter("st_mtime_ns", "st_size")(file.stat())
    except OSError:
        return None


STAMPS_AT_IMPORT = {file: _stamp(file) for file in _source_files(PACKAGE)}
