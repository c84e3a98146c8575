"""One command at a time in a result folder, on any file system."""

import logging
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLease, Timeout

from lte_sim.results.folder import LEASE, LOCK
from lte_sim.support.errors import InputError

_LEASE_S = 30.0


@contextmanager
def lock_folder(folder: Path) -> Iterator[Callable[[], bool]]:
    """Yields a test of whether the folder is still ours. A dead holder never keeps it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = _system_lock(folder) if _has_locks(folder) else _lease(folder)
    except Timeout:
        raise InputError(f"another command is writing to {folder}") from None
    except OSError as error:
        raise InputError(f"cannot write results to {folder}: {error.strerror}") from None
    try:
        yield lambda: getattr(lock, "compromise", None) is None
    finally:
        lock.release()


def _has_locks(folder: Path) -> bool:
    """Lustre, NFS and FUSE mounts can lack flock, and each refuses it with another error."""
    if sys.platform != "win32":
        import fcntl

        with tempfile.TemporaryFile(dir=folder) as probe:
            try:
                fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError:
                return False
    return True


def _system_lock(folder: Path) -> BaseFileLock:
    lock = FileLock(folder / LOCK)
    lock.acquire(timeout=0)
    return lock


def _lease(folder: Path) -> BaseFileLock:
    """A file that its holder keeps renewing. Only waiting shows whether one afar is alive."""
    lease = SoftFileLease(folder / LEASE, lease_duration=_LEASE_S)
    patience_s = 1.5 * _LEASE_S
    try:
        lease.acquire(timeout=_LEASE_S / 30)
    except Timeout:
        logging.getLogger(__name__).warning(
            "waiting up to %.0f s to see whether the command that locked %s has ended",
            patience_s,
            folder,
        )
        lease.acquire(timeout=patience_s)
    return lease
