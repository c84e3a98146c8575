"""A learned forecast for antennas in a row.

Each antenna is first predicted from its own past. The front antenna was at the same place earlier,
so it is known by now how wrong the same prediction was there. A share of that correction is added.
The share is measured, so it is the antennas' correlation in what cannot be predicted, and is 0 if
they have none. A steady ray, which both predict well, has no say in it.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lte_sim.arrays import Complexes, Floats, Integers, Records
from lte_sim.compiled import bind, kernel
from lte_sim.csi.learned import spectrum
from lte_sim.csi.learned.forecast import LearnedForecast
from lte_sim.csi.learned.row import LENGTH, PERIOD, Row
from lte_sim.mimo.sinr import every_users_sinr
from lte_sim.modes.synthesis import spread_variances

_MOST_AGES, _KEPT = 64, 0.8
_SUMS = ("missed", "correction", "shared", "claimed", "claimed_correction")
_ANTENNA = np.dtype([(name, np.float64) for name in (*_SUMS, "share", "calibration")])


class _Filters(NamedTuple):
    """For some times. Each filter reads so many reports as the order, from a start of its own."""

    own: Complexes  # (users, modes, times, order)
    roots: Complexes  # Of its error, as (users, modes, times, times).
    variance: Floats  # (users, modes, times)
    # For the front antenna at each antenna's coming place: its estimate now, and its prediction
    # then. These have axes (users, receive, now or then) in front.
    front: Complexes
    starts: Integers
    known: Floats  # (users, receive, modes, times): the share of `variance` that is known by now.
    revisions: Integers


class RowForecast(LearnedForecast):
    def __init__(self, row: Row, window: Complexes, offsets: Sequence[int]) -> None:
        self._row, self._searches = row, 0
        self._antennas = np.zeros(row.lags.shape, _ANTENNA)
        self._antennas["calibration"] = 1.0
        super().__init__(row.learned, window, offsets)
        state = row.series, row.front, self._antennas
        self._predict = bind(_predict, *state)
        self._measure = bind(_measure, *state, row.learned.counts)
        self._fill_cnr, self._spread = bind(every_users_sinr), bind(spread_variances)

    def update(self, symbol: int) -> None:
        row, learned = self._row, self._learned
        if self._revision != learned.revision:
            self._follow_shapes()
        ages = (symbol - learned.newest_symbol + self._offsets) / learned.spacing
        if self._searches != row.searches:
            self._searches, ahead = row.searches, min(max(round(ages.mean()), 1), LENGTH // 8)
            self._measure(row.newest, ahead, self._filters((float(ahead),)), row.noise, row.outside)
        self._snr[:], filters = learned.snr, self._filters(tuple(ages))
        self._predict(row.newest, filters, self._modes, self._error_roots, self._variances)
        self._fill_cnr(self._modes, self._basis, self._snr, self._cnr)
        self._error_ratio[:] = self._spread(self._variances, self._basis, self._snr)

    def _resize(self, modes: int) -> None:
        super()._resize(modes)
        users, times = self._snr.size, self.times
        self._error_roots = np.zeros((users, self.antennas.pairs, modes, times, times), complex)
        self._variances = np.zeros((users, modes, times))
        self._by_ages: dict[tuple[float, ...], _Filters] = {}

    def _filters(self, ages: tuple[float, ...]) -> _Filters:
        if ages not in self._by_ages:
            if len(self._by_ages) == _MOST_AGES:
                self._by_ages.clear()
            (users, receive), order = self._antennas.shape, self._learned.history.shape[3]
            each = self._modes.shape[4], len(ages)
            self._by_ages[ages] = _Filters(
                own=np.zeros((users, *each, order), complex),
                roots=np.zeros((users, *each, len(ages)), complex),
                variance=np.zeros((users, *each)),
                front=np.zeros((users, receive, 2, *each, order), complex),
                starts=np.zeros((users, receive, 2), np.int64),
                known=np.zeros((users, receive, *each)),
                revisions=np.zeros(users, np.int64),
            )
        filters = self._by_ages[ages]
        for user in np.flatnonzero(filters.revisions != self._row.revisions).tolist():
            self._design(filters, user, np.array(ages))
        return filters

    def _design(self, filters: _Filters, user: int, ages: Floats) -> None:
        row, (_, model) = self._row, self._learned.fits[user]
        roots = filters.roots[user]

        def design(ages: Floats, out: Complexes) -> Floats:
            out[:] = roots[:] = 0.0
            spectrum.design(model, spectrum.horizon(tuple(ages)), out, roots)
            return (np.abs(roots) ** 2).sum(axis=2)

        left = np.full(filters.known.shape[1:], np.inf)
        for r in np.flatnonzero(row.lags[user]).tolist():
            lag, (now, then) = row.lags[user, r], filters.front[user, r]
            # The estimate is best from reports on both sides of the place, if they have come.
            starts = max(round(lag - ages.mean() - model.taps.shape[1] / 2), 0), round(lag)
            left[r] = design(ages - lag + starts[0], now)
            design(ages - lag + starts[1], then)
            filters.starts[user, r] = starts
        filters.variance[user] = variance = design(ages, filters.own[user])
        filters.known[user] = np.maximum(1 - left / (variance + 1e-200), 0)
        filters.revisions[user] = row.revisions[user]


@kernel(allocates=False)
def _apply(taps: Complexes, series: Complexes, start: int) -> complex:
    total = 0j
    for p in range(taps.size):
        total += taps[p] * series[np.uint64(start + p)]
    return total


@kernel(allocates=False)
def _correction(taps: Complexes, starts: Integers, front: Complexes, newest: int) -> complex:
    """`taps` is (now or then, order)."""
    return _apply(taps[0], front, newest + starts[0]) - _apply(taps[1], front, newest + starts[1])


@kernel(allocates=False)
def _predict(
    series: Complexes,
    front: int,
    antennas: Records,
    newest: int,
    filters: _Filters,
    modes: Complexes,
    roots: Complexes,
    variances: Floats,
) -> None:
    """`variances` is (users, modes, times), summed over the pairs of antennas."""
    times, users, receive, transmit, count = modes.shape
    for m, i, time in np.ndindex(users, count, times):
        variances[m, i, time] = 0.0
        for r, t in np.ndindex(receive, transmit):
            antenna: Any = antennas[m, r]
            pair = r * transmit + t
            estimate = _apply(filters.own[m, i, time], series[m, pair, i], newest)
            if antenna.share > 0.0:
                taps, ahead = filters.front[m, r, :, i, time], series[m, front * transmit + t, i]
                estimate += antenna.share * _correction(taps, filters.starts[m, r], ahead, newest)
            modes[time, m, r, t, i] = estimate
            left = antenna.calibration * (1.0 - antenna.share**2 * filters.known[m, r, i, time])
            variances[m, i, time] += left * filters.variance[m, i, time]
            for earlier in range(time + 1):
                root = filters.roots[m, i, time, earlier]
                roots[m, pair, i, time, earlier] = math.sqrt(left) * root


@kernel(allocates=False)
def _measure(
    series: Complexes,
    front: int,
    antennas: Records,
    counts: Integers,
    newest: int,
    ahead: int,
    filters: _Filters,
    noise: Floats,
    outside: Floats,
) -> None:
    """Try `filters`, which look so many reports `ahead`, on every other report of the period.

    The share is the least-squares one. The calibration is the error then left, over the claimed.
    """
    transmit = series.shape[1] // antennas.shape[1]
    tries = transmit * PERIOD // 2
    for m, r in np.ndindex(antennas.shape):
        own: Any = antennas[m, r]
        missed = correction = shared = claimed = claimed_correction = 0.0
        for i in range(counts[m]):
            claimed += filters.variance[m, i, 0]
            claimed_correction += filters.variance[m, i, 0] * filters.known[m, r, i, 0]
            for t, n in np.ndindex(transmit, PERIOD // 2):
                past, then = series[m, r * transmit + t, i], (newest + 2 * n + ahead) % LENGTH
                miss = past[newest + 2 * n] - _apply(filters.own[m, i, 0], past, then)
                missed += (miss.real**2 + miss.imag**2 - noise[m]) / tries
                if r != front:
                    taps, leader = filters.front[m, r, :, i, 0], series[m, front * transmit + t, i]
                    change = _correction(taps, filters.starts[m, r], leader, then)
                    correction += (change.real**2 + change.imag**2) / tries
                    shared += (miss * change.conjugate()).real / tries
        own.missed = _KEPT * own.missed + missed + outside[m]
        own.correction = _KEPT * own.correction + correction
        own.shared, own.claimed = _KEPT * own.shared + shared, _KEPT * own.claimed + claimed
        own.claimed_correction = _KEPT * own.claimed_correction + claimed_correction
        own.share = share = min(max(own.shared / (own.correction + 1e-100), 0.0), 1.0)
        measured = own.missed - 2 * share * own.shared + share**2 * own.correction
        stated = own.claimed - share**2 * own.claimed_correction
        own.calibration = min(max(measured / (stated + 1e-100), 0.25), 30.0)
