"""Kernels' machine code on disk, in a folder named after the whole package and its libraries.

Numba's own cache looks only at a kernel's file, so it misses a change to a constant or a callee
elsewhere. It also trusts what it reads, and raises when it cannot write. Here each entry is one
file with a checksum, and any fault costs a compilation.
"""

import hashlib
import logging
import pickle
import shutil
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numba
from platformdirs import user_cache_path

from lte_sim.version import source_has_changed, versions

_FOLDERS_KEPT = 8
_NAME_LENGTH, _CHECKSUM_BYTES = 16, 32
_warned = False


class Key(NamedTuple):
    """All that sets one kernel's machine code apart, within one version of the package."""

    name: str
    place: tuple[str, str, int]  # Its module, qualified name and first line.
    captured: bytes  # The values in its closure, pickled.
    signature: Any
    processor: Any
    checked: bool


def load(key: Key, rebuild: Callable[[Any], Any]) -> Any:
    """What `rebuild` makes of the parts that were saved under this key, or None."""
    with suppress(Exception):  # Whatever went wrong, compiling replaces the entry.
        content = _path(key).read_bytes()
        checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if checksum == _checksum(payload) and not source_has_changed():
            saved_key, parts = pickle.loads(payload)
            if saved_key == key:
                return rebuild(parts)
    return None


def save(key: Key, payload: bytes) -> None:
    """`payload` is the pickle of the key and the parts."""
    global _warned
    if source_has_changed():
        return
    try:
        _write(_path(key), _checksum(payload) + payload)
    except (OSError, RuntimeError) as error:  # The latter, if there is no home folder.
        if not _warned:
            _warned = True
            logging.getLogger(__name__).warning(
                "compiled code cannot be saved, so the next start will be slow too: %s. "
                "Set NUMBA_CACHE_DIR to a folder with room",
                error,
            )


def _path(key: Key) -> Path:
    return _folder() / f"{key.name.strip('<>')}-{_name(key)}"


@cache
def _folder() -> Path:
    """This version's folder. Those that have gone longest without use make way for it."""
    chosen = numba.config.CACHE_DIR
    root = Path(chosen, "lte-sim") if chosen else user_cache_path("lte-sim")
    folder = root / _name((versions(), sys.version))
    with suppress(OSError):
        others = [path for path in root.glob("[0-9a-f]" * _NAME_LENGTH) if path != folder]
        others.sort(key=lambda path: path.stat().st_mtime, reverse=True)
        for unused in others[_FOLDERS_KEPT - 1 :]:
            shutil.rmtree(unused, ignore_errors=True)
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        folder.touch()
    return folder


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)  # Another version may have just removed it.
    draft = path.with_name(f".{uuid.uuid4().hex}")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _checksum(content: bytes) -> bytes:
    return hashlib.sha256(content).digest()


def _name(key: object) -> str:
    return _checksum(repr(key).encode()).hex()[:_NAME_LENGTH]
