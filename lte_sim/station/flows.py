"""What the base stations know of each flow. A user's flows have consecutive numbers."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lte_sim.support.arrays import Floats, Integers

NO_SLICE = 0  # The flows that name no slice share this one, which has no limits of its own.


class SliceShares(NamedTuple):
    """Shares of a cell's resource blocks, with a value for each slice from `NO_SLICE` on."""

    names: Sequence[str]
    dedicated: Floats
    least: Floats
    most: Floats

    @property
    def are_binding(self) -> bool:
        return bool(self.least.any() or (self.most < 1).any())


class FlowTerms(NamedTuple):
    """What the scenario grants each flow."""

    user: Integers
    names: Sequence[str]
    priority: Floats
    precedence: Integers  # Its place in a block. Lower goes first, and flows may share a place.
    reliability: Floats  # The share of its packets that are to be on time.
    promised_bps: Floats  # 0 for none.
    max_bps: Floats  # Infinite for none.
    slice: Integers
    slices: SliceShares
    # How long its handset waits at a gap, in symbols. It is NaN without RLC, where packets overtake
    # each other, and infinite in acknowledged mode, which never gives a gap up.
    gap_wait: Floats

    @property
    def first(self) -> Integers:
        """Each user's first flow, and then the number of flows."""
        return np.searchsorted(self.user, np.arange(self.user[-1] + 2))

    @property
    def is_one_each(self) -> bool:
        """Whether each user has one flow, and all that is queued for it may be sent."""
        has_limits = self.slices.are_binding or np.isfinite(self.max_bps).any()
        return self.user.size == self.user[-1] + 1 and not has_limits
