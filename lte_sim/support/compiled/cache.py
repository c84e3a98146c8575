"""Kernels' machine code on disk, each entry named after the source and libraries that made it.

Numba's own cache looks only at a kernel's file, so it misses a change to a constant or a callee
elsewhere. It also trusts what it reads, and raises when it cannot write. Here each entry is one
file with a checksum, and any fault costs a compilation.
"""

import hashlib
import logging
import pickle
import re
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numba
from platformdirs import user_cache_path

from lte_sim.support.version import (
    PACKAGE,
    STAMPS_AT_IMPORT,
    content,
    digest,
    have_changed,
    versions,
)

_ENTRIES_KEPT = 3000
_NAME_LENGTH, _CHECKSUM_BYTES = 16, 32
_IMPORT = re.compile(r"^ *(?:from|import) (lte_sim[\w.]*)(?: import (\([^)]*|[\w, ]*))?", re.M)
_DATA = {file for file in STAMPS_AT_IMPORT if file.suffix != ".py"}
_FILES = {  # By the name of the module.
    ".".join(file.parts[len(PACKAGE.parts) - 1 :])[:-3].removesuffix(".__init__"): file
    for file in STAMPS_AT_IMPORT.keys() - _DATA
}
_warned = False


class Key(NamedTuple):
    """All that sets one kernel's machine code apart, within one version of the package."""

    name: str
    place: tuple[str, str, int]  # Its module, qualified name and first line.
    captured: bytes  # The values in its closure, pickled.
    signature: Any
    modules: tuple[str, ...]  # Its own, and those of the classes in its signature and closure.
    processor: Any
    options: tuple[str, ...]  # The compiler's that are on, such as its checks of bounds.


def load(key: Key, rebuild: Callable[[Any], Any]) -> Any:
    """What `rebuild` makes of the parts that were saved under this key, or None."""
    with suppress(Exception):  # Whatever went wrong, compiling replaces the entry.
        entry = (path := _path(key)).read_bytes()
        checksum, payload = entry[:_CHECKSUM_BYTES], entry[_CHECKSUM_BYTES:]
        if checksum == _checksum(payload) and not have_changed(dependencies(key.modules)):
            saved_key, parts = pickle.loads(payload)
            if saved_key == key:
                with suppress(OSError):
                    path.touch()  # Marks it as used, for `_evict_oldest`.
                return rebuild(parts)
    return None


def save(key: Key, payload: bytes) -> None:
    """`payload` is the pickle of the key and the parts. Code from other packages is not saved."""
    global _warned
    try:
        if _FILES.keys() >= set(key.modules) and not have_changed(dependencies(key.modules)):
            _write(_path(key), _checksum(payload) + payload)
    except (OSError, RuntimeError) as error:  # The latter, if there is no home folder.
        if not _warned:
            _warned = True
            logging.getLogger(__name__).warning(
                "compiled code cannot be saved, so the next start will be slow too: %s. "
                "Set NUMBA_CACHE_DIR to a folder with room",
                error,
            )


@cache
def dependencies(modules: tuple[str, ...]) -> set[Path]:
    """The files of these modules, of `compiled` and of all they import, and the data beside any."""
    found = {*modules, *(name for name in _FILES if name.startswith(__package__))}
    while new := set().union(*map(_imports, found)) - found:
        found |= new
    folders = {_FILES[name].parent for name in found}
    return {_FILES[name] for name in found} | {file for file in _DATA if file.parent in folders}


@cache
def _imports(module: str) -> set[str]:
    """In `from a import b`, b is a module or else a name in a. `ast` would slow every start."""
    return _FILES.keys() & {
        f"{source}.{name}" if f"{source}.{name}" in _FILES else source
        for source, names in _IMPORT.findall(content(_FILES[module]).decode())
        for name in re.findall(r"(\w+)(?: as \w+)?", names) or [""]
    }


def _path(key: Key) -> Path:
    chosen = numba.config.CACHE_DIR
    root = Path(chosen, "lte-sim") if chosen else user_cache_path("lte-sim")
    source = versions() | {"lte_sim_source": digest(dependencies(key.modules))}
    return root / "kernels" / f"{key.name.strip('<>')}-{_name((key, source, sys.version))}"


@cache
def _evict_oldest(root: Path) -> None:
    """Once in a process, remove the entries that have gone longest without use."""
    with suppress(OSError):
        entries = root.glob("*/*-" + "[0-9a-f]" * _NAME_LENGTH)
        for unused in sorted(entries, key=lambda path: path.stat().st_mtime)[:-_ENTRIES_KEPT]:
            unused.unlink(missing_ok=True)


def _write(path: Path, entry: bytes) -> None:
    _evict_oldest(path.parents[1])
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".draft-{_name(uuid.uuid4())}")
    try:
        draft.write_bytes(entry)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _checksum(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()


def _name(key: object) -> str:
    return _checksum(repr(key).encode()).hex()[:_NAME_LENGTH]
