"""What a predictor is given, and what is asked of it."""

from typing import NamedTuple, Protocol

from lte_sim.arrays import Complexes, Floats, Integers
from lte_sim.csi.forecast import CsiSource
from lte_sim.modes.decomposition import Basis


class Report(NamedTuple):
    """One pilot symbol as every handset measured it, with its noise and the mean SINR."""

    symbol: int
    modes: Complexes  # (users, receive, transmit, modes), on the predictor's `pilot_basis`.
    noise_variance: Floats
    snr: Floats


class Predictor(CsiSource, Protocol):
    """It gets `order` reports before symbol 0, and then each one when it is due.

    `pilot_basis` is its own choice of orthonormal shapes across all subcarriers.
    """

    order: int
    pilot_basis: Basis

    def receive(self, report: Report) -> None: ...

    def restart(self, users: Integers) -> None:
        """Forget these users' reports: they have a new cell."""
