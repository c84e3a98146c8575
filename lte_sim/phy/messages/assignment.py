"""Which user holds each resource, and at what power."""

from typing import NamedTuple

import numpy as np

from lte_sim.support.arrays import Floats, Integers


class Assignment(NamedTuple):
    """A resource is a subcarrier, or a resource-block group (RBG). Equal power is 1 on each."""

    user: Integers  # -1 if the resource is idle.
    power: Floats

    @classmethod
    def idle(cls, *shape: int) -> "Assignment":
        return cls(np.full(shape, -1), np.zeros(shape))

    def of(self, cell: int) -> "Assignment":
        """One row of an assignment that has a row for each cell."""
        return Assignment(self.user[cell], self.power[cell])
