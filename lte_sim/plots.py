"""Each figure of the report, as `plot(results, ax=None, ...)`, which draws on an Axes.

A plot shows the first point of a sweep. Choose another with `results.select({key: value})`.
"""

from lte_sim.report.blocks import packet_timeline, resource_grid
from lte_sim.report.breakdown import throughput_breakdown
from lte_sim.report.comparisons import (
    error_rates,
    prediction_by_age,
    prediction_error,
    retransmissions,
    sweep,
    throughput_cdf,
    throughput_fairness,
)
from lte_sim.report.delays import delay_cdf, delay_tail
from lte_sim.report.each_user import queues, sinr, user_throughput, weights
from lte_sim.report.files import file_throughput
from lte_sim.report.handovers import handover_throughput
from lte_sim.report.maps import cell_map
from lte_sim.report.misses import miss_causes, miss_map
from lte_sim.report.over_time import cell_throughput, fairness, mcs, promised_rate, rank, rate_price
from lte_sim.report.traces import allocation_map, channel

__all__ = [
    "allocation_map",
    "cell_map",
    "cell_throughput",
    "channel",
    "delay_cdf",
    "delay_tail",
    "error_rates",
    "fairness",
    "file_throughput",
    "handover_throughput",
    "mcs",
    "miss_causes",
    "miss_map",
    "packet_timeline",
    "prediction_by_age",
    "prediction_error",
    "promised_rate",
    "queues",
    "rank",
    "rate_price",
    "resource_grid",
    "retransmissions",
    "sinr",
    "sweep",
    "throughput_breakdown",
    "throughput_cdf",
    "throughput_fairness",
    "user_throughput",
    "weights",
]
