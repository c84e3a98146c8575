"""Sums each log interval, and streams the timeline and the solver's table to disk."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from lte_sim.allocation.request import Solution
from lte_sim.phy.messages.acknowledgement import Acknowledgements
from lte_sim.phy.messages.assignment import Assignment
from lte_sim.radio.links.base import COUNTERS
from lte_sim.results.metrics import Totals, rate_columns, ratio
from lte_sim.results.writer import Writer
from lte_sim.simulation.wiring.system import System
from lte_sim.station.schedulers.interface import CellView, Scheduler
from lte_sim.support.arrays import Flags, Floats, Integers, Records, float_record, read_only
from lte_sim.support.compiled import bind, kernel

_SHARES = ("weight", "subcarrier_share", "power_share")
_OWN_SUMS = ("delivered_bits", "cqi", *_SHARES)
_SUMS = (*_OWN_SUMS, *(COUNTERS.names or ()))
_LEVELS = ("average_bps", "present", "sinr_db")
_QUEUES = ("offered_bits", "dropped_bits", "queue_bits", "in_flight_bits")
_OPTIONAL = ("x_m", "y_m", "rsrp_dbm", "cell", "rate_price")
_ROW = {name: row for row, name in enumerate((*_SUMS, *_LEVELS, *_QUEUES, *_OPTIONAL))}
_FIRST_QUEUE_ROW = _ROW[_QUEUES[0]]
_SOLVER = float_record("solved", "multiplier", "iterations", "gap", "worst_gap")
_BUFFER_ROWS = 1 << 14


class StepLog(Protocol):
    """A table that is written after each step, such as the trace."""

    def add(self, grant: Any, acks: Acknowledgements) -> None: ...

    def flush(self) -> None: ...


class _StepSums(NamedTuple):
    """The sums that each step is added to, and what is read for them beside the grant."""

    users: Records
    solver: Records
    cqi: Floats  # Each user's newest wideband one.
    width: Floats  # Of each resource.


class _QueueBits(NamedTuple):
    """Each flow's. A user's row has the sums over its flows that have a queue."""

    user: Integers
    has_queue: Flags
    offered: Floats  # This and the next are emptied.
    dropped: Floats
    backlog: Floats
    in_flight: Floats


class _Interval(NamedTuple):
    """What an interval's row is taken from, in the order of `_ROW`."""

    sums: tuple[Floats, ...]  # Each is (users, fields), and is emptied.
    average_bps: Floats
    present: Flags
    queues: _QueueBits
    solver: Records


def _table(records: np.ndarray) -> Floats:
    """The same memory as (rows, fields)."""
    return records.view(np.float64).reshape(records.size, -1)


class _LoggedCell(NamedTuple):
    scheduler: Scheduler
    weights: Floats
    is_counted: Flags  # The users whose weights are logged.


def _logged_cell(scheduler: Scheduler, view: CellView) -> _LoggedCell:
    """A cell where nobody waits has equal weights for all users. A network logs none of those."""
    users = view.users
    weights = np.full(users.count, np.nan) if scheduler.weights is None else scheduler.weights
    is_counted = read_only(np.ones(users.count, bool))
    if users.cells.total > 1 and scheduler.weights is not None:
        is_counted = view.waiting
    return _LoggedCell(scheduler, weights, is_counted)


