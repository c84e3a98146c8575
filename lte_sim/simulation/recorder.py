"""Sums each log interval, and streams the timeline and the solver's table to disk."""

from typing import Any

import numpy as np

from lte_sim.arrays import Floats, Integers
from lte_sim.compiled import inline
from lte_sim.link import COUNTERS
from lte_sim.results.metrics import Totals, rate_columns, ratio
from lte_sim.results.writer import RunWriter
from lte_sim.scenario.timing import Timing
from lte_sim.scheduling.state import Solution, State

_SUMS = ("delivered_bits", "weight", "subcarrier_share", "power_share", *COUNTERS)
_BITS, _WEIGHT, _BAND, _POWER = range(4)
_ALL_SUMS = (*_SUMS, "offered_bits", "dropped_bits")
_LEVELS = ("average_bps", "present", "x_m", "y_m", "sinr_db", "queue_bits", "in_flight_bits")
_ROW = {name: row for row, name in enumerate((*_ALL_SUMS, *_LEVELS))}
_BUFFER_ROWS = 1 << 16


class Recorder:
    """Call `add` after each step and `close_interval` after an interval's last symbol."""

    def __init__(
        self, state: State, timing: Timing, features: frozenset[str], writer: RunWriter
    ) -> None:
        users = state.weights.size
        self._state, self._timing, self._features, self._writer = state, timing, features, writer
        self._sums, self._solver = np.zeros((len(_SUMS), users)), np.zeros(5)
        self.counts = self._sums[_ROW[COUNTERS[0]] :]
        self._rows = np.zeros((max(_BUFFER_ROWS // users, 1), len(_ROW), users))
        self._solver_rows = np.zeros((len(self._rows), self._solver.size))
        self._written = self._filled = self._first_counted = 0
        self._totals = np.zeros((len(_ALL_SUMS), users))

    def add(self, user: Integers, power: Floats, solution: Solution) -> None:
        state = self._state
        bits, weights, width = state.delivered_bits, state.weights, state.band.width
        _add(bits, weights, user, power, width, *solution, self._sums, self._solver)

    def end_warmup(self) -> None:
        """Leave everything so far out of the totals, even part of an interval."""
        queues = self._state.queues
        self._totals = -np.vstack([self._sums, queues.offered, queues.dropped])
        self._first_counted = self._filled

    def close_interval(self, whereabouts: Floats) -> None:
        row, queues = self._rows[self._filled], self._state.queues
        row[: len(_SUMS)], self._solver_rows[self._filled] = self._sums, self._solver
        self._sums.fill(0.0)
        self._solver.fill(0.0)
        row[_ROW["average_bps"]], row[_ROW["present"]] = self._state.average_bps, queues.present
        row[_ROW["x_m"] : _ROW["sinr_db"] + 1] = whereabouts.T
        if queues.any_finite:
            row[_ROW["offered_bits"]], row[_ROW["dropped_bits"]] = queues.offered, queues.dropped
            row[_ROW["queue_bits"]], row[_ROW["in_flight_bits"]] = queues.backlog, queues.in_flight
            queues.offered[:] = queues.dropped[:] = 0.0
        self._filled += 1
        if self._filled == len(self._rows):
            self._flush()

    def finish(self) -> Totals:
        """Write what is left, and return each user's sums since the warm-up."""
        if self._filled:
            self._flush()
        return dict(zip(_ALL_SUMS, self._totals, strict=True))

    def _flush(self) -> None:
        rows, timing = self._rows[: self._filled], self._timing
        self._totals += rows[self._first_counted :, : len(_ALL_SUMS)].sum(axis=0)
        symbol = (self._written + np.arange(self._filled)) * timing.interval
        symbols = np.minimum(timing.interval, timing.duration - symbol)
        self._writer.write("timeline", self._timeline(rows, symbol, symbols))
        solved, multiplier, iterations, gap, worst = self._solver_rows[: self._filled].T
        solver = {
            "symbol": symbol,
            "time_s": symbol * timing.symbol_s,
            "multiplier": ratio(multiplier, solved),
            "iterations": ratio(iterations, solved),
            "duality_gap": ratio(gap, solved),
            "max_duality_gap": np.where(solved > 0, worst, np.nan),
        }
        self._writer.write("solver", solver)
        self._written, self._filled, self._first_counted = self._written + self._filled, 0, 0

    def _timeline(self, rows: Floats, symbol: Integers, symbols: Integers) -> dict[str, Any]:
        timing, features, users = self._timing, self._features, rows.shape[2]
        logged = {name: rows[:, row].ravel() for name, row in _ROW.items()}
        symbol, symbols = np.repeat(symbol, users), np.repeat(symbols, users)
        columns = {
            "symbol": symbol,
            "time_s": symbol * timing.symbol_s,
            "interval_s": symbols * timing.symbol_s,
            "user": np.tile(np.arange(users), len(rows)),
            "delivered_bits": logged["delivered_bits"],
            "throughput_bps": logged["delivered_bits"] / (symbols * timing.symbol_s),
            "average_bps": logged["average_bps"],
            **{name: logged[name] / (symbols // timing.step) for name in _SUMS[1:4]},
            "present": logged["present"] > 0,
            "sinr_db": logged["sinr_db"],
            **rate_columns(logged, features),
        }
        if "places" in features:
            columns |= {name: logged[name] for name in ("x_m", "y_m")}
        if "queues" in features:
            queued = np.tile(self._state.queues.finite, len(rows))
            names = "offered_bits", "dropped_bits", "queue_bits", "in_flight_bits"
            columns |= {name: np.where(queued, logged[name], np.nan) for name in names}
        return columns


@inline
def _add(
    bits: Floats,
    weights: Floats,
    user: Integers,
    power: Floats,
    width: Floats,
    multiplier: float,
    iterations: float,
    gap: float,
    sums: Floats,
    solver: Floats,
) -> None:
    for m in range(bits.size):
        sums[_BITS, m] += bits[m]
        sums[_WEIGHT, m] += weights[m]
    band, share, spent = width.sum(), 0.0, 0.0
    for k in range(user.size):
        share, spent = share + width[k], spent + width[k] * power[k]
        if k + 1 == user.size or user[k + 1] != user[k]:
            if user[k] >= 0:
                sums[_BAND, user[k]] += share / band
                sums[_POWER, user[k]] += spent / band
            share = spent = 0.0
    if iterations >= 0.0:
        solver[0] += 1.0
        solver[1] += multiplier
        solver[2] += iterations
        solver[3] += gap
        solver[4] = max(solver[4], gap)
