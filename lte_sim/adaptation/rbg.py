"""Resource-block groups (RBGs): where the grid is sampled, and what an allocator sees of each."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lte_sim.adaptation.base import Belief, Knowledge
from lte_sim.allocation.dual_search import TINY
from lte_sim.allocation.expected_bits import expected_bits
from lte_sim.arrays import Floats, Integers
from lte_sim.compiled import kernel
from lte_sim.csi.forecast import Samples
from lte_sim.grant import Grant
from lte_sim.mimo.transmission import Transmission
from lte_sim.standards.numerology import Numerology
from lte_sim.standards.profiles import Profile
from lte_sim.vectormath import log

# The rms delay spread that one sample in each resource block can follow. A forecast's own error
# hides most of the sampling's.
RECEIVER_SPREAD_S, FORECAST_SPREAD_S = 150e-9, 450e-9
_TURNS_APART, _MOST_TIMES = 0.15, 6  # Between a forecast's times, in cycles of the Doppler shift.


def forecast_samples(knowledge: Knowledge) -> Samples:
    """An exact forecast is sampled as the receiver samples the channel."""
    frame, profiles, transmission = knowledge.frame, knowledge.profiles, knowledge.transmission
    symbols, grid = frame.data_symbols, frame.grid
    if knowledge.csi.is_exact:
        return Samples(sample_subcarriers(profiles, grid, RECEIVER_SPREAD_S, transmission), symbols)
    turns = knowledge.top_doppler_hz * grid.slot_symbols * grid.symbol_s
    times = midpoints(len(symbols), min(math.ceil(1 + turns / _TURNS_APART), _MOST_TIMES))
    places = sample_subcarriers(profiles, grid, FORECAST_SPREAD_S, transmission)
    return Samples(places, (symbols.start + times).tolist())


def sample_subcarriers(
    profiles: Sequence[Profile], grid: Numerology, spread_s: float, transmission: Transmission
) -> Integers:
    """From 1 to 4 evenly spread in each resource block, or whole cycles of precoders."""
    needed = math.ceil(max(profile.delay_spread_s for profile in profiles) / spread_s)
    cycle = transmission.cycle_length
    count = cycle * math.ceil(min(max(needed, 1), 4) / cycle)
    return midpoints(grid.subcarriers, grid.blocks * count)


def midpoints(length: int, count: int) -> Integers:
    return (2 * np.arange(count) + 1) * length // (2 * count)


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


class Worth(NamedTuple):
    """What allocators take each user's RBGs to be worth."""

    shown: Belief
    rank: Integers
    elements: Floats  # That carry data, in each RBG.
    surface: Floats


@kernel(allocates=False)
def count_bits(grant: Grant, worth: Worth, backlog: Floats, sent: Floats, expected: Floats) -> None:
    """Each user's bits in the grant, and those that allocators counted on, up to its data."""
    (user, power), (cnr, error_ratio) = grant.assignment, worth.shown
    for m in range(sent.size):
        sent[m] = expected[m] = 0.0
    for cell in range(len(user)):
        for g, m in enumerate(user[cell]):
            if m >= 0:
                each = expected_bits(power[cell, g], cnr[m, g], error_ratio[m, g], worth.surface)
                expected[m] += worth.rank[m] * worth.elements[g] * each
    for m in range(sent.size):
        repeated = 0.0
        for block in grant.blocks[:, m]:
            sent[m] += block.payload * (block.attempt > 0)
            repeated += block.payload * (block.attempt > 1)
        expected[m] = min(expected[m], backlog[m] + repeated)
