"""Whether a study's runs fit in this machine's memory, and how many fit at once."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import psutil

from lte_sim.scenario.memory import PROGRAM_BYTES, MemoryNeed

_MARGIN = 1.3  # The estimate is less than this many times a run's true peak.
_OWN_CGROUPS, _CGROUP_ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


class _Unused(NamedTuple):
    """The bytes that a control group has left."""

    memory: float
    with_swap: float


def shortage(need: MemoryNeed, margin: float = _MARGIN) -> str | None:
    """What to cut, if the need is over `margin` times all that this process could have."""
    resident = psutil.Process().memory_info().rss
    machine = psutil.virtual_memory().total + psutil.swap_memory().total
    limit = min([machine, *(group.with_swap + resident for group in _control_groups())])
    arrays = need.total - PROGRAM_BYTES
    available = min(margin * limit - PROGRAM_BYTES, margin * _unused_address_space())
    if arrays <= available:
        return None
    limit = min(limit, PROGRAM_BYTES + _unused_address_space())
    users = int(need.users * (limit / _MARGIN - PROGRAM_BYTES) / arrays)
    largest = sorted(need.parts.items(), key=lambda part: -part[1])[:2]
    return (
        f"a run needs about {need.total / 1e9:.1f} GB of memory, and this process may have "
        f"{limit / 1e9:.1f} GB. Cut the users' count from {need.users} to about {max(users, 1)}, "
        f"or cut {' or '.join(f'the {size / 1e9:.1f} GB of {name}' for name, size in largest)}"
    )


def workers_that_fit(need: MemoryNeed) -> int:
    """In the memory that is free now, beside this process. It is at least 1."""
    free = min([psutil.virtual_memory().available, *(group.memory for group in _control_groups())])
    return max(int(free / (_MARGIN * need.total)), 1)


def _unused_address_space() -> float:
    """What `ulimit -v` and `-d` leave for a run's arrays.

    They count addresses, of which the libraries have taken far more than they keep in memory.
    """
    if not hasattr(psutil, "RLIMIT_AS"):
        return math.inf
    process = psutil.Process()
    used = process.memory_info()
    taken = {psutil.RLIMIT_AS: used.vms, psutil.RLIMIT_DATA: getattr(used, "data", 0)}
    limits = {kind: process.rlimit(kind)[0] for kind in taken}
    left = (limit - taken[kind] for kind, limit in limits.items() if limit != psutil.RLIM_INFINITY)
    return min(left, default=math.inf)


def _control_groups() -> Iterator[_Unused]:
    """This process's Linux control group and those above it, as in a container or SLURM job."""
    groups = _OWN_CGROUPS.read_text().splitlines() if _OWN_CGROUPS.exists() else []
    for _, controllers, path in (line.split(":", 2) for line in groups):
        if controllers and "memory" not in controllers.split(","):
            continue
        group = Path(path.lstrip("/"))
        for folder in (group, *group.parents):
            unused = _version_1 if controllers else _version_2
            yield unused(_CGROUP_ROOT / controllers / folder)


def _version_1(folder: Path) -> _Unused:
    cache = _file_cache(folder, "total_")
    memory = _left(folder, "memory.limit_in_bytes", "memory.usage_in_bytes") + cache
    both = _left(folder, "memory.memsw.limit_in_bytes", "memory.memsw.usage_in_bytes") + cache
    return _Unused(memory, min(both, memory + psutil.swap_memory().total))


def _version_2(folder: Path) -> _Unused:
    memory = _left(folder, "memory.max", "memory.current") + _file_cache(folder, "")
    swap = _left(folder, "memory.swap.max", "memory.swap.current")
    return _Unused(memory, memory + min(swap, psutil.swap_memory().total))


def _left(folder: Path, limit: str, use: str) -> float:
    """No file, or "max" in it, is no limit."""
    most, used = (_text(folder / name).strip() for name in (limit, use))
    return int(most) - int(used or 0) if most.isdecimal() else math.inf


def _file_cache(folder: Path, prefix: str) -> int:
    """It counts as used, but the system gives it up on demand."""
    counts = dict(line.split() for line in _text(folder / "memory.stat").splitlines())
    return sum(int(counts.get(f"{prefix}{kind}_file", 0)) for kind in ("active", "inactive"))


def _text(file: Path) -> str:
    try:
        return file.read_text()
    except OSError:
        return ""
