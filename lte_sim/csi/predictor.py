"""What a predictor is given, and what is asked of it."""

from typing import NamedTuple

from lte_sim.arrays import Complexes, Floats, Integers
from lte_sim.csi.forecast import Forecast, Samples
from lte_sim.mimo.correlation import Statistics
from lte_sim.modes.decomposition import Basis


class Report(NamedTuple):
    """One pilot symbol as every handset measured it, with its noise and the mean SINR."""

    symbol: int
    modes: Complexes  # (users, receive, transmit, modes), on the predictor's `pilot_basis`.
    noise_variance: Floats
    snr: Floats


class Predictor:
    """A `CsiSource`. It gets `order` reports before symbol 0, and then each one when it is due.

    `pilot_basis` is its own choice of orthonormal shapes across all subcarriers.
    """

    is_exact = False
    order: int
    pilot_basis: Basis

    def forecast(self, samples: Samples) -> Forecast:
        raise NotImplementedError

    def receive(self, report: Report) -> None:
        raise NotImplementedError

    def restart(self, users: Integers) -> None:
        """Forget these users' reports: they have a new cell."""
        raise NotImplementedError

    def tell(self, snr: Floats, doppler_hz: Floats) -> None:
        """Each user's mean SINR and Doppler from now on."""

    def tell_correlation(self, statistics: Statistics) -> None:
        """How the pairs of antennas are correlated from now on, likewise."""
