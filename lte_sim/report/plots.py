"""Each figure of the report, as `plot(results, ax=None, ...)`, which draws on an Axes.

A plot shows the first point of a sweep. Choose another with `results.select({key: value})`.
"""

from lte_sim.report.comparisons import (
    delay_cdf,
    error_rates,
    retransmissions,
    sweep,
    throughput_cdf,
    throughput_fairness,
)
from lte_sim.report.maps import allocation_map, cell_map, channel
from lte_sim.report.over_time import (
    cell_throughput,
    fairness,
    mcs,
    queues,
    sinr,
    user_throughput,
    weights,
)

__all__ = [
    "allocation_map",
    "cell_map",
    "cell_throughput",
    "channel",
    "delay_cdf",
    "error_rates",
    "fairness",
    "mcs",
    "queues",
    "retransmissions",
    "sinr",
    "sweep",
    "throughput_cdf",
    "throughput_fairness",
    "user_throughput",
    "weights",
]
