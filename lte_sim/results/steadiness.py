"""Whether a metric had settled, judged from its course through the measured window."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from lte_sim.results.evidence import Backlog, Evidence
from lte_sim.results.names import TOPICS, USER_PERCENTILES
from lte_sim.results.statistics.trend import Memory, trend
from lte_sim.support.arrays import Floats

STEADY = ""
DRIFTING = "drifting"
OVERLOADED = "overloaded"
# For each series and shape. A metric has up to four series, and a report's metrics share them.
# A lone run shows less, and has no interval to lose.
_FALSE_ALARM_RATE, _LONE_RUNS_FALSE_ALARM_RATE = 0.002, 0.005
# How far a series must end from its mean, as a share of that. With enough replications, any trifle
# is significant.
_LEAST_LAG = 0.01
# The same for the link's series behind a throughput, which hardly moves near the best MCS.
_LEAST_LAG_BEHIND_THROUGHPUT = 0.1
# A drift is a straight line, or a transient that dies away with one of these time constants, in
# subwindows. The second is for several runs alone, since in one it looks like a single burst.
_SLOW_DECAY, _FAST_DECAY = 4.0, 1.0
_FEWEST_SUBWINDOWS = 8


class Ratio(NamedTuple):
    """A quantity in each subwindow of one run. Both are empty if the run did not log it."""

    numerator: Floats
    denominator: Floats


Series = Callable[[Evidence], Ratio]


def _logged(column: str, weight: str | None = None) -> Series:
    def series(run: Evidence) -> Ratio:
        values = np.nan_to_num(run.subwindows.get(column, np.zeros(0)))
        weights = run.subwindows[weight] if weight and values.size else np.ones(values.size)
        return Ratio(values * weights, weights)

    return series


def _misses(run: Evidence) -> Ratio:
    return Ratio(run.packets.missed, run.packets.decided)


def _delay(run: Evidence) -> Ratio:
    return Ratio(run.packets.total_delay_s, run.packets.received)


_THROUGHPUT, _FAIRNESS = _logged("cell_throughput_bps"), _logged("jain_index")
# Errors and misses are too rare to show a slow drift. The MCS that brings them about does show it.
_LINK = _logged("error_rate", "transmissions"), _logged("mcs", "transmissions")


def _series_behind(metric: str) -> dict[Series, float]:
    """The series whose drift unsettles a metric, each with the least lag that counts."""
    own: list[Series] = []
    link_lag = _LEAST_LAG
    if metric in TOPICS["throughput"] or metric in USER_PERCENTILES:
        is_total = metric in ("cell_throughput_bps", "spectral_efficiency")
        own = [_THROUGHPUT] if is_total else [_THROUGHPUT, _FAIRNESS]
        link_lag = _LEAST_LAG_BEHIND_THROUGHPUT
    elif metric.endswith(("delay_s", "jitter_s", "file_throughput_bps")):
        own = [_misses, _delay]
    elif metric in TOPICS["packets"]:
        own = [_misses]
    return dict.fromkeys(own, _LEAST_LAG) | dict.fromkeys(_LINK, link_lag)


def state_of(metric: str, runs: Sequence[Evidence]) -> str:
    """`STEADY`, `DRIFTING` or `OVERLOADED`, for the replications of one policy at one point.

    A cell that changes by design is not expected to settle, though it can still be overloaded.
    """
    design = runs[0].design
    if metric in TOPICS["handover"] or design.timing.subwindow_edges.size <= _FEWEST_SUBWINDOWS:
        return STEADY
    streams, files = zip(*(run.packets.backlogs for run in runs), strict=True)
    queues = {_queue_state(streams)}
    # Downloads may pile up for ever, beside flows whose misses are steady.
    if metric not in ("deadline_miss_rate", "satisfied_share") or design.has_timed_files:
        queues.add(_queue_state(files))
    if OVERLOADED in queues:
        return OVERLOADED
    if design.changes_by_design:
        return STEADY
    for series, least_lag in _series_behind(metric).items():
        # A busy queue has a long memory of its own.
        is_short = design.has_short_memory and series not in (_misses, _delay)
        memory = Memory.SHORT if is_short else Memory.UNKNOWN
        if _drifts(list(map(series, runs)), memory, least_lag):
            return DRIFTING
    return DRIFTING if DRIFTING in queues else STEADY


def _queue_state(runs: Sequence[Backlog]) -> str:
    """Queues that grow to the end are `OVERLOADED`, and those that level off were `DRIFTING`.

    They are judged over all runs, and in each alone, since one drop may have a user whom the cell
    cannot serve. A change of less than one packet for each user is no change.
    """
    backlogs = np.array([run.bits for run in runs])
    least_bits = np.array([run.one_each_bits for run in runs])
    tests = [(backlogs, least_bits.mean(), _FALSE_ALARM_RATE)]
    for backlog, least in zip(backlogs, least_bits, strict=True):
        tests.append((backlog[None], least, _FALSE_ALARM_RATE / len(runs)))
    line = np.arange(backlogs.shape[1], dtype=float)
    state = STEADY
    half = line.size // 2
    for backlog, least, false_alarm_rate in tests:
        if np.ptp(backlog.mean(axis=0)) <= least:
            continue
        lag, p_value = trend(backlog, line, Memory.ACCUMULATES)
        if p_value < false_alarm_rate and 2 * abs(lag) > least:
            # Steady growth would put half of the change in the second half of the window.
            if trend(backlog[:, half:], line[half:]).lag > lag / 4 > 0:
                return OVERLOADED
            state = DRIFTING
    return state


def _drifts(ratios: Sequence[Ratio], memory: Memory, least_lag: float) -> bool:
    """Each subwindow weighs as much as its denominator, so that an empty one says nothing."""
    ratios = [ratio for ratio in ratios if ratio.denominator.any()]
    if not ratios:
        return False
    numerators, denominators = np.array(ratios).transpose(1, 0, 2)
    levels = numerators.sum(axis=1, keepdims=True) / denominators.sum(axis=1, keepdims=True)
    deviations = (numerators - levels * denominators) / denominators.mean(axis=1, keepdims=True)
    line = np.arange(deviations.shape[1], dtype=float)
    decays = [_SLOW_DECAY, _FAST_DECAY]
    false_alarm_rate = _FALSE_ALARM_RATE
    if len(ratios) == 1:
        decays = [_SLOW_DECAY]
        false_alarm_rate = _LONE_RUNS_FALSE_ALARM_RATE
    shapes = line, *(np.exp(-line / decay) for decay in decays)
    trends = (trend(deviations, shape, memory) for shape in shapes)
    least = least_lag * levels.mean()
    return any(p_value < false_alarm_rate and abs(lag) > least for lag, p_value in trends)
