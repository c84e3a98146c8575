"""Expected bits per resource element as a function of mean SNR and uncertainty.

It is good to about 1 %, and serves to rank users and to size a grant for a short queue.
"""

from functools import cache, lru_cache

import numpy as np

from lte_sim.allocation.capacity.quadrature import capacities
from lte_sim.allocation.dual_search import TINY, beats
from lte_sim.allocation.goodput.outage import best_rate, success_table
from lte_sim.allocation.request import Request
from lte_sim.phy.messages.assignment import Assignment
from lte_sim.support.arrays import Floats
from lte_sim.support.compiled import kernel
from lte_sim.support.vectormath import LN2, bilinear, locate, log

_ROWS = 33
_COLUMNS = 441
_LOWEST_LOG_SNR = -10.0
_LOG_STEP = 0.05
SURFACE_SNR = np.exp(_LOWEST_LOG_SNR + _LOG_STEP * np.arange(_COLUMNS))
SURFACE_UNCERTAINTY = np.linspace(0, 1, _ROWS) ** 2


def _grid() -> tuple[Floats, Floats]:
    return np.tile(SURFACE_SNR, _ROWS), np.repeat(SURFACE_UNCERTAINTY, _COLUMNS)


def as_surface(bits: Floats) -> Floats:
    """Store the share of Shannon's rate, which carries on sensibly past the ends of the grid."""
    return (bits.reshape(_ROWS, _COLUMNS) / np.log2(1 + SURFACE_SNR))[..., None].copy()


@cache
def capacity_surface(branches: int = 1) -> Floats:
    snr, uncertainty = _grid()
    return as_surface(capacities(snr, uncertainty, branches) / LN2)


@lru_cache(maxsize=8)
def goodput_surface(
    rates: tuple[float, ...], thresholds: tuple[float, ...], least_success: float, branches: int = 1
) -> Floats:
    snr, uncertainty = _grid()
    ladder = np.array([rates, thresholds])
    table = success_table(branches)
    return as_surface(_goodputs(snr, uncertainty, ladder, least_success, table))


@kernel
def _goodputs(
    snr: Floats, uncertainty: Floats, ladder: Floats, least_success: float, table: Floats
) -> Floats:
    goodput = np.empty(snr.size)
    for i in range(snr.size):
        cqi, chance = best_rate(snr[i], uncertainty[i], ladder, least_success, table)
        goodput[i] = ladder[0, cqi - 1] * chance
    return goodput


@kernel(allocates=False)
def expected_bits(power: float, cnr: float, error_ratio: float, surface: Floats) -> float:
    mean = cnr + error_ratio + TINY
    snr = min(power * mean + TINY, 1e15)
    row = locate(np.sqrt(error_ratio / mean) * (_ROWS - 1), _ROWS)
    column = locate((log(snr) - _LOWEST_LOG_SNR) / _LOG_STEP, _COLUMNS)
    shannon = log(1.0 + snr) / LN2
    # Past the top of the grid a ladder of rates has ended, while capacity keeps growing.
    top = (_LOWEST_LOG_SNR + _LOG_STEP * (_COLUMNS - 1)) / LN2
    if shannon > top and surface[0, _COLUMNS - 1, 0] < 0.9:
        shannon = top
    return shannon * bilinear(surface, row, column, 0)


@kernel(allocates=False)
def best_users(
    surface: Floats, ceiling: float, scratch: Floats, request: Request, assignment: Assignment
) -> None:
    """Give each resource to the user with the most weighted expected bits at equal power.

    `ceiling` must exceed every value of the surface. It rules out most users without a look-up.
    `scratch` is (2, at least the resources).
    """
    cnr, error_ratio, weights = request.cnr, request.error_ratio, request.weights
    user = assignment.user
    users, resources = cnr.shape
    power = request.budget / request.width.sum()
    best, bound = scratch[0], scratch[1]
    for k in range(resources):
        user[k], best[k] = -1, 0.0
    for m in range(users):
        if weights[m] == 0.0:
            continue
        scale = ceiling * weights[m] / LN2
        for k in range(resources):
            bound[k] = scale * log(1.0 + power * (cnr[m, k] + error_ratio[m, k]))
        for k in range(resources):
            if bound[k] >= best[k]:
                bits = weights[m] * expected_bits(power, cnr[m, k], error_ratio[m, k], surface)
                if beats(bits, m, best[k], user[k], k, users):
                    best[k], user[k] = bits, m
    for k in range(resources):
        assignment.power[k] = power * (user[k] >= 0)