class Recorder:
    """Call `add` after each step and `close_interval` after an interval's last symbol."""

    def __init__(
        self, system: System, features: frozenset[str], step_logs: list[StepLog], writer: Writer
    ) -> None:
        self._system, self._features, self._writer = system, features, writer
        users, queues, self._step_logs = system.users, system.users.queues, step_logs
        sums, solver = np.zeros(users.count, float_record(*_OWN_SUMS)), np.zeros(1, _SOLVER)
        step = _StepSums(sums, solver, system.feedback.wideband_cqi, system.station.link.width)
        cells = map(_logged_cell, system.station.schedulers, system.station.views)
        self._first_cell, *self._other_cells = cells
        self._interval = _Interval(
            sums=tuple(map(_table, (sums, system.radio.counters))),
            average_bps=users.throughput.average_bps,
            present=users.present,
            queues=_QueueBits(
                user=queues.user,
                has_queue=queues.finite,
                offered=queues.offered,
                dropped=queues.dropped,
                backlog=queues.backlog,
                in_flight=queues.in_flight,
            ),
            solver=solver,
        )
        self._rows = np.zeros((max(_BUFFER_ROWS // users.count, 1), len(_ROW), users.count))
        self._solver_rows = np.zeros(len(self._rows), _SOLVER)
        self._add_step, self._add_cell = bind(_add_step, step), bind(_add_cell, step)
        self._close = bind(_close, self._interval, self._rows, self._solver_rows)
        self._written = self._filled = self._counted = 0
        self._totals: Floats = np.zeros((len(_SUMS), users.count))

    def add(self, grant: Any, acks: Acknowledgements) -> None:
        scheduler, weights, is_counted = self._first_cell
        self._add_step(grant.assignment, acks.decoded_bits, weights, is_counted, scheduler.solution)
        for scheduler, weights, is_counted in self._other_cells:
            self._add_cell(weights, is_counted, scheduler.solution)
        for log in self._step_logs:
            log.add(grant, acks)

    def end_warmup(self) -> None:
        """Leave everything so far out of the totals, even part of an interval."""
        self._totals = -np.hstack(self._interval.sums).T
        self._counted = self._filled

    def sums_since_warmup(self, names: Sequence[str]) -> Floats:
        """As (names, users), up to the step that was last added."""
        self._count_closed_rows()
        still_open = np.hstack(self._interval.sums).T
        return (self._totals + still_open)[[_ROW[name] for name in names]]

    def close_interval(self) -> None:
        environment, users = self._system.environment, self._system.users
        row = self._rows[self._filled]
        self._close(self._filled, environment.logged_sinr_db())
        if "places" in self._features:
            row[_ROW["x_m"]], row[_ROW["y_m"]] = environment.x_m, environment.y_m
            row[_ROW["rsrp_dbm"]] = environment.rsrp_dbm
        if "cells" in self._features:
            is_linked = users.present & users.cells.attached
            row[_ROW["cell"]] = np.where(is_linked, users.cells.serving, -1)
        if "guarantees" in self._features:
            row[_ROW["rate_price"]] = np.bincount(users.queues.user, self._system.accounts["price"])
        self._filled += 1
        if self._filled == len(self._rows):
            self._flush()

    def finish(self) -> Totals:
        """Write what is left, and return each user's sums since the warm-up."""
        if self._filled:
            self._flush()
        for log in self._step_logs:
            log.flush()
        return dict(zip(_SUMS, self._totals, strict=True))

    def _count_closed_rows(self) -> None:
        """Add to the totals those that are not in them yet."""
        self._totals += self._rows[self._counted : self._filled, : len(_SUMS)].sum(axis=0)
        self._counted = self._filled

    def _flush(self) -> None:
        rows, timing = self._rows[: self._filled], self._system.timing
        self._count_closed_rows()
        symbol = (self._written + np.arange(self._filled)) * timing.interval
        symbols = np.minimum(timing.interval, timing.duration - symbol)
        self._writer.write("timeline", self._timeline(rows, symbol, symbols))
        sums = self._solver_rows[: self._filled]
        gap = ratio(sums["gap"], sums["solved"])
        solver = {
            "symbol": symbol,
            "time_s": symbol * timing.symbol_s,
            "multiplier": ratio(sums["multiplier"], sums["solved"]),
            "iterations": ratio(sums["iterations"], sums["solved"]),
            "duality_gap": gap,
            "max_duality_gap": np.where(np.isnan(gap), np.nan, sums["worst_gap"]),
        }
        self._writer.write("solver", solver)
        self._written, self._filled, self._counted = self._written + self._filled, 0, 0

    def _timeline(self, rows: Floats, symbol: Integers, symbols: Integers) -> dict[str, Any]:
        timing, features, users = self._system.timing, self._features, rows.shape[2]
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
            **{name: logged[name] / (symbols // timing.step) for name in _SHARES},
            "present": logged["present"] > 0,
            "sinr_db": logged["sinr_db"],
            **rate_columns(logged, features),
        }
        if "cqi" in features:
            columns["cqi"] = np.where(columns["present"], logged["cqi"], np.nan) / (
                symbols // timing.step
            )
        if "places" in features:
            columns |= {name: logged[name] for name in ("x_m", "y_m", "rsrp_dbm")}
        if "cells" in features:
            columns["cell"] = logged["cell"].astype(np.int64)
        if "guarantees" in features:
            columns["rate_price"] = logged["rate_price"]
        if "queues" in features:
            queues = self._system.users.queues
            queued = np.tile(np.bincount(queues.user, queues.finite) > 0, len(rows))
            columns |= {name: np.where(queued, logged[name], np.nan) for name in _QUEUES}
        return columns


@kernel(allocates=False)
def _add_step(
    step: _StepSums,
    assignment: Assignment,
    decoded_bits: Floats,
    weights: Floats,
    is_counted: Flags,
    solution: Solution,
) -> None:
    """Add the grant, and the first cell too, which saves a call on every symbol."""
    _add_cell(step, weights, is_counted, solution)
    width, sums, band = step.width, step.users, step.width.sum()
    for m in range(sums.size):
        sums[m].delivered_bits += decoded_bits[m]
        sums[m].cqi += step.cqi[m]
    for cell in range(len(assignment.user)):
        user, power = assignment.user[cell], assignment.power[cell]
        share = spent = 0.0
        for k in range(user.size):
            share, spent = share + width[k], spent + width[k] * power[k]
            if k + 1 == user.size or user[k + 1] != user[k]:
                if user[k] >= 0:
                    sums[user[k]].subcarrier_share += share / band
                    sums[user[k]].power_share += spent / band
                share = spent = 0.0


@kernel(allocates=False)
def _add_cell(step: _StepSums, weights: Floats, is_counted: Flags, solution: Solution) -> None:
    for m in range(weights.size):
        if is_counted[m]:
            step.users[m].weight += weights[m]
    solver, (multiplier, iterations, gap) = step.solver[0], solution
    if iterations >= 0.0:
        solver.solved += 1.0
        solver.multiplier += multiplier
        solver.iterations += iterations
        solver.gap += gap
        solver.worst_gap = max(solver.worst_gap, gap)


@kernel(allocates=False)
def _close(
    interval: _Interval, rows: Floats, solver_rows: Records, number: int, sinr_db: Floats
) -> None:
    row = rows[number]
    for m in range(sinr_db.size):
        field = 0
        for sums in interval.sums:
            for i in range(sums.shape[1]):
                row[field, m], sums[m, i] = sums[m, i], 0.0
                field += 1
        row[field, m], row[field + 1, m] = interval.average_bps[m], interval.present[m]
        row[field + 2, m] = sinr_db[m]
        for field in range(_FIRST_QUEUE_ROW, _FIRST_QUEUE_ROW + len(_QUEUES)):
            row[field, m] = 0.0
    queues, queue_rows = interval.queues, row[_FIRST_QUEUE_ROW:]
    for f, m in enumerate(queues.user):
        if queues.has_queue[f]:
            levels = queues.offered[f], queues.dropped[f], queues.backlog[f], queues.in_flight[f]
            for field, bits in enumerate(levels):
                queue_rows[field, m] += bits
            queues.offered[f] = queues.dropped[f] = 0.0
    solver_rows[number] = solver = interval.solver[0]
    solver.solved = solver.multiplier = solver.iterations = solver.gap = solver.worst_gap = 0.0
