"""What a predictor is given, and what is asked of it."""

from lte_sim.phy.basis.decomposition import Basis
from lte_sim.phy.csi.forecast import Forecast, Samples
from lte_sim.phy.messages.reports import PilotReport
from lte_sim.phy.mimo.correlation import Statistics
from lte_sim.support.arrays import Floats, Integers


class Predictor:
    """A `CsiSource`. It gets `order` reports before symbol 0, and then each one when it is due.

    `pilot_basis` is its own choice of orthonormal shapes across all subcarriers.
    """

    is_exact = False
    order: int
    pilot_basis: Basis

    def forecast(self, samples: Samples) -> Forecast:
        raise NotImplementedError

    def receive(self, report: PilotReport) -> None:
        raise NotImplementedError

    def restart(self, users: Integers) -> None:
        """Forget these users' reports: they have a new cell."""
        raise NotImplementedError

    def tell(self, snr: Floats, doppler_hz: Floats) -> None:
        """Each user's mean SINR and Doppler from now on."""

    def tell_correlation(self, statistics: Statistics) -> None:
        """How the pairs of antennas are correlated from now on."""
