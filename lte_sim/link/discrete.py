"""A CQI for each subcarrier of each symbol, delivered if the true SNR reaches its threshold."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from lte_sim.allocation.dual_search import TINY
from lte_sim.allocation.goodput.headroom_table import GoodputTables
from lte_sim.allocation.goodput.outage import ON_THRESHOLD, best_rate, success
from lte_sim.allocation.request import Grant
from lte_sim.arrays import Complexes, Flags, Floats, Integers, Records
from lte_sim.clock import ARRIVALS, later
from lte_sim.compiled import kernel, specialise
from lte_sim.link.base import Link, Parts
from lte_sim.link.rate_control import ACKNOWLEDGEMENT, Belief, RateControl
from lte_sim.link.receiver import Reception, receive
from lte_sim.scheduling.allocators import Objective
from lte_sim.scheduling.scheduler import Yield
from lte_sim.standards.cqi import cqi_thresholds
from lte_sim.traffic.queues import Pieces


class _Rates(NamedTuple):
    """Each subcarrier's CQI, and the forecast's chance that it fails."""

    cqi: Integers
    risk: Floats
    fallback: Flags  # Sent at CQI 1 because OLLA's offset allowed no CQI at all.
    tables: GoodputTables


class _Outcome(NamedTuple):
    """What became of one symbol, per user."""

    bits: Floats
    lost_bits: Floats
    acknowledgement: Records
    counters: Records


class DiscreteLink(Link):
    """Acknowledgements take as long as channel reports."""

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
        self._control = control = RateControl(options, users, forecast, unit)
        self.cnr, self.error_ratio = control.belief
        cap = options.max_error_rate if control.uses_error else None
        self.objective = Objective(
            cqi_thresholds(options.cqi_mapping), cap, options.method, channel.branches
        )
        self.expected = Yield(self.objective.surface, 1.0)

        grant = Grant(self.grant.user[0], self.grant.power[0])
        self._rates = rates = _Rates(
            np.zeros(size, np.int64), np.zeros(size), np.zeros(size, bool), self.objective.tables()
        )
        choose = specialise(_choose, control.belief, forecast, rates, grant, users.queues.waiting)
        self.choose_rates = partial(choose, control.belief, forecast, rates)
        heard = np.zeros(users.count, ACKNOWLEDGEMENT)
        self._outcome = _Outcome(users.delivered_bits, np.zeros(users.count), heard, self.counters)
        self._reception = Reception(channel.basis, grant, np.zeros(size))
        self._deliver = specialise(
            _deliver, self._reception, channel.gains, channel.snr, rates, self._outcome
        )
        self._losses_wait = parts.feedback_delay > 0 and users.queues.any_finite

    def look_ahead(self, symbol: int) -> None:
        self.forecast.update(symbol)
        self._control.believe()

    def transmit(self, symbol: int) -> None:
        parts, outcome = self._parts, self._outcome
        env, channel, queues = parts.env, parts.channel, parts.users.queues
        self._deliver(self._reception, channel.at(symbol), channel.snr, self._rates, outcome)
        queues.serve(outcome.bits, symbol + 1)
        delay = parts.feedback_delay + 1
        if self._losses_wait:
            for user in np.flatnonzero(outcome.lost_bits * queues.finite).tolist():
                if pieces := queues.withhold(user, float(outcome.lost_bits[user])):
                    later(env, delay, ARRIVALS, self._hear_loss, (user, pieces))
        if self._control.listens:
            later(env, delay, ARRIVALS, self._control.hear, outcome.acknowledgement.copy())

    def _hear_loss(self, message: tuple[int, Pieces]) -> None:
        user, pieces = message
        self._parts.users.queues.restore(user, pieces, int(self._parts.env.now))


@kernel(allocates=False)
def _choose(belief: Belief, forecast: Belief, rates: _Rates, grant: Grant, declined: Flags) -> bool:
    """A `RateChoice`. The CQI rests on the rate control's belief, and its risk on the forecast."""
    (user, power), (cqi, risk, fallback, tables) = grant, rates
    ladder, table = tables.ladder, tables.success
    for m in range(declined.size):
        declined[m] = False
    for k in range(user.size):
        m = user[k]
        if m < 0:
            continue
        known, unknown = belief.cnr[m, k], belief.error_ratio[m, k]
        mean = known + unknown + TINY
        cqi[k], chance = best_rate(
            power[k] * mean, unknown / mean, ladder, tables.least_success, table
        )
        expected = power[k] * (forecast.cnr[m, k] + forecast.error_ratio[m, k])
        fallback[k] = cqi[k] == 0 and unknown == 0.0 and expected >= ladder[1, 0]
        cqi[k] += fallback[k]
        if cqi[k] == 0:
            declined[m], user[k], power[k] = True, -1, 0.0
            continue
        if unknown != forecast.error_ratio[m, k] or known != forecast.cnr[m, k]:
            mean = forecast.cnr[m, k] + forecast.error_ratio[m, k] + TINY
            headroom = power[k] * mean / ladder[1, cqi[k] - 1]
            chance = success(headroom, forecast.error_ratio[m, k] / mean, table)
        risk[k] = 1.0 - chance
    for k in range(user.size):
        if user[k] >= 0:
            declined[user[k]] = False
    return bool(declined.any())


@kernel(allocates=False)
def _deliver(
    reception: Reception, gains: Complexes, mean_snr: Floats, rates: _Rates, outcome: _Outcome
) -> None:
    receive(reception, gains[0], mean_snr)
    user, ladder, (bits, lost_bits, heard, counters) = (
        reception.grant.user,
        rates.tables.ladder,
        outcome,
    )
    for m in range(bits.size):
        bits[m] = lost_bits[m] = heard[m].transmissions = heard[m].errors = 0.0
    for k in range(user.size):
        m, j = user[k], rates.cqi[k] - 1
        if m >= 0:
            failed = reception.snr[k] < ladder[1, j] * ON_THRESHOLD * ON_THRESHOLD
            bits[m] += ladder[0, j] * (not failed)
            lost_bits[m] += ladder[0, j] * failed
            # There is no rate below a fallback's, so its failure must not wind the offset down.
            heard[m].transmissions += not (failed and rates.fallback[k])
            heard[m].errors += failed and not rates.fallback[k]
            counters[m].transmissions += 1.0
            counters[m].errors += failed
            counters[m].expected_errors += rates.risk[k]
            counters[m].rate_index += rates.cqi[k]
