"""Keeps each user's recent reports, refits its model to them, and checks it against new ones."""

import math
from typing import Any, NamedTuple

import numpy as np

from lte_sim.phy.csi.forecast import MOST_MODES, Forecast, Samples
from lte_sim.phy.messages.reports import PilotReport
from lte_sim.phy.mimo.antennas import Antennas
from lte_sim.phy.standards.numerology import Numerology
from lte_sim.station.csi.learned import spectrum
from lte_sim.station.csi.learned.fits import Fits
from lte_sim.station.csi.learned.row import AntennaRow
from lte_sim.station.csi.learned.row_filter import RowFilter
from lte_sim.station.csi.learned.subspace import DelayWindow, Subspace
from lte_sim.station.csi.linear import add_filter
from lte_sim.station.csi.predictor import Predictor
from lte_sim.support.arrays import Complexes, Floats, Integers, Records, record_type
from lte_sim.support.compiled import bind, kernel

DEFAULT_ORDER = 16
_MEMORY_S, _FITS_PER_MEMORY = 0.375, 3
_FEWEST_REPORTS, _REPORTS_PER_TAP = 32, 6
_SLOW_REPORTS = 200.0
_FAST_REPORTS = 16.0
_ERROR_JUMP = 4.0
_LEAST_NOISE = 1e-7
_HIGHEST_DOPPLER = 0.45  # Of the pilots' rate. Beyond it, nothing can be interpolated between them.
_USER = record_type(
    usable=int,  # Reports since the channel's statistics last changed.
    unfitted=int,  # Reports since the last fit.
    due=int,  # The value of `unfitted` at which the next fit comes.
    # The squared error one pilot ahead: the model's claim, and running means.
    claimed=float,
    mean_claimed=float,
    mean_measured=float,
    recent_measured=float,
    outside=float,  # The last report's power outside the learned shapes, without noise.
)


class _Memory(NamedTuple):
    reports: Complexes  # (users, pairs, ring of times, the delay window's size)
    noise: Floats  # (users, ring of times)
    users: Records
    taps: Complexes  # (users, modes, order)
    projection: Floats  # (users, real or imaginary, modes, the delay window's size)
    parts: Floats  # Scratch for one report's real and imaginary part, on which loops vectorise.


