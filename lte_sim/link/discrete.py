"""A CQI for each subcarrier of each symbol, delivered if the true SNR reaches its threshold."""

import math
from typing import NamedTuple

import numpy as np

from lte_sim.allocation.dual_search import TINY
from lte_sim.allocation.goodput.headroom_table import GoodputTables
from lte_sim.allocation.goodput.outage import ON_THRESHOLD, best_rate, success
from lte_sim.allocation.request import Grant
from lte_sim.arrays import Flags, Floats, Integers, Records
from lte_sim.clock import ARRIVALS, Clock
from lte_sim.compiled import bind, kernel
from lte_sim.link.base import Link, Parts
from lte_sim.link.efficiency import Efficiency
from lte_sim.link.olla import ACKNOWLEDGEMENT
from lte_sim.link.rate_control import Belief, RateControl
from lte_sim.link.receiver import Reception, receive
from lte_sim.scheduling.objectives import Goodput
from lte_sim.scheduling.offers import Yield
from lte_sim.standards.cqi import cqi_thresholds
from lte_sim.traffic.queues import Pieces


class _Rates(NamedTuple):
    """Each subcarrier's CQI, and the chances of failure that go with it."""

    cqi: Integers
    risk: Floats  # By the forecast.
    believed_risk: Floats  # By the rate control.
    tables: GoodputTables


class _Knowledge(NamedTuple):
    """What rates are chosen from. The last three are as in `RateControl`."""

    forecast: Belief
    uses_error: bool
    gain: Floats
    known_risk: Floats


class _Outcome(NamedTuple):
    """What became of one symbol, per user."""

    bits: Floats
    lost_bits: Floats
    expected_bits: Floats
    acknowledgement: Records
    counters: Records


class DiscreteLink(Link):
    """Acknowledgements take as long as channel reports."""

    description = "LTE's CQI rates, chosen for each subcarrier and symbol"
    columns = frozenset({"rates"})
    reads = frozenset({"cqi_mapping", "rate_control"})
    rate_index = "CQI"

    def __init__(self, parts: Parts) -> None:
        super().__init__(parts)
        options, users, channel, size = parts.options, parts.users, parts.channel, self.width.size
        self._parts, self.forecast = parts, parts.csi.forecast(self.samples)
        forecast = Belief(self.forecast.cnr, self.forecast.error_ratio)
        # A millisecond of the whole band is too slow a unit for a user among many.
        unit = size * 1e-3 / users.symbol_s / math.sqrt(users.count)
        thresholds = cqi_thresholds(options.cqi_mapping)
        self._control = control = RateControl(parts, forecast, unit, thresholds[0])
        self.cnr, self.error_ratio = control.belief
        cap = options.max_error_rate if control.uses_error else None
        self.objective = goodput = Goodput(channel.antennas.pairs, thresholds, cap)
        self.expected = Yield(goodput.surface, 1.0)
        self._efficiency = efficiency = Efficiency(users)
        self.efficiency = efficiency.ratio

        rates = _Rates(np.zeros(size, np.int64), np.zeros(size), np.zeros(size), goodput.tables())
        knowledge = _Knowledge(forecast, control.uses_error, control.loop.gain, control.known_risk)
        self._choose = bind(_choose, knowledge, rates)
        self._outcome = _Outcome(
            bits=users.delivered_bits,
            lost_bits=np.zeros(users.count),
            expected_bits=efficiency.expected,
            acknowledgement=np.zeros(users.count, ACKNOWLEDGEMENT),
            counters=self.counters,
        )
        self._deliver = bind(_deliver, Reception.of(channel, self.grant), rates, self._outcome)
        self._losses_wait = parts.feedback_delay > 0 and users.queues.any_finite

    def look_ahead(self, symbol: int) -> None:
        self.forecast.update(symbol)
        self._control.believe()

    def choose_rates(self, grant: Grant, declined: Flags) -> bool:
        return self._choose(grant, declined)

    def transmit(self, symbol: int, clock: Clock) -> None:
        parts, outcome, queues = self._parts, self._outcome, self._parts.users.queues
        self._deliver(symbol - parts.channel.first)
        self._efficiency.update()
        queues.serve(outcome.bits, symbol + 1)
        heard_at = symbol + 1 + parts.feedback_delay
        if self._losses_wait:
            for user in np.flatnonzero(outcome.lost_bits * queues.finite).tolist():
                if pieces := queues.withhold(user, float(outcome.lost_bits[user])):
                    clock.deliver(heard_at, ARRIVALS, self._queue_again, (user, pieces, heard_at))
        if self._control.listens:
            acks = outcome.acknowledgement.copy()
            clock.deliver(heard_at, ARRIVALS, self._control.loop.receive, acks)

    def _queue_again(self, loss: tuple[int, Pieces, int]) -> None:
        self._parts.users.queues.restore(*loss)


@kernel(allocates=False)
def _choose(knowledge: _Knowledge, rates: _Rates, grant: Grant, declined: Flags) -> bool:
    """A `RateChoice`. If OLLA's offset allows no CQI, but the forecast does, it takes CQI 1."""
    (user, power), forecast, tables = grant, knowledge.forecast, rates.tables
    ladder, table = tables.ladder, tables.success
    for m in range(declined.size):
        declined[m] = False
    for k in range(user.size):
        m = user[k]
        if m < 0:
            continue
        mean = forecast.cnr[m, k] + forecast.error_ratio[m, k] + TINY
        snr, uncertainty = power[k] * mean, forecast.error_ratio[m, k] / mean
        if knowledge.uses_error:
            cqi, chance = best_rate(snr, uncertainty, ladder, tables.least_success, table)
            rates.risk[k] = rates.believed_risk[k] = 1.0 - chance
        else:
            believed = max(knowledge.gain[m] * snr, min(snr, ladder[1, 0]))
            cqi, _ = best_rate(believed, 0.0, ladder, tables.least_success, table)
            rates.risk[k] = 1.0 - success(snr / ladder[1, cqi - 1], uncertainty, table)
            if knowledge.known_risk.size:
                rates.risk[k] = knowledge.known_risk[m]
        rates.cqi[k] = cqi
        if cqi == 0:
            declined[m], user[k], power[k] = True, -1, 0.0
    for k in range(user.size):
        if user[k] >= 0:
            declined[user[k]] = False
    return bool(declined.any())


@kernel(allocates=False)
def _deliver(reception: Reception, rates: _Rates, outcome: _Outcome, row: int) -> None:
    receive(reception, row)
    ladder = rates.tables.ladder
    for m, heard in enumerate(outcome.acknowledgement):
        outcome.bits[m] = outcome.lost_bits[m] = outcome.expected_bits[m] = 0.0
        heard.transmissions = heard.errors = heard.at_lowest = heard.at_highest = 0.0
    for k, m in enumerate(reception.grant.user):
        if m < 0:
            continue
        cqi, heard, counters = rates.cqi[k], outcome.acknowledgement[m], outcome.counters[m]
        bits, threshold = ladder[0, cqi - 1], ladder[1, cqi - 1]
        failed = reception.snr[k] < threshold * ON_THRESHOLD * ON_THRESHOLD
        outcome.bits[m] += bits * (not failed)
        outcome.lost_bits[m] += bits * failed
        outcome.expected_bits[m] += bits * (1.0 - rates.believed_risk[k])
        heard.transmissions += 1.0
        heard.errors += failed
        heard.at_lowest += cqi == 1
        heard.at_highest += cqi == ladder.shape[1]
        counters.transmissions += 1.0
        counters.errors += failed
        counters.expected_errors += rates.risk[k]
        counters.rate_index += cqi
