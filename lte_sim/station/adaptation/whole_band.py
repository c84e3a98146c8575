"""A user's SINR on the whole band, for schedulers that weigh many blocks before they pick one."""

from dataclasses import dataclass

import numpy as np

from lte_sim.phy.messages.assignment import Assignment
from lte_sim.station.adaptation.layers import Layers, LayerSinr, SinrRequest
from lte_sim.support.arrays import Flags, Integers

MOST_BYTES = 64 << 20


@dataclass(slots=True)
class _Draws:
    sinr: LayerSinr
    is_missing: Flags  # By RBG.
    origin: bytes = b""  # All that they were made from.


class WholeBand:
    """It keeps each user's draws while its forecast stays the same, as it does without reports.

    They always begin with the first set, so one forecast always gives one answer.
    """

    def __init__(self, layers: Layers, sample_edges: Integers) -> None:
        self._layers, users = layers, len(layers.preferred)
        self._request = SinrRequest(np.ones(users, bool), sample_edges)
        self._assignment = Assignment.idle(sample_edges.size - 1)
        self._kept: dict[tuple[int, int], _Draws] = {}  # By user and number of sets.
        self._bytes = 0

    def sinr(
        self, user: int, sets: int, power: float = 1.0, is_wanted: Flags | bool = True
    ) -> LayerSinr:
        """At the same `power` on every RBG that is wanted. It holds until the next call."""
        draws = self._kept.pop((user, sets), None) or self._new_draws(sets)
        self._kept[user, sets] = draws  # The one that was last used is last.
        if (origin := self._origin(user, power)) != draws.origin:
            draws.origin, draws.is_missing[:] = origin, True
        is_new = draws.is_missing & is_wanted
        if np.count_nonzero(is_new):
            self._assignment.user[:] = np.where(is_new, user, -1)
            self._assignment.power.fill(power)
            self._layers.estimate(self._request, self._assignment, 0, draws.sinr)
            draws.is_missing ^= is_new
        return draws.sinr

    def _origin(self, user: int, power: float) -> bytes:
        layers, belief = self._layers, self._layers.forecast.gaussian()
        own = slice(user, user + 1)
        parts = (
            layers.forecast.cnr[own],
            layers.forecast.error_ratio[own],
            layers.sinr.cnr[own],
            layers.precoders[own],
            belief.error_roots[own],
            belief.mixing[own],
            belief.covariance[own],
            belief.sinr_change.errors[own],
            np.float64(power),
        )
        return b"".join([part.tobytes() for part in parts])

    def _new_draws(self, sets: int) -> _Draws:
        while self._kept and self._bytes > MOST_BYTES:
            self._bytes -= self._kept.pop(next(iter(self._kept))).sinr.drawn.nbytes
        sinr = self._layers.empty(sets)
        self._bytes += sinr.drawn.nbytes
        return _Draws(sinr, np.ones(self._assignment.user.size, bool))
