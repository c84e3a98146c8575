"""The scenarios that come with the package."""

from pathlib import Path


def bundled_scenarios() -> dict[str, Path]:
    """Paths by name. A wheel holds them inside the package, and a checkout beside it."""
    package = Path(__file__).parents[1]
    folder = package / "bundled" if (package / "bundled").is_dir() else package.parent / "scenarios"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}
