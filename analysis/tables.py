"""Markdown tables and figures, and their place in the docs."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from filelock import FileLock
from matplotlib.figure import Figure

ROOT = Path(__file__).parents[1]
DOCS, REFERENCE, BUILD = ROOT / "docs", ROOT / "tests" / "reference", ROOT / "build" / "docs"
written: set[str] = set()  # By this process, as "page.md#table" or "figure.png".


def markdown(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(markdown(headings, rows), end="\n\n", flush=True)


def publish(
    page: str, name: str, headings: Sequence[str], rows: Iterable[Sequence[object]]
) -> None:
    """Print a table, and put it between <!-- name --> and <!-- end --> on a page of the docs."""
    table, path = markdown(headings, rows), DOCS / page
    print(table, end="\n\n", flush=True)
    BUILD.mkdir(parents=True, exist_ok=True)
    with FileLock(BUILD / "pages.lock"):  # Jobs that run side by side may share a page.
        text, found = re.subn(
            rf"<!-- {name} -->.*?<!-- end -->",
            lambda _: f"<!-- {name} -->\n\n{table}\n\n<!-- end -->",
            path.read_text(encoding="utf-8"),
            flags=re.DOTALL,
        )
        if not found:
            raise LookupError(f"{path} has no place for {name}")
        path.write_text(text, encoding="utf-8")
    written.add(f"{page}#{name}")


def figure_path(name: str) -> Path:
    """Where to write a figure of the docs."""
    written.add(name)
    return DOCS / "figures" / name


def save(figure: Figure, name: str, dpi: int = 120, **options: Any) -> None:
    figure.savefig(figure_path(name), dpi=dpi, **options)
