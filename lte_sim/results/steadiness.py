"""Whether a metric had settled, judged from its course through the measured window."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from lte_sim.arrays import Floats
from lte_sim.results.evidence import Evidence
from lte_sim.results.names import TOPICS, USER_PERCENTILES
from lte_sim.results.statistics.trend import trend

STEADY, DRIFTING, OVERLOADED = "", "drifting", "overloaded"
# For each series and shape. A metric has up to four series, and a report's metrics share them.
_FALSE_ALARM_RATE = 0.0005
# How far a series must end from its mean, as a share of that. With enough replications, any trifle
# is significant.
_LEAST_LAG = 0.01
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


def _series_behind(metric: str) -> tuple[Series, ...]:
    if metric in ("cell_throughput_bps", "spectral_efficiency"):
        return (_THROUGHPUT,)
    if metric in TOPICS["throughput"] or metric in USER_PERCENTILES:
        return _THROUGHPUT, _FAIRNESS
    if metric.endswith(("delay_s", "jitter_s", "file_throughput_bps")):
        return *_LINK, _misses, _delay
    if metric in TOPICS["packets"]:
        return *_LINK, _misses
    return _LINK


def state_of(metric: str, runs: Sequence[Evidence]) -> str:
    """`STEADY`, `DRIFTING` or `OVERLOADED`, for the replications of one policy at one point.

    A cell that changes by design is not expected to settle, though it can still be overloaded.
    """
    design = runs[0].design
    if metric in TOPICS["handover"] or design.timing.subwindow_edges.size <= _FEWEST_SUBWINDOWS:
        return STEADY
    queues = queue_state(runs)
    if queues == OVERLOADED:
        return OVERLOADED
    if design.changes_by_design:
        return STEADY
    series = ([of(run) for run in runs] for of in _series_behind(metric))
    return DRIFTING if queues == DRIFTING or any(map(_drifts, series)) else STEADY


def queue_state(runs: Sequence[Evidence]) -> str:
    """Queues that grow to the end are `OVERLOADED`, and those that level off were `DRIFTING`.

    They are judged over all runs, and in each alone, since one drop may have a user whom the cell
    cannot serve. A change of less than one packet for each user is no change.
    """
    backlogs = np.array([run.packets.backlog_bits for run in runs])
    least_bits = np.array([run.packets.one_each_bits for run in runs])
    tests = [(backlogs, least_bits.mean(), _FALSE_ALARM_RATE)]
    for backlog, least in zip(backlogs, least_bits, strict=True):
        tests.append((backlog[None], least, _FALSE_ALARM_RATE / len(runs)))
    line, state = np.arange(backlogs.shape[1], dtype=float), STEADY
    half = line.size // 2
    for backlog, least, false_alarm_rate in tests:
        if np.ptp(backlog.mean(axis=0)) <= least:
            continue
        lag, p_value = trend(backlog, line, accumulates=True)
        if p_value < false_alarm_rate and 2 * abs(lag) > least:
            # Steady growth would put half of the change in the second half of the window.
            if trend(backlog[:, half:], line[half:]).lag > lag / 4 > 0:
                return OVERLOADED
            state = DRIFTING
    return state


def _drifts(ratios: Sequence[Ratio]) -> bool:
    """Each subwindow weighs as much as its denominator, so that an empty one says nothing."""
    ratios = [ratio for ratio in ratios if ratio.denominator.any()]
    if not ratios:
        return False
    numerators, denominators = np.array(ratios).transpose(1, 0, 2)
    levels = numerators.sum(axis=1, keepdims=True) / denominators.sum(axis=1, keepdims=True)
    deviations = (numerators - levels * denominators) / denominators.mean(axis=1, keepdims=True)
    line = np.arange(deviations.shape[1], dtype=float)
    decays = (_SLOW_DECAY, _FAST_DECAY) if len(ratios) > 1 else (_SLOW_DECAY,)
    trends = (trend(deviations, shape) for shape in (line, *(np.exp(-line / t) for t in decays)))
    least = _LEAST_LAG * levels.mean()
    return any(p_value < _FALSE_ALARM_RATE and abs(lag) > least for lag, p_value in trends)
