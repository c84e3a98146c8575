"""A handover rule names a cell for each user, from `Measurements`. Event A3 is the built-in one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lte_sim.support.arrays import Flags, Floats, Integers
from lte_sim.support.errors import RunError
from lte_sim.support.plugins import explain
from lte_sim.support.wording import show


@dataclass(frozen=True, slots=True, eq=False)
class Measurements:
    """What your handover rule is shown every 10 ms. The arrays are copies, and yours to change.

    There is a row for every user of the scenario. Return a cell for each: `serving` to stay.
    """

    time_s: float
    rsrp_dbm: Floats  # Users x cells, after layer 1 and the L3 filter.
    serving: Integers
    position_m: Floats  # Users x 2.
    connected: Flags  # Whose answer counts: those present, with no handover or recovery under way.


Rule = Callable[[Measurements], Integers]


def leading(level_db: Floats, serving: Integers, offset_db: float) -> Flags:
    """A3's entering condition, as users x cells: a neighbour exceeds the server by the offset."""
    own = np.arange(serving.size), serving
    leads = level_db > level_db[own][:, None] + offset_db
    leads[own] = False
    return leads


def strongest_of(candidates: Flags, level_db: Floats, otherwise: Integers | int) -> Integers:
    best = np.where(candidates, level_db, -np.inf).argmax(axis=1)
    return np.where(candidates.any(axis=1), best, otherwise)


class EventA3:
    """Names the strongest neighbour that has led by the offset for the whole time to trigger."""

    def __init__(self, offset_db: float, time_to_trigger_s: float, update_s: float) -> None:
        self._offset_db = offset_db
        self._wait = np.ceil(time_to_trigger_s / update_s - 1e-6)
        self._held = np.zeros((), np.int32)  # Each neighbour's leads in a row.

    def __call__(self, now: Measurements) -> Integers:
        leads = leading(now.rsrp_dbm, now.serving, self._offset_db) & now.connected[:, None]
        self._held = (self._held + 1) * leads
        return strongest_of(self._held > self._wait, now.rsrp_dbm, now.serving)


def own_rule(plugin: Callable[[Measurements], Any]) -> Rule:
    def choose(now: Measurements) -> Integers:
        users, cells = now.rsrp_dbm.shape
        rule = f"the handover rule at {now.time_s:.2f} s"
        try:
            answer = plugin(now)
        except (Exception, SystemExit) as error:
            raise RunError(f"{rule} raised {explain(error)}") from error
        try:
            chosen = np.asarray(answer)
        except ValueError:
            chosen = np.asarray(None)
        if chosen.shape != (users,) or chosen.dtype.kind not in "iu":
            found = f"{chosen.dtype} of shape {chosen.shape}: {' '.join(show(answer).split())}"
            raise RunError(f"{rule} must return {users} integers, one for each user, not {found}")
        if (wrong := np.flatnonzero((chosen < 0) | (chosen >= cells))).size:
            raise RunError(
                f"{rule} gave user {wrong[0]} cell {chosen[wrong[0]]}, but cells run from 0 to "
                f"{cells - 1}; to stay, return its entry of serving"
            )
        return chosen

    return choose
