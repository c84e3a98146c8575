"""One look for each policy, and labels that show users' text as it was typed."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import seaborn as sns
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from lte_sim.report.study_facts import cell_count, first_settings
from lte_sim.results.reader import Results
from lte_sim.support.errors import InputError

_COLOURS = [sns.color_palette("colorblind")[i] for i in (0, 1, 2, 4, 7, 3, 9, 5, 8, 6)]
_NARROW_IN = 4.0
_MARKERS = "osD^vPX<>*"
_DASHES = ("-", "--", ":", "-.")


def look(results: Results, policy: str) -> dict[str, Any]:
    """Colour, marker and line style, by the policy's place in the scenario."""
    names = [entry["name"] for entry in results.manifest["scenario"]["policies"]]
    lap, place = divmod(names.index(policy), len(_COLOURS))
    marker = _MARKERS[(place + lap) % len(_MARKERS)]
    return {"color": _COLOURS[place], "marker": marker, "linestyle": _DASHES[lap % len(_DASHES)]}


def line_look(results: Results, policy: str, points: int = 2) -> dict[str, Any]:
    """Without markers, unless a single point would vanish."""
    return look(results, policy) | ({"marker": None} if points > 1 else {})


def each_policy(results: Results) -> Iterator[tuple[str, Results]]:
    for policy in results.summary["policy"].unique():
        yield policy, results.select({"policy": policy})


def axes(ax: Axes | None) -> Axes:
    if isinstance(ax, Axes):
        return ax
    if ax is not None:
        raise InputError(f"ax must be an Axes, not {ax!r}; give a plot's options by keyword")
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def fit(text: object, width: int = 28) -> str:
    return textwrap.fill(str(text), width, max_lines=4, break_on_hyphens=False)


def legend(ax: Axes, marks: Mapping[str, Artist], title: str = "") -> None:
    """Beside the plot, where it hides no data. In a narrow figure it is below."""
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "borderaxespad": 0}
    place["ncols"] = 1 + len(marks) // 13
    if ax.figure.bbox.width / ax.figure.dpi < _NARROW_IN:
        longest = max(len(line) for label in ["-", *marks] for line in fit(label).splitlines())
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 3.8}
        place |= {"ncols": max(44 // (longest + 6), 1), "columnspacing": 1}
    box = ax.legend(
        list(marks.values()),
        [fit(label) for label in marks],
        title=title,
        frameon=False,
        **place,
    )
    for text in box.get_texts():
        text.set_parse_math(False)


def title(ax: Axes, text: str) -> None:
    ax.set_title(fit(text, 42), parse_math=False, loc="left")


def name_rows(ax: Axes, policies: Sequence[str]) -> None:
    ax.set_yticks(range(len(policies)), [fit(name) for name in policies], parse_math=False)
    ax.set_ylim(len(policies) - 0.5, -0.5)
    ax.grid(False, axis="y")


def cell_throughput_label(results: Results) -> str:
    several = cell_count(first_settings(results)) > 1
    return "Throughput per cell (Mbit/s)" if several else "Cell throughput (Mbit/s)"


def shade_warmup(ax: Axes, results: Results) -> None:
    if warmup_s := first_settings(results).warmup_s:
        ax.axvspan(0, warmup_s, color="0.5", alpha=0.12, linewidth=0)
