"""Link adaptation on the links that decide each subcarrier of each symbol."""

import math
from typing import NamedTuple

import numpy as np

from lte_sim.allocation.dual_search import TINY
from lte_sim.allocation.goodput.headroom_table import GoodputTables
from lte_sim.allocation.goodput.outage import best_rate, success
from lte_sim.phy.csi.forecast import Samples
from lte_sim.phy.messages.assignment import Assignment
from lte_sim.phy.messages.grant import SymbolGrant
from lte_sim.phy.standards.cqi import cqi_thresholds
from lte_sim.station.adaptation.base import Belief, Knowledge, LinkAdaptation
from lte_sim.station.adaptation.olla import Loops
from lte_sim.station.adaptation.sizing import sizer
from lte_sim.station.adaptation.trust import Ranks, Trust
from lte_sim.station.schedulers.objectives import Capacity, Goodput
from lte_sim.station.schedulers.offers import Offer
from lte_sim.support.arrays import Flags, Floats
from lte_sim.support.compiled import bind, kernel


class _EverySubcarrier(LinkAdaptation):
    def __init__(self, knowledge: Knowledge) -> None:
        super().__init__(knowledge.users, np.arange(knowledge.frame.grid.subcarriers + 1))
        self.samples = Samples(self.edges[:-1], [0])
        self.forecast = knowledge.csi.forecast(self.samples)
        self.shown = Belief(self.forecast.cnr, self.forecast.error_ratio)


class CapacityAdaptation(_EverySubcarrier):
    """The capacity bound has no rate to choose."""

    def __init__(self, knowledge: Knowledge) -> None:
        super().__init__(knowledge)
        self.objective = Capacity(self.forecast.antennas.pairs, knowledge.options.method)
        self.size = sizer(self.shown, knowledge.users.queues, self.objective)
        self.choose_rates = lambda offer, assignment, declined: False


class _Choice(NamedTuple):
    """What CQIs are chosen by. `uses_error` and the next are as in `Trust`."""

    forecast: Belief
    tables: GoodputTables
    loops: Loops
    uses_error: bool
    risk_is_measured: bool
    backlog: Floats
    sent: Floats  # These two are each user's bits, to be filled.
    expected: Floats


class CqiAdaptation(_EverySubcarrier):
    """A CQI for each subcarrier. `ladder` has the CQIs' rates and then their thresholds."""

    def __init__(self, knowledge: Knowledge) -> None:
        super().__init__(knowledge)
        options, users, size = knowledge.options, knowledge.users, self.width.size
        # The whole band for a millisecond counts as a block; less if many users share it.
        unit, forecast = size * 1e-3 / users.symbol_s / math.sqrt(users.count), self.shown
        self.trust = trust = Trust(knowledge, Ranks(self.rank, self.rank), unit)
        self.shown, self._update_shown = trust.show(forecast)
        self.efficiency = trust.efficiency.ratio
        cap = options.max_error_rate if trust.control.uses_error else None
        goodput = Goodput(self.forecast.antennas.pairs, cqi_thresholds(options.cqi_mapping), cap)
        self.objective, self.ladder = goodput, goodput.tables().ladder
        self.size = sizer(self.shown, users.queues, goodput)
        self.grant = SymbolGrant(self.assignment.of(0), np.zeros(size, np.int64), np.zeros(size))
        choice = _Choice(
            forecast=forecast,
            tables=goodput.tables(),
            loops=trust.loop.state,
            uses_error=trust.control.uses_error,
            risk_is_measured=trust.risk_is_measured,
            backlog=users.queues.backlog,
            sent=users.credited_bits,
            expected=trust.efficiency.expected,
        )
        self.choose_rates = bind(_choose, choice, self.grant)

    def look_ahead(self, symbol: int) -> None:
        self.forecast.update(symbol)
        self._update_shown()


@kernel(allocates=False)
def _choose(
    choice: _Choice, grant: SymbolGrant, offer: Offer, assignment: Assignment, declined: Flags
) -> bool:
    """If OLLA's offset allows no CQI, but the forecast does, it takes CQI 1."""
    (user, power), forecast, tables = assignment, choice.forecast, choice.tables
    ladder, table = tables.ladder, tables.success
    for m in range(declined.size):
        declined[m], choice.sent[m], choice.expected[m] = False, 0.0, 0.0
    for k in range(user.size):
        m = user[k]
        if m < 0:
            continue
        mean = forecast.cnr[m, k] + forecast.error_ratio[m, k] + TINY
        snr, uncertainty = power[k] * mean, forecast.error_ratio[m, k] / mean
        if choice.uses_error:
            cqi, chance = best_rate(snr, uncertainty, ladder, tables.least_success, table)
            grant.risk[k] = 1.0 - chance
        else:
            believed, chance = max(choice.loops.loops[m, 0].gain * snr, min(snr, ladder[1, 0])), 1.0
            cqi, _ = best_rate(believed, 0.0, ladder, tables.least_success, table)
            grant.risk[k] = 1.0 - success(snr / ladder[1, cqi - 1], uncertainty, table)
            if choice.risk_is_measured:
                grant.risk[k] = choice.loops.loops[m, 0].error_rate
        grant.cqi[k] = cqi
        if cqi == 0:
            declined[m], user[k], power[k] = True, -1, 0.0
        else:
            bits = min(ladder[0, cqi - 1], choice.backlog[m] - choice.sent[m])
            choice.sent[m] += bits
            choice.expected[m] += bits * chance
    for k in range(user.size):
        if user[k] >= 0:
            declined[user[k]] = False
    return bool(declined.any())
