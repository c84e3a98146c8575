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
from typing import Any, ClassVar

import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from platformdirs import user_cache_path

from lte_sim.version import source_has_changed, versions

_FOLDERS_KEPT = 8
_NAME_LENGTH, _CHECKSUM_BYTES = 16, 32


class KernelCache(NullCache):
    """One kernel's entries. Numba's dispatcher calls the two public methods."""

    _warned: ClassVar[bool] = False

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load_overload(self, sig: Any, target_context: Any) -> CompileResult | None:
        # Machine code needs Numba's allocator. Loading its whole compiler would take 0.3 s.
        rtsys.initialize(target_context)
        with suppress(Exception):  # Whatever went wrong, compiling replaces the entry.
            path, key = self._entry(sig, target_context.codegen())
            content = path.read_bytes()
            checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if checksum == _checksum(payload) and not source_has_changed():
                saved_key, parts = pickle.loads(payload)
                if saved_key == key:
                    return CompileResult._rebuild(target_context, *parts)
        return None

    def save_overload(self, sig: Any, cres: CompileResult) -> None:
        holds_addresses = cres.lifted or cres.library.has_dynamic_globals
        if holds_addresses or source_has_changed():
            return
        try:
            path, key = self._entry(sig, cres.codegen)
            payload = dumps((key, cres._reduce()))
            _write(path, _checksum(payload) + payload)
        except (OSError, RuntimeError) as error:  # The latter, if there is no home folder.
            if not KernelCache._warned:
                KernelCache._warned = True
                logging.getLogger(__name__).warning(
                    "compiled code cannot be saved, so the next start will be slow too: %s. "
                    "Set NUMBA_CACHE_DIR to a folder with room",
                    error,
                )

    def _entry(self, signature: Any, codegen: Any) -> tuple[Path, tuple[Any, ...]]:
        """The file for these argument types on this processor, and the key that it must hold."""
        function = self._function
        place = function.__module__, function.__qualname__, function.__code__.co_firstlineno
        captured = dumps([cell.cell_contents for cell in function.__closure__ or ()])
        key = place, _checksum(captured), signature, codegen.magic_tuple()
        return _folder() / f"{function.__name__.strip('<>')}-{_name(key)}", key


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
