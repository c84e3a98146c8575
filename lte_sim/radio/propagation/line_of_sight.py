"""Line of sight (LOS) along each user's path, to each site.

A link has LOS where its uniform draw is below the standard's probability, so the probability holds
at every distance. The draw is kept for a stretch of road, which makes the states last. An obstacle
has no sharp shadow, so the loss passes from one state's to the other's over a few metres.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from lte_sim.support.arrays import Flags, Floats, Records, float_record
from lte_sim.support.compiled import kernel

# The states' correlation falls linearly to 0 over a stretch, so it is 1 / e at 1 / 1.6 of one.
_STRETCH_PER_CORRELATION_DISTANCE = 1.6
TRANSITION_M = 10.0

_LINK = float_record("draw", "left_m", "share", "spell")


class Sighting(NamedTuple):
    """Arrays of (updates, users, sites)."""

    share: Floats  # Of LOS, from 0 to 1. The link counts as LOS above a half.
    spell: Floats  # A unit normal that is drawn once for each spell of LOS; -inf without LOS.


class LineOfSight:
    """`normals` are the first draws, and `phases` the share of each first stretch that is left."""

    def __init__(self, normals: Floats, phases: Floats, correlation_m: float) -> None:
        self._stretch_m = _STRETCH_PER_CORRELATION_DISTANCE * correlation_m
        self._links = np.zeros(normals.shape, _LINK)
        self._links["draw"], self._links["left_m"] = ndtr(normals), self._stretch_m * phases

    def advance(
        self, probability: Floats, step_m: Floats, arrived: Flags, draws: Floats
    ) -> Sighting:
        """`probability` is that at `look_ahead_m`, and `step_m` the distance to the next update.

        `draws` are unit normals. A link takes one when a stretch ends, or a spell of LOS starts.
        """
        seen = Sighting(np.empty(probability.shape), np.empty(probability.shape))
        _advance(self._links, self._stretch_m, probability, step_m, arrived, draws.copy(), seen)
        return seen


def look_ahead_m(step_m: Floats, arrived: Flags) -> Floats:
    """A transition starts early, so that its middle is where the state changes."""
    return np.where(arrived | (step_m == 0), 0.0, TRANSITION_M / 2)


@kernel
def _advance(
    links: Records,
    stretch_m: float,
    probability: Floats,
    step_m: Floats,
    arrived: Flags,
    draws: Floats,
    seen: Sighting,
) -> None:
    shares, spells = seen
    for n in range(shares.shape[0]):
        for user in range(shares.shape[1]):
            most = step_m[n, user] / TRANSITION_M
            for site in range(shares.shape[2]):
                link = links[user, site]
                state = 1.0 if link.draw <= probability[n, user, site] else 0.0
                if arrived[n, user]:
                    link.share, link.spell = state, -np.inf
                if link.share <= 0.5:
                    link.spell = -np.inf
                elif link.spell == -np.inf:
                    link.spell = draws[n, user, site]
                shares[n, user, site], spells[n, user, site] = link.share, link.spell
                link.share = min(max(state, link.share - most), link.share + most)
                link.left_m -= step_m[n, user]
                if link.left_m < 0.0:
                    link.left_m %= stretch_m
                    link.draw = 0.5 * math.erfc(-draws[n, user, site] / math.sqrt(2.0))
