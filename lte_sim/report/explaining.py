"""The report's figures that explain losses, and the short view of each point of a sweep."""

from collections.abc import Iterator
from functools import partial

from lte_sim import plots
from lte_sim.report.layout import Panel, Plan
from lte_sim.report.study_facts import first_settings, point_having, points
from lte_sim.results.parts import queued_flows, timed_flows
from lte_sim.results.reader import Results, point_text
from lte_sim.results.runs import column_names

_MOST_PANELS = 6
_ALL = "All replications, without the warm-up."


def explaining_plans(results: Results) -> Iterator[Plan]:
    if point := point_having(results, "breakdown"):
        caption = f"Each loss hangs from what the steps above it have left. {_ALL}"
        panels: list[Panel] = [partial(plots.throughput_breakdown, point)]
        plan = _plan(point, "throughput-breakdown", "Where the throughput went", caption, panels)
        yield plan._replace(height_in=_breakdown_height_in(point))
    point = point_having(results, "packets")
    if not point or "cause" not in column_names(point, "packets"):
        return
    bars = len(_policies(point)) * len(queued_flows(point))
    caption = f"Each packet that was late or lost has one cause. {_ALL}"
    panels = [partial(plots.miss_causes, point)]
    plan = _plan(point, "miss-causes", "Why packets missed", caption, panels)
    yield plan._replace(height_in=min(1.3 + 0.4 * bars, 14))
    if any(group.placed for group in first_settings(point).users):
        caption = (
            "Each mark is where a user was at the end of the log interval in which its packet "
            "missed. Grey shows where users went. The first replication, without the warm-up."
        )
        panels = [partial(plots.miss_map, point, policy=name) for name in _shown_policies(point)]
        yield _plan(point, "miss-map", "Where packets missed", caption + _cut(point), panels)


def block_plans(results: Results) -> Iterator[Plan]:
    if point := point_having(results, "blocks"):
        caption = "Who held each resource-block group (RBG) just after the warm-up. White is idle."
        names = _shown_policies(point)
        panels: list[Panel] = [partial(plots.resource_grid, point, policy=name) for name in names]
        yield _plan(point, "resource-grid", "The resource grid", caption + _cut(point), panels)
    point = point_having(results, "segments")
    if point and point.summary["counted_packets"].min() > 0:
        caption = "The first packet to miss after the warm-up, or else the slowest."
        names = _shown_policies(point)
        panels = [partial(plots.packet_timeline, point, policy=name) for name in names]
        yield _plan(point, "packet-timeline", "One packet's blocks", caption + _cut(point), panels)


def point_plans(results: Results) -> Iterator[Plan]:
    """The other sections show only the first point."""
    for number, own in enumerate(points(results) if results.sweep_keys else ()):
        point = results.select(own.labels)
        panels: list[Panel] = [partial(plots.cell_throughput, point)]
        has_account = column_names(point, "breakdown")
        panels.append(partial(plots.throughput_breakdown if has_account else plots.fairness, point))
        if point_having(point, "mean_delay_s"):
            flows: list[str | None] = [*timed_flows(point)[:_MOST_PANELS]]
            panels += [partial(plots.delay_tail, point, flow=flow) for flow in flows or [None]]
            if "cause" in column_names(point, "packets"):
                panels.append(partial(plots.miss_causes, point))
        caption = "For all the figures of this point, pass results.select(...) to write_report."
        plan = _plan(point, f"point-{number}", point_text(point), caption, panels)
        yield plan._replace(height_in=0.8 * _breakdown_height_in(point) * len(panels))


def _plan(point: Results, name: str, heading: str, caption: str, panels: list[Panel]) -> Plan:
    return Plan(name, heading, caption, panels, columns=1, point=point_text(point))


def _breakdown_height_in(point: Results) -> float:
    return min(max(1.0 + 1.1 * len(_policies(point)), 3.0), 14)


def _policies(point: Results) -> list[str]:
    return list(point.summary["policy"].unique())


def _shown_policies(point: Results) -> list[str]:
    return _policies(point)[:_MOST_PANELS]


def _cut(point: Results) -> str:
    return f" The first {_MOST_PANELS} policies." if len(_policies(point)) > _MOST_PANELS else ""
