"""Markdown tables, and their place in the docs."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"
REFERENCE = Path(__file__).parents[1] / "tests" / "reference"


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
    text, found = re.subn(
        rf"<!-- {name} -->.*?<!-- end -->",
        lambda _: f"<!-- {name} -->\n\n{table}\n\n<!-- end -->",
        path.read_text(encoding="utf-8"),
        flags=re.DOTALL,
    )
    if not found:
        raise LookupError(f"{path} has no place for {name}")
    path.write_text(text, encoding="utf-8")
