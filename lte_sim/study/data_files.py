"""The data files that users' own code reads, so that runs on other data are never mixed.

Python's audit hook hears every file that Python opens. It does not hear one that a compiled library
opens by itself.
"""

import hashlib
import os
import site
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from types import FrameType
from typing import Any, NamedTuple

from lte_sim.support.plugins import MODULE_PREFIX

Digests = dict[str, str | None]  # By the name that the code used. None if there was no such file.


class _Opened(NamedTuple):
    read: Digests
    written: set[str]


_opened: ContextVar[_Opened | None] = ContextVar("opened", default=None)


@contextmanager
def watching() -> Iterator[Digests]:
    """Yields the files that plug-ins read meanwhile, without any that they also write."""
    _add_hook()
    opened = _Opened({}, set())
    token = _opened.set(opened)
    try:
        yield opened.read
    finally:
        _opened.reset(token)
        for name in opened.written:
            opened.read.pop(name, None)


def digest_of(name: str) -> str | None:
    if not Path(name).is_file():
        return None
    with Path(name).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@cache
def _add_hook() -> None:
    """Once, since a hook cannot be taken away again."""
    sys.addaudithook(_on_audit_event)


def _on_audit_event(event: str, arguments: tuple[Any, ...]) -> None:
    if event != "open" or (opened := _opened.get()) is None:
        return
    path, _, flags = arguments
    if isinstance(path, int) or not _is_for_a_plugin(sys._getframe(1)):
        return
    name = os.fsdecode(path)
    if flags & (os.O_WRONLY | os.O_CREAT):
        opened.written.add(name)
    elif name not in opened.read and not _is_installed(Path(name).absolute()):
        opened.read[name] = digest_of(name)


def _is_for_a_plugin(frame: FrameType | None) -> bool:
    """Whether the nearest caller that is not a library is a plug-in, and not this package."""
    while frame:
        module = str(frame.f_globals.get("__name__"))
        if module.startswith((MODULE_PREFIX, "lte_sim.")):
            return module.startswith(MODULE_PREFIX)
        frame = frame.f_back
    return False


def _is_installed(path: Path) -> bool:
    """Whether it is part of Python, of a library or of the system."""
    libraries = [*site.getsitepackages(), site.getusersitepackages()]
    folders = [Path(os.__file__).parent, *map(Path, [*libraries, "/proc", "/sys"])]
    return "__pycache__" in path.parts or any(path.is_relative_to(own) for own in folders)
