"""A CQI for each subcarrier of each symbol, delivered if the true SNR reaches its threshold."""

from typing import NamedTuple

import numpy as np

from lte_sim.allocation.goodput.outage import ON_THRESHOLD
from lte_sim.phy.messages.grant import ACKNOWLEDGEMENT, Acknowledgements, SymbolGrant
from lte_sim.radio.links.base import Link, Parts
from lte_sim.radio.links.per_symbol import Reception, receive
from lte_sim.station.adaptation.per_symbol import CqiAdaptation
from lte_sim.support.arrays import Floats, Records
from lte_sim.support.clock import ARRIVALS, Clock
from lte_sim.support.compiled import bind, kernel
from lte_sim.traffic.packet import Pieces


class _Outcome(NamedTuple):
    """What became of one symbol, per user."""

    bits: Floats
    sent_bits: Floats
    counters: Records


class DiscreteLink(Link):
    """Acknowledgements take as long as channel reports."""

    adaptation: CqiAdaptation
    description = "LTE's CQI rates, chosen for each subcarrier and symbol"
    columns = frozenset({"rates"})
    reads = frozenset({"cqi_mapping", "rate_control"})
    rate_index = "CQI"

    def __init__(self, parts: Parts) -> None:
        super().__init__(parts, CqiAdaptation(parts.knowledge))
        self._parts, users, adaptation = parts, parts.knowledge.users, self.adaptation
        self._queues, self._trust = users.queues, adaptation.trust
        self._outcome = _Outcome(
            bits=users.delivered_bits,
            sent_bits=users.credited_bits,
            counters=self.counters,
        )
        # Those of the last symbols, which take turns. Each is heard just before it is written over.
        rows = np.zeros((parts.feedback_delay + 1, 1, users.count), ACKNOWLEDGEMENT)
        self._acks = [Acknowledgements(row, parts.feedback_delay) for row in rows]
        reception = Reception.of(parts.channel, adaptation.assignment)
        self._deliver = bind(
            _deliver, reception, adaptation.grant, adaptation.ladder, self._outcome
        )
        self._losses_wait = parts.feedback_delay > 0 and users.queues.any_finite

    def transmit(self, symbol: int, clock: Clock) -> None:
        parts, outcome, queues = self._parts, self._outcome, self._queues
        acks = self._acks[symbol % len(self._acks)].records
        self._deliver(acks, symbol - parts.channel.first)
        self._trust.efficiency.update()
        queues.serve(outcome.bits, symbol + 1)
        heard_at = symbol + 1 + parts.feedback_delay
        if self._losses_wait:
            failed_bits = acks["failed_bits"][0]
            for user in np.flatnonzero(failed_bits * queues.finite).tolist():
                if pieces := queues.withhold(user, float(failed_bits[user])):
                    clock.deliver(heard_at, ARRIVALS, self._queue_again, (user, pieces, heard_at))

    def acknowledge(self, symbol: int) -> None:
        self._trust.hear(self._acks[symbol % len(self._acks)])

    def _queue_again(self, loss: tuple[int, Pieces, int]) -> None:
        self._queues.restore(*loss)


@kernel(allocates=False)
def _deliver(
    reception: Reception,
    grant: SymbolGrant,
    ladder: Floats,
    outcome: _Outcome,
    acks: Records,
    row: int,
) -> None:
    receive(reception, row)
    for m, heard in enumerate(acks[0]):
        outcome.bits[m] = 0.0
        heard.transmissions = heard.errors = heard.at_lowest = heard.at_highest = 0.0
    for k, m in enumerate(grant.assignment.user):
        if m < 0:
            continue
        cqi, heard, counters = grant.cqi[k], acks[0, m], outcome.counters[m]
        bits, threshold = ladder[0, cqi - 1], ladder[1, cqi - 1]
        failed = reception.snr[k] < threshold * ON_THRESHOLD * ON_THRESHOLD
        outcome.bits[m] += bits * (not failed)
        heard.transmissions += 1.0
        heard.errors += failed
        heard.at_lowest += cqi == 1
        heard.at_highest += cqi == ladder.shape[1]
        counters.transmissions += 1.0
        counters.errors += failed
        counters.expected_errors += grant.risk[k]
        counters.rate_index += cqi
    for m, heard in enumerate(acks[0]):
        heard.failed_bits = max(outcome.sent_bits[m] - outcome.bits[m], 0.0) * (heard.errors > 0)
