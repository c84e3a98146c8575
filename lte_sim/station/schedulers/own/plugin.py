"""One instance of a user's code in its cell, and the checks on its answers."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lte_sim.allocation.request import Request
from lte_sim.station.adaptation.base import RateChooser
from lte_sim.station.adaptation.block_rates import BlockRates
from lte_sim.station.schedulers.interface import CellView
from lte_sim.station.schedulers.own.link_view import LinkView
from lte_sim.station.schedulers.own.view import View, make_view
from lte_sim.support.arrays import Floats, Integers
from lte_sim.support.compiled import kernel
from lte_sim.support.errors import RunError
from lte_sim.support.plugins import explain


class Plugin:
    """It has a `link` on transport blocks alone. `rates` are those of its cell's scheduler."""

    def __init__(self, code: Callable[..., Any], cell: CellView, rates: RateChooser) -> None:
        self._code = code
        self.link = LinkView(cell.link, cell.cell, rates) if isinstance(rates, BlockRates) else None

    def view(self, cell: CellView, request: Request, users: Integers) -> View:
        return make_view(cell, request, users, self.link)

    def ask(self, *arguments: Any) -> Any:
        try:
            return self._code(*arguments)
        except (Exception, SystemExit) as error:
            raise RunError(f"your code raised {explain(error)}") from error

    def fix_attempts(self, users: Integers, granted: Integers, attempts: Any) -> None:
        if not (link := self.link):
            raise RunError('max_transmissions needs link.model = "transport-block"')
        own = _for_rows(attempts, "max_transmissions", users.size, granted, link.transmissions)
        link.rates.fix().attempts[users[granted]] = own[:, 0]

    def fix_rates(self, users: Integers, granted: Integers, mcs: Any, rank: Any) -> None:
        """For the `granted` rows of these users. An MCS with no rank is for the rank shown."""
        if not (link := self.link):
            raise RunError('mcs and rank can be decided only with link.model = "transport-block"')
        fixed, own = link.rates.fix(), users[granted]
        if rank is not None:
            fixed.rank[own] = _for_rows(rank, "rank", users.size, granted, link.ranks)[:, 0]
        if mcs is not None:
            fixed.mcs[own] = _for_rows(mcs, "mcs", users.size, granted, range(link.mcs_count))
            fixed.rank[own] = link.rank_of(own)


def checked_vector(
    values: Any, name: str, size: int, whole: bool = False, hint: str = ""
) -> np.ndarray:
    """An answer of so many integers, or of so many numbers that are finite and not negative."""
    array = _as_array(values)
    if array.shape != (size,) or array.dtype.kind not in ("iu" if whole else "iufb"):
        kind = "integers" if whole else "numbers"
        raise RunError(f"{name} must be {size} {kind}, not {array.dtype} of shape {array.shape}")
    if not whole and (wrong := _first_wrong(array.astype(float))) >= 0:
        raise RunError(f"{name} must be finite and not negative, not {array[wrong]}{hint}")
    return array


def _as_array(values: Any) -> np.ndarray:
    """Ragged lists become an array of no shape, which every check refuses."""
    try:
        return np.asarray(values)
    except ValueError:
        return np.asarray(None)


@kernel(allocates=False)
def _first_wrong(values: Floats) -> int:
    for k, value in enumerate(values):
        if not 0.0 <= value < 1e300:
            return k
    return -1


def _for_rows(values: Any, name: str, rows: int, granted: Integers, allowed: range) -> Integers:
    """The entries of the `granted` rows, as (those, 1 or 2). Only an MCS may have 2."""
    array = _as_array(values)
    shapes = [(rows,), (rows, 1), (rows, 2)] if name == "mcs" else [(rows,)]
    if array.shape not in shapes or array.dtype.kind not in "iu":
        found = f"{array.dtype} of shape {array.shape}"
        raise RunError(f"{name} must be {rows} integers, one for each row, not {found}")
    own = array.reshape(rows, -1)[granted]
    if (wrong := own[(own < allowed[0]) | (own > allowed[-1])]).size:
        limits = (
            " or ".join(map(str, allowed))
            if len(allowed) < 3
            else f"from {allowed[0]} to {allowed[-1]}"
        )
        raise RunError(f"{name} must be {limits} here, not {wrong[0]}")
    return own
