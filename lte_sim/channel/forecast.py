"""What the base station believes about the channel, on a grid of times and frequencies."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lte_sim.arrays import Complexes, Floats, Integers
from lte_sim.channel.modes import Basis, gains_for_all, spread_variances
from lte_sim.channel.prediction import Design, Predictor, apply_filters
from lte_sim.compiled import kernel

_CACHE_BYTES = 64 << 20


@dataclass(slots=True)
class TrueChannel:
    """The channel during the present scheduling step."""

    gains: Complexes  # (symbols of the step, users, modes)
    mean_snr: Floats  # (users,); replaced, never changed in place.


class Forecast:
    """A Gaussian belief about one step. `update` refreshes the arrays.

    `cnr` and `error_ratio` are (users, times * frequencies), and include the mean SNR. `modes` is
    the estimate as (times, users, modes), and `error_roots` is as in `Design`.
    """

    def __init__(self, basis: Basis, times: int) -> None:
        users, modes, frequencies = basis.profile.size, *basis.shapes.shape[2:]
        self.basis = basis
        self.cnr = np.zeros((users, times * frequencies))
        self.error_ratio = np.zeros_like(self.cnr)
        self.modes = np.zeros((times, users, modes), np.complex128)
        self.error_roots: Floats = np.zeros((users, modes, 0, 0))

    def update(self, symbol: int, mean_snr: Floats) -> None:
        raise NotImplementedError


class PerfectForecast(Forecast):
    """The truth, at every symbol of the step."""

    def __init__(self, basis: Basis, channel: TrueChannel) -> None:
        super().__init__(basis, len(channel.gains))
        self._channel = channel

    def update(self, symbol: int, mean_snr: Floats) -> None:
        self.modes = self._channel.gains
        gains_for_all(self.modes, *self.basis, mean_snr, self.cnr)


class PredictedForecast(Forecast):
    """The predictor's output, at given offsets in symbols from the start of the step."""

    def __init__(self, basis: Basis, predictor: Predictor, offsets: Sequence[float]) -> None:
        super().__init__(basis, len(offsets))
        self._predictor, self._offsets = predictor, offsets
        self._by_age: dict[int, tuple[Design, Floats]] = {}
        self._edition = -1
        self._mean_snr: Floats | None = None

    def update(self, symbol: int, mean_snr: Floats) -> None:
        predictor = self._predictor
        if predictor.edition != self._edition or mean_snr is not self._mean_snr:
            self._edition, self._mean_snr = predictor.edition, mean_snr
            self._by_age.clear()
        age = symbol - predictor.newest_symbol
        design, self.error_ratio = self._by_age.get(age) or self._design(age, mean_snr)
        self.error_roots = design.error_roots
        _predict(design.filters, predictor.history, *self.basis, mean_snr, self.modes, self.cnr)

    def _design(self, age: int, mean_snr: Floats) -> tuple[Design, Floats]:
        design = self._predictor.design(tuple([age + offset for offset in self._offsets]))
        error_ratio = spread_variances(design.error_variances, *self.basis, mean_snr)
        if len(self._by_age) * (error_ratio.nbytes + design.filters.nbytes) < _CACHE_BYTES:
            self._by_age[age] = design, error_ratio
        return design, error_ratio


@kernel
def _predict(
    filters: Floats,
    history: Complexes,
    shapes: Floats,
    profile: Integers,
    mean_snr: Floats,
    modes: Complexes,
    cnr: Floats,
) -> None:
    apply_filters(filters, history, modes)
    gains_for_all(modes, shapes, profile, mean_snr, cnr)
