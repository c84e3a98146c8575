"""Flows as the logs name them, and the classes in which they are summed up.

A class is all the flows of one name. Where those have several deadlines, each deadline is a class
too, so that no headline figure need pool them.
"""

import math
from typing import NamedTuple

import numpy as np

from lte_sim.support.arrays import Flags, Floats, Integers


class FlowClass(NamedTuple):
    label: str
    members: Flags  # Over all of the run's flows.
    deadline_s: float  # NaN if it has none, or several.
    pools_deadlines: bool


class LoggedFlows(NamedTuple):
    """The first columns of the `flows` table."""

    user: Integers
    flow: np.ndarray  # Its name.
    slice: np.ndarray  # Its slice's name, or "".
    traffic: np.ndarray
    deadline_s: Floats  # NaN if it has none.
    reliability: Floats

    def classes(self) -> list[FlowClass]:
        classes = []
        labels = np.array(list(map(deadline_label, self.flow, self.deadline_s)))
        for name in dict.fromkeys(self.flow.tolist()):
            members = self.flow == name
            deadlines_s = dict(zip(labels[members].tolist(), self.deadline_s[members], strict=True))
            if len(deadlines_s) == 1:
                classes.append(FlowClass(name, members, self.deadline_s[members][0], False))
                continue
            classes.append(FlowClass(name, members, math.nan, True))
            for label, deadline_s in deadlines_s.items():
                classes.append(FlowClass(label, labels == label, deadline_s, False))
        return classes


def deadline_label(name: str, deadline_s: float) -> str:
    return f"{name} ({'no deadline' if math.isnan(deadline_s) else f'{1000 * deadline_s:g} ms'})"
