"""What the base station believes about the channel, on a grid of times and frequencies."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from lte_sim.arrays import Complexes, Floats, Integers, read_only
from lte_sim.mimo.antennas import Antennas
from lte_sim.modes.decomposition import Basis
from lte_sim.modes.synthesis import responses


class Samples(NamedTuple):
    """Where a forecast is wanted: at these subcarriers, and so many symbols after each update."""

    subcarriers: Integers
    offsets: Sequence[int]


class Gaussian(NamedTuple):
    """The whole distribution of a forecast channel, whose entries have a mean power of 1."""

    modes: Complexes  # The estimate on `basis`, as (times, users, receive, transmit, modes).
    basis: Basis
    # The Cholesky factor of each mode's error covariance on `error_basis`, as (users, modes, times,
    # times). Every pair of antennas has such an error. It is empty if the forecast is certain.
    error_roots: np.ndarray
    error_basis: Basis
    snr: Floats  # (users,): the mean SINR of one pair of antennas.
    relative_sinr: Floats  # (users, frequencies): uneven interference moves it from 1.


class Forecast:
    """A belief about one step, which `update` brings up to date.

    `cnr` is the SINR of the estimate, and `error_ratio` the mean SINR of its error. Both are
    (users, times * frequencies), and are summed over the antennas.
    """

    def __init__(self, basis: Basis, times: int, antennas: Antennas) -> None:
        users, modes, frequencies = basis.profile.size, *basis.shapes.shape[2:]
        self.times, self.frequencies, self.antennas = times, frequencies, antennas
        self._cnr, self._error_ratio = np.zeros((2, users, times * frequencies))
        self.cnr, self.error_ratio = read_only(self._cnr), read_only(self._error_ratio)
        self._modes = np.zeros((times, users, *antennas, modes), np.complex128)
        self._basis = self._error_basis = basis
        self._error_roots: np.ndarray = np.zeros((users, modes, 0, 0))
        self._snr, self._even = np.ones(users), np.ones((users, frequencies))

    def update(self, symbol: int) -> None:
        """Look ahead from the step that starts at this symbol."""
        raise NotImplementedError

    def gaussian(self) -> Gaussian:
        """The distribution behind `cnr` and `error_ratio`. Use it before the next update."""
        return Gaussian(
            self._modes, self._basis, self._error_roots, self._error_basis, self._snr, self._even
        )

    def estimate(self, snr: Floats, places: Integers) -> tuple[Complexes, Floats]:
        """For logs: the gain and its error variance at some of the frequencies.

        They are (times, users, receive, transmit, places) and (times, users, places). `snr` is the
        channel's true mean, for a forecast that has no other way to scale its gains.
        """
        error = self.error_ratio.reshape(snr.size, self.times, -1)[..., places].swapaxes(0, 1)
        return self._gains(places), error / (self.antennas.pairs * self._snr[:, None])

    def _gains(self, places: Integers) -> Complexes:
        return responses(self._modes, self._basis, places)


class CsiSource(Protocol):
    """Whatever a policy's `csi` names. It `is_exact` if its forecasts have no error at all."""

    is_exact: bool

    def forecast(self, samples: Samples) -> Forecast:
        """A source whose belief is the same at all times may give just one of them."""
