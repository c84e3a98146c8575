"""The paper's link: each subcarrier of each symbol is credited with log2(1 + SNR)."""

from lte_sim.arrays import Floats
from lte_sim.clock import Clock
from lte_sim.compiled import bind, kernel
from lte_sim.link.base import Link, Parts
from lte_sim.link.receiver import Reception, receive
from lte_sim.scheduling.objectives import Capacity
from lte_sim.scheduling.offers import Yield
from lte_sim.vectormath import LN2, log


class CapacityLink(Link):
    description = "the capacity bound"
    reads = frozenset({"method"})
    caveat = (
        "Throughput is the capacity bound, log2(1 + SNR), which no real link reaches and which "
        'hides most of the cost of stale CSI. For LTE\'s rates, set link.model = "transport-block".'
    )

    def __init__(self, parts: Parts) -> None:
        super().__init__(parts)
        self.forecast = forecast = parts.csi.forecast(self.samples)
        self.cnr, self.error_ratio = forecast.cnr, forecast.error_ratio
        self.objective = Capacity(parts.channel.antennas.pairs, parts.options.method)
        self.expected = Yield(self.objective.surface, 1.0)
        self._channel, self._queues = parts.channel, parts.users.queues
        self._bits = parts.users.delivered_bits
        self._deliver = bind(_deliver, Reception.of(parts.channel, self.grant), self._bits)

    def transmit(self, symbol: int, clock: Clock) -> None:
        self._deliver(symbol - self._channel.first)
        if self._queues.any_finite:
            self._queues.serve(self._bits, symbol + 1)


@kernel(allocates=False)
def _deliver(reception: Reception, bits: Floats, row: int) -> None:
    receive(reception, row)
    user, rates = reception.grant.user, reception.snr
    for k in range(user.size):
        rates[k] = log(1.0 + rates[k]) / LN2
    for m in range(bits.size):
        bits[m] = 0.0
    for k in range(user.size):
        if user[k] >= 0:
            bits[user[k]] += rates[k]
