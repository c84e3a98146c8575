"""Link adaptation on the links that decide each subcarrier of each symbol."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lte_sim.allocation.dual_search import TINY
from lte_sim.allocation.goodput.headroom_table import GoodputTables
from lte_sim.allocation.goodput.outage import best_rate, success
from lte_sim.phy.csi.forecast import Samples
from lte_sim.phy.messages.assignment import Assignment
from lte_sim.phy.messages.grant import SymbolGrant
from lte_sim.phy.standards.cqi import cqi_thresholds
from lte_sim.station.adaptation.ack_handler import AckHandler, Ranks
from lte_sim.station.adaptation.base import Knowledge, LinkAdaptation, Offer, SinrForecast
from lte_sim.station.adaptation.objectives import Capacity, Goodput
from lte_sim.station.adaptation.olla import Loops
from lte_sim.station.adaptation.sizing import trim_to_queues
from lte_sim.support.arrays import Flags, Floats, Records
from lte_sim.support.compiled import bind, kernel


class _EverySubcarrier(LinkAdaptation):
    """These links have one cell, so each is its own `RateChooser`, and its rows are the grant."""

    def __init__(self, knowledge: Knowledge) -> None:
        subcarriers, multiplexer = knowledge.frame.grid.subcarriers, knowledge.multiplexer
        super().__init__(knowledge, np.arange(subcarriers + 1))
        self.samples = Samples(self.edges[:-1], [0])
        self.forecast = knowledge.csi.forecast(self.samples)
        self.resource_csi = SinrForecast(self.forecast.cnr, self.forecast.error_ratio)
        self._grant = SymbolGrant(
            assignment=Assignment.idle(1, subcarriers),
            cqi=np.zeros(subcarriers, np.int64),
            risk=np.zeros(subcarriers),
            payload=np.zeros(knowledge.users.count),
            queued_bits=multiplexer.buffers.bits,
        )
        self.assignment = self._grant.assignment.of(0)
        self._can_be_short, self._trim = multiplexer.can_be_short, bind(trim_to_queues)

    def rate_chooser(self, retransmitted: Records) -> "_EverySubcarrier":
        return self

    def trim(self, offer: Offer) -> bool:
        return self._can_be_short and self._trim(
            self.resource_csi, self._surface, offer, self.assignment
        )

    def choose(self, offer: Offer) -> Flags | None:
        return None

    def rows(self) -> SymbolGrant:
        return self._grant

    @cached_property
    def _surface(self) -> Floats:
        return self.objective.surface()


class CapacityAdaptation(_EverySubcarrier):
    """The capacity bound has no rate to choose."""

    def __init__(self, knowledge: Knowledge) -> None:
        super().__init__(knowledge)
        self.objective = Capacity(self.forecast.antennas.pairs, knowledge.options.method)


class _CqiInputs(NamedTuple):
    """What CQIs are chosen by."""

    forecast: SinrForecast  # Before any correction by the outer loop.
    tables: GoodputTables
    loops: Loops
    uses_error: bool  # Whether a CQI is chosen over the forecast's error, or from its mean alone.
    risk_is_measured: bool  # Whether the logged risk is the loop's error rate, and not a forecast.


class CqiAdaptation(_EverySubcarrier):
    """A CQI for each subcarrier. `expected_bits` are each user's, at the last CQIs chosen."""

    def __init__(self, knowledge: Knowledge) -> None:
        super().__init__(knowledge)
        options, users, forecast = knowledge.options, knowledge.users, self.resource_csi
        # The whole band for a millisecond counts as a block; less if many users share it.
        unit = self.width.size * 1e-3 / users.symbol_s / math.sqrt(users.count)
        self.ack_handler = handler = AckHandler(knowledge, Ranks(self.rank, self.rank), unit)
        self.resource_csi, self._correct_csi = handler.corrected(forecast)
        self.efficiency = handler.efficiency.ratio
        cap = options.max_error_rate if handler.control.uses_error else None
        goodput = Goodput(self.forecast.antennas.pairs, cqi_thresholds(options.cqi_mapping), cap)
        self.objective = goodput
        self.expected_bits, self._declined = np.zeros(users.count), np.zeros(users.count, bool)
        self._inputs = _CqiInputs(
            forecast=forecast,
            tables=goodput.tables(),
            loops=handler.outer_loop.state,
            uses_error=handler.control.uses_error,
            risk_is_measured=handler.risk_is_measured,
        )
        self._choose = bind(_choose)

    def update(self, symbol: int) -> None:
        self.forecast.update(symbol)
        self._correct_csi()

    def choose(self, offer: Offer) -> Flags | None:
        any_declined = self._choose(self._inputs, self._grant, self.expected_bits, self._declined)
        return self._declined if any_declined else None


@kernel(allocates=False)
def _choose(choice: _CqiInputs, grant: SymbolGrant, expected: Floats, declined: Flags) -> bool:
    """If OLLA's offset allows no CQI, but the forecast does, it takes CQI 1."""
    user, power = grant.assignment.user[0], grant.assignment.power[0]
    forecast, tables = choice.forecast, choice.tables
    ladder, table = tables.ladder, tables.success
    for m in range(declined.size):
        declined[m], grant.payload[m], expected[m] = False, 0.0, 0.0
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
            bits = min(ladder[0, cqi - 1], grant.queued_bits[m] - grant.payload[m])
            grant.payload[m] += bits
            expected[m] += bits * chance
    for k in range(user.size):
        if user[k] >= 0:
            declined[user[k]] = False
    return bool(declined.any())
