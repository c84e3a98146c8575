"""A CQI for each subcarrier of each symbol, delivered if the true SNR reaches its threshold."""

from typing import NamedTuple

import numpy as np

from lte_sim.allocation.goodput.outage import ON_THRESHOLD
from lte_sim.phy.messages.acknowledgement import ACKNOWLEDGEMENT, Acknowledgements
from lte_sim.phy.messages.grant import SymbolGrant
from lte_sim.phy.standards.cqi import cqi_rates, cqi_thresholds
from lte_sim.radio.links.base import Radio, RadioParts
from lte_sim.radio.links.breakdown import Breakdown, Sums, losses_of_sent
from lte_sim.radio.links.per_symbol import SymbolChannel, received_snr
from lte_sim.support.arrays import Floats, Records
from lte_sim.support.compiled import bind, kernel


class _CqiTable(NamedTuple):
    """For CQI 1 to 15."""

    bits: Floats
    threshold: Floats  # The least SNR that is decoded.


class DiscreteRadio(Radio):
    """Acknowledgements take as long as channel reports."""

    def __init__(self, parts: RadioParts) -> None:
        super().__init__(parts)
        users = len(parts.streams)
        self._channel, self._delay = parts.channel, parts.feedback_delay
        # These take turns. Each is heard just before it is written over.
        self._acks = [
            Acknowledgements(np.zeros((1, users), ACKNOWLEDGEMENT), np.zeros(users), 0, 0)
            for _ in range(parts.feedback_delay + 1)
        ]
        table = _CqiTable(np.array(cqi_rates()), np.array(cqi_thresholds(parts.cqi_mapping)))
        channel = SymbolChannel.of(parts.channel)
        self._receive = bind(_receive, channel, table, self.counters, self.total_bits)

    def transmit(self, symbol: int, grant: SymbolGrant) -> Acknowledgements:
        acks = self._acks[symbol % len(self._acks)]
        self._receive(symbol - self._channel.first, grant, acks.records, acks.decoded_bits)
        acks.sent_at, acks.heard_at = symbol, symbol + 1 + self._delay
        return acks

    def breakdown(self, sums: Sums, steps: range) -> Breakdown:
        """The peak is the highest CQI on every subcarrier."""
        peak = cqi_rates()[-1] * self._channel.modes.numerology.subcarriers * len(steps)
        in_use = cqi_rates()[-1] * sums["transmissions"]
        return {"peak": peak, "idle": in_use - peak} | losses_of_sent(sums, in_use)


@kernel(allocates=False)
def _receive(
    channel: SymbolChannel,
    table: _CqiTable,
    counters: Records,
    total_bits: Floats,
    row: int,
    grant: SymbolGrant,
    acks: Records,
    bits: Floats,
) -> None:
    received_snr(channel, row, grant.assignment.user[0], grant.assignment.power[0])
    for m, ack in enumerate(acks[0]):
        bits[m] = 0.0
        ack.first_transmissions = ack.errors = ack.at_lowest = ack.at_highest = 0.0
    for k, m in enumerate(grant.assignment.user[0]):
        if m < 0:
            continue
        cqi, ack, count = grant.cqi[k], acks[0, m], counters[m]
        failed = channel.snr[k] < table.threshold[cqi - 1] * ON_THRESHOLD * ON_THRESHOLD
        bits[m] += table.bits[cqi - 1] * (not failed)
        ack.first_transmissions += 1.0
        ack.errors += failed
        ack.at_lowest += cqi == 1
        ack.at_highest += cqi == table.bits.size
        count.transmissions += 1.0
        count.errors += failed
        count.expected_errors += grant.risk[k]
        count.rate_index += cqi
        count.size_bits += table.bits[cqi - 1]
        count.failed_size_bits += table.bits[cqi - 1] * failed
    for m, ack in enumerate(acks[0]):
        ack.is_nack = ack.errors > 0
        ack.failed_bits = max(grant.payload[m] - bits[m], 0.0) if ack.is_nack else 0.0
        bits[m] = min(bits[m], grant.queued_bits[m])
        total_bits[m] += bits[m]
