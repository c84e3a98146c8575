"""The HTML report."""

import base64
import json
import os
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
import seaborn as sns

from lte_sim.errors import InputError
from lte_sim.report.figures import Plan, draw, plans
from lte_sim.report.study_facts import caveats
from lte_sim.results.folder import FIGURES, REPORT, write_atomically
from lte_sim.results.names import shown_metrics
from lte_sim.results.overview import comparison_tables, overconfidence, table_note
from lte_sim.results.reader import Results, baseline_of, open_results

_MOST_ROWS = 500


def write_report(results: Results | str | os.PathLike[str]) -> Path:
    """Write a self-contained report.html into a result folder, and its figures as PNG and PDF."""
    folder = results.folder if isinstance(results, Results) else Path(results)
    results = results if isinstance(results, Results) else open_results(folder)
    if results.summary.empty:
        raise InputError(f"no run in {folder} has finished")
    means, differences = comparison_tables(results, shown_metrics(list(results.summary)))
    source = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    template = jinja2.Template(source, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    look: Any = {**sns.axes_style("whitegrid"), "pdf.fonttype": 42, "text.usetex": False}
    look |= {"font.family": "DejaVu Sans", "grid.color": "0.9"}
    try:
        (folder / FIGURES).mkdir(exist_ok=True)
        with matplotlib.rc_context(look):
            figures = [(plan, _save(plan, folder)) for plan in plans(results)]
        page = template.render(
            manifest=results.manifest,
            scenario=json.dumps(results.manifest["scenario"], indent=1, ensure_ascii=False),
            runs=len(results.summary),
            means=means,
            differences=differences,
            labels=len(results.sweep_keys) + 1,
            most_rows=_MOST_ROWS,
            baseline=baseline_of(results, None),
            note=table_note(results),
            caveats=caveats(results),
            warnings=results.manifest["warnings"] + overconfidence(results),
            figures=figures,
        )
        write_atomically(folder / REPORT, page)
    except OSError as error:
        raise InputError(f"cannot write the report in {folder}: {error.strerror}") from None
    return folder / REPORT


def _save(plan: Plan, folder: Path) -> str:
    """Returns the PNG in base 64."""
    figure, path = draw(plan), folder / FIGURES / f"lte-{plan.name}.png"
    figure.savefig(path, dpi=130)
    figure.set_layout_engine("none")
    figure.savefig(path.with_suffix(".pdf"), dpi=200, metadata={"CreationDate": None})
    return base64.b64encode(path.read_bytes()).decode()
