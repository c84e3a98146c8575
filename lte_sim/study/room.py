"""Whether a study's runs fit in this machine's memory, and how many fit at once."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from lte_sim.scenario.memory import PROGRAM_BYTES, Need

_MARGIN = 1.3  # The estimate is less than this many times a run's true peak.
_OWN_CGROUPS, _CGROUP_ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def shortage(need: Need, margin: float = _MARGIN) -> str | None:
    """What to cut, if the need is over `margin` times all that this process could ever have."""
    swap = psutil.swap_memory().total
    limit = min([psutil.virtual_memory().total, *_cgroup_limits()]) + swap
    if hasattr(psutil, "RLIMIT_AS"):
        limits = (
            psutil.Process().rlimit(kind)[0] for kind in (psutil.RLIMIT_AS, psutil.RLIMIT_DATA)
        )
        limit = min([limit, *(own for own in limits if own != psutil.RLIM_INFINITY)])
    if need.total <= margin * limit:
        return None
    users = int(need.users * (limit / _MARGIN - PROGRAM_BYTES) / (need.total - PROGRAM_BYTES))
    largest = sorted(need.parts.items(), key=lambda part: -part[1])[:2]
    return (
        f"a run needs about {need.total / 1e9:.1f} GB of memory, and this process may have "
        f"{limit / 1e9:.1f} GB. Cut the users' count from {need.users} to about {max(users, 1)}, "
        f"or cut {' or '.join(f'the {size / 1e9:.1f} GB of {name}' for name, size in largest)}"
    )


def workers_that_fit(need: Need) -> int:
    """In the memory that is free now, beside this process. It is at least 1."""
    own = psutil.Process().memory_info().rss
    free = min([psutil.virtual_memory().available, *(limit - own for limit in _cgroup_limits())])
    return max(int(free / (_MARGIN * need.total)), 1)


def _cgroup_limits() -> Iterator[int]:
    """Of this process's Linux control group and those above it, as in a container or SLURM job."""
    groups = _OWN_CGROUPS.read_text().splitlines() if _OWN_CGROUPS.exists() else []
    for _, controllers, path in (line.split(":", 2) for line in groups):
        file = "memory.limit_in_bytes" if controllers else "memory.max"  # Version 1, or 2.
        group = Path(path.lstrip("/"))
        for folder in (group, *group.parents):
            with suppress(OSError, ValueError):  # No file, or "max", is no limit.
                yield int((_CGROUP_ROOT / controllers / folder / file).read_text())
