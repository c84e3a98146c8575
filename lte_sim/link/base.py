"""What every link model is built from, and what it offers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from lte_sim.allocation.request import Grant
from lte_sim.arrays import Flags, Floats, Integers, Records, read_only
from lte_sim.channel.base import Channel
from lte_sim.channel.interference.base import Interference
from lte_sim.clock import Clock
from lte_sim.csi.forecast import CsiSource, Forecast, Samples
from lte_sim.mimo.transmission import Transmission
from lte_sim.randomness import Streams
from lte_sim.scheduling.objectives import Objective
from lte_sim.scheduling.offers import Yield
from lte_sim.scheduling.state import UserState
from lte_sim.standards.numerology import Numerology

# What a link counts for each user, until the log empties it.
_COUNTED = (
    *("transmissions", "errors", "expected_errors", "rate_index", "retransmissions", "drops"),
    *("new_grants", "layers"),  # The grants that carry a first transmission, and their ranks.
)
COUNTERS = np.dtype([(name, np.float64) for name in _COUNTED])


@dataclass(frozen=True)
class Options:
    """The scenario's keys that a link may read, under their own names."""

    control_symbols: int
    cqi_mapping: str | tuple[float, ...]
    harq: str
    max_transmissions: int
    rate_control: str
    mcs: int | None
    target_error_rate: float
    max_error_rate: float | None
    method: str


@dataclass(frozen=True)
class Parts:
    channel: Channel  # This and `interference` are for delivery only. Rates rest on `csi`.
    interference: Interference
    csi: CsiSource
    has_cqi: bool  # Whether `csi` is CQI, and not the channel itself.
    transmission: Transmission | None  # None for plain diversity, which needs no matrices.
    users: UserState
    streams: Sequence[Streams]
    feedback_delay: int  # In symbols.
    top_doppler_hz: float  # For choosing how finely to sample.
    options: Options


class Link:
    """A step is `look_ahead`, `begin_step`, each cell's decision, and then `transmit`.

    A cell's scheduler fills its row of `grant`, and then calls `choose_rates` on it.

    The class's own attributes say what the model needs, so that no other code tests its name.
    """

    description: ClassVar[str]  # A report says "Throughput is that of" this.
    step: ClassVar[int] = 1  # Symbols between decisions.
    needs_lte: ClassVar[bool] = False
    has_networks: ClassVar[bool] = False  # Whether it can serve more than one cell.
    has_layers: ClassVar[bool] = False  # Whether it has transmission modes, and a real handset.
    columns: ClassVar[frozenset[str]] = frozenset()  # The optional groups of log columns.
    reads: ClassVar[frozenset[str]] = frozenset()  # The `Options` that can change its results.
    rate_index: ClassVar[str] = ""  # What the logs' `mcs` counts.
    caveat: ClassVar[str] = ""  # Shown beside its results.

    samples: Samples  # Where `forecast` is taken.
    forecast: Forecast
    cnr: Floats  # (users, resources): what allocators are shown.
    error_ratio: Floats
    objective: Objective  # What allocators maximise. It should follow the model's own rates.
    efficiency: Floats | None = None  # As in `CellState`.
    expected: Yield  # Likewise, for sizing a grant to a short queue.

    def __init__(self, parts: Parts) -> None:
        self.edges = self.resource_edges(parts.channel.modes.numerology)
        self.width = np.diff(self.edges) / self.edges[1]
        self.samples = Samples(np.arange(self.edges[-1]), [0])
        self.grant = Grant.idle(parts.users.cells.total, self.width.size)
        self._held = np.zeros(self.grant.user.shape, bool)  # What `begin_step` has taken.
        self.held = read_only(self._held)
        self.counters = np.zeros(parts.users.count, COUNTERS)

    @staticmethod
    def resource_edges(grid: Numerology) -> Integers:
        """Resource r covers subcarriers edges[r] to edges[r + 1]."""
        return np.arange(grid.subcarriers + 1)

    def look_ahead(self, symbol: int) -> None:
        """Bring `cnr` and `error_ratio` up to date. Doing so twice changes nothing."""
        self.forecast.update(symbol)

    def begin_step(self, symbol: int) -> None:
        """Take what must be sent in any case."""

    def choose_rates(self, grant: Grant, declined: Flags) -> bool:
        """A `RateChoice`, for a model that must commit to rates."""
        return False

    def restart(self, users: Integers) -> None:
        """These users have a new cell."""

    def sent(self) -> Records | None:
        """The last step's transport blocks, as (codewords, users), if the model has any."""
        return None

    def transmit(self, symbol: int, clock: Clock) -> None:
        """Send the grant over the true channel, and set the users' `delivered_bits`."""
        raise NotImplementedError
