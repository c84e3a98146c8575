"""What identifies the code that produced a result."""

import hashlib
from functools import cache
from pathlib import Path

__version__ = "0.2.0"


@cache
def versions() -> dict[str, str]:
    """The version of everything that can change a number, this package's own source included."""
    from importlib.metadata import version

    root = Path(__file__).parent
    digest = hashlib.sha256()
    for path in sorted([*root.rglob("*.py"), *root.glob("standards/*.csv")]):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    libraries = {name: version(name) for name in ("numpy", "scipy", "numba", "simpy")}
    return {"lte_sim": __version__, "lte_sim_source": digest.hexdigest()[:16], **libraries}
