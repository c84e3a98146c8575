"""What users' own code is shown of a cell, and what it may decide."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lte_sim.allocation.request import Request
from lte_sim.station.decisions import Decisions
from lte_sim.station.schedulers.interface import CellView
from lte_sim.station.schedulers.own.flow_view import FlowFacts, timed_packets
from lte_sim.station.schedulers.own.link_view import LinkView
from lte_sim.support.arrays import Floats, Integers, Records

_MOST_STEPS, _MOST_TRANSMISSIONS, _MOST_OFFSET_DB = 1000, 8, 100


@dataclass(frozen=True, slots=True, eq=False)
class Decision:
    """An allocator's final answer: nothing trims it, or offers it again.

    `user` and `power` have an entry for each column, and `mcs` and `rank` one for each row. `mcs`
    may have two, one for each codeword. None leaves them to the rate control.
    """

    user: ArrayLike
    power: ArrayLike
    mcs: ArrayLike | None = None
    rank: ArrayLike | None = None
    # For each row: HARQ gives its block up after so many.
    max_transmissions: ArrayLike | None = None


class _Origin:
    """Where a view's questions go. A copy of the view is left without it."""

    def __init__(
        self, link: LinkView, cell: CellView, users: Integers, resources: Integers
    ) -> None:
        self.link, self.cell, self.users, self.resources = link, cell, users, resources

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()


class _Log:
    """Where a view's `log` goes. A copy of the view is left without it."""

    def __init__(self, decisions: Decisions) -> None:
        self.decisions = decisions

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()


def _fact(name: str, meaning: str) -> Any:
    return property(lambda view: view._facts and getattr(view._facts, name), doc=meaning)


@dataclass(frozen=True, slots=True, eq=False)
class View:
    """What your own code is shown. The arrays are copies, and yours to change.

    Rows are the users who can be served now, and columns the resources that are free: subcarriers,
    or resource-block groups on transport blocks. `users` and `resources` give their numbers in the
    cell. An allocator returns a row (or -1) and a power for each column, with the sum of
    `width * power` at most `power_budget`. A weight rule returns a weight for each row.
    """

    symbol: int
    time_s: float
    users: Integers
    resources: Integers
    cnr: Floats
    error_ratio: Floats
    width: Floats
    power_budget: float
    weights: Floats  # For a weight rule, the scenario's fixed weights.
    average_bps: Floats
    queue_bits: Floats  # The sum over its flows. It is infinite for a full buffer.
    # The next two are those of its most urgent flow.
    delay_s: Floats  # The age of the oldest packet; 0 for a full buffer.
    deadline_s: Floats  # Net of the time for processing. Infinite if there is none.
    branches: int = 1  # `cnr` and `error_ratio` are sums over so many diversity branches.
    cell: int = 0  # The number of the cell that is deciding.
    _flows: Any = field(default=None, repr=False)
    _log: Any = field(default=None, repr=False)
    # The rest need transport blocks. They are worked out only if they are read.
    _facts: Any = field(default=None, repr=False)
    _origin: Any = field(default=None, repr=False)

    acks = _fact("acks", "Those heard since this code's last call in this cell.")
    cqi = _fact("cqi", "As (rows, columns), with CQI feedback.")
    report_age_s = _fact("report_age_s", "Of each row's newest report.")
    rank = _fact("rank", "The one that is advised for each row.")
    head_bits = _fact("head_bits", "What is left of each row's oldest packet.")
    mcs_count = _fact("mcs_count", "The number of MCSs in the link's table.")
    codewords = _fact("codewords", "The most blocks that a user can have in a slot.")
    slot_s = _fact("slot_s", "The length of a slot.")

    @property
    def packets(self) -> Records:
        """A record for each of the oldest packets of the rows' flows that have a deadline."""
        origin = self._asking()
        return timed_packets(origin.cell, origin.users)

    @property
    def flows(self) -> Records:
        """A record for each flow of the rows that has something to send."""
        return self._flows.records

    def log(self, /, **values: Any) -> None:
        """Add a row with these columns to the run's `decisions` table."""
        if self._log:
            self._log.decisions.add(self.time_s, self.cell, values)

    def ahead(self, steps: int) -> tuple[Floats, Floats]:
        """`cnr` and `error_ratio` so many slots later, from the reports that are held now."""
        origin = self._asking()
        later = origin.cell.link.later_csi(int(_whole(steps, "steps", range(_MOST_STEPS + 1))))
        cnr, error_ratio = (part[origin.users][:, origin.resources] for part in later)
        return _as_one_layer(cnr, error_ratio, origin.cell.link.rank[origin.users])

    def block_bits(self, columns: ArrayLike, mcs: ArrayLike, layers: int = 1) -> Any:
        """The size of a block on these columns and so many layers, at one MCS or at several."""
        origin = self._asking(is_timeless=True)
        each = _whole(mcs, "mcs", range(origin.link.mcs_count))
        own_layers = int(_whole(layers, "layers", range(1, origin.link.most_layers + 1)))
        return origin.cell.link.block_bits(self._chosen(columns), each, own_layers)

    def error_probability(
        self,
        row: int,
        columns: ArrayLike,
        mcs: ArrayLike,
        rank: int | None = None,
        codeword: int | None = None,
        transmissions: int = 1,
        offset_db: float = 0.0,
    ) -> Any:
        """The forecast's chance that such a block is still lost after so many `transmissions`.

        It is at equal power, with `offset_db` added to the SINR. It is at the advised rank, and the
        mean over its codewords, unless they are named.
        """
        origin = self._asking()
        link, user = origin.link, int(origin.users[_whole(row, "row", range(origin.users.size))])
        each = _whole(mcs, "mcs", range(link.mcs_count))
        layers = link.rank_of(user) if rank is None else _whole(rank, "rank", link.ranks)
        rbgs = self._chosen(columns)
        sent = int(_whole(transmissions, "transmissions", range(1, _MOST_TRANSMISSIONS + 1)))
        if not abs(offset_db) <= _MOST_OFFSET_DB:
            raise ValueError(f"offset_db must be within {_MOST_OFFSET_DB} of 0, not {offset_db}")
        chances = origin.cell.link.error_probabilities(
            user, rbgs, each.ravel(), int(layers), sent, 10 ** (offset_db / 10)
        )
        if codeword is not None:
            chances = chances[[_whole(codeword, "codeword", range(len(chances)))]]
        return chances.mean(axis=0).reshape(each.shape)[()]

    def _asking(self, is_timeless: bool = False) -> _Origin:
        if self._origin is None:
            raise ValueError('only the view of a run with link.model = "transport-block" can say')
        if self._origin.cell.users.symbol != self.symbol and not is_timeless:
            raise ValueError(f"this view is of symbol {self.symbol}, which has passed")
        return self._origin

    def _chosen(self, columns: ArrayLike) -> Integers:
        """The resources of these columns, which are numbers or a mask."""
        resources, columns = self._origin.resources, np.asarray(columns)
        if columns.dtype != bool and columns.size:
            columns = _whole(columns, "columns", range(resources.size))
        chosen = np.unique(resources[columns]) if columns.size else columns
        if not chosen.size:
            raise ValueError("a block needs at least one column")
        return chosen


