"""What link adaptation is built from, and what it offers to a scheduler."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from lte_sim.phy.coding.frame import Frame
from lte_sim.phy.csi.forecast import CsiSource, Forecast, Samples
from lte_sim.phy.messages.assignment import Assignment
from lte_sim.phy.mimo.transmission import Transmission
from lte_sim.phy.standards.profiles import Profile
from lte_sim.station.adaptation.objectives import Objective
from lte_sim.station.csi.cqi import ReportedCqi
from lte_sim.station.decisions import Decisions
from lte_sim.station.multiplexing.base import BandForecast, Multiplexer
from lte_sim.station.users import UserState
from lte_sim.support.arrays import Flags, Floats, Integers, Records, read_only


@dataclass(frozen=True)
class Options:
    """The scenario's keys that link adaptation may read, under their own names."""

    cqi_mapping: str | tuple[float, ...]
    harq: str
    max_transmissions: int
    rate_control: object
    mcs: int | None
    target_error_rate: float
    olla_step_db: float
    max_error_rate: float | None
    method: str
    states_error: bool  # Whether the forecast says how wrong it may be. No key has this name.


@dataclass(frozen=True)
class Knowledge:
    """All that a base station may decide from."""

    csi: CsiSource
    report_age: Callable[[int], Floats]  # At a symbol, in symbols, of each user's newest report.
    users: UserState
    multiplexer: Multiplexer
    frame: Frame
    transmission: Transmission
    options: Options
    profiles: Sequence[Profile]  # They only say how finely to sample a forecast in frequency.
    top_doppler_hz: float  # It only says how finely to sample a forecast in time.
    decisions: Decisions  # Where a scheduler may record its reasons.

    @property
    def reports(self) -> ReportedCqi | None:
        """`csi`, if it is CQI and not the channel itself."""
        return self.csi if isinstance(self.csi, ReportedCqi) else None


class SinrForecast(NamedTuple):
    """Linear, at equal power, as (users, resources or samples). Their sum is the mean SINR."""

    cnr: Floats  # The SINR of the estimated channel.
    error_ratio: Floats  # The mean SINR of the estimate's error.


class Turn(NamedTuple):
    """Slots of each kind are counted apart, so that a round robin leaves nobody the short ones."""

    kind: int
    number: int


class Offer(NamedTuple):
    """What is still to be shared out in one cell's decision."""

    weights: Floats  # 0 for a user who is to get no more.
    free: Flags  # Whether each resource is still to be had.
    wanted_bits: Floats  # A user has its weight only for so many bits, its kept ones included.
    is_satisfied: Flags  # Whether it has just been given resources for those.


class RateChooser(Protocol):
    """Turns the `assignment` that an allocator has filled in one cell into rows."""

    assignment: Assignment

    def trim(self, offer: Offer) -> bool:
        """Take each user whose resources hold its `wanted_bits` off the offer, with the best ones
        that do so. Returns whether that left anything to offer again."""

    def choose(self, offer: Offer) -> Flags | None:
        """Set the rates, and idle what can carry none. Flags any user who so lost all it had."""

    def rows(self) -> Any:
        """The decision as it stands after the last `choose`."""


class LinkAdaptation:
    """What a link model tells schedulers. Resource r is the subcarriers from edges[r] to the next.

    A resource's `width` is 1, or less for a short last RBG. Each user is advised a `rank`.
    """

    samples: Samples  # Where `forecast` is taken.
    forecast: Forecast
    resource_csi: SinrForecast  # One layer's SINR, as the rate control takes it to be.
    objective: Objective  # What allocators maximise. It should follow the link's own rates.
    # Each user's delivered bits over those that `objective` expects of one layer, if they differ.
    efficiency: Floats | None = None

    def __init__(self, knowledge: Knowledge, edges: Integers) -> None:
        self.knowledge = knowledge
        self.edges, self.width = edges, np.diff(edges) / edges[1]
        self.rank = read_only(np.ones(knowledge.users.count, np.int64))

    @cached_property
    def band(self) -> BandForecast:
        return BandForecast(*self.resource_csi, self.rank, self.elements_per_step)

    @property
    def elements_per_step(self) -> float:
        """The resource elements of the whole band that carry data."""
        return float(self.edges[-1])

    def update(self, symbol: int) -> None:
        """Bring the forecast, and all that follows from it, to the step from this symbol."""
        self.forecast.update(symbol)

    def turn(self, symbol: int) -> Turn:
        return Turn(0, symbol // self.knowledge.users.step)

    def rate_chooser(self, retransmitted: Records) -> RateChooser:
        """A new one, for one cell. `retransmitted` follows the blocks that HARQ is repeating."""
        raise NotImplementedError
