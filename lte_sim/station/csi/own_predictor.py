"""Users' own predictors: what they are shown, the checks on their answers, and their error."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lte_sim.phy.basis.decomposition import Basis
from lte_sim.phy.csi.forecast import Forecast, Gaussian, Outputs, Samples
from lte_sim.phy.messages.reports import PilotReport
from lte_sim.phy.mimo.sinr import sinr_of_gains
from lte_sim.station.csi.models import Setup
from lte_sim.station.csi.predictor import Predictor
from lte_sim.support.arrays import Complexes, Floats, Integers
from lte_sim.support.errors import RunError
from lte_sim.support.plugins import explain

_AVERAGED_REPORTS = 200
_ERROR_SHAPES = 8
_LARGEST = 1e6


@dataclass(frozen=True, slots=True, eq=False)
class Reports:
    """What your predictor is shown. Gains have a mean power of 1, and the arrays are read-only.

    It returns the gains at `ages_s` after the newest report, as (ages, users, branches,
    subcarriers), or those and their error variance.
    """

    history: Complexes  # (reports, users, branches, subcarriers), newest first.
    ages_s: Floats
    time_s: float  # When the newest report was measured.
    interval_s: float  # Between reports.
    noise_variance: Floats  # (users,), on each subcarrier of the newest report.


def identity(size: int, users: int) -> Basis:
    return Basis(np.array([[np.eye(size), np.zeros((size, size))]]), np.zeros(users, np.int64))


class OwnPredictor(Predictor):
    """Calls a user's function, which sees every subcarrier, each with its own noise."""

    def __init__(self, name: str, plugin: Callable[[Reports], Any], setup: Setup) -> None:
        grid, users = setup.modes.numerology, setup.modes.fades.size
        self._name = name
        self._plugin = plugin
        self.antennas = setup.antennas
        self._symbol_s, self.spacing = grid.symbol_s, setup.spacing
        self.order = (setup.order or setup.usual_order) + setup.row_reports
        # Errors are kept apart for the antennas of a row, and otherwise pooled.
        self.groups = setup.antennas.receive if setup.arrays.row else 1
        self.pilot_basis = identity(grid.subcarriers, users)
        self.history = np.zeros((self.order, users, self.antennas.pairs, grid.subcarriers), complex)
        self._store, self._first = self.history, 0
        self.newest = PilotReport(0, self.history[0], np.ones(users), np.ones(users))
        self.snr = np.ones(users)
        self._meters: list[_MeasuredError] = []  # One for each forecast.

    def forecast(self, samples: Samples) -> Forecast:
        self._meters.append(meter := _MeasuredError(self))
        answers = _Answers(self, samples, meter)
        forecast = Forecast(answers.belief, answers.estimate)
        forecast.add_step(answers.update)
        return forecast

    def receive(self, report: PilotReport) -> None:
        gains = report.modes.reshape(self.history.shape[1:])
        # A user's code may keep what it is shown, so a full store is replaced and not written over.
        if self._first == 0:
            self._store = np.concatenate([np.empty_like(self.history), self.history])
            self._first = self.order
        self._first -= 1
        self._store[self._first] = gains
        self.history = self._store[self._first : self._first + self.order]
        self.newest = report
        self.snr[:] = report.snr
        for meter in self._meters:
            meter.receive(report)

    def restart(self, users: Integers) -> None:
        self.history = self.history.copy()
        self._first = 0
        self.history[:, users] = 0.0
        for meter in self._meters:
            meter.restart(users)

    def ask(self, ages: Integers) -> tuple[Complexes, Floats | None]:
        """The estimate so many symbols after the newest report, and any variance that is stated."""
        newest = self.newest
        noise = self.newest.noise_variance.view()
        self.history.flags.writeable = noise.flags.writeable = False
        reports = Reports(
            history=self.history,
            ages_s=ages * self._symbol_s,
            time_s=newest.symbol * self._symbol_s,
            interval_s=self.spacing * self._symbol_s,
            noise_variance=noise,
        )
        try:
            answer = self._plugin(reports)
        except (Exception, SystemExit) as error:
            raise RunError(f"the predictor {self._name} raised {explain(error)}") from error
        is_pair = isinstance(answer, tuple) and len(answer) == 2
        estimate, variance = answer if is_pair else (answer, None)
        shape = ages.size, *self.history.shape[1:]
        estimate = self._checked(estimate, "estimate", "iufc")
        if estimate.shape != shape:
            raise self._refusal(f"an estimate of shape {estimate.shape}", shape)
        if variance is None:
            return estimate.astype(complex), None
        variance = self._checked(variance, "error variance", "iuf")
        if variance.min() < 0:
            raise RunError(f"the predictor {self._name} returned a negative error variance")
        if variance.shape == shape[:1] == shape[1:2] and np.ptp(variance):
            raise RunError(
                f"the predictor {self._name} returned {variance.size} error variances, which could "
                "be by age or by user; shape them as (ages, 1) or (1, users)"
            )
        # One value for each age, or each age and user, needs no trailing axes.
        leading = all(n in (1, full) for n, full in zip(variance.shape, shape, strict=False))
        padded = variance
        if leading:
            padded = variance.reshape(variance.shape + (1,) * (len(shape) - variance.ndim))
        try:
            return estimate.astype(complex), np.broadcast_to(padded, shape)
        except ValueError:
            raise self._refusal(f"an error variance of shape {variance.shape}", shape) from None

    def _checked(self, values: Any, name: str, kinds: str) -> np.ndarray:
        try:
            array = np.asarray(values)
        except (ValueError, TypeError, RuntimeError):
            array = np.asarray(None)
        if array.dtype.kind not in kinds or not array.size:
            found = f"{type(values).__name__} of {array.dtype}"
            raise RunError(
                f"the predictor {self._name} returned {found} as its {name}, not numbers"
            )
        if not np.abs(array).max() < _LARGEST:
            found = "NaN" if np.isnan(array).any() else f"{np.abs(array).max():g}"
            raise RunError(
                f"the predictor {self._name} returned {found} in its {name}; gains are about 1"
            )
        return array

    def _refusal(self, found: str, shape: tuple[int, ...]) -> RunError:
        wanted = f"(ages, users, branches, subcarriers) is {shape}"
        return RunError(f"the predictor {self._name} returned {found}, but {wanted}")


