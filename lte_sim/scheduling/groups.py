"""Resource-block groups: where to sample the forecast, and where retransmissions go."""

import math
from collections.abc import Sequence

import numpy as np

from lte_sim.allocation.dual_search import TINY
from lte_sim.arrays import Flags, Floats, Integers
from lte_sim.compiled import kernel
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
def summarise_groups(cnr: Floats, error_ratio: Floats, edges: Integers, groups: Floats) -> None:
    """Fill groups (cnr or error ratio, users, groups) from samples (users, times * frequencies).

    A group becomes the flat channel with the same mean of log(1 + SNR) and the same uncertainty.
    """
    count = edges[-1]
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
            samples = (edges[g + 1] - edges[g]) * (cnr.shape[1] // count)
            flat = math.expm1(total_log / samples)
            groups[1, m, g] = flat * min(error / total, 1.0)
            groups[0, m, g] = flat - groups[1, m, g]


@kernel
def place_repeats(
    earlier_user: Integers,
    earlier_power: Floats,
    repeats: Flags,
    cnr: Floats,
    width: Floats,
    user: Integers,
    power: Floats,
    source: Integers,
) -> None:
    """Move each repeated group, at its old power, to its user's best idle group of that width."""
    for old in range(user.size):
        m, best = earlier_user[old], -1
        if m < 0 or not repeats[m]:
            continue
        for g in range(user.size):
            if user[g] < 0 and width[g] == width[old] and (best < 0 or cnr[m, g] > cnr[m, best]):
                best = g
        user[best], power[best], source[best] = m, earlier_power[old], old
