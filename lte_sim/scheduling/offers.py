"""Which resources are still to be had in one decision, and which users may have them."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lte_sim.allocation.expected_bits import expected_bits
from lte_sim.allocation.request import Grant, Request
from lte_sim.arrays import Flags, Floats, Integers
from lte_sim.compiled import bind, kernel
from lte_sim.scheduling.free_part import FreePart
from lte_sim.scheduling.state import CellState

_MOST_BITS = 50.0  # More than any resource element carries.


class Yield(NamedTuple):
    """What a grant is expected to carry, for sizing it to a short queue."""

    surface: Callable[[], Floats]  # Bits per resource element, for `expected_bits`.
    elements: float  # The data elements in a resource of width 1.


class _Offer(NamedTuple):
    weights: Floats  # Of the users who are still in the running.
    free: Flags


class Offers:
    """Each method gives the next request for an allocator, or None if there is nothing to offer.

    The resources that the link `held` for retransmissions stay as they are in the `grant`, and
    their users get no more.
    """

    def __init__(self, cell: CellState, grant: Grant, held: Flags, expected: Yield) -> None:
        self.band = band = cell.band
        self.cell, self.grant = cell, grant
        offer = _Offer(np.zeros(band.weights.size), np.ones(band.width.size, bool))
        self._weights, queues = offer.weights, cell.users.queues
        self._open = bind(_open, offer, band.weights, cell.waiting, held, grant.user)
        self.part = FreePart(band, offer.weights, offer.free, grant)
        self._trim = None
        if queues.any_finite:
            surface, elements = expected.surface(), expected.elements
            self._trim = bind(
                _trim, band, surface, queues.backlog, elements, cell.rank, offer, grant
            )

    def first(self) -> Request | None:
        return self.band if self._open() else self.part.request()

    def left_by_short_queues(self) -> Request | None:
        return self.part.request() if self._trim and self._trim() else None

    def without(self, declined: Flags) -> Request | None:
        """All that was first offered, to all but these users."""
        self._open()
        self._weights[declined] = 0.0
        return self.part.request()


@kernel(allocates=False)
def _open(offer: _Offer, weights: Floats, waiting: Flags, held: Flags, user: Integers) -> bool:
    """Offer what is not held. Returns whether that is the whole band, and somebody wants it."""
    wanted, whole = False, True
    for m in range(weights.size):
        offer.weights[m] = weights[m] * waiting[m]
        wanted |= waiting[m]
    for k in range(held.size):
        offer.free[k] = not held[k]
        whole &= not held[k]
    for k in range(0 if whole else held.size):
        if held[k]:
            offer.weights[user[k]] = 0.0
    return wanted and whole


@kernel
def _trim(
    band: Request,
    surface: Floats,
    backlog: Floats,
    elements: float,
    rank: Integers,
    offer: _Offer,
    grant: Grant,
) -> bool:
    """Settle each user whose grant would empty its queue, on the best resources that do so.

    Returns whether that left anything to offer again.
    """
    (weights, free), (user, power) = offer, grant
    short = False
    for queued in backlog:
        short |= 0.0 < queued < _MOST_BITS * elements * user.size
    if not short:
        return False
    bits, totals = np.zeros(user.size), np.zeros(weights.size)
    for k in range(user.size):
        m = user[k]
        if free[k] and m >= 0 and backlog[m] < math.inf:
            each = expected_bits(power[k], band.cnr[m, k], band.error_ratio[m, k], surface)
            bits[k] = elements * rank[m] * band.width[k] * each
            totals[m] += bits[k]
    released = False
    for m in range(weights.size):
        if totals[m] == 0.0 or totals[m] < backlog[m]:
            continue
        weights[m] = 0.0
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
