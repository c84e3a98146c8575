"""The HTML report."""

import base64
import json
import os
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
import pandas as pd
import seaborn as sns

from lte_sim.report.figures import plans
from lte_sim.report.layout import COLUMN_LOOK, Plan, draw, draw_for_column
from lte_sim.report.opening.findings import findings
from lte_sim.report.opening.idealisations import idealisations
from lte_sim.report.opening.policies import describe_policies
from lte_sim.report.opening.setting import describe_setting
from lte_sim.report.study_facts import dropped_at_random, missing_rival, points
from lte_sim.results.folder import FIGURES, REPORT, write_atomically
from lte_sim.results.overview import (
    by_topic,
    comparison_tables,
    comparisons,
    result_warnings,
    shown_metrics,
    table_notes,
    throughput_percentiles,
)
from lte_sim.results.parts import part_title, shown_parts
from lte_sim.results.reader import Results, first_point, open_results, point_text
from lte_sim.results.runs import baseline_of
from lte_sim.support.errors import InputError

_MOST_ROWS, _MOST_COLUMNS = 500, 7


def write_report(results: Results | str | os.PathLike[str]) -> Path:
    """Write a self-contained report.html into a result folder, and its figures as PNG and PDF."""
    folder = results.folder if isinstance(results, Results) else Path(results)
    results = results if isinstance(results, Results) else open_results(folder)
    if results.summary.empty:
        raise InputError(f"no run in {folder} has finished")
    words = _words(results)
    source = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    template = jinja2.Template(source, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    look: Any = {**sns.axes_style("whitegrid"), "pdf.fonttype": 42, "text.usetex": False}
    look |= {"font.family": "DejaVu Sans", "grid.color": "0.9", "axes.titlesize": "medium"}
    look |= {"figure.constrained_layout.use": False, "figure.autolayout": False}
    look["axes.titley"] = 1.0  # Or else every draw measures each axis again, to place its title.
    try:
        (folder / FIGURES).mkdir(exist_ok=True)
        with matplotlib.rc_context(look):
            sections = {
                section: [(plan, _save(plan, folder)) for plan in figures]
                for section, figures in plans(results).items()
            }
        write_atomically(folder / REPORT, template.render(words, sections=sections))
    except OSError as error:
        raise InputError(f"cannot write the report in {folder}: {error.strerror}") from None
    return folder / REPORT


def _words(results: Results) -> dict[str, Any]:
    """All that the page says, but for its figures."""
    parts = [(part, comparisons(part, shown_metrics(part))) for part in shown_parts(results)]
    notes = [note for part, compared in parts for note in table_notes(part, compared)]
    every = points(results)
    baseline = baseline_of(results, None)
    first = first_point(results)
    labels = len(results.sweep_keys) + 1
    dropped = dropped_at_random(every[0].settings)
    return {
        "manifest": results.manifest,
        "scenario": json.dumps(results.manifest["scenario"], indent=1, ensure_ascii=False),
        "runs": len(results.summary),
        "setting": describe_setting(results, every),
        "policies": describe_policies(every),
        "findings": findings({part.flow: compared for part, compared in parts}, baseline),
        "idealisations": idealisations(every),
        "parts": [_tables(part, compared, labels) for part, compared in parts],
        "percentiles": throughput_percentiles(first) if dropped else None,
        "first_point": point_text(first),
        "labels": labels,
        "most_rows": _MOST_ROWS,
        "baseline": baseline,
        "note": " ".join(dict.fromkeys([*notes, missing_rival(results)])).strip(),
        "warnings": results.manifest["warnings"] + result_warnings(results),
    }


def _tables(part: Results, compared: Mapping[str, pd.DataFrame], labels: int) -> dict[str, Any]:
    means, differences = comparison_tables(part, compared)
    return {
        "title": part_title(part),
        "means": by_topic(means, labels, _MOST_COLUMNS),
        "differences": by_topic(differences, labels, _MOST_COLUMNS),
    }


def _save(plan: Plan, folder: Path) -> str:
    """Returns the PNG in base 64."""
    path = folder / FIGURES / f"lte-{plan.name}.png"
    draw(plan).savefig(path, dpi="figure")
    with matplotlib.rc_context(COLUMN_LOOK):
        figure = draw_for_column(plan)
        figure.savefig(path.with_suffix(".pdf"), dpi=300, metadata={"CreationDate": None})
    return base64.b64encode(path.read_bytes()).decode()
