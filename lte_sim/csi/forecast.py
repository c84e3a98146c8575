"""What the base station believes about the channel, on a grid of times and frequencies."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from lte_sim.arrays import Floats
from lte_sim.modes.decomposition import Basis


class Forecast:
    """A Gaussian belief about one step. `update` brings it up to date.

    `cnr` and `error_ratio` are (users, times * frequencies), and change in place. They are summed
    over branches, and include `snr`, the mean SNR of a branch. `modes` is the estimate, as (times,
    users, branches, modes) on `basis`. `error_roots` holds the Cholesky factors of each mode's
    error covariance on `error_basis`, as (users, modes, times, times); it is empty if the belief
    is certain.
    """

    def __init__(self, basis: Basis, times: int, branches: int) -> None:
        users, modes, frequencies = basis.profile.size, *basis.shapes.shape[2:]
        self.basis = self.error_basis = basis
        self.snr: Floats = np.ones(users)
        self.cnr, self.error_ratio = np.zeros((2, users, times * frequencies))
        self.modes = np.zeros((times, users, branches, modes), np.complex128)
        self.error_roots: np.ndarray = np.zeros((users, modes, 0, 0))

    def update(self, symbol: int) -> None:
        """Look ahead from the step that starts at this symbol."""
        raise NotImplementedError


class CsiSource(Protocol):
    """Whatever a policy's `csi` names. It `is_exact` if its forecasts have no error at all."""

    is_exact: bool

    def forecast(self, subcarriers: Floats | None, offsets: Sequence[float]) -> Forecast:
        """At these places in the band (or all), and so many symbols into each step.

        A source whose belief is the same at all times may give just one of them.
        """
