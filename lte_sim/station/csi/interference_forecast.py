"""What the interference will be when a report is used, and how far off that forecast may be."""

from typing import NamedTuple

import numpy as np

from lte_sim.phy.coding.forecast_risk import DRAWS
from lte_sim.phy.csi.forecast import CsiSource, Forecast, Samples, SinrChange
from lte_sim.phy.messages.reports import InterferenceReport
from lte_sim.station.csi.interference import MeasuredInterference
from lte_sim.support.arrays import Complexes, Floats, Integers, Records, float_record, read_only
from lte_sim.support.compiled import bind, kernel
from lte_sim.support.vectormath import log

# Running means over a user's reports and resource blocks, of the logarithm of its SINR.
_MOMENTS = float_record("reports", "earlier", "later", "earlier_squared", "product")
_MEMORY = 2.0 * DRAWS  # In reports: about as far back as the errors that are kept.


class _History(NamedTuple):
    moments: Records
    reported: Floats  # (users, lag, resource blocks): the last reports, which take turns.
    predicted: Floats  # (users, lag, resource blocks): the forecasts that were made from them.
    change: SinrChange


class _Directions(NamedTuple):
    """How the interference's covariance between the antennas departs from white."""

    reported: Complexes  # (users, lag, resource blocks, receive, receive), taking turns.
    products: Floats  # (users,): running sums of a departure times the one `lag` reports earlier.
    squares: Floats  # (users,): running sums of the earlier departure squared.


class ForecastInterference(MeasuredInterference):
    """Neighbours come and go, and their signals fade, between a report and its use.

    So the logarithm of each resource block's SINR is regressed on its value `lag` reports earlier,
    which brings a report back towards the user's mean. Each of a forecast's draws takes that
    change, and one of the errors that the regression has lately made. The estimate itself stays as
    it was reported. Only every `stride`-th report is learned from, since the reports of one slot
    are the same. All of it comes from the reports alone.

    The covariance between antennas is likewise brought back towards white, as far as the direction
    of the interference has been seen to change.
    """

    def __init__(self, source: CsiSource, first: InterferenceReport, lag: int, stride: int) -> None:
        super().__init__(source, first)
        users, blocks = first.snr.shape
        self.is_exact = False
        self._stride = stride
        self._received = 0
        self._history = _History(
            moments=np.zeros(users, _MOMENTS),
            reported=np.zeros((users, lag, blocks)),
            predicted=np.zeros((users, lag, blocks)),
            change=SinrChange(
                expected=np.ones((users, blocks), np.float32),
                errors=np.ones((users, blocks, DRAWS), np.float32),
            ),
        )
        reported = np.zeros((users, lag, *first.covariance.shape[1:]), complex)
        self._directions = _Directions(reported, products=np.zeros(users), squares=np.zeros(users))
        self._forecast_sinr = bind(_forecast_sinr, self._history, self._last.snr)
        self._forecast_covariance = bind(
            _forecast_covariance, self._directions, self._last.covariance
        )

    def receive(self, measurement: InterferenceReport) -> None:
        super().receive(measurement)
        number, rest = divmod(self._received, self._stride)
        self._forecast_sinr(rest == 0)
        if self._last.covariance.size:
            self._forecast_covariance(number, rest == 0)
        self._received += 1

    def restart(self, users: Integers) -> None:
        super().restart(users)
        self._history.moments[users] = 0
        for factors in self._history.change:
            factors[users] = 1.0
        for part in self._directions:
            part[users] = 0

    def forecast(self, samples: Samples) -> Forecast:
        forecast = super().forecast(samples)
        roots = forecast.gaussian().error_roots
        times = forecast.times
        if not roots.size:  # A channel that is known exactly must now be drawn as well.
            forecast.amend(error_roots=np.zeros((*roots.shape[:3], times, times)))
        expected, errors = self._history.change
        forecast.amend(sinr_change=SinrChange(read_only(expected), read_only(errors)))
        return forecast


@kernel
def _forecast_sinr(history: _History, snr: Floats, learns: bool) -> None:
    """Bring the `change` up to date with each user's reported `snr`."""
    _, lag, blocks = history.reported.shape
    now = np.empty(snr.shape[1])
    for m, moments in enumerate(history.moments):
        for k in range(blocks):
            now[k] = log(snr[m, k])
        pairs, turn = int(moments.reports) - lag, int(moments.reports) % lag
        earlier, predicted = history.reported[m, turn], history.predicted[m, turn]
        if learns and pairs >= 0:
            kept = 1.0 - 1.0 / min(pairs + 1.0, _MEMORY)
            moments.earlier, moments.later = kept * moments.earlier, kept * moments.later
            moments.earlier_squared *= kept
            moments.product *= kept
            weight = (1.0 - kept) / blocks
            for k in range(blocks):
                moments.earlier += weight * earlier[k]
                moments.later += weight * now[k]
                moments.earlier_squared += weight * earlier[k] ** 2
                moments.product += weight * earlier[k] * now[k]
                # Until there is an error for each draw, the first ones stand in for the rest.
                error = np.exp(now[k] - predicted[k])
                for draw in range(pairs % DRAWS, DRAWS, min(pairs + 1, DRAWS)):
                    history.change.errors[m, k, draw] = error
        variance = moments.earlier_squared - moments.earlier**2
        covariance = moments.product - moments.earlier * moments.later
        slope = min(max(covariance / variance, 0.0), 1.0) if variance > 1e-9 else 1.0
        for k in range(blocks):
            forecast = moments.later + slope * (now[k] - moments.earlier)
            history.change.expected[m, k] = np.exp(forecast - now[k])
            if learns:
                earlier[k], predicted[k] = now[k], forecast
        moments.reports += learns


@kernel(allocates=False)
def _forecast_covariance(
    directions: _Directions, covariance: Complexes, number: int, learns: bool
) -> None:
    """Replace each user's reported `covariance` with its forecast."""
    reported, products, squares = directions
    for m, own in enumerate(covariance):
        earlier = reported[m, number % reported.shape[1]]
        product = 0.0
        square = 0.0
        if learns:
            for k, row, column in np.ndindex(own.shape):
                before = earlier[k, row, column]
                now = own[k, row, column] - (row == column)
                product += before.real * now.real + before.imag * now.imag
                square += before.real**2 + before.imag**2
                earlier[k, row, column] = now
            products[m] += product - products[m] / _MEMORY
            squares[m] += square - squares[m] / _MEMORY
        slope = min(max(products[m] / squares[m], 0.0), 1.0) if squares[m] > 1e-9 else 1.0
        for k, row, column in np.ndindex(own.shape):
            own[k, row, column] = slope * own[k, row, column] + (1.0 - slope) * (row == column)
