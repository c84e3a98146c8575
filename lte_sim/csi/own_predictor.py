"""Users' own predictors: what they are shown, the checks on their answers, and their error."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lte_sim.arrays import Complexes, Floats, Integers
from lte_sim.csi.forecast import Forecast, Samples
from lte_sim.csi.models import Setup
from lte_sim.csi.predictor import Report
from lte_sim.errors import RunError
from lte_sim.mimo.sinr import sinr_of_gains
from lte_sim.modes.decomposition import Basis
from lte_sim.plugins import explain

_AVERAGED_REPORTS, _ERROR_SHAPES, _LARGEST = 200, 8, 1e6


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


class OwnPredictor:
    """A `Predictor` around a user's function. It sees every subcarrier, each with its own noise."""

    is_exact = False

    def __init__(self, name: str, plugin: Callable[[Reports], Any], setup: Setup) -> None:
        grid, users = setup.modes.numerology, setup.modes.fades.size
        self._name, self._plugin, self.antennas = name, plugin, setup.antennas
        self._symbol_s, self._spacing = grid.symbol_s, setup.spacing
        self.order = (setup.order or setup.usual_order) + setup.row_reports
        # Errors are kept apart for the antennas of a row, and otherwise pooled.
        self.groups = setup.antennas.receive if setup.arrays.row else 1
        self.pilot_basis = identity(grid.subcarriers, users)
        self.history = np.zeros((self.order, users, self.antennas.pairs, grid.subcarriers), complex)
        self._store, self._first = self.history, 0
        self.newest = Report(0, self.history[0], np.ones(users), np.ones(users))
        # For a predictor that states no error: by pilots ahead, the forecasts that await their
        # reports, each user's mean squared error, and how many reports that rests on.
        self._awaited: dict[int, list[tuple[int, Complexes]]] = defaultdict(list)
        self._errors: dict[int, Floats] = {}
        self._counts: dict[int, Floats] = {}

    def forecast(self, samples: Samples) -> Forecast:
        return _OwnForecast(self, samples)

    def receive(self, report: Report) -> None:
        gains = report.modes.reshape(self.history.shape[1:])
        # A user's code may keep what it is shown, so a full store is replaced and not written over.
        if self._first == 0:
            self._store = np.concatenate([np.empty_like(self.history), self.history])
            self._first = self.order
        self._first -= 1
        self._store[self._first] = gains
        self.history, self.newest = self._store[self._first : self._first + self.order], report
        for ahead, estimate in self._awaited.pop(report.symbol, ()):
            squares = np.abs(gains - estimate).reshape(len(gains), self.groups, -1) ** 2
            error = squares.mean(axis=2) - report.noise_variance[:, None]
            self._counts[ahead] = np.minimum(self._counts[ahead] + 1, _AVERAGED_REPORTS)
            self._errors[ahead] += (error - self._errors[ahead]) / self._counts[ahead]
        if aheads := sorted(self._errors):
            estimates, _ = self.ask(self._spacing * np.array(aheads))
            for ahead, estimate in zip(aheads, estimates, strict=True):
                self._awaited[report.symbol + ahead * self._spacing].append((ahead, estimate))

    def restart(self, users: Integers) -> None:
        self.history, self._first = self.history.copy(), 0
        self.history[:, users] = 0.0
        for ahead, errors in self._errors.items():
            errors[users], self._counts[ahead][users] = 1.0, 0.0

    def measured_variance(self, age: int) -> Floats:
        """As (users, groups), between the whole numbers of pilots that can be checked."""
        ahead = max(age // self._spacing, 1)
        for number in (ahead, ahead + 1):
            if number not in self._errors:
                shape = self.history.shape[1], self.groups
                self._errors[number], self._counts[number] = np.ones(shape), np.zeros(shape)
        near, far = (np.maximum(self._errors[number], 1e-9) for number in (ahead, ahead + 1))
        part = age / self._spacing - ahead
        return near + part * (far - near) if part >= 0 else near * np.maximum(far / near, 1) ** part

    def ask(self, ages: Integers) -> tuple[Complexes, Floats | None]:
        """The estimate so many symbols after the newest report, and any variance that is stated."""
        newest, noise = self.newest, self.newest.noise_variance.view()
        self.history.flags.writeable = noise.flags.writeable = False
        times_s = newest.symbol * self._symbol_s, self._spacing * self._symbol_s
        try:
            answer = self._plugin(Reports(self.history, ages * self._symbol_s, *times_s, noise))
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
        padded = variance.reshape(variance.shape + (1,) * (len(shape) - variance.ndim) * leading)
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


class _OwnForecast(Forecast):
    """Its error is taken to be correlated in frequency as the reports are, and fully in time."""

    def __init__(self, predictor: OwnPredictor, samples: Samples) -> None:
        order, users = predictor.history.shape[:2]
        self._predictor, (self._places, offsets) = predictor, samples
        self._offsets, size = np.array(offsets), self._places.size
        super().__init__(identity(size, users), len(offsets), predictor.antennas)
        self._models = np.unique(np.linspace(0, order - 1, _ERROR_SHAPES).round().astype(int))
        self._error_basis = Basis(np.zeros((users, 2, self._models.size, size)), np.arange(users))
        components, times = self.antennas.pairs if predictor.groups > 1 else 1, len(offsets)
        self._error_roots = np.zeros((users, components, self._models.size, times, times))
        self._shaped_at = math.inf

    def update(self, symbol: int) -> None:
        predictor, users = self._predictor, self.cnr.shape[0]
        ages = symbol - predictor.newest.symbol + self._offsets
        estimate, stated = predictor.ask(ages)
        estimate = estimate[..., self._places]
        self._snr[:], self._modes[:] = predictor.newest.snr, estimate.reshape(self._modes.shape)
        if stated is None:
            measured = np.array([predictor.measured_variance(age) for age in ages.tolist()])
            measured = measured.repeat(self.antennas.pairs // predictor.groups, axis=2)
            variance = np.broadcast_to(measured[..., None], estimate.shape)
        else:
            variance = stated[..., self._places]
        self._cnr[:] = sinr_of_gains(self._modes, self._snr).reshape(users, -1)
        error = variance.sum(axis=2).swapaxes(0, 1).reshape(users, -1)
        self._error_ratio[:] = self._snr[:, None] * error
        by_component = variance.reshape(ages.size, *self._error_roots.shape[:2], -1).mean(axis=3)
        self._error_roots[..., 0] = np.sqrt(by_component).transpose(1, 2, 0)[:, :, None]
        self._variance = variance
        if self._shaped_at != predictor.newest.symbol:
            self._shaped_at = predictor.newest.symbol
            shapes = predictor.history[self._models, :, 0][..., self._places].swapaxes(0, 1) + 1e-9
            shapes /= np.linalg.norm(shapes, axis=1, keepdims=True)
            self._error_basis.shapes[:, 0] = shapes.real
            self._error_basis.shapes[:, 1] = shapes.imag

    def estimate(self, snr: Floats, places: Integers) -> tuple[Complexes, Floats]:
        return self._modes[..., places], self._variance.reshape(self._modes.shape)[..., places]
