"""The learned filters for antennas in a row.

Each antenna is first predicted from its own past. The front antenna was at the same place earlier,
so it is known by now how wrong the same prediction was there. A share of that correction is added.
The share is measured, so it is the antennas' correlation in what cannot be predicted, and is 0 if
they have none. A steady ray, which both predict well, does not affect it.
"""

from typing import Any, NamedTuple

import numpy as np

from lte_sim.phy.csi.forecast import MOST_MODES
from lte_sim.station.csi.learned.row import LENGTH, PERIOD, AntennaRow
from lte_sim.station.csi.linear import ByAge, FilterDesign, Picks, pick
from lte_sim.support.arrays import Complexes, Floats, Integers, Records, float_record
from lte_sim.support.compiled import bind, kernel

_KEPT = 0.8  # The weight of earlier periods in the sums.
_SUMS = ("missed", "correction", "shared", "claimed", "claimed_correction")
_ANTENNA = float_record(*_SUMS, "share", "calibration")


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


class RowFilter:
    """Designs for one forecast, since the best share depends on how far ahead that looks."""

    def __init__(self, row: AntennaRow) -> None:
        self._row, self._fits, self._searches = row, row.fits, 0
        self._antennas = np.zeros(row.lags.shape, _ANTENNA)
        self._antennas["calibration"] = 1.0
        self._measure = bind(_measure, row.series, row.front, self._antennas, row.fits.counts)
        self._trials: ByAge[_Filters] = ByAge(
            lambda ahead, old, since: self._renew(np.array([ahead], float), old, since)
        )

    def design(self, ages: Floats, old: FilterDesign | None, since: int) -> FilterDesign:
        """Join each antenna's own filter and its share of the correction into one filter."""
        row = self._row
        fits = self._fits
        lags = ages / self._fits.spacing
        if self._searches != row.searches:
            self._searches = row.searches
            ahead = min(max(round(lags.mean()), 1), LENGTH // 8)
            trial = self._trials.get(ahead, fits.revision)
            self._measure(row.newest, ahead, trial, row.noise, row.outside)
        parts = self._renew(lags, old.reusable if old else None, since)
        used = slice(fits.modes)
        share = self._antennas["share"][..., None, None]
        calibration = self._antennas["calibration"][..., None, None]
        own = parts.own[:, None, used].repeat(fits.antennas.receive, axis=1)
        now, then = share[..., None] * np.moveaxis(parts.front[:, :, :, used], 2, 0)
        left = calibration * (1.0 - share**2 * parts.known[:, :, used])
        roots = np.sqrt(left)[..., None] * parts.roots[:, None, used]
        return FilterDesign(
            filters=np.ascontiguousarray(np.concatenate([own, now, -then], axis=4)),
            error_roots=roots.repeat(fits.antennas.transmit, axis=1),
            picks=self._picks(parts.starts),
            reusable=parts,
        )

    def inputs(self, design: FilterDesign) -> Complexes:
        assert design.picks
        return pick(self._row.series, self._row.newest, design.picks, self._fits.modes)

    def _picks(self, starts: Integers) -> Picks:
        """An antenna's own newest reports, and the front antenna's from each of the `starts`."""
        users, receive, _ = starts.shape
        lags = np.insert(starts, 0, 0, axis=2)[..., None] + np.arange(self._fits.order)
        antennas = np.full(lags.shape, self._row.front)
        antennas[:, :, 0] = np.arange(receive)[:, None]
        return Picks(lags.reshape(users, receive, -1), antennas.reshape(users, receive, -1))

    def _renew(self, lags: Floats, old: _Filters | None, since: int) -> _Filters:
        """For so many reports after the newest."""
        users, receive = self._antennas.shape
        order = self._fits.order
        each = MOST_MODES, lags.size
        filters = old or _Filters(
            own=np.zeros((users, *each, order), complex),
            roots=np.zeros((users, *each, lags.size), complex),
            variance=np.zeros((users, *each)),
            front=np.zeros((users, receive, 2, *each, order), complex),
            starts=np.zeros((users, receive, 2), np.int64),
            known=np.zeros((users, receive, *each)),
        )
        for user in self._fits.changed_since(since):
            self._fill(filters, user, lags)
        return filters

    def _fill(self, filters: _Filters, user: int, lags: Floats) -> None:
        roots, order = filters.roots[user], self._fits.models[user].taps.shape[1]

        def design(lags: Floats, out: Complexes) -> Floats:
            self._fits.fill(user, lags, out, roots)
            return (np.abs(roots) ** 2).sum(axis=2)

        left = np.full(filters.known.shape[1:], np.inf)
        for r in np.flatnonzero(self._row.lags[user]).tolist():
            behind = self._row.lags[user, r]
            now, then = filters.front[user, r]
            # The estimate is best from reports on both sides of the place, if they have come.
            starts = max(round(behind - lags.mean() - order / 2), 0), round(behind)
            left[r] = design(lags - behind + starts[0], now)
            design(lags - behind + starts[1], then)
            filters.starts[user, r] = starts
        filters.variance[user] = variance = design(lags, filters.own[user])
        filters.known[user] = np.maximum(1 - left / (variance + 1e-200), 0)


@kernel(allocates=False)
def _apply(taps: Complexes, series: Complexes, start: int) -> complex:
    total = 0j
    for p in range(taps.size):
        total += taps[p] * series[np.uint64(start + p)]
    return total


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
                past = series[m, r * transmit + t, i]
                then = (newest + 2 * n + ahead) % LENGTH
                miss = past[newest + 2 * n] - _apply(filters.own[m, i, 0], past, then)
                missed += (miss.real**2 + miss.imag**2 - noise[m]) / tries
                if r != front:
                    taps, leader = filters.front[m, r, :, i, 0], series[m, front * transmit + t, i]
                    change = _apply(taps[0], leader, then + filters.starts[m, r, 0])
                    change -= _apply(taps[1], leader, then + filters.starts[m, r, 1])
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
