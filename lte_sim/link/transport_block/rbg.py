"""Resource-block groups (RBGs): where to sample the forecast, and where retransmissions go."""

import math
from collections.abc import Sequence

import numpy as np

from lte_sim.allocation.dual_search import TINY
from lte_sim.arrays import Flags, Floats, Integers
from lte_sim.compiled import inline, kernel
from lte_sim.link.rate_control import Belief
from lte_sim.link.transport_block.harq import MAX_TRANSMISSIONS, Subframe
from lte_sim.standards.numerology import SUBCARRIERS_PER_BLOCK, SYMBOLS_PER_SUBFRAME
from lte_sim.standards.profiles import Profile
from lte_sim.vectormath import log


def sample_times(doppler_hz: float) -> list[float]:
    """Evenly spread symbol offsets, enough to follow the fading through a subframe."""
    return _midpoints(SYMBOLS_PER_SUBFRAME, min(math.ceil(1 + doppler_hz / 100), 7)).tolist()


def sample_subcarriers(profiles: Sequence[Profile], blocks: int, least: int) -> Floats:
    """From `least` to 4 evenly spread places in each block, enough to follow the delay spread."""
    needed = math.ceil(max(profile.delay_spread_s for profile in profiles) / 450e-9)
    return _midpoints(SUBCARRIERS_PER_BLOCK * blocks, blocks * min(max(needed, least), 4))


def _midpoints(length: int, count: int) -> Floats:
    return (np.arange(count) + 0.5) * length / count - 0.5


@kernel
def summarise_rbgs(samples: Belief, edges: Integers, rbgs: Belief) -> None:
    """Reduce a forecast's samples, (users, times * frequencies), to (users, RBGs).

    An RBG becomes the flat channel with the same mean of log(1 + SNR) and the same uncertainty.
    """
    (cnr, error_ratio), count = samples, edges[-1]
    logs, means, errors = np.empty(count), np.empty(count), np.empty(count)
    for m in range(cnr.shape[0]):
        for f in range(count):
            logs[f] = means[f] = errors[f] = 0.0
        for first in range(0, cnr.shape[1], count):
            for f in range(count):
                place = np.uint64(first + f)
                mean = cnr[m, place] + error_ratio[m, place]
                logs[f] += log(1.0 + mean)
                means[f] += mean
                errors[f] += error_ratio[m, place]
        for g in range(edges.size - 1):
            total_log, total, error = 0.0, TINY, 0.0
            for f in range(edges[g], edges[g + 1]):
                total_log, total, error = total_log + logs[f], total + means[f], error + errors[f]
            taken = (edges[g + 1] - edges[g]) * (cnr.shape[1] // count)
            flat = math.expm1(total_log / taken)
            rbgs.error_ratio[m, g] = flat * min(error / total, 1.0)
            rbgs.cnr[m, g] = flat - rbgs.error_ratio[m, g]


@inline
def place_repeats(
    earlier: Subframe, present: Flags, cnr: Floats, width: Floats, now: Subframe
) -> bool:
    """Start a subframe with the blocks that are due again. Returns whether there are any.

    Each repeated RBG moves, at its old power, to its user's best idle RBG of that width.
    """
    (user, power), found = now.grant, False
    for m, block in enumerate(now.blocks):
        old = earlier.blocks[m]
        again = old.failed and old.attempt < MAX_TRANSMISSIONS and present[m]
        block.mcs, block.payload, block.failed = old.mcs, old.payload, False
        block.attempt = old.attempt + 1 if again else 0
    for g in range(user.size):
        user[g], power[g], now.source[g] = -1, 0.0, -1
    for source, m in enumerate(earlier.grant.user):
        if m < 0 or not now.blocks[m].attempt:
            continue
        best, found = -1, True
        for g in range(user.size):
            if user[g] < 0 and width[g] == width[source] and (best < 0 or cnr[m, g] > cnr[m, best]):
                best = g
        user[best], power[best], now.source[best] = m, earlier.grant.power[source], source
    return found
