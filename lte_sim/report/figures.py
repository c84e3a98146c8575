"""Which figures a study gets, and how their panels are laid out."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lte_sim.report import plots, style
from lte_sim.results.names import shown_metrics
from lte_sim.results.reader import Results, column_names, first_point, point_text, read_batches

Panel = Callable[[Axes], Any]
_MOST_PANELS, _MOST_SLICES, _WIDTH_IN = 12, 4, 10.0
_FIRST = "The first replication. Grey marks any warm-up."
_ALL = "All replications, without the warm-up."


class Plan(NamedTuple):
    name: str
    heading: str
    caption: str
    panels: Sequence[Panel]
    columns: int = 2
    same_scale: bool = False
    point: str = ""  # Of the sweep. It is on the figure, which may be seen without its caption.


def draw(plan: Plan) -> Figure:
    """Panels with equal legends share the last one on the first row."""
    columns = min(plan.columns, len(plan.panels))
    rows = -(-len(plan.panels) // columns)
    height = 3.6 if len(plan.panels) == 1 else 2.7 * rows + 0.3
    figure = Figure(figsize=(_WIDTH_IN, height), layout="constrained")
    grid = [figure.add_subplot(rows, columns, i + 1) for i in range(len(plan.panels))]
    for panel, ax in zip(plan.panels, grid, strict=True):
        panel(ax)
    shared = _legend_texts(grid[columns - 1])
    for ax in grid:
        if ax is not grid[columns - 1] and (box := ax.get_legend()) and _legend_texts(ax) == shared:
            box.remove()
    if plan.point:
        figure.suptitle(style.fit(plan.point, 120), fontsize="small", parse_math=False)
    if plan.same_scale:
        _share_scale(grid)
    return figure


def _legend_texts(ax: Axes) -> list[str]:
    box = ax.get_legend()
    return [text.get_text() for text in box.get_texts()] if box else []


def _share_scale(grid: list[Axes]) -> None:
    meshes = [mesh for ax in grid for mesh in ax.collections]
    top = max([mesh.get_clim()[1] for mesh in meshes] or [ax.get_ylim()[1] for ax in grid])
    for mesh in meshes:
        mesh.set_clim(0, top)
    for ax in [] if meshes else grid:
        ax.set_ylim(0, top)


def plans(results: Results) -> Iterator[Plan]:
    for number, key in enumerate(results.sweep_keys):
        yield _sweep_plan(results, number, key)
    point, logged = first_point(results), column_names(results, "timeline")
    yield _one(point, plots.cell_throughput, "Cell throughput over time", _FIRST)
    yield _each(point, plots.user_throughput, "Each user's throughput over time")
    yield _each(point, plots.weights, "Weights over time")
    yield _one(point, plots.fairness, "Fairness over time", _FIRST)
    yield _one(point, plots.throughput_fairness, "Throughput against fairness", _ALL)
    yield _one(point, plots.throughput_cdf, "Distribution of user throughput", _ALL)
    if rated := _having(results, "mcs"):
        yield _one(rated, plots.mcs, "Rates over time", _FIRST)
        yield _one(rated, plots.error_rates, "Predicted and achieved errors", _ALL)
    if harq := _having(results, "block_drop_rate"):
        yield _one(harq, plots.retransmissions, "Retransmissions and drops", _ALL)
    if "x_m" in logged:
        yield _one(point, plots.cell_map, "The cell", "Up to 20 replications.")
    if "x_m" in logged or results.manifest["inputs"].keys() & _snr_files(results):
        yield _one(point, plots.sinr, "Mean SINR over time", "The first replication.")
    if queued := _having(results, "mean_delay_s"):
        batches = read_batches(queued, "packets", ["traffic"])
        kinds = sorted(
            {kind for batch in batches for kind in batch["traffic"].unique().to_pylist()}
        )
        panels = [partial(plots.delay_cdf, queued, traffic=kind) for kind in kinds]
        caption = f"{_ALL} Drops keep a curve below 1. Unfinished packets are left out."
        plan = _one(queued, plots.delay_cdf, "Distribution of packet delay", caption)
        yield plan._replace(panels=panels)
        yield _each(queued, plots.queues, "Queues over time")
    if column_names(results, "trace"):
        traced = first_point(results, "trace")
        yield _each(traced, plots.channel, "True and predicted channel", same_scale=False)
        yield _each(traced, plots.allocation_map, "Allocation map", same_scale=False)


def _snr_files(results: Results) -> set[str]:
    scenario = results.manifest["scenario"]
    swept = [v for key, values in scenario["sweep"].items() if "snr_file" in key for v in values]
    return {group.get("snr_file") for group in scenario["users"]} | set(swept)


def _having(results: Results, metric: str) -> Results | None:
    known = metric in results.summary and results.summary[metric].notna().any()
    return first_point(results, metric) if known else None


def _one(point: Results, plot: Callable[..., Axes], heading: str, caption: str) -> Plan:
    name = plot.__name__.replace("_", "-")
    return Plan(name, heading, caption, [partial(plot, point)], point=point_text(point))


def _each(point: Results, plot: Callable[..., Axes], heading: str, same_scale: bool = True) -> Plan:
    policies = list(point.summary["policy"].unique())
    caption = "The first replication."
    caption += f" The first {_MOST_PANELS} policies." * (len(policies) > _MOST_PANELS)
    panels = [partial(plot, point, policy=policy) for policy in policies[:_MOST_PANELS]]
    return _one(point, plot, heading, caption)._replace(panels=panels, same_scale=same_scale)


def _sweep_plan(results: Results, number: int, key: str) -> Plan:
    """A row of panels for each metric, with a column for each setting of the other keys."""
    others = [other for other in results.sweep_keys if other != key]
    slices = results.summary[others].drop_duplicates().to_dict("records") if others else [{}]
    caption = f"{_ALL} Bars are 95 % intervals, if there is more than one replication."
    if len(slices) > _MOST_SLICES:
        caption += f" The first {_MOST_SLICES} of {len(slices)} settings of the other keys."

    def panel(metric: str, held: dict[str, Any], ax: Axes) -> None:
        plots.sweep(results.select(held), ax, metric=metric, key=key)
        text = "\n".join(style.fit(f"{other} = {value}") for other, value in held.items())
        ax.set_title(text, parse_math=False, loc="left", fontsize="small")

    shown = slices[:_MOST_SLICES]
    panels = [
        partial(panel, m, held) for m in shown_metrics(list(results.summary)) for held in shown
    ]
    return Plan(f"sweep-{number}", f"Against {key}", caption, panels, max(len(shown), 2))
