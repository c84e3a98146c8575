"""A packet's delay in parts, and the one cause of each miss. docs/results.md states the rule.

Times are in symbols.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from lte_sim.support.arrays import Flags, Floats, Integers, Records

CAUSES = ("queue", "block-errors", "reordering", "handover", "coverage")
QUEUE, BLOCK_ERRORS, REORDERING, HANDOVER, COVERAGE = range(len(CAUSES))
OUT_OF_COVERAGE_DB = -6.0  # Qin of TR 36.839, above which a handset counts its link as sound.
_LEAST_SHARE = 0.1  # Of a packet's wait. A shorter outage is not taken to have made it miss.


class DelayParts(NamedTuple):
    """They sum to the time from a packet's arrival to its end."""

    queue: Integers  # Some of it was still to be sent, and none was being sent.
    air: Integers  # The steps in which its bits were first sent.
    harq: Integers  # From the last of those until all of it was decoded.
    reorder: Integers  # From then until the handset passed it on.

    @classmethod
    def of(cls, packets: Records, step: int) -> "DelayParts":
        waited = packets["sent_by"] - packets["arrival"]
        air = np.minimum(step * packets["steps_on_air"], waited)
        harq = packets["decoded_by"] - packets["sent_by"]
        return cls(waited - air, air, harq, packets["end"] - packets["decoded_by"])


class Outages:
    """The stretches of time in which each user was in some state."""

    def __init__(self, users: int) -> None:
        self._is_in = np.zeros(users, bool)
        self._edges: dict[int, list[int]] = defaultdict(list)  # A start, an end, a start ...

    def note(self, symbol: int, is_in: Flags) -> None:
        for user in (is_in != self._is_in).nonzero()[0].tolist():
            self._edges[user].append(symbol)
        self._is_in = is_in

    def held_up(self, user: Integers, start: Integers, end: Integers) -> Flags:
        """Whether each wait ended in an outage, or had a fair share of its time in one."""
        is_held_up = np.zeros(user.size, bool)
        for own in self._edges.keys() & set(user.tolist()):
            rows, edges = user == own, self._edges[own]
            until, since = end[rows], start[rows]
            times = np.array([*edges, max(until.max(), edges[-1]) + 1])
            so_far = np.append(0, np.cumsum(np.diff(times) * (np.arange(len(edges)) % 2 == 0)))
            within = np.interp(until, times, so_far) - np.interp(since, times, so_far)
            ends_in_one = np.searchsorted(edges, until, side="right") % 2 == 1
            is_held_up[rows] = ends_in_one | (within > _LEAST_SHARE * (until - since))
        return is_held_up


class CauseFinder:
    """It hears where users were cut off, and then names the cause of each miss.

    A failed block could be repeated after `round_trip`, which is infinite if none ever is.
    """

    def __init__(self, users: int, step: int, round_trip: float) -> None:
        self._step, self._round_trip = step, round_trip
        self._handovers, self._holes = Outages(users), Outages(users)

    def note_links(self, symbol: int, sinr_db: Floats, attached: Flags, has_target: Flags) -> None:
        """A user who is not `attached` has lost its link, unless it `has_target`."""
        self._handovers.note(symbol, has_target & ~attached)
        self._holes.note(symbol, (sinr_db < OUT_OF_COVERAGE_DB) | ~attached)

    def causes(self, missed: Records, user: Integers, is_undecoded: Flags) -> Integers:
        """Each is a place in `CAUSES`."""
        parts = DelayParts.of(missed, self._step)
        waited = parts.queue + parts.air
        cause = np.argmax([waited, parts.harq, parts.reorder], axis=0)
        lost = missed[is_undecoded]
        cause[is_undecoded] = self._causes_of_losses(lost, waited[is_undecoded])
        # It also waited for the packets that were ahead of it when it arrived.
        waits = user, missed["oldest_ahead"], missed["end"]
        cause[self._holes.held_up(*waits)] = COVERAGE
        cause[self._handovers.held_up(*waits)] = HANDOVER
        return cause

    def _causes_of_losses(self, lost: Records, waited: Integers) -> Integers:
        """For packets of which a block was given up."""
        round_trip, cause = self._round_trip, np.full(lost.size, BLOCK_ERRORS)
        if round_trip < np.inf:
            tried = lost["end"] - lost["sent_by"]
            next_repeat = lost["sent_by"] + round_trip * (tried // round_trip + 1)
            has_time = next_repeat <= lost["deadline"]
            cause[~has_time & (waited > tried + round_trip)] = QUEUE
            cause[has_time & lost["is_skipped"]] = REORDERING
        return cause
