"""The classes of service that a 5G QoS identifier (5QI) names: TS 23.501, table 5.7.4-1."""

from functools import cache
from typing import NamedTuple

from lte_sim.phy.standards import read_table

DEFAULT_LEVEL = 90  # That of 5QI 9, the default bearer.
_USUAL_RELIABILITY = 0.98  # A flow that is not delay-critical keeps its budget for this share.


class QosClass(NamedTuple):
    level: int  # Its priority level. A lower one is served first.
    radio_budget_ms: float  # The packet delay budget, less the core network's share.
    reliability: float  # The share of packets that are to be on time.


@cache
def qos_classes() -> dict[int, QosClass]:
    """Only in a delay-critical flow does the packet error rate count late packets."""
    classes = {}
    for row in read_table("five_qi"):
        is_critical = row["resource_type"] == "delay-critical GBR"
        classes[int(row["five_qi"])] = QosClass(
            level=int(row["priority"]),
            radio_budget_ms=float(row["delay_budget_ms"]) - float(row["core_delay_ms"]),
            reliability=1 - float(row["error_rate"]) if is_critical else _USUAL_RELIABILITY,
        )
    return classes
