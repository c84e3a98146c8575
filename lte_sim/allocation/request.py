"""What an allocator is asked, and what it answers."""

from typing import NamedTuple

import numpy as np

from lte_sim.support.arrays import Floats, Integers


class Request(NamedTuple):
    """Resources to share out. A resource is a subcarrier, or a resource-block group (RBG).

    `width` is 1, or less for a short last RBG. The sum of width * power may reach `budget`.
    A user whose weight is 0 must get nothing.
    """

    cnr: Floats  # (users, resources), as the rate control believes it.
    error_ratio: Floats
    weights: Floats
    width: Floats
    budget: float
    resources: Integers  # Their places in the whole band.


Solution = tuple[float, float, float]  # Multiplier, iterations and relative duality gap.
UNSOLVED: Solution = (np.nan, np.nan, np.nan)
