"""What a Jupyter notebook shows: a summary as HTML, and a run's progress."""

import sys
import time
from collections.abc import Callable, Iterable, Sequence
from html import escape

_SECONDS_BETWEEN_UPDATES = 0.25


def table(rows: Iterable[Sequence[object]], headings: Sequence[str] = ()) -> str:
    head = "".join(f"<th>{escape(text)}</th>" for text in headings)
    body = ("".join(f"<td>{escape(str(cell))}</td>" for cell in row) for row in rows)
    return f"<table><tr>{head}</tr>" + "".join(f"<tr>{row}</tr>" for row in body) + "</table>"


def summary(title: str, tables: Iterable[str], notes: Iterable[str]) -> str:
    """The classes keep a notebook from reading two dollar signs in a name as mathematics."""
    paragraphs = "".join(f"<p>{escape(note)}</p>" for note in notes)
    parts = f"<p><b>{escape(title)}</b></p>{''.join(tables)}{paragraphs}"
    return f'<div class="tex2jax_ignore mathjax_ignore">{parts}</div>'


def progress() -> Callable[[float, int], None]:
    """Hears the runs done and asked for. Outside a notebook it does nothing."""
    ipython = sys.modules.get("IPython")
    if not (ipython and hasattr(ipython.get_ipython(), "kernel")):
        return lambda done, total: None
    shown = ipython.display.display({"text/plain": "Starting"}, raw=True, display_id=True)
    last = 0.0

    def update(done: float, total: int) -> None:
        nonlocal last
        if done == total or time.monotonic() > last + _SECONDS_BETWEEN_UPDATES:
            last, text = time.monotonic(), f"{int(done)} of {total} runs"
            bar = f'<progress value="{done:.3f}" max="{total}"></progress> {text}'
            shown.update({"text/plain": text, "text/html": bar}, raw=True)

    return update
