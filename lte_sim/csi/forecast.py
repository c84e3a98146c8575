"""What the base station believes about the channel, on a grid of times and frequencies."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from lte_sim.arrays import Complexes, Floats, Integers
from lte_sim.modes.decomposition import Basis
from lte_sim.modes.sampling import responses


class Samples(NamedTuple):
    """Where a forecast is wanted: at these subcarriers, and so many symbols after each update."""

    subcarriers: Integers
    offsets: Sequence[int]


class Forecast:
    """A Gaussian belief about one step. `update` brings it up to date.

    `cnr` and `error_ratio` are (users, times * frequencies), and change in place. They are summed
    over branches, and include `snr`, the mean SNR of a branch, and the `relative_sinr` at each
    frequency, which uneven interference moves from 1. `modes` is the estimate, as (times,
    users, branches, modes) on `basis`. `error_roots` holds the Cholesky factors of each mode's
    error covariance on `error_basis`, as (users, modes, times, times); it is empty if the belief
    is certain.
    """

    def __init__(self, basis: Basis, times: int, branches: int) -> None:
        users, modes, frequencies = basis.profile.size, *basis.shapes.shape[2:]
        self.basis = self.error_basis = basis
        self.snr: Floats = np.ones(users)
        self.relative_sinr = np.ones((users, frequencies))
        self.cnr, self.error_ratio = np.zeros((2, users, times * frequencies))
        self.modes = np.zeros((times, users, branches, modes), np.complex128)
        self.error_roots: np.ndarray = np.zeros((users, modes, 0, 0))

    def estimate(self, snr: Floats, places: Integers) -> tuple[Complexes, Floats]:
        """For logs: the gain and its error variance at some of the frequencies.

        They are (times, users, branches, places) and (times, users, places), for a channel of unit
        power on each branch. `snr` is that channel's true mean, for a forecast that has no other.
        """
        return responses(self.modes, self.basis, places), self.variance(places)

    def variance(self, places: Integers) -> Floats:
        times, users, branches, _ = self.modes.shape
        error = self.error_ratio.reshape(users, times, -1)[..., places]
        return error.swapaxes(0, 1) / (branches * self.snr[:, None])

    def update(self, symbol: int) -> None:
        """Look ahead from the step that starts at this symbol."""
        raise NotImplementedError


class CsiSource(Protocol):
    """Whatever a policy's `csi` names. It `is_exact` if its forecasts have no error at all."""

    is_exact: bool

    def forecast(self, samples: Samples) -> Forecast:
        """A source whose belief is the same at all times may give just one of them."""
