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
    # The error is a sum of independent components, one for each pair of antennas. This is the
    # Cholesky factor of each one's covariance on `error_basis`, as (users, components, modes,
    # times, times). One component may stand for all, and a certain forecast has no times.
    error_roots: np.ndarray
    error_basis: Basis
    mixing: Complexes  # (users, pairs, components), or empty if each pair has its own component.
    snr: Floats  # (users,): the mean SINR of one pair of antennas.
    relative_sinr: Floats  # (users, frequencies): uneven interference moves it from 1.
    covariance: Complexes  # Of the interference, as in `Measurement`.

    def error_variances(self, places: Integers | slice) -> Floats:
        """Of each component, as (users, components, times, places)."""
        shapes, profile = self.error_basis
        powers = (shapes[..., places] ** 2).sum(axis=1)[profile, None]
        return (np.abs(self.error_roots) ** 2).sum(axis=4).swapaxes(2, 3) @ powers


class Forecast:
    """A belief about one step, which `update` brings up to date.

    `cnr` is the SINR of the estimate, and `error_ratio` the mean SINR of its error. Both are
    (users, codewords * times * frequencies). They are summed over the antennas, unless there is a
    `precoding`. Then they are for each user's `rank`, and a single layer stands in both codewords.
    """

    revision: int | None = None  # Counts its changes, unless every update is one.

    def __init__(self, basis: Basis, times: int, antennas: Antennas, codewords: int = 1) -> None:
        users, modes, frequencies = basis.profile.size, *basis.shapes.shape[2:]
        self.times, self.frequencies, self.antennas = times, frequencies, antennas
        self._cnr, self._error_ratio = np.zeros((2, users, codewords * times * frequencies))
        self.cnr, self.error_ratio = read_only(self._cnr), read_only(self._error_ratio)
        self.codewords, self._one_layer = codewords, read_only(np.ones(users, np.int64))
        self._modes = np.zeros((times, users, *antennas, modes), np.complex128)
        self._basis = self._error_basis = basis
        self._error_roots: np.ndarray = np.zeros((users, 1, modes, 0, 0))
        self._mixing: Complexes = np.zeros((0, 0, 0), complex)
        self._white = read_only(np.zeros((users, 1, 0, 0), complex))
        self._snr, self._even = np.ones(users), np.ones((users, frequencies))

    def update(self, symbol: int) -> None:
        """Look ahead from the step that starts at this symbol."""
        raise NotImplementedError

    def gaussian(self) -> Gaussian:
        """The distribution of the channel. Use it before the next update."""
        error = self._error_roots, self._error_basis, self._mixing
        return Gaussian(self._modes, self._basis, *error, self._snr, self._even, self._white)

    def estimate(self, snr: Floats, places: Integers) -> tuple[Complexes, Floats]:
        """For logs: the gain and its error variance, as (times, users, receive, transmit, places).

        `snr` is the channel's true mean, for a forecast that has no other way to scale its gains.
        """
        gains = responses(self._modes, self._basis, places)
        if self._error_roots.shape[1] == 1:
            error = self.error_ratio.reshape(snr.size, self.times, 1, 1, -1)[..., places]
            share = np.ones((*self.antennas, 1)) / self.antennas.pairs
            return gains, error.swapaxes(0, 1) * (share / self._snr[:, None, None, None])
        variances = self.gaussian().error_variances(places).transpose(2, 0, 1, 3)
        if self._mixing.size:
            variances = np.abs(self._mixing) ** 2 @ variances
        return gains, variances.reshape(gains.shape)


class Refined(Forecast):
    """A forecast that is made from another, and has its estimate of the channel."""

    def __init__(self, source: Forecast, codewords: int = 1) -> None:
        super().__init__(source.gaussian().basis, source.times, source.antennas, codewords)
        self._source = source

    def gaussian(self) -> Gaussian:
        return self._source.gaussian()

    def estimate(self, snr: Floats, places: Integers) -> tuple[Complexes, Floats]:
        return self._source.estimate(snr, places)


class CsiSource(Protocol):
    """Whatever a policy's `csi` names. It `is_exact` if its forecasts have no error at all."""

    is_exact: bool

    def forecast(self, samples: Samples) -> Forecast:
        """A source whose belief is the same at all times may give just one of them."""
