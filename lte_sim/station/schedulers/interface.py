"""What every scheduler is shown, and what it answers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from lte_sim.allocation.request import UNSOLVED, Solution
from lte_sim.phy.messages.assignment import Assignment
from lte_sim.station.adaptation.base import LinkAdaptation
from lte_sim.station.multiplexing.base import Multiplexer
from lte_sim.station.users import UserState
from lte_sim.support.arrays import Flags, Floats, Integers, Records

Adaptation = TypeVar("Adaptation", bound=LinkAdaptation)


@dataclass(frozen=True, slots=True)
class CellView(Generic[Adaptation]):
    """All that a base station knows as it decides one cell's step. It is not to be written to.

    A cell has one view for the whole run, whose arrays are brought up to date before each step.
    """

    cell: int
    users: UserState  # The time, users' average throughputs, and each flow's queue and terms.
    link: Adaptation  # The forecast, and what a rate would carry and risk on it.
    # Its `buffers` say what may be sent to each user, and its `throughput` is each flow's.
    multiplexer: Multiplexer
    waiting: Flags  # (users,): who is in this cell, has data, and has a free HARQ process.
    waiting_flows: Flags  # (flows,): the flows of those users that may be sent something.
    is_taken: Flags  # (resources,): by retransmissions, or by the uplink in TDD.
    taken: Assignment  # The user and the power of each resource that is taken.
    retransmitted: Records  # (codewords, users): this slot's retransmissions, as `BLOCK`.

    def free_resources(self) -> Integers:
        """The numbers of the RBGs, or subcarriers, that new data can have."""
        return np.flatnonzero(~self.is_taken)

    def schedulable_users(self) -> Integers:
        """The users who are waiting, and have no retransmission in this slot."""
        return np.setdiff1d(np.flatnonzero(self.waiting), self.taken.user)


class Scheduler:
    """Schedules one cell. The logs show its `weights` and its `solution` after each step."""

    weights: Floats | None = None  # A weight for every user, if it uses weights.
    solution: Solution = UNSOLVED  # The price that it found for power or band, if any.

    def schedule(self, view: CellView) -> Any:
        """The step's rows. It is called in every step, even if nothing is free or nobody waits.

        On transport blocks they are an array of `station.rows.ROW`, with one for each new block. On
        the per-symbol links they are a `SymbolGrant`, with one for each subcarrier.
        """
        raise NotImplementedError


class SchedulerOptions(NamedTuple):
    """The policy's keys that a scheduler may read. Each of the first three may be users' code."""

    allocator: Any
    weights: Any
    rate_control: Any
    alpha: float
    uses_weights: bool  # Whether the weight rule can change any decision in this run.
    splits_flows: bool  # Whether a user competes anew for each flow, or once for all of them.
    load_plugin: Callable[[Any], Callable[..., Any]]  # Makes a new instance of users' code.
    accounts: Records  # The accounts of promised rates. All cells share them.


MakeSchedulers = Callable[[Sequence[CellView], SchedulerOptions], Sequence[Scheduler]]
"""Makes a scheduler for each cell's view. They may share what should survive a handover."""


def in_each_cell(make: Callable[[CellView, SchedulerOptions], Scheduler]) -> MakeSchedulers:
    """For schedulers that share nothing."""
    return lambda views, options: [make(view, options) for view in views]
