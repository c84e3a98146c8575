"""The command line. Heavy modules are imported inside the commands, so that help is instant."""

import atexit
import gc
import logging
import os
import sys
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lte_sim.support.errors import InputError, RunError
from lte_sim.support.version import __version__

if TYPE_CHECKING:
    from lte_sim.scenario.scenario import Scenario

_MOST_FILES = 100

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="Start with: lte-sim run drive-by --report",
)
Source = Annotated[
    str,
    typer.Argument(
        metavar="SCENARIO", help="A TOML file, a bundled name, or a result folder's manifest.json."
    ),
]
Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change a key. users.speed_kph=30 sets every group, users.0.speed_kph=30 the first. "
        "With no value, the key goes back to its default.",
    ),
]
Policies = Annotated[
    list[str] | None, typer.Option(metavar="NAME", help="Run only this policy. May be repeated.")
]
Jobs = Annotated[
    int | None,
    typer.Option(metavar="N", help="Worker processes. Default: all cores, where that pays."),
]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Replace the results that the folder holds.")
]


@app.callback(invoke_without_command=True)
def _root(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Simulate an LTE downlink cell whose channel reports are stale on arrival.

    Exit status: 0 done, 1 a run failed, 2 bad input, 130 interrupted.
    """
    if version or context.invoked_subcommand is None:
        print(f"lte-sim {__version__}" if version else context.get_help())
        raise typer.Exit


@app.command()
def run(
    scenario: Source,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The result folder. Default: results/NAME.")
    ] = None,
    overrides: Overrides = None,
    policy: Policies = None,
    jobs: Jobs = None,
    cluster: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
    overwrite: Overwrite = False,
    with_report: Annotated[
        bool, typer.Option("--report", help="Write the HTML report afterwards.")
    ] = False,
    everything: Annotated[
        bool, typer.Option("--all", help="Show every metric, and each user.")
    ] = False,
    precision: Annotated[
        float | None,
        typer.Option(
            metavar="SHARE",
            help="Add replications until the first metric's interval is within this share of its "
            "mean, such as 0.05.",
        ),
    ] = None,
    max_replications: Annotated[
        int, typer.Option(metavar="N", help="The most that --precision may go to.")
    ] = 100,
) -> None:
    """Run a scenario, or carry on where it stopped.

    A scenario that names a .py file runs the code in that file.
    """
    checked = _scenario(scenario, overrides)
    _show_files(checked)
    from lte_sim.cli.display import progress_bar, show_results
    from lte_sim.results.reader import open_results
    from lte_sim.study.precision import Precision
    from lte_sim.study.runner import execute_to

    folder = out or Path("results", checked.name)
    aim = None if precision is None else Precision(precision, max_replications)
    with progress_bar() as progress:
        shortfall = execute_to(
            aim, checked, folder, policy, jobs, cluster, overwrite, progress, _tell
        )
    show_results(open_results(folder), everything)
    for warning in shortfall:
        _tell(f"warning: {warning}")
    print(f"\nResults: {folder}")
    if with_report:
        report(folder)


@app.command("max-load")
def max_load(
    scenario: Source,
    key: Annotated[str, typer.Argument(help="The load, such as users.count or users.rate_kbps.")],
    low: Annotated[float, typer.Argument(help="The least load to try.")],
    high: Annotated[float, typer.Argument(help="The most.")],
    metric: Annotated[str, typer.Option(help="A column of the summary.")] = "deadline_miss_rate",
    at_most: Annotated[float | None, typer.Option(help="Its limit; 0.01 is 1 %.")] = None,
    at_least: Annotated[float | None, typer.Option(help="Or its least value.")] = None,
    flow: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Judge these flows alone. Default: each deadline apart."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Default: results/NAME-max-load.")
    ] = None,
    overrides: Overrides = None,
    policy: Policies = None,
    jobs: Jobs = None,
    overwrite: Overwrite = False,
) -> None:
    """Find the most load at which a metric holds, or carry on where that search stopped."""
    checked = _scenario(scenario, overrides)
    from lte_sim.cli.display import progress_bar, show_loads
    from lte_sim.study.max_load import find_loads
    from lte_sim.study.probing import Question

    question = Question(key, low, high, metric, at_most, at_least, flow)
    folder = out or Path("results", f"{checked.name}-max-load")
    with progress_bar() as progress:
        answer = find_loads(checked, question, folder, policy, jobs, overwrite, progress)
    show_loads(question, answer)
    print(f"\nThe answer and its runs: {folder}")


@app.command()
def report(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A result folder.")]) -> None:
    """Write DIR/report.html, and its figures as PNG and PDF."""
    from lte_sim.report.page import write_report
    from lte_sim.results.reader import open_results

    results = open_results(folder)
    print(f"Report: {folder / write_report(results).name}")
    if not results.complete:
        print("warning: the study is incomplete; run it again to finish it", file=sys.stderr)


@app.command()
def explain(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A result folder.")],
    policy: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this policy. May be repeated.")
    ] = None,
    where: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE", help="Only this value of a swept key. May be repeated."),
    ] = None,
) -> None:
    """Print where the throughput went, and why packets missed."""
    from lte_sim.cli.explanation import explanation
    from lte_sim.results.reader import open_results

    results = open_results(folder)
    chosen = _assigned(where, "--where") | ({"policy": policy} if policy else {})
    print(*explanation(results.select(chosen)), sep="\n")
    if not results.complete:
        print("warning: the study is incomplete; run it again to finish it", file=sys.stderr)


@app.command()
def check(scenario: Source, overrides: Overrides = None) -> None:
    """Validate a scenario, and print what follows from it."""
    checked = _scenario(scenario, overrides)
    from lte_sim.scenario.memory import largest_need
    from lte_sim.study.room import shortage

    print(f"{scenario} is valid.")
    need = largest_need(checked)
    memory = {"Memory": f"about {need.total / 1e9:.2f} GB for each worker"}
    for name, value in (checked.describe() | memory).items():
        print(f"  {name:<20}{value}")
    _show_files(checked)
    if text := shortage(need, margin=1):
        print(f"warning: {text}", file=sys.stderr)


@app.command()
def scenarios(name: Annotated[str | None, typer.Argument(metavar="[NAME]")] = None) -> None:
    """List the bundled scenarios, or print one to start from."""
    from lte_sim.scenario.bundled import bundled_scenarios

    texts = {key: path.read_text(encoding="utf-8") for key, path in bundled_scenarios().items()}
    if name is None:
        for key, text in texts.items():
            print(f"{key:<20}{text.splitlines()[0].removeprefix('# ')}")
    elif name in texts:
        print(texts[name], end="")
    else:
        raise InputError(f"there is no bundled scenario {name!r}; choose from {', '.join(texts)}")


def _assigned(assignments: list[str] | None, option: str) -> dict[str, Any]:
    overrides: dict[str, Any] = {}
    for assignment in assignments or ():
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not (key and equals):
            raise InputError(f"{option} takes KEY=VALUE, not {assignment!r}")
        overrides.pop(key, None)
        try:
            overrides[key] = tomllib.loads(f"value = {text}")["value"] if text else None
        except (ValueError, RecursionError):
            overrides[key] = text
    return overrides


def _scenario(source: str, assignments: list[str] | None) -> "Scenario":
    from lte_sim.scenario.scenario import Scenario

    scenario = Scenario(source, _assigned(assignments, "--set"))
    for warning in scenario.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    return scenario


def _tell(text: str) -> None:
    print(text, file=sys.stderr)


def _show_files(scenario: "Scenario") -> None:
    for account in list(scenario.accounts)[:_MOST_FILES]:
        print(account, flush=True)
    if len(scenario.accounts) > _MOST_FILES:
        print(f"... and {len(scenario.accounts) - _MOST_FILES:,} more readings of files")


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # The libraries' many objects last to the end. Searching them for garbage slows a short run.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("warning: %(message)s"))
    logging.getLogger("lte_sim").addHandler(handler)
    try:
        app(prog_name="lte-sim")
    except (InputError, RunError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
