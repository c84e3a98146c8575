"""What link adaptation is built from, and what it offers to a scheduler and to its link."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lte_sim.phy.coding.frame import Frame
from lte_sim.phy.csi.forecast import CsiSource, Forecast, Samples
from lte_sim.phy.messages.assignment import Assignment
from lte_sim.phy.mimo.transmission import Transmission
from lte_sim.phy.standards.profiles import Profile
from lte_sim.station.csi.cqi import ReportedCqi
from lte_sim.station.schedulers.objectives import Objective
from lte_sim.station.schedulers.scheduler import RateChoice, Size
from lte_sim.station.schedulers.state import Turn, UserState
from lte_sim.support.arrays import Floats, Integers, read_only


@dataclass(frozen=True)
class Options:
    """The scenario's keys that a link and its adaptation may read, under their own names."""

    cqi_mapping: str | tuple[float, ...]
    harq: str
    max_transmissions: int
    rate_control: object
    mcs: int | None
    target_error_rate: float
    max_error_rate: float | None
    method: str


@dataclass(frozen=True)
class Knowledge:
    """All that a base station may decide from."""

    csi: CsiSource
    report_age: Callable[[int], Floats]  # At a symbol, in symbols, of each user's newest report.
    users: UserState
    frame: Frame
    transmission: Transmission
    options: Options
    profiles: Sequence[Profile]  # These two only say how finely to sample a forecast.
    top_doppler_hz: float

    @property
    def reports(self) -> ReportedCqi | None:
        """`csi`, if it is CQI and not the channel itself."""
        return self.csi if isinstance(self.csi, ReportedCqi) else None


class Belief(NamedTuple):
    """The SINR of an estimate and the mean SINR of its error, as (users, resources or samples)."""

    cnr: Floats
    error_ratio: Floats


class LinkAdaptation:
    """In each step it looks ahead, and then sizes each cell's row of `assignment` and sets rates.

    Resource r covers the subcarriers from edges[r] to edges[r + 1].
    """

    samples: Samples  # Where `forecast` is taken.
    forecast: Forecast
    shown: Belief  # What allocators see of each resource.
    objective: Objective  # What allocators maximise. It should follow the link's own rates.
    efficiency: Floats | None = None  # This and `rank` are as in `CellState`.
    size: Size
    choose_rates: RateChoice

    def __init__(self, users: UserState, edges: Integers) -> None:
        self._step = users.step
        self.edges, self.width = edges, np.diff(edges) / edges[1]
        self.assignment = Assignment.idle(users.cells.total, self.width.size)
        self.rank = read_only(np.ones(users.count, np.int64))

    def look_ahead(self, symbol: int) -> None:
        """Bring `shown` and `rank` up to date. Doing so twice changes nothing."""
        self.forecast.update(symbol)

    def turn(self, symbol: int) -> Turn:
        return Turn(0, symbol // self._step)

    def restart(self, users: Integers) -> None:
        """These users have a new cell."""
