"""Linear prediction: estimate = the sum over reports of filter * report, for each mode.

The told and the learned predictors differ only in how they design the filters. A design depends on
the age of the newest report, so one is kept for each age, and renewed when the predictor changes.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from lte_sim.phy.basis.decomposition import Basis
from lte_sim.phy.basis.synthesis import spread_variances
from lte_sim.phy.csi.forecast import Forecast, Outputs
from lte_sim.phy.mimo.sinr import every_users_sinr
from lte_sim.support.arrays import Complexes, Floats, Integers
from lte_sim.support.compiled import bind, kernel

Entry = TypeVar("Entry")

_CACHE_BYTES = 64 << 20


class Picks(NamedTuple):
    """The reports from which each antenna of a row is predicted, as (users, receive, reports)."""

    lags: Integers  # Behind the newest report.
    antennas: Integers


class FilterDesign(NamedTuple):
    """The filters for one age of the newest report, and the error that they leave."""

    # (users, components, modes, times, reports). Pairs of antennas may share a component.
    filters: np.ndarray
    # The Cholesky factor of the error's covariance, as (users, components, modes, times, times).
    error_roots: np.ndarray
    picks: Picks | None = None
    reusable: Any = None  # Whatever the predictor can use again when it renews this design.


class Progress(Protocol):
    newest_symbol: int  # When the newest report was measured.
    revision: int  # It rises whenever earlier designs become invalid.


class ByAge(Generic[Entry]):
    """A cache. `make(age, old, since)` may build on the `old` entry, from the revision `since`."""

    def __init__(self, make: Callable[[int, Entry | None, int], Entry]) -> None:
        self._make = make
        self._entries: dict[int, tuple[Entry, int]] = {}

    def get(self, age: int, revision: int) -> Entry:
        old, since = self._entries.get(age, (None, 0))
        if old is not None and since == revision:
            return old
        entry = self._make(age, old, since)
        if old is not None or len(self._entries) * _bytes_of(entry) < _CACHE_BYTES:
            self._entries[age] = entry, revision
        return entry


def _bytes_of(entry: Any) -> int:
    return sum(map(_bytes_of, entry)) if isinstance(entry, tuple) else getattr(entry, "nbytes", 0)


def add_filter(
    forecast: Forecast,
    offsets: Sequence[int],
    progress: Progress,
    design: Callable[[Floats, FilterDesign | None, int], FilterDesign],
    inputs: Callable[[FilterDesign], Complexes],
    calibration: Floats | None = None,
) -> None:
    """Have a predictor's filters fill the forecast.

    `design(ages, old, since)` is for so many symbols after the newest report; see `ByAge`.
    `inputs(design)` are the reports that it acts on, as (users, pairs, modes, reports).
    `calibration` is each user's factor on the error variance, which may change at any time.
    """

    def make(
        age: int, old: tuple[FilterDesign, Floats] | None, since: int
    ) -> tuple[FilterDesign, Floats]:
        new = design(np.add(offsets, age, dtype=float), old[0] if old else None, since)
        return new, error_variance(new, forecast.gaussian().basis)

    def step(symbol: int, outputs: Outputs) -> None:
        current, variance = designs.get(symbol - progress.newest_symbol, progress.revision)
        predict(inputs(current), current.filters, current.error_roots, variance, outputs)

    designs = ByAge(make)
    predict = bind(_predict, np.ones(len(forecast.cnr)) if calibration is None else calibration)
    forecast.add_step(step)


def error_variance(design: FilterDesign, basis: Basis) -> Floats:
    """The mean over pairs of antennas, as (users, times * frequencies)."""
    roots = design.error_roots[:, :, : basis.shapes.shape[2]]
    by_mode = np.einsum("mcits,mcits->mit", roots, roots.conj()).real.copy()
    return spread_variances(by_mode, basis, np.full(len(roots), 1 / roots.shape[1]))


@kernel
def pick(ring: np.ndarray, newest: int, picks: Picks, modes: int) -> Complexes:
    """The inputs of a row's filters, from a `ring` of (users, pairs, modes, slots)."""
    users, pairs, _, slots = ring.shape
    _, receive, reports = picks.lags.shape
    inputs = np.empty((users, pairs, modes, reports), np.complex128)
    transmit = pairs // receive
    for m, r, p in np.ndindex(picks.lags.shape):
        slot = (newest + picks.lags[m, r, p]) % slots
        antenna = picks.antennas[m, r, p]
        for t in range(transmit):
            for i in range(modes):
                inputs[m, r * transmit + t, i, p] = ring[m, antenna * transmit + t, i, slot]
    return inputs


@kernel(allocates=False)
def _filtered(taps: np.ndarray, reports: Complexes) -> complex:
    """In parts, which is half the work for real taps."""
    real = imaginary = 0.0
    for p in range(reports.size):
        tap, report = taps[p], reports[p]
        real, imaginary = real + tap.real * report.real, imaginary + tap.real * report.imag
        if tap.imag:
            real, imaginary = real - tap.imag * report.imag, imaginary + tap.imag * report.real
    return complex(real, imaginary)


@kernel(allocates=False)
def _predict(
    calibration: Floats,
    inputs: Complexes,
    filters: np.ndarray,
    roots: np.ndarray,
    variance: Floats,
    outputs: Outputs,
) -> None:
    belief = outputs.belief
    times, users, receive, transmit, modes = belief.modes.shape
    pairs = receive * transmit
    for m, r, t in np.ndindex(users, receive, transmit):
        pair = r * transmit + t
        own, reports = filters[m, pair * filters.shape[1] // pairs], inputs[m, pair]
        for time in range(times):
            for i in range(modes):
                belief.modes[time, m, r, t, i] = _filtered(own[i, time], reports[i])
    every_users_sinr(belief.modes, belief.basis, belief.snr, outputs.cnr)
    for m in range(users):
        deviation = math.sqrt(calibration[m])
        scale = calibration[m] * pairs * belief.snr[m]
        for c, time in np.ndindex(roots.shape[1], times):
            for earlier in range(time + 1):
                for i in range(modes):
                    root = roots[m, c, i, time, earlier]
                    belief.error_roots[m, c, i, time, earlier] = deviation * root
        for k in range(variance.shape[1]):
            outputs.error_ratio[m, k] = scale * variance[m, k]