def _whole(values: Any, name: str, allowed: range) -> Integers:
    array = np.asarray(values)
    if array.dtype.kind not in "iu" or array.min() < allowed[0] or array.max() > allowed[-1]:
        raise ValueError(f"{name} must be whole, from {allowed[0]} to {allowed[-1]}, not {values}")
    return array.astype(np.int64)


def _as_one_layer(cnr: Floats, error_ratio: Floats, rank: Integers) -> tuple[Floats, Floats]:
    """(1 + s)² = 1 + s (2 + s), so one layer at that SINR has the capacity of two at s."""
    two = rank == 2
    if two.any():
        gain = 2 + cnr[two] + error_ratio[two]
        cnr[two], error_ratio[two] = gain * cnr[two], gain * error_ratio[two]
    return cnr, error_ratio


def make_view(
    cell: CellView, request: Request, users: Integers, link: LinkView | None = None
) -> View:
    state, buffers, resources = cell.users, cell.multiplexer.buffers, request.resources.copy()
    cnr, error_ratio = request.cnr.take(users, 0), request.error_ratio.take(users, 0)
    if not link or 2 in link.ranks:
        cnr, error_ratio = _as_one_layer(cnr, error_ratio, cell.link.rank[users])
    return View(
        symbol=state.symbol,
        time_s=state.symbol * state.symbol_s,
        users=users.copy(),
        resources=resources.copy(),
        cnr=cnr,
        error_ratio=error_ratio,
        width=request.width.copy(),
        power_budget=request.budget,
        weights=request.weights[users],
        average_bps=state.throughput.average_bps[users],
        queue_bits=buffers.bits[users],
        delay_s=np.maximum(state.symbol - buffers.head_arrival[users], 0) * state.symbol_s,
        deadline_s=buffers.deadline[users] * state.symbol_s,
        _flows=FlowFacts.of(cell, users),
        _log=_Log(cell.link.knowledge.decisions),
        branches=cell.link.objective.branches,
        cell=cell.cell,
        _facts=link and link.facts(users, resources),
        _origin=link and _Origin(link, cell, users, resources),
    )
