"""The handover procedure of TR 36.839, as one state machine for all users.

CONNECTED --rule--> PREPARING --command--> EXECUTING --> CONNECTED, on the target
                        | T310 runs, so the command is lost
                        v
                     STRANDED --T310 stops--> CONNECTED, on the source

Any state that has a link --T310 expires--> RECOVERING --> CONNECTED, on the strongest cell
"""

from typing import NamedTuple

import numpy as np

from lte_sim.station.handover.attempts import (
    COMPLETED,
    FAILED,
    LINK_LOST,
    NO_CELL,
    PING_PONG,
    Attempt,
)
from lte_sim.station.handover.measurements import A3Rules, Layer3, LinkMonitor
from lte_sim.station.handover.rules import Measurements, Rule, leading, strongest_of
from lte_sim.support.arrays import Flags, Floats, Integers, read_only

_CONNECTED, _PREPARING, _STRANDED, _EXECUTING, _RECOVERING = range(5)  # The first three get data.
_PREPARATION_S, _RECOVERY_S = 0.05, 0.2
_PING_PONG_S = 1.0


class Changes(NamedTuple):
    restarted: Integers  # The users whose link began afresh.
    events: list[Attempt]


class Handovers:
    """Keeps `serving` and `attached` current. Every user starts on its strongest cell.

    Levels are in dB over the noise, which is `noise_dbm` on one subcarrier. An interruption that is
    not a whole number of updates goes on for `rest_of_interruption_s` after the update that
    completes its handover, until `end_interruptions` is called.
    """

    def __init__(
        self, rule: Rule, keys: A3Rules, level_db: Floats, noise_dbm: float, update_s: float
    ) -> None:
        users = len(level_db)
        self._serving: Integers = level_db.argmax(axis=1)
        self._attached = np.ones(users, bool)
        self.serving = read_only(self._serving)
        self.attached = read_only(self._attached)
        self._rule = rule
        self._offset_db = keys.offset_db
        self._noise_dbm = noise_dbm
        self._layer3 = Layer3(keys, level_db, update_s)
        self._link = LinkMonitor(users, update_s)
        self._update_s, self._now = update_s, 0
        updates, rest = divmod(round(keys.interruption_s / update_s, 6), 1)
        self.rest_of_interruption_s = rest * update_s
        self._durations = {  # In updates.
            _PREPARING: self._updates(_PREPARATION_S),
            _EXECUTING: int(updates),
            _RECOVERING: self._updates(_RECOVERY_S),
        }
        self._state = np.full(users, _CONNECTED)
        self._due = np.zeros(users, np.int64)  # The update at which a timed state ends.
        self._target = np.full(users, NO_CELL)
        self._last_source = np.full(users, NO_CELL)
        self._last_handover = np.zeros(users, np.int64)
        self._was_present = np.ones(users, bool)
        self._events: list[Attempt] = []

    def step(
        self, level_db: Floats, sinr: Floats, position_m: Floats, present: Flags, arrived: Flags
    ) -> Changes:
        """One update, from each cell's mean power and the linear SINR on the serving one.

        An absent user camps on its strongest cell, so that it is there at the moment it joins.
        """
        self._now = self._now + 1
        self._events = []
        strongest = level_db.argmax(axis=1)
        new = present & (arrived | ~self._was_present)
        idle = new | ~present
        self._was_present = present.copy()
        restarted = new | (idle & (strongest != self._serving))
        self._attach(idle, strongest)
        self._layer3.forget(idle, level_db)

        self._link.measure(sinr, (self._state < _EXECUTING) & ~idle)
        self._lose_links()
        self._state[(self._state == _STRANDED) & ~self._link.running] = _CONNECTED
        self._layer3.measure(level_db)
        self._ask_rule((self._state == _CONNECTED) & ~idle, position_m)

        self._send_commands(self._ending(_PREPARING))
        completed, recovered = self._ending(_EXECUTING), self._ending(_RECOVERING)
        self._complete(completed)
        self._attach(recovered, strongest)
        self._attached[:] = self._state < _EXECUTING
        if self.rest_of_interruption_s:
            self._attached[completed] = False
        return Changes(np.flatnonzero(restarted | completed | recovered), self._events)

    @property
    def has_target(self) -> Flags:
        """For a user who is not attached: whether a handover cut it off, and not a lost link."""
        return self._target != NO_CELL

    def end_interruptions(self) -> None:
        self._attached[:] = self._state < _EXECUTING

    def _ask_rule(self, connected: Flags, position_m: Floats) -> None:
        now = Measurements(
            time_s=self._now * self._update_s,
            rsrp_dbm=self._layer3.filtered_db + self._noise_dbm,
            serving=self._serving.copy(),
            position_m=position_m.copy(),
            connected=connected.copy(),
        )
        cells = self._rule(now)
        leaving = connected & (cells != self._serving)
        self._target[leaving] = cells[leaving]
        self._enter(_PREPARING, leaving)

    def _lose_links(self) -> None:
        """A loss once A3 has been entered is a failed handover. A stranded user's is counted.

        That holds under every rule, or one that waited too long would hide its failures.
        """
        if not (lost := self._link.expired).any():
            return
        connected = lost & (self._state == _CONNECTED)
        filtered_db = self._layer3.filtered_db
        entered = leading(filtered_db, self._serving, self._offset_db)
        self._target[connected] = strongest_of(entered, filtered_db, NO_CELL)[connected]
        uncounted = lost & (self._state != _STRANDED)
        self._log(uncounted & (self._target != NO_CELL), FAILED)
        self._log(uncounted & (self._target == NO_CELL), LINK_LOST)
        self._enter(_RECOVERING, lost)

    def _send_commands(self, users: Flags) -> None:
        unheard = users & self._link.running
        self._log(unheard, FAILED)
        self._state[unheard] = _STRANDED
        self._enter(_EXECUTING, users & ~unheard)

    def _complete(self, users: Flags) -> None:
        brief = self._now - self._last_handover < self._updates(_PING_PONG_S)
        back = brief & (self._target == self._last_source)
        self._log(users & back, PING_PONG)
        self._log(users & ~back, COMPLETED)
        self._last_source[users], self._last_handover[users] = self._serving[users], self._now
        self._serving[users], self._state[users] = self._target[users], _CONNECTED

    def _attach(self, users: Flags, cells: Integers) -> None:
        self._serving[users], self._state[users] = cells[users], _CONNECTED
        self._last_source[users] = NO_CELL

    def _enter(self, state: int, users: Flags) -> None:
        self._state[users], self._due[users] = state, self._now + self._durations[state]

    def _ending(self, state: int) -> Flags:
        return (self._state == state) & (self._due == self._now)

    def _updates(self, seconds: float) -> int:
        return round(seconds / self._update_s)

    def _log(self, users: Flags, outcome: str) -> None:
        self._events += [
            Attempt(user, int(self._serving[user]), int(self._target[user]), outcome)
            for user in np.flatnonzero(users).tolist()
        ]
