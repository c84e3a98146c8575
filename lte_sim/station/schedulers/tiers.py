"""From the weights of flows to those of users.

A block is filled in a set order, so a user's first bits can be worth more than its later ones. A
safety message is, and the download behind it is not. So a user enters an offer at the weight of its
first tier of bits. Once it has the resources for those, it competes for more at the next weight.
"""

from typing import NamedTuple

import numpy as np

from lte_sim.station.adaptation.base import Offer
from lte_sim.station.multiplexing.base import BandForecast
from lte_sim.station.multiplexing.segments import Segments, band_bits
from lte_sim.station.multiplexing.shared import SharedMultiplexer
from lte_sim.station.schedulers.interface import CellView
from lte_sim.support.arrays import Flags, Floats, Integers, Records, read_only, record_type
from lte_sim.support.compiled import bind, kernel

_TIER = record_type(
    weight=float,
    bits=float,  # With those of all earlier tiers.
    counted_bits=float,  # Its own, as far as one step could carry them.
)
# The flows of a slice below its minimum weigh at least so many times any other. No user's rate is
# that many times another's.
_FAVOUR = 1e3


class Tiers:
    """With one flow for each user there is one tier, and `flow_weights` are the users' own.

    `wanted_bits` is where each user's present tier ends.
    """

    def __init__(self, view: CellView, weights: Floats) -> None:
        self.flow_weights, self.wanted_bits = weights, view.multiplexer.buffers.bits

    def rank(self, view: CellView) -> None:
        """Set the users' weights, from the `flow_weights` that have just been filled."""

    def restart(self) -> None:
        """All users go back to their first tiers."""

    def advance(self, offer: Offer) -> None:
        """Those who have just been taken off the offer come back, if they have another tier."""


class _Ladder(NamedTuple):
    tiers: Records  # (users, the most that one can have), of `_TIER`.
    number: Integers  # How many each user has.
    place: Integers  # Each user's present tier.
    wanted_bits: Floats


class FlowTiers(Tiers):
    """Unless it `splits`, as an allocator that ignores weights would not, each user has one."""

    def __init__(
        self, view: CellView, multiplexer: SharedMultiplexer, weights: Floats, splits: bool
    ) -> None:
        users = view.users.count
        self.flow_weights = np.zeros(view.users.flows.user.size)
        self._weights, self._segments, self._splits = weights, multiplexer.segments, splits
        self._ladder = _Ladder(
            tiers=np.zeros(self._segments.listed.shape, _TIER),
            number=np.zeros(users, np.int64),
            place=np.zeros(users, np.int64),
            wanted_bits=np.zeros(users),
        )
        self.wanted_bits = read_only(self._ladder.wanted_bits)
        self._view = view
        self._rank, self._restart, self._advance = bind(_rank), bind(_restart), bind(_advance)

    def rank(self, view: CellView) -> None:
        self._rank(
            self._segments,
            view.link.band,
            view.waiting,
            self.flow_weights,
            self._splits,
            self._ladder,
            self._weights,
        )

    def restart(self) -> None:
        self._restart(self._ladder)

    def advance(self, offer: Offer) -> None:
        self._advance(self._ladder, offer)


def make_tiers(view: CellView, weights: Floats, splits: bool) -> Tiers:
    if isinstance(view.multiplexer, SharedMultiplexer):
        return FlowTiers(view, view.multiplexer, weights, splits)
    return Tiers(view, weights)


@kernel(allocates=False)
def _rank(
    segments: Segments,
    band: BandForecast,
    waiting: Flags,
    flow_weights: Floats,
    splits: bool,
    ladder: _Ladder,
    weights: Floats,
) -> None:
    """The weights sum to 1 over the users who wait. If none does, they are equal."""
    favour, total = _favour(segments, waiting, flow_weights), 0.0
    for m in range(weights.size):
        ladder.number[m] = 0
        if waiting[m]:
            capacity = band_bits(band, m) if segments.number[m] > 1 else 1.0
            for segment in segments.listed[m, : segments.number[m]]:
                weight = flow_weights[segment.flow] * (favour if segment.is_favoured else 1.0)
                counted_bits = min(segment.bits, capacity)
                capacity -= counted_bits
                _add_tier(ladder, m, weight, segment.bits, counted_bits, splits)
            total += ladder.tiers[m, 0].weight
    for m in range(weights.size):
        for tier in ladder.tiers[m, : ladder.number[m]]:
            tier.weight /= total + 1e-300
        if total > 0.0:
            weights[m] = ladder.tiers[m, 0].weight if waiting[m] else 0.0
        else:
            weights[m] = 1.0 / weights.size
    _restart(ladder)


@kernel(allocates=False)
def _favour(segments: Segments, waiting: Flags, flow_weights: Floats) -> float:
    """What the weights of the favoured flows are multiplied by."""
    least_favoured, most_other = np.inf, 0.0
    for m in range(waiting.size):
        if not waiting[m]:
            continue
        for segment in segments.listed[m, : segments.number[m]]:
            weight = flow_weights[segment.flow]
            if not segment.is_favoured:
                most_other = max(most_other, weight)
            elif weight > 0.0:
                least_favoured = min(least_favoured, weight)
    return max(_FAVOUR * most_other / least_favoured, 1.0)


@kernel(allocates=False)
def _add_tier(
    ladder: _Ladder, m: int, weight: float, bits: float, counted_bits: float, splits: bool
) -> None:
    """Weights must fall from tier to tier. Bits that stand before weightier ones join their tier,
    at the mean weight of both, since neither can be sent without the other."""
    count = ladder.number[m]
    bits += ladder.tiers[m, count - 1].bits if count else 0.0
    while count:
        last = ladder.tiers[m, count - 1]
        if splits and last.weight > weight and counted_bits > 0.0:
            break
        both = last.counted_bits + counted_bits
        weight = (last.weight * last.counted_bits + weight * counted_bits) / both
        counted_bits, count = both, count - 1
    tier = ladder.tiers[m, count]
    tier.weight, tier.bits, tier.counted_bits = weight, bits, counted_bits
    ladder.number[m] = count + 1


@kernel(allocates=False)
def _restart(ladder: _Ladder) -> None:
    for m in range(ladder.number.size):
        ladder.place[m] = 0
        ladder.wanted_bits[m] = ladder.tiers[m, 0].bits if ladder.number[m] else 0.0


@kernel(allocates=False)
def _advance(ladder: _Ladder, offer: Offer) -> None:
    """Requests scale the offer's weights, so all of them are set afresh."""
    for m in range(ladder.number.size):
        if offer.is_satisfied[m]:
            offer.is_satisfied[m] = False
            ladder.place[m] += 1
        elif offer.weights[m] == 0.0:
            continue
        if ladder.place[m] < ladder.number[m]:
            tier = ladder.tiers[m, ladder.place[m]]
            offer.weights[m], ladder.wanted_bits[m] = tier.weight, tier.bits
