"""The worked examples of the manual, run from its own pages."""

import contextlib
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

import lte_sim

from tables import DOCS, figure_path, publish

# A metric's heading, its unit in those of the summary, and its decimals.
COLUMNS = {
    "cell_throughput_bps": ("Cell throughput (Mbit/s)", 1e6, 2),
    "cell_edge_bps": ("5th-percentile user (Mbit/s)", 1e6, 2),
    "jain_index": ("Jain index", 1, 3),
    "log_utility": ("Sum of log rates", 1, 2),
    "error_rate": ("Error rate (%)", 0.01, 1),
    "prediction_nmse_db": ("Prediction error (dB)", 1, 1),
    "rank": ("Mean rank", 1, 2),
}


def follow(page: str, first: str, after: str) -> dict[str, Any]:
    """Run a page's blocks, from the heading `first` up to that `after`, in the working directory.

    Returns the names that its Python defines.
    """
    names: dict[str, Any] = {}
    text = (DOCS / page).read_text(encoding="utf-8")
    text = text[text.index(f"## {first}") : text.index(f"## {after}")]
    for language, code in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if file := re.match(r"(#|<!--) (\S+\.(py|toml|csv|gpx))\s", code):
            Path(file[2]).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(code, names)
        elif language == "sh":
            for line in code.splitlines():
                command = [sys.executable, "-m", "lte_sim", *shlex.split(line)[1:]]
                done = subprocess.run(command, capture_output=True, text=True)
                print(done.stdout, done.stderr)
                done.check_returncode()
    return names


def publish_comparison(name: str, results: lte_sim.Results, metrics: list[str]) -> None:
    """Each policy's means, and then its paired differences from round robin."""
    labels = [*results.sweep_keys, "policy"]
    means = results.compare()[labels]
    differences = means.assign(policy=means.policy + " minus round-robin")
    for metric in metrics:
        (heading, unit, decimals), table = COLUMNS[metric], results.compare(metric)
        table = table[["mean", "ci95", "difference", "difference_ci95"]] / unit
        means[heading] = [f"{m:.{decimals}f} ± {ci:.{decimals}f}" for m, ci, _, _ in table.values]
        differences[heading] = [
            f"{gap:+.{decimals}f} ± {ci:.{decimals}f}" + " *" * bool(abs(gap) > ci)
            for _, _, gap, ci in table.values
        ]
    whole = pd.concat([means, differences[means.policy != "round-robin"]])
    publish("tutorial.md", name, list(whole), whole.values)


def tutorial() -> None:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        follow("tutorial.md", "1.", "6.")
        fairness = ["cell_edge_bps", "jain_index", "log_utility"]
        link = ["error_rate", "prediction_nmse_db", "rank"]
        for name, metrics in (("cell", fairness), ("lte", link)):
            results = lte_sim.load(f"results/{name}")
            publish_comparison(name, results, ["cell_throughput_bps", *metrics])
        slices = {"policies.0.allocator": "round-robin", "policies.1.csi": "none"}
        print("With slices for round robin, and no CSI for pf:")
        print(lte_sim.run("lte.toml", overrides=slices).compare().to_string())


def drive() -> None:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        follow("tutorial.md", "6.", "7.")
        shutil.copy("drive.png", figure_path("drive.png"))


def demo() -> None:
    results = lte_sim.run("drive-by")
    lte_sim.write_report(results)
    shutil.copy(results.folder / "figures/lte-sinr.png", figure_path("demo.png"))
