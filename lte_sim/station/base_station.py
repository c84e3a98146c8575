"""What every base station does in a step: it observes, schedules, and later hears the ACKs.

One `BaseStation` serves all of a network's cells, each by a scheduler of its own.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from lte_sim.phy.messages.acknowledgement import Acknowledgements
from lte_sim.station.adaptation.base import Knowledge, LinkAdaptation
from lte_sim.station.schedulers.interface import CellView, Scheduler
from lte_sim.support.arrays import Integers
from lte_sim.support.clock import Clock


class StationParts(NamedTuple):
    knowledge: Knowledge
    clock: Clock
    make_schedulers: Callable[[Sequence[CellView]], Sequence[Scheduler]]
    # Called with (user, HARQ process, symbol) when a pending block's user has left its cell.
    on_abandon: Callable[[int, int, int], None]


class BaseStation:
    """Each link model has a subclass, with its own `link` adaptation."""

    def __init__(
        self, parts: StationParts, link: LinkAdaptation, views: Sequence[CellView]
    ) -> None:
        self.users, self.link, self.views = parts.knowledge.users, link, views
        self.multiplexer = parts.knowledge.multiplexer
        self.schedulers = parts.make_schedulers(views)

    def observe(self, symbol: int) -> Sequence[CellView]:
        """Each cell's view of the step from this symbol. Observing twice changes nothing."""
        raise NotImplementedError

    def schedule(self, views: Sequence[CellView]) -> Any:
        """The grant, which holds until the next step."""
        raise NotImplementedError

    def hear(self, acks: Acknowledgements) -> None:
        """This is the only way in which a base station learns what was decoded."""
        raise NotImplementedError

    def restart(self, users: Integers) -> None:
        """These users have a new cell."""