class _MeasuredError:
    """For a predictor that states no error: its predictions of reports, against those reports.

    Each dictionary is by the number of pilots ahead, except that `_awaited` is by symbol.
    """

    def __init__(self, predictor: OwnPredictor) -> None:
        self._predictor = predictor
        self._shape = (predictor.snr.size, predictor.groups)
        self._awaited: dict[int, list[tuple[int, Complexes]]] = defaultdict(list)
        self._errors: dict[int, Floats] = defaultdict(lambda: np.ones(self._shape))
        self._counts: dict[int, Floats] = defaultdict(lambda: np.zeros(self._shape))

    def receive(self, report: PilotReport) -> None:
        gains = self._predictor.history[0]
        spacing = self._predictor.spacing
        for ahead, estimate in self._awaited.pop(report.symbol, ()):
            squares = np.abs(gains - estimate).reshape(*self._shape, -1) ** 2
            error = squares.mean(axis=2) - report.noise_variance[:, None]
            self._counts[ahead][:] = np.minimum(self._counts[ahead] + 1, _AVERAGED_REPORTS)
            self._errors[ahead] += (error - self._errors[ahead]) / self._counts[ahead]
        if aheads := sorted(self._errors):
            estimates, _ = self._predictor.ask(spacing * np.array(aheads))
            for ahead, estimate in zip(aheads, estimates, strict=True):
                self._awaited[report.symbol + ahead * spacing].append((ahead, estimate))

    def restart(self, users: Integers) -> None:
        for ahead, errors in self._errors.items():
            errors[users], self._counts[ahead][users] = 1.0, 0.0

    def variance(self, age: int) -> Floats:
        """As (users, groups), interpolated between whole pilots. Asking starts to measure those."""
        pilots = age / self._predictor.spacing
        ahead = max(int(pilots), 1)
        near, far = (np.maximum(self._errors[number], 1e-9) for number in (ahead, ahead + 1))
        part = pilots - ahead
        return near + part * (far - near) if part >= 0 else near * np.maximum(far / near, 1) ** part


class _Answers:
    """Fills one forecast with the predictor's answers.

    Their error is taken to be correlated in frequency as a few of the reports are, and fully in
    time.
    """

    def __init__(self, predictor: OwnPredictor, samples: Samples, meter: _MeasuredError) -> None:
        self._predictor, self._meter = predictor, meter
        self._places = samples.subcarriers
        self._offsets = np.array(samples.offsets)
        order, users, pairs, _ = predictor.history.shape
        size = self._places.size
        self._shape_lags = np.unique(np.linspace(0, order - 1, _ERROR_SHAPES).round().astype(int))
        times, shapes = self._offsets.size, self._shape_lags.size
        blank = Gaussian.blank(identity(size, users), times, predictor.antennas, predictor.snr)
        components = pairs if predictor.groups > 1 else 1
        self.belief = blank._replace(
            error_roots=np.zeros((users, components, shapes, times, times)),
            error_basis=Basis(np.zeros((users, 2, shapes, size)), np.arange(users)),
        )
        self._variance = np.zeros((times, users, pairs, size))
        self._shaped_at = math.inf

    def update(self, symbol: int, outputs: Outputs) -> None:
        predictor, belief, variance = self._predictor, self.belief, self._variance
        times, users, pairs, _ = variance.shape
        ages = symbol - predictor.newest.symbol + self._offsets
        estimate, stated = predictor.ask(ages)
        belief.modes[:] = estimate[..., self._places].reshape(belief.modes.shape)
        if stated is None:
            measured = np.array([self._meter.variance(age) for age in ages.tolist()])
            variance[:] = measured.repeat(pairs // predictor.groups, axis=2)[..., None]
        else:
            variance[:] = stated[..., self._places]
        outputs.cnr[:] = sinr_of_gains(belief.modes, belief.snr).reshape(users, -1)
        error = variance.sum(axis=2).swapaxes(0, 1).reshape(users, -1)
        outputs.error_ratio[:] = belief.snr[:, None] * error
        by_component = variance.reshape(times, *belief.error_roots.shape[:2], -1).mean(axis=3)
        belief.error_roots[..., 0] = np.sqrt(by_component).transpose(1, 2, 0)[:, :, None]
        if self._shaped_at != predictor.newest.symbol:
            self._shaped_at = predictor.newest.symbol
            reports = predictor.history[self._shape_lags, :, 0][..., self._places]
            shapes = reports.swapaxes(0, 1) + 1e-9
            shapes /= np.linalg.norm(shapes, axis=1, keepdims=True)
            belief.error_basis.shapes[:, 0] = shapes.real
            belief.error_basis.shapes[:, 1] = shapes.imag

    def estimate(self, snr: Floats, places: Integers) -> tuple[Complexes, Floats]:
        gains = self.belief.modes
        return gains[..., places], self._variance.reshape(gains.shape)[..., places]
