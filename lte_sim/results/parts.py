"""The parts that a study is shown in: all its users together, and then each class of flows.

Flows are shown apart if a user has several, or if several classes have queues. A figure that pooled
a 10 ms flow with a 100 ms one would hide the first.
"""

import math
from typing import TypeVar

from lte_sim.results.runs import Runs, read_batches

AnyRuns = TypeVar("AnyRuns", bound=Runs)


def separate_flows(results: Runs) -> dict[str, float]:
    """The classes to show apart, each with its deadline or NaN. The shortest deadline is first."""
    if results.flow is not None:
        return {}
    deadlines_s: dict[str, float] = {}
    has_several = has_several_queues = False
    for by_flow in results.flow_rows():
        rows = [row for row in by_flow.values() if not row["pools_deadlines"]]
        queued = [row for row in rows if row.get("counted_packets") or row.get("pending_packets")]
        has_several |= len(rows) > 1
        has_several_queues |= len(queued) > 1
        deadlines_s |= {row["flow"]: row["deadline_s"] for row in rows}
    if not (has_several_queues or (has_several and _any_user_has_several(results))):
        return {}
    return dict(sorted(deadlines_s.items(), key=lambda item: _or_infinite(item[1])))


def queued_flows(results: Runs) -> list[str]:
    """The classes that have counted packets, with each deadline apart."""
    rows = (row for by_flow in results.flow_rows() for row in by_flow.values())
    own = (row for row in rows if row.get("counted_packets") and not row["pools_deadlines"])
    return list(dict.fromkeys(row["flow"] for row in own))


def timed_flows(results: Runs) -> list[str]:
    """The classes that are shown apart and have a deadline."""
    return [flow for flow, due_s in separate_flows(results).items() if not math.isnan(due_s)]


def shown_parts(results: AnyRuns) -> list[AnyRuns]:
    return [results, *map(results.of_flow, separate_flows(results))]


def part_title(part: Runs) -> str:
    """Nothing for all flows together."""
    return "" if part.flow is None else f"Flow {part.flow}"


def _any_user_has_several(results: Runs) -> bool:
    runs = read_batches(results, "flows", ["user"])
    return any(len(run["user"].unique()) < run.num_rows for run in runs)


def _or_infinite(deadline_s: float) -> float:
    return math.inf if math.isnan(deadline_s) else deadline_s
