"""The progress bar, and the summary in the terminal."""

import math
import sys
import textwrap
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import pandas as pd
from rich import box, progress
from rich.console import Console
from rich.table import Table
from rich.text import Text

from lte_sim.report.study_facts import (
    caveats,
    cell_count,
    dropped_at_random,
    first_settings,
    missing_rival,
)
from lte_sim.results.names import METRICS
from lte_sim.results.overview import (
    answering_metrics,
    by_topic,
    comparison_tables,
    comparisons,
    result_warnings,
    shown_metrics,
    table_notes,
    throughput_percentiles,
)
from lte_sim.results.parts import part_title, shown_parts
from lte_sim.results.reader import Results, first_point, point_text
from lte_sim.results.runs import baseline_of
from lte_sim.study.max_load import Answer
from lte_sim.study.probing import Question

_HEADINGS = {display.heading for display in METRICS.values()}
_MOST_ROWS = 60
_MOST_COLUMNS = 6
_FILE_WIDTH = 120
_LOG_EVERY_S = 10.0


@contextmanager
def progress_bar() -> Iterator[Callable[[float, int], None]]:
    """A bar on a terminal, and a line now and then in a log file."""
    console = Console(stderr=True)
    next_line = 0.0
    bar = progress.Progress(
        progress.SpinnerColumn(),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        "runs",
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
        console=console,
        redirect_stdout=False,
        refresh_per_second=4,
    )
    task = bar.add_task("", total=None)

    def update(done: float, total: int) -> None:
        nonlocal next_line
        if console.is_terminal:
            bar.start()
            bar.update(task, completed=done, total=total)
        elif time.monotonic() > next_line or (done == total and isinstance(done, int)):
            next_line = time.monotonic() + _LOG_EVERY_S
            print(f"{int(done)}/{total} runs ({done / total:.0%})", file=sys.stderr)

    try:
        yield update
    except KeyboardInterrupt:
        console.print("Interrupted. Finished runs are kept, and the same command does the rest.")
        raise
    finally:
        if bar.live.is_started:
            bar.stop()


def show_results(results: Results, everything: bool = True) -> None:
    console = Console(highlight=False, markup=False, emoji=False)
    notes = [
        note for part in shown_parts(results) for note in _show_part(console, part, everything)
    ]
    lines = " ".join(dict.fromkeys(notes)), caveats(results), missing_rival(results)
    console.print("\n".join(filter(None, lines)), soft_wrap=True)
    for warning in result_warnings(results):
        print(f"warning: {warning}", file=sys.stderr)
    if everything:
        _show_users(console, results)
    else:
        console.print(
            "Add --all to see every metric, and each user.",
            soft_wrap=True,
        )


def _show_part(console: Console, part: Results, everything: bool) -> list[str]:
    """All flows together, or one class of them. Returns the notes that its tables need."""
    answers = answering_metrics(part)
    labels = len(part.sweep_keys) + 1
    metrics = [m for m in shown_metrics(part) if m != "spectral_efficiency"]
    compared = comparisons(part, metrics if everything else answers)
    means, differences = comparison_tables(part, compared)
    # The first answer stays, even where all agree on it.
    constant = [
        heading
        for heading in means.columns[labels:]
        if len(means) > 1
        and means[heading].nunique() == 1
        and heading != METRICS[answers[0]].heading
    ]
    same = "; ".join(f"{heading}: {means[heading].iloc[0]}" for heading in constant)
    versus = f"Paired difference from {baseline_of(part, None)}"
    for title, table in ((part_title(part) or "Policies", means), (versus, differences)):
        varying = table.drop(columns=constant, errors="ignore")
        for number, topic in enumerate(by_topic(varying, labels, _MOST_COLUMNS)):
            _print(console, "" if number else title, topic, labels)
    if same:
        console.print(f"The same for all: {same}.", soft_wrap=True)
    return table_notes(part, compared)


def _show_users(console: Console, results: Results) -> None:
    first = first_point(results)
    place = f" at {point_text(first)}" if results.sweep_keys else ""
    settings = first_settings(first)
    if dropped_at_random(settings):
        title = f"Percentiles of users' Mbit/s, over all replications{place}"
        _print(console, title, throughput_percentiles(first), 1)
    else:
        whole = "network" if cell_count(settings) > 1 else "cell"
        title = f"Each user's Mbit/s and share of the {whole}'s bits{place}"
        _print(console, title, _shares(first), 1)


def show_loads(question: Question, answer: Answer) -> None:
    def text(load: float) -> str:
        if math.isnan(load):
            return f"< {question.low:g}"
        return f"> {question.high:g}" if math.isinf(load) else f"{load:.4g}"

    labels = answer.table.iloc[:, :-3].astype(str)
    ends = answer.table.iloc[:, -3:].to_numpy()
    table = labels.assign(
        **{
            "Most load": [
                "unknown" if math.isnan(load) and high > question.low else text(load)
                for load, _, high in ends
            ],
            "95 % interval": [f"{text(low)} to {text(high)}" for _, low, high in ends],
        }
    )
    is_cap = question.at_most is not None
    limit = f"at most {question.at_most:g}" if is_cap else f"at least {question.at_least:g}"
    title = f"The largest {question.key} at which {question.metric} is {limit}"
    if answer.flows:
        title += f", for {' and for '.join(answer.flows)}"
    _print(Console(highlight=False, markup=False, emoji=False), title, table, labels.shape[1])
    for doubt in answer.doubts:
        print(f"warning: {doubt}", file=sys.stderr)


def _shares(results: Results) -> pd.DataFrame:
    columns = ["throughput_bps", "throughput_share"]
    means = results.users.groupby(["policy", "user"], sort=False)[columns].mean()
    cells = [f"{rate / 1e6:.3f} {share:6.1%}" for rate, share in means.to_numpy()]
    table = pd.Series(cells, means.index).unstack("policy", sort=False)
    table.insert(0, "user", table.index.astype(str), allow_duplicates=True)
    return table


def _print(console: Console, title: str, frame: pd.DataFrame, labels: int) -> None:
    """A table too wide for the terminal continues below, with its first `labels` columns again."""
    console.print(Text(f"\n{title}" if title else "", style="bold"), soft_wrap=True)
    shown = frame.head(_MOST_ROWS)
    unsqueezed = Console(width=10_000)
    width_limit = console.width if console.is_terminal else _FILE_WIDTH
    start = labels
    while start < shown.shape[1]:
        for stop in range(min(shown.shape[1], start + 20), start, -1):
            table = _table(shown.iloc[:, [*range(labels), *range(start, stop)]], labels)
            if unsqueezed.measure(table).maximum <= width_limit:
                break
        if start > labels:
            unsqueezed.print()
        unsqueezed.print(table)
        start = stop
    if len(frame) > len(shown):
        console.print(f"... and {len(frame) - len(shown)} more rows; see the result folder.")


def _table(frame: pd.DataFrame, labels: int) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for i, heading in enumerate(frame.columns):
        wrapped = textwrap.fill(heading, 15) if heading in _HEADINGS else heading
        table.add_column(Text(wrapped), justify="left" if i < labels else "right")
    for row in frame.itertuples(index=False):
        table.add_row(*map(Text, row))
    return table
