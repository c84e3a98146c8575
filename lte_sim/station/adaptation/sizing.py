"""Where each subcarrier has a rate of its own, a short queue keeps only those that it needs."""

import math

import numpy as np

from lte_sim.allocation.expected_bits import expected_bits
from lte_sim.phy.messages.assignment import Assignment
from lte_sim.station.adaptation.base import Offer, SinrForecast
from lte_sim.support.arrays import Floats
from lte_sim.support.compiled import kernel

_MOST_BITS = 50.0  # More than any resource element carries.


@kernel
def trim_to_queues(
    csi: SinrForecast, surface: Floats, offer: Offer, assignment: Assignment
) -> bool:
    """`RateChooser.trim`, by the bits that the objective's `surface` expects of each subcarrier."""
    weights, free, wanted_bits, is_satisfied = offer
    (user, power), (cnr, error_ratio) = assignment, csi
    short = False
    for queued in wanted_bits:
        short |= 0.0 < queued < _MOST_BITS * user.size
    if not short:
        return False
    bits, totals = np.zeros(user.size), np.zeros(weights.size)
    backlog = wanted_bits.copy()  # Less what each user's kept subcarriers carry.
    for k in range(user.size):
        m = user[k]
        if m >= 0 and backlog[m] < math.inf and (free[k] or weights[m] > 0.0):
            bits[k] = expected_bits(power[k], cnr[m, k], error_ratio[m, k], surface)
            if free[k]:
                totals[m] += bits[k]
            else:
                backlog[m] -= bits[k]
    released = False
    for m in range(weights.size):
        if totals[m] == 0.0 or totals[m] < backlog[m]:
            continue
        weights[m], is_satisfied[m] = 0.0, True
        # Bisect for the poorest resource that is needed; sorting would compile far more slowly.
        low, high = 0.0, totals[m]
        for _ in range(16):
            middle, kept = (low + high) / 2, 0.0
            for k in range(user.size):
                kept += bits[k] if user[k] == m and bits[k] >= middle else 0.0
            low, high = (middle, high) if kept >= backlog[m] else (low, middle)
        needed = backlog[m]
        for least in (high, low):
            for k in range(user.size):
                if user[k] == m and free[k] and bits[k] >= least and needed > 0.0:
                    free[k], needed = False, needed - bits[k]
        for k in range(user.size):
            released |= user[k] == m and free[k]
    return released
