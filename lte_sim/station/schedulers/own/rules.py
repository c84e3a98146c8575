"""Users' own weight rules and rate controls, as parts of a `WeightedScheduler`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lte_sim.allocation.request import Request
from lte_sim.station.adaptation.base import RateChooser
from lte_sim.station.adaptation.block_rates import BlockRates
from lte_sim.station.adaptation.choice import NO_FIXED_MCS
from lte_sim.station.adaptation.transport_blocks import BlockAdaptation
from lte_sim.station.schedulers.interface import CellView
from lte_sim.station.schedulers.offers import whole_band
from lte_sim.station.schedulers.own.plugin import Plugin, checked_vector
from lte_sim.station.schedulers.weights import WeightRule, spread_to_flows
from lte_sim.support.arrays import Flags, Floats
from lte_sim.support.errors import RunError


def own_weight_rule(view: CellView, code: Callable[..., Any], rates: RateChooser) -> WeightRule:
    plugin, band = Plugin(code, view, rates), whole_band(view, view.users.fixed_weights)

    def weigh(view: CellView, weights: Floats) -> None:
        users, raw = np.flatnonzero(view.waiting), np.zeros(view.users.count)
        if users.size:
            answer = plugin.ask(plugin.view(view, band, users))
            hint = "; average_bps starts at 0, and a full buffer's queue_bits is infinite"
            raw[users] = checked_vector(answer, "weights", users.size, hint=hint)
            if not raw.any():
                raw[users] = 1.0
            raw[raw < 1e-30 * raw.max()] = 0.0
        spread_to_flows(raw, view.users.flows.user, view.waiting_flows, weights)

    return weigh


class OwnRates(BlockRates):
    """A user's code picks each MCS. It is shown the whole `band`."""

    def __init__(
        self, view: CellView[BlockAdaptation], code: Callable[..., Any], band: Request
    ) -> None:
        super().__init__(view.link.rate_inputs(view.retransmitted))
        self._view, self._band, self._plugin = view, band, Plugin(code, view, self)

    def before_choosing(self, needs_block: Flags) -> None:
        (user, power), users = self.assignment, np.flatnonzero(self._view.waiting)
        is_decided = self.fixed.must_send[user] & (self.fixed.mcs[user, 0] != NO_FIXED_MCS)
        wanted = (user >= 0) & needs_block[user] & ~is_decided
        if wanted.any():
            rows = np.where(wanted, users.searchsorted(user), -1)
            view = self._plugin.view(self._view, self._band, users)
            granted = rows[wanted]
            mcs = self._plugin.ask(view, rows, power * wanted)
            if mcs is None:
                raise RunError("a rate control must return an mcs for each row, not None")
            self._plugin.fix_rates(users, granted, mcs, rank=None)
