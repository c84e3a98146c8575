"""The scenarios that come with the package, and where a named scenario is."""

import os
from pathlib import Path
from typing import Any

from lte_sim.support.errors import InputError
from lte_sim.support.wording import did_you_mean


def bundled_scenarios() -> dict[str, Path]:
    """Paths by name. A wheel holds them inside the package, and a checkout beside it."""
    package = Path(__file__).parents[1]
    folder = package / "bundled" if (package / "bundled").is_dir() else package.parent / "scenarios"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def locate(source: Any, folder: Path = Path()) -> Path:
    """A file's path from this folder, or else a bundled scenario's."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a scenario is a path, a bundled name or a dict, not {source!r}")
    path = folder / source
    bundled = bundled_scenarios()
    if str(source) in bundled and not path.is_file():
        return bundled[str(source)]
    if not os.path.lexists(path):
        near = did_you_mean(path.stem, bundled)
        hint = f"did you mean {near}? " if near else ""
        raise InputError(f"{source}: no such file; {hint}Bundled scenarios: {', '.join(bundled)}")
    if (path / "manifest.json").is_file():
        raise InputError(f"{source} is a result folder; to repeat it, name its manifest.json")
    return path
