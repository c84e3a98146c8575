"""A CQI for each subcarrier of one symbol."""

import numpy as np

from lte_sim.allocation.dual_search import TINY
from lte_sim.allocation.goodput.headroom_table import GoodputTables
from lte_sim.allocation.goodput.outage import best_rate, success
from lte_sim.arrays import Flags, Floats, Integers
from lte_sim.channel.forecast import Forecast
from lte_sim.compiled import kernel
from lte_sim.scheduling.state import Request


class CqiChoice:
    """A `RateChoice` that fills `cqi`, and `risk`: the forecast's chance that each one fails."""

    def __init__(self, band: Request, forecast: Forecast, tables: GoodputTables) -> None:
        self._band, self._forecast, self._tables = band, forecast, tables
        self.cqi, self.risk = np.zeros(band.width.size, np.int64), np.zeros(band.width.size)

    def __call__(self, user: Integers, power: Floats, declined: Flags) -> bool:
        band, forecast, tables = self._band, self._forecast, self._tables
        return _choose(
            (band.cnr, band.error_ratio),
            (forecast.cnr, forecast.error_ratio),
            tables.ladder,
            tables.success,
            tables.least_success,
            user,
            power,
            self.cqi,
            self.risk,
            declined,
        )


@kernel
def _choose(
    belief: tuple[Floats, Floats],
    forecast: tuple[Floats, Floats],
    ladder: Floats,
    table: Floats,
    least_success: float,
    user: Integers,
    power: Floats,
    cqi: Integers,
    risk: Floats,
    declined: Flags,
) -> bool:
    for m in range(declined.size):
        declined[m] = False
    for k in range(user.size):
        m = user[k]
        if m < 0:
            continue
        mean = belief[0][m, k] + belief[1][m, k] + TINY
        uncertainty = belief[1][m, k] / mean
        cqi[k], chance = best_rate(power[k] * mean, uncertainty, ladder, least_success, table)
        if cqi[k] == 0:
            declined[m], user[k], power[k] = True, -1, 0.0
            continue
        if belief[1][m, k] != forecast[1][m, k] or belief[0][m, k] != forecast[0][m, k]:
            mean = forecast[0][m, k] + forecast[1][m, k] + TINY
            headroom = power[k] * mean / ladder[1, cqi[k] - 1]
            chance = success(headroom, forecast[1][m, k] / mean, table)
        risk[k] = 1.0 - chance
    for k in range(user.size):
        if user[k] >= 0:
            declined[user[k]] = False
    return bool(declined.any())
