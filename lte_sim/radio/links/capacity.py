"""The paper's link: each subcarrier of each symbol is credited with log2(1 + SNR)."""

import numpy as np

from lte_sim.phy.messages.acknowledgement import ACKNOWLEDGEMENT, Acknowledgements
from lte_sim.phy.messages.assignment import Assignment
from lte_sim.phy.messages.grant import SymbolGrant
from lte_sim.radio.links.base import Radio, RadioParts
from lte_sim.radio.links.breakdown import Breakdown, Sums
from lte_sim.radio.links.per_symbol import SymbolChannel, received_snr
from lte_sim.support.arrays import Floats, Records
from lte_sim.support.compiled import bind, kernel
from lte_sim.support.vectormath import LN2, log


class CapacityRadio(Radio):
    """Nothing fails, and the base station hears at once how many bits got through."""

    def __init__(self, parts: RadioParts) -> None:
        super().__init__(parts)
        users = len(parts.streams)
        self._channel = parts.channel
        self._acks = Acknowledgements(np.zeros((0, users), ACKNOWLEDGEMENT), np.zeros(users), 0, 0)
        self._receive = bind(_receive, SymbolChannel.of(parts.channel), self.counters)

    def transmit(self, symbol: int, grant: SymbolGrant) -> Acknowledgements:
        acks = self._acks
        row = symbol - self._channel.first
        self._receive(row, grant.assignment, grant.queued_bits, acks.decoded_bits, self.total_bits)
        acks.sent_at, acks.heard_at = symbol, symbol + 1
        return acks

    def breakdown(self, sums: Sums, steps: range) -> Breakdown:
        """Capacity has no highest rate, so the peak is the whole band at the mean rate in use."""
        in_use, band_use = sums["size_bits"], min(sums["subcarrier_share"] / len(steps), 1.0)
        peak = in_use / band_use if band_use else 0.0
        return {"peak": peak, "idle": in_use - peak, "padding": sums["delivered_bits"] - in_use}


@kernel(allocates=False)
def _receive(
    channel: SymbolChannel,
    counters: Records,
    row: int,
    assignment: Assignment,
    queued_bits: Floats,
    bits: Floats,
    total_bits: Floats,
) -> None:
    user, rates = assignment.user[0], channel.snr
    received_snr(channel, row, user, assignment.power[0])
    for k in range(user.size):
        rates[k] = log(1.0 + rates[k]) / LN2
    for m in range(bits.size):
        bits[m] = 0.0
    for k in range(user.size):
        if user[k] >= 0:
            bits[user[k]] += rates[k]
    for m in range(bits.size):
        counters[m].size_bits += bits[m]
        bits[m] = min(bits[m], queued_bits[m])
        total_bits[m] += bits[m]
