"""Resource-block groups (RBGs): where the grid is sampled, and what an allocator sees of each."""

import math
from collections.abc import Sequence

import numpy as np

from lte_sim.allocation.dual_search import TINY
from lte_sim.allocation.expected_bits import expected_bits
from lte_sim.allocation.request import Grant
from lte_sim.arrays import Floats, Integers
from lte_sim.compiled import kernel
from lte_sim.link.rate_control import Belief
from lte_sim.mimo.transmission import Transmission
from lte_sim.standards.numerology import SUBCARRIERS_PER_BLOCK, Numerology
from lte_sim.standards.profiles import Profile
from lte_sim.vectormath import log

# The rms delay spread that one sample in each resource block can follow. A forecast's own error
# hides most of the sampling's.
RECEIVER_SPREAD_S, FORECAST_SPREAD_S = 150e-9, 450e-9


def rbg_edges(grid: Numerology) -> Integers:
    """The first resource block of each RBG, and then the band's end."""
    return np.cumsum([0, *grid.group_blocks])


def sample_times(symbols: range, doppler_hz: float) -> list[int]:
    """Evenly spread symbols, enough to follow the fading through a subframe."""
    count = min(math.ceil(1 + doppler_hz / 150), 6)
    return (symbols.start + midpoints(len(symbols), count)).tolist()


def sample_subcarriers(
    profiles: Sequence[Profile], blocks: int, spread_s: float, transmission: Transmission | None
) -> Integers:
    """From 1 to 4 evenly spread in each resource block, or whole cycles of precoders."""
    needed = math.ceil(max(profile.delay_spread_s for profile in profiles) / spread_s)
    cycle = transmission.cycle_length if transmission else 1
    count = cycle * math.ceil(min(max(needed, 1), 4) / cycle)
    return midpoints(SUBCARRIERS_PER_BLOCK * blocks, blocks * count)


def midpoints(length: int, count: int) -> Integers:
    return (2 * np.arange(count) + 1) * length // (2 * count)


@kernel(allocates=False)
def opens_block(user: Integers, g: int) -> bool:
    """Whether RBG g is the first that its user holds."""
    first = user[g] >= 0
    for earlier in range(g):
        first &= user[earlier] != user[g]
    return first


@kernel(allocates=False)
def block_samples(grant: Grant, m: int, edges: Integers, places: Integers, power: Floats) -> int:
    """List the sampled frequencies of user m's RBGs, with their power. Returns how many."""
    count = 0
    for g in range(grant.user.size):
        for f in range(edges[g], edges[g + 1] if grant.user[g] == m else 0):
            places[count], power[count] = f, grant.power[g]
            count += 1
    return count


@kernel
def summarise_rbgs(samples: Belief, edges: Integers, rbgs: Belief) -> None:
    """Reduce a forecast's samples, (users, codewords * times * frequencies), to (users, RBGs).

    An RBG becomes the flat channel with the same mean of log(1 + SNR) and the same uncertainty.
    """
    (cnr, error_ratio), count = samples, edges[-1]
    logs, means, errors = np.empty(count), np.empty(count), np.empty(count)
    for m in range(cnr.shape[0]):
        for f in range(count):
            logs[f], means[f], errors[f] = 1.0, 0.0, 0.0
        for first in range(0, cnr.shape[1], count):
            for f in range(count):
                place = np.uint64(first + f)
                mean = cnr[m, place] + error_ratio[m, place]
                logs[f] *= 1.0 + mean
                means[f] += mean
                errors[f] += error_ratio[m, place]
        for f in range(count):
            logs[f] = log(logs[f])
        for g in range(edges.size - 1):
            total_log, total, error = 0.0, TINY, 0.0
            for f in range(edges[g], edges[g + 1]):
                total_log, total, error = total_log + logs[f], total + means[f], error + errors[f]
            taken = (edges[g + 1] - edges[g]) * (cnr.shape[1] // count)
            flat = math.expm1(total_log / taken)
            rbgs.error_ratio[m, g] = flat * min(error / total, 1.0)
            rbgs.cnr[m, g] = flat - rbgs.error_ratio[m, g]


@kernel(allocates=False)
def count_expected_bits(
    grant: Grant,
    rbgs: Belief,
    rank: Integers,
    elements: Floats,
    surface: Floats,
    queued: tuple[Floats, Floats],
    bits: Floats,
) -> None:
    """What allocators count on each user's RBGs to carry, up to the data that it has."""
    backlog, in_flight = queued
    for m in range(bits.size):
        bits[m] = 0.0
    for cell in range(grant.user.shape[0]):
        for g, m in enumerate(grant.user[cell]):
            if m >= 0:
                power = grant.power[cell, g]
                each = expected_bits(power, rbgs.cnr[m, g], rbgs.error_ratio[m, g], surface)
                bits[m] = min(bits[m] + rank[m] * elements[g] * each, backlog[m] + in_flight[m])