class LearnedPredictor(Predictor):
    """It is given the numerology and the antennas. It learns the rest, unless its pilots alias."""

    def __init__(
        self,
        grid: Numerology,
        span_s: float,
        users: int,
        antennas: Antennas,
        order: int,
        spacing: int,
        front: int | None = None,
    ) -> None:
        """Reports hold delays from 0 to `span_s`. A row of antennas has one at the `front`."""
        self._window = window = DelayWindow(grid, span_s)
        self.order = order
        self.pilot_basis = window.basis(users)
        shape = (users, antennas.pairs)
        length = min(max(grid.symbols(_MEMORY_S) // spacing, 256), 2048)
        self._memory = _Memory(
            reports=np.zeros((*shape, length, window.size), np.complex64),
            noise=np.ones((users, length)),
            users=np.zeros(users, _USER),
            taps=np.zeros((users, MOST_MODES, order), np.complex128),
            projection=np.zeros((users, 2, MOST_MODES, window.size)),
            parts=np.zeros((2, window.size)),
        )
        self._fits = fits = Fits(users, antennas, order, spacing)
        self._interval_s = spacing * grid.symbol_s
        self._subspaces = [Subspace(window.size) for _ in range(users)]
        self._slot = 0
        self._row = None if front is None else AntennaRow(fits, front)
        self.restart(np.arange(users))
        self._store_report = bind(
            _store_report, self._memory, fits.history, fits.counts, fits.calibration
        )

    def forecast(self, samples: Samples) -> Forecast:
        fits = self._fits
        window = self._window.shapes(samples.subcarriers)
        offsets = samples.offsets
        components = fits.antennas.pairs if self._row else 1
        forecast = fits.forecast(window, len(offsets), components)
        if self._row:
            row_filter = RowFilter(self._row)
            add_filter(forecast, offsets, fits, row_filter.design, row_filter.inputs)
        else:
            history, calibration = fits.history, fits.calibration
            add_filter(forecast, offsets, fits, fits.design, lambda _: history, calibration)
        return forecast

    def tell(self, snr: Floats, doppler_hz: Floats) -> None:
        """It notes only a Doppler that aliases, since the pilots themselves cannot show that."""
        fits = self._fits
        doppler = doppler_hz * self._interval_s
        aliased = np.where(doppler > _HIGHEST_DOPPLER, doppler.round(2), 0.0)
        if (changed := aliased != fits.aliased_doppler).any():
            fits.aliased_doppler[:] = aliased
            fits.invalidate(changed)

    def receive(self, report: PilotReport) -> None:
        fits, users = self._fits, self._memory.users
        fits.newest_symbol, fits.snr[:] = report.symbol, report.snr
        self._slot = (self._slot + 1) % self._memory.noise.shape[1]
        by_pair = report.modes.reshape(users.size, -1, self._window.size)
        any_due = self._store_report(self._slot, by_pair, report.noise_variance)
        if self._row:
            self._row.receive(report.noise_variance, users["outside"])
        if any_due:
            for user in np.flatnonzero(users["unfitted"] >= users["due"]).tolist():
                self._fit(user)

    def restart(self, users: Integers) -> None:
        for user in users.tolist():
            self._subspaces[user] = Subspace(self._window.size)
            self._memory.users[user] = self._memory.reports[user] = 0
            self._memory.users["due"][user], self._fits.calibration[user] = _FEWEST_REPORTS, 1.0
            self._expect_the_mean(user)

    def _expect_the_mean(self, user: int) -> None:
        shapes = self._window.prior
        powers = np.full((len(shapes), 1), self._window.subcarriers.size / len(shapes), complex)
        self._adopt(user, shapes, spectrum.AutoregressiveModel(powers[:, :0], powers, 0.0, 1.0))

    def _fit(self, user: int) -> None:
        memory = self._memory
        state = self._memory.users[user]
        _, pairs, length, size = memory.reports.shape
        count = min(int(state["usable"]), length)
        period = length // _FITS_PER_MEMORY
        slots = (self._slot + 1 + np.arange(-count, 0)) % length
        ring, noise = memory.reports[user], memory.noise[user, slots]
        new = min(int(state["unfitted"]), count)
        whitened = ring.take(slots[-new:], 1)
        whitened.view(np.float32)[:] *= (noise[-new:, None] ** -0.5).astype(np.float32)
        self._subspaces[user].add(whitened.reshape(-1, size), 0.5 ** (new / period))
        state["unfitted"], state["due"] = 0, min(math.ceil(count / 2), period)
        shapes = self._subspaces[user].shapes()
        if not len(shapes):
            self._expect_the_mean(user)
            return
        series = shapes.conj().astype(np.complex64) @ ring.reshape(-1, size).T
        whole_ring = series.reshape(-1, pairs, length)
        series = whole_ring.take(slots, 2)
        order = min(self.order, count * pairs // _REPORTS_PER_TAP, count // 2)
        self._adopt(user, shapes, spectrum.fit(series, order, float(noise.mean())))
        newest_first = series[..., : -order - 1 : -1].swapaxes(0, 1)
        self._fits.history[user, :, : len(shapes), :order] = newest_first
        if self._row:
            self._row.rewrite(user, whole_ring.take(self._slot - np.arange(length), 2))

    def _adopt(self, user: int, shapes: Complexes, model: spectrum.AutoregressiveModel) -> None:
        memory = self._memory
        modes, order = model.taps.shape
        memory.taps[user] = 0.0
        memory.taps[user, :modes, :order] = model.taps
        memory.projection[user, :, :modes] = shapes.real, shapes.imag
        memory.users["claimed"][user] = model.step_error
        self._fits.adopt(user, shapes, model)
        if self._row:
            self._row.rewrite(user, np.zeros((modes, 1, 0), complex))


@kernel(allocates=False)
def _store_report(
    memory: _Memory,
    history: Complexes,
    counts: Integers,
    calibration: Floats,
    slot: int,
    reports: Complexes,
    noise: Floats,
) -> bool:
    """Keep a report, and measure how well it was predicted. Returns whether any fit is due."""
    users, pairs, size = reports.shape
    any_due = False
    for m in range(users):
        state, outside, error = memory.users[m], 0.0, 0.0
        memory.noise[m, slot] = max(noise[m], _LEAST_NOISE)
        for b in range(pairs):
            report, u, v = reports[m, b], memory.parts[0], memory.parts[1]
            for d in range(size):
                memory.reports[m, b, slot, d] = report[d]
                u[d], v[d] = report[d].real, report[d].imag
            for d in range(size):
                outside += u[d] ** 2 + v[d] ** 2
            for i in range(counts[m]):
                real, imaginary = memory.projection[m, 0, i], memory.projection[m, 1, i]
                x = y = 0.0
                for d in range(size):
                    x += real[d] * u[d] + imaginary[d] * v[d]
                    y += real[d] * v[d] - imaginary[d] * u[d]
                past, miss = history[m, b, i], complex(x, y)
                for p in range(past.size - 1, -1, -1):
                    miss -= memory.taps[m, i, p] * past[p]
                    past[p] = past[p - 1] if p else complex(x, y)
                error += miss.real**2 + miss.imag**2
                outside -= x * x + y * y
        state.outside = outside / pairs - (size - counts[m]) * noise[m]
        error = error / pairs - counts[m] * noise[m] + state.outside
        _track_error(state, error, noise[m] * math.sqrt(size / pairs))
        if state.mean_claimed > 0.0:
            calibration[m] = min(max(state.mean_measured / state.mean_claimed, 0.5), 30.0)
        any_due |= state.unfitted >= state.due
    return any_due


@kernel(allocates=False)
def _track_error(state: Any, error: float, uncertainty: float) -> None:
    """Errors far above the usual mean a new speed, SINR or LOS state: older reports are dropped."""
    state.usable += 1
    state.unfitted += 1
    if state.usable > _FEWEST_REPORTS:
        weight = 1.0 / min(state.usable / 4, _SLOW_REPORTS)
        state.mean_measured += weight * (error - state.mean_measured)
        state.mean_claimed += weight * (state.claimed - state.mean_claimed)
        state.recent_measured += (error - state.recent_measured) / _FAST_REPORTS
    limit = _ERROR_JUMP * max(state.claimed, state.mean_measured / 2) + uncertainty
    if state.usable > 3 * _FEWEST_REPORTS and state.recent_measured > limit:
        state.usable = _FEWEST_REPORTS // 2
        state.due = state.unfitted + _FEWEST_REPORTS // 2
        state.recent_measured = 0.0
