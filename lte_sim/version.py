"""What identifies the code that produced a result."""

import hashlib
import os
import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path

__version__ = "0.3.0"

PACKAGE = Path(__file__).parent
# Hidden files, editors' backups, bytecode, and the scenarios, which only a wheel holds in here.
_NOT_SOURCE = re.compile(r"[.#].*|.*~|__pycache__|bundled")


@cache
def versions() -> dict[str, str]:
    """The version of everything that can change a number, this package's own source included."""
    from importlib.metadata import version

    digest = hashlib.sha256()
    files = {path.relative_to(PACKAGE).as_posix(): path for path in _source_files(PACKAGE)}
    for name, path in sorted(files.items()):
        digest.update(f"\0{name}\0".encode() + path.read_bytes().replace(b"\r\n", b"\n"))
    libraries = {name: version(name) for name in ("numpy", "scipy", "numba", "simpy")}
    return {"lte_sim": __version__, "lte_sim_source": digest.hexdigest()[:16], **libraries}


def difference(theirs: dict[str, str], ours: dict[str, str]) -> str | None:
    """How a worker's versions differ from the study's, in words."""
    names = [name for name in ours if theirs.get(name) != ours[name]]
    parts = [f"its {name} is {theirs.get(name)}, not {ours[name]}" for name in names]
    return "; ".join(parts) or None


def source_has_changed() -> bool:
    """Whether the package was edited or upgraded under this process, which may now run a mix."""
    return _stamps(_SOURCE) != _STAMPS_AT_IMPORT


def _source_files(folder: Path) -> Iterable[Path]:
    for path in folder.iterdir():
        if not _NOT_SOURCE.fullmatch(path.name):
            yield from _source_files(path) if path.is_dir() else [path]


def _stamps(paths: Iterable[Path]) -> list[tuple[int, int]] | None:
    try:
        return [(status.st_mtime_ns, status.st_size) for status in map(os.stat, paths)]
    except OSError:
        return None


_SOURCE = list(_source_files(PACKAGE))
_STAMPS_AT_IMPORT = _stamps(_SOURCE)
