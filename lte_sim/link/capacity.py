"""The paper's link: each subcarrier of each symbol is credited with log2(1 + SNR)."""

import numpy as np

from lte_sim.allocation.request import Grant
from lte_sim.arrays import Complexes, Floats
from lte_sim.compiled import kernel, specialise
from lte_sim.link.base import Link, Parts
from lte_sim.link.receiver import Reception, receive
from lte_sim.scheduling.objectives import Capacity
from lte_sim.scheduling.scheduler import Yield
from lte_sim.vectormath import LN2, log


class CapacityLink(Link):
    reads = frozenset({"method"})
    caveat = (
        "Throughput is the capacity bound, log2(1 + SNR), which no real link reaches and which "
        'hides most of the cost of stale CSI. For LTE\'s rates, set link.model = "transport-block".'
    )

    def __init__(self, parts: Parts) -> None:
        super().__init__(parts)
        self.forecast = forecast = parts.csi.forecast(self.samples)
        self.cnr, self.error_ratio = forecast.cnr, forecast.error_ratio
        self.objective = Capacity(parts.channel.branches, parts.options.method)
        self.expected = Yield(self.objective.surface, 1.0)
        self._channel = channel = parts.channel
        self._bits, self._queues = parts.users.delivered_bits, parts.users.queues
        grant = Grant(self.grant.user[0], self.grant.power[0])
        self._reception = Reception(channel.basis, grant, np.zeros(self.width.size))
        self._deliver = specialise(
            _deliver, self._reception, channel.gains, 0, channel.snr, self._bits
        )

    def transmit(self, symbol: int) -> None:
        channel, bits = self._channel, self._bits
        self._deliver(self._reception, channel.gains, symbol - channel.first, channel.snr, bits)
        if self._queues.any_finite:
            self._queues.serve(bits, symbol + 1)


@kernel(allocates=False)
def _deliver(
    reception: Reception, gains: Complexes, row: int, mean_snr: Floats, bits: Floats
) -> None:
    receive(reception, gains[row], mean_snr)
    user, rates = reception.grant.user, reception.snr
    for k in range(user.size):
        rates[k] = log(1.0 + rates[k]) / LN2
    for m in range(bits.size):
        bits[m] = 0.0
    for k in range(user.size):
        if user[k] >= 0:
            bits[user[k]] += rates[k]
