"""Where a user is at any time, and how it moves there. Places are x + iy, in metres."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lte_sim.support.arrays import Complexes, Flags, Floats


class Passage(NamedTuple):
    """A user at each of several updates: whole numbers, counted from the start of the run."""

    place: Complexes
    heading: Complexes  # Of length 1.
    speed_mps: Floats  # The mean until the next update.
    arrived: Flags  # It did not drive here from its last place.


@dataclass(frozen=True)
class Road:
    """Straight legs at one speed. A car that leaves the end enters again at the start."""

    corners: Complexes  # Where each leg starts,
    headings: Complexes  # which way it goes,
    marks_m: Floats  # and how far along the road it starts. The last is the road's length.
    speed_mps: float
    lead_m: float = 0.0
    closed: bool = False

    @classmethod
    def through(cls, points: Sequence[complex], speed_mps: float, lead_m: float = 0.0) -> "Road":
        corners = np.array(points, np.complex128)
        legs = np.diff(corners)
        marks_m = np.append(0.0, np.abs(legs).cumsum())
        closed = points[0] == points[-1]
        return cls(corners[:-1], legs / np.abs(legs), marks_m, speed_mps, lead_m, closed)

    @classmethod
    def straight_on(cls, start: complex, heading_deg: float, speed_mps: float) -> "Road":
        heading = np.exp(1j * np.radians([heading_deg]))
        return cls(np.array([start], np.complex128), heading, np.array([0, np.inf]), speed_mps)

    def at(self, driven_m: Floats) -> tuple[Complexes, Complexes]:
        """The places and headings after these distances."""
        along_m = (self.lead_m + driven_m) % self.marks_m[-1]
        leg = self.marks_m.searchsorted(along_m, "right") - 1
        heading = self.headings[leg]
        return self.corners[leg] + (along_m - self.marks_m[leg]) * heading, heading

    def passage(self, updates: Floats, update_s: float) -> Passage:
        step_m = self.speed_mps * update_s
        length_m = self.marks_m[-1]
        arrived = updates == 0
        place, heading = self.at(updates * step_m)
        if length_m < np.inf and not self.closed:
            lap, last_lap = ((self.lead_m + n * step_m) // length_m for n in (updates, updates - 1))
            arrived |= lap != last_lap
        return Passage(place, heading, np.full(updates.size, self.speed_mps), arrived)


class RecordedRoute:
    """Straight lines between timed places. Before and after them, the user stands still.

    Any `speeds_mps` at those times are used in place of the speeds that the places imply.
    """

    def __init__(
        self, times_s: Floats, x_m: Floats, y_m: Floats, speeds_mps: Floats | None = None
    ) -> None:
        self._times_s = times_s
        self._places = x_m + 1j * y_m
        self._speeds_mps = speeds_mps
        legs = np.diff(self._places)
        self._driven_m = np.append(0.0, np.abs(legs).cumsum())
        # A car that stops keeps its heading, so only the legs that go somewhere set one.
        moving = legs != 0
        self._turns_s = times_s[:-1][moving][1:]
        self._headings = legs[moving] / np.abs(legs[moving]) if moving.any() else np.array([1 + 0j])

    def passage(self, updates: Floats, update_s: float) -> Passage:
        now_s = updates * update_s
        return Passage(
            place=np.interp(now_s, self._times_s, self._places),
            heading=self._headings[self._turns_s.searchsorted(now_s + update_s / 2)],
            speed_mps=self._speeds_at(updates, update_s),
            arrived=updates == 0,
        )

    def _speeds_at(self, updates: Floats, update_s: float) -> Floats:
        if self._speeds_mps is not None:
            return np.interp((updates + 0.5) * update_s, self._times_s, self._speeds_mps, 0, 0)
        ends_s = updates * update_s, (updates + 1) * update_s
        before_m, after_m = (np.interp(t, self._times_s, self._driven_m) for t in ends_s)
        return (after_m - before_m) / update_s


Route = Road | RecordedRoute
