"""The rule by which a user's flows fill its blocks.

It is that of TS 38.321, 5.4.3.1, which the standard sets for the uplink. First each flow with a
promised rate gets the bits that it is owed, and then the flows empty their queues in turn. Both
rounds go in order of precedence, and among equals the flow with the lower average throughput is
first. The flows of a slice that is below its minimum have both rounds before any others.
"""

import math
from typing import NamedTuple

from lte_sim.station.multiplexing.base import BandForecast, Buffers
from lte_sim.support.arrays import Flags, Floats, Integers, Records, record_type
from lte_sim.support.compiled import kernel

# So many bits of one flow. A user's are listed in the order in which they would be sent.
SEGMENT = record_type(flow=int, bits=float, is_favoured=bool)


class Segments(NamedTuple):
    listed: Records  # (users, twice the most flows that one has), of `SEGMENT`.
    number: Integers  # (users,): how many are listed.


class FlowOrder(NamedTuple):
    """Each array but the first has a value for each flow."""

    first: Integers  # Each user's first flow, and then the number of flows.
    precedence: Integers
    average_bps: Floats
    sendable_bits: Floats
    owed_bits: Floats  # By its promised rate.
    is_favoured: Flags  # Whether its slice is below its minimum.
    sorted: Integers  # A scratch array.


class Heads(NamedTuple):
    """Of each flow's queue."""

    bits: Floats
    arrival: Floats
    deadline: Floats


@kernel(allocates=False)
def list_segments(flows: FlowOrder, m: int, segments: Segments) -> None:
    """User m's. None follows an endless one, since it would never be reached."""
    count, own = 0, flows.sorted[flows.first[m] : flows.first[m + 1]]
    _sort(flows, flows.first[m], own)
    for is_favoured in (True, False):
        for is_owed in (True, False):
            for f in own:
                owed = min(flows.owed_bits[f], flows.sendable_bits[f])
                bits = owed if is_owed else flows.sendable_bits[f] - owed
                is_reached = count == 0 or segments.listed[m, count - 1].bits < math.inf
                if bits > 0.0 and flows.is_favoured[f] == is_favoured and is_reached:
                    segment, count = segments.listed[m, count], count + 1
                    segment.flow, segment.bits, segment.is_favoured = f, bits, is_favoured
    segments.number[m] = count


@kernel(allocates=False)
def _sort(flows: FlowOrder, first: int, own: Integers) -> None:
    """Fill `own` with the numbers of the flows from `first` on, in order. A user has few."""
    for place in range(own.size):
        f = first + place
        while place > 0 and _precedes(flows, f, own[place - 1]):
            own[place] = own[place - 1]
            place -= 1
        own[place] = f


@kernel(allocates=False)
def _precedes(flows: FlowOrder, f: int, other: int) -> bool:
    if flows.precedence[f] != flows.precedence[other]:
        return flows.precedence[f] < flows.precedence[other]
    return flows.average_bps[f] < flows.average_bps[other]


@kernel(allocates=False)
def sum_segments(segments: Segments, heads: Heads, m: int, buffers: Buffers) -> None:
    """Fill user m's buffer. Its most urgent flow is that which is due first, or else the oldest."""
    total, urgent = 0.0, -1
    for segment in segments.listed[m, : segments.number[m]]:
        total += segment.bits
        if urgent < 0 or _is_more_urgent(heads, segment.flow, urgent):
            urgent = segment.flow
    buffers.bits[m] = total
    buffers.head_bits[m] = heads.bits[urgent] if urgent >= 0 else math.inf
    buffers.head_arrival[m] = heads.arrival[urgent] if urgent >= 0 else math.inf
    buffers.deadline[m] = heads.deadline[urgent] if urgent >= 0 else math.inf


@kernel(allocates=False)
def _is_more_urgent(heads: Heads, f: int, other: int) -> bool:
    due = heads.arrival[f] + heads.deadline[f]
    others_due = heads.arrival[other] + heads.deadline[other]
    return due < others_due if due != others_due else heads.arrival[f] < heads.arrival[other]


@kernel(allocates=False)
def take_bits(segments: Segments, m: int, skipped: float, bits: float, by_flow: Floats) -> None:
    """Add to `by_flow` so many of user m's bits, which follow the first `skipped`."""
    for segment in segments.listed[m, : segments.number[m]]:
        taken = min(max(segment.bits - skipped, 0.0), bits)
        by_flow[segment.flow] += taken
        skipped, bits = max(skipped - segment.bits, 0.0), bits - taken


@kernel(allocates=False)
def mean_sinr(band: BandForecast, m: int) -> float:
    total = 0.0
    for k in range(band.cnr.shape[1]):
        total += band.cnr[m, k] + band.error_ratio[m, k]
    return total / band.cnr.shape[1]


@kernel(allocates=False)
def band_bits(band: BandForecast, m: int) -> float:
    """Shannon's bits in one step at user m's mean SINR, which is more than it can be sent."""
    return band.elements * band.rank[m] * math.log2(1.0 + mean_sinr(band, m)) + 1e-9
