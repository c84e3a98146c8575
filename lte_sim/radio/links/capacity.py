"""The paper's link: each subcarrier of each symbol is credited with log2(1 + SNR)."""

from lte_sim.radio.links.base import Link, Parts
from lte_sim.radio.links.per_symbol import Reception, receive
from lte_sim.station.adaptation.per_symbol import CapacityAdaptation
from lte_sim.support.arrays import Floats
from lte_sim.support.clock import Clock
from lte_sim.support.compiled import bind, kernel
from lte_sim.support.vectormath import LN2, copy, log


class CapacityLink(Link):
    description = "the capacity bound"
    reads = frozenset({"method"})
    caveat = (
        "Throughput is the capacity bound, log2(1 + SNR), which no real link reaches and which "
        'hides most of the cost of stale CSI. For LTE\'s rates, set link.model = "transport-block".'
    )

    def __init__(self, parts: Parts) -> None:
        super().__init__(parts, CapacityAdaptation(parts.knowledge))
        users = parts.knowledge.users
        reception = Reception.of(parts.channel, self.adaptation.assignment)
        self._channel, self._queues, self._bits = parts.channel, users.queues, users.delivered_bits
        self._credited = users.credited_bits
        self._deliver = bind(_deliver, reception, self._bits, self._credited)

    def transmit(self, symbol: int, clock: Clock) -> None:
        self._deliver(symbol - self._channel.first)
        if self._queues.any_finite:
            self._queues.serve(self._bits, symbol + 1)
            self._credited[:] = self._bits


@kernel(allocates=False)
def _deliver(reception: Reception, bits: Floats, credited: Floats, row: int) -> None:
    receive(reception, row)
    user, rates = reception.assignment.user, reception.snr
    for k in range(user.size):
        rates[k] = log(1.0 + rates[k]) / LN2
    for m in range(bits.size):
        bits[m] = 0.0
    for k in range(user.size):
        if user[k] >= 0:
            bits[user[k]] += rates[k]
    copy(bits, credited)
