"""One user's recorded way."""

from typing import NamedTuple

import numpy as np

from lte_sim.support.arrays import Complexes, Floats

_ROUNDING_S = 1e-7


class Track(NamedTuple):
    """Places at strictly rising times, joined by straight legs."""

    times_s: Floats
    x_m: Floats
    y_m: Floats
    stated_kph: Floats | None  # At each point, if the file gives speeds.
    away_s: Floats  # The start and end of each leg during which the user is not there.

    @property
    def legs_kph(self) -> Floats:
        """From each point to the next, by the places. NaN while the user is away."""
        speeds_kph = 3.6 * np.hypot(np.diff(self.x_m), np.diff(self.y_m)) / np.diff(self.times_s)
        speeds_kph[np.isin(self.times_s[:-1], self.away_s[:, 0])] = np.nan
        return speeds_kph

    @property
    def speeds_kph(self) -> Floats:
        """The speeds that the file states, or else those of the track's legs."""
        speeds_kph = self.legs_kph if self.stated_kph is None else self.stated_kph
        speeds_kph = speeds_kph[~np.isnan(speeds_kph)]
        return speeds_kph if speeds_kph.size else np.zeros(1)

    def places(self, times_s: Floats) -> Complexes:
        x_m, y_m = (np.interp(times_s, self.times_s, axis) for axis in (self.x_m, self.y_m))
        return x_m + 1j * y_m

    def stays_s(self, join_s: float, leave_s: float) -> list[tuple[float, float]]:
        """The start and end of each part of this time for which the user is there."""
        edges_s = np.concatenate([self.times_s[:1], self.away_s.ravel(), self.times_s[-1:]])
        stays_s = np.minimum(np.maximum(edges_s, join_s), leave_s).reshape(-1, 2).tolist()
        return [(start_s, end_s) for start_s, end_s in stays_s if end_s - start_s > _ROUNDING_S]

    def during(self, start_s: float, end_s: float) -> "Track":
        """The fewest points that cover this time, and at least one."""
        first = max(int(self.times_s.searchsorted(start_s, "right")) - 1, 0)
        kept = slice(first, max(int(self.times_s.searchsorted(end_s)), first) + 1)
        times_s = self.times_s[kept]
        stated_kph = self.stated_kph
        away_s = self.away_s[np.isin(self.away_s[:, 0], times_s[:-1])]
        stated_kph = None if stated_kph is None else stated_kph[kept]
        return Track(times_s, self.x_m[kept], self.y_m[kept], stated_kph, away_s)

    def seen_from(self, start_s: float, origin_m: tuple[float, float]) -> "Track":
        """The rest of the track, with its times and places counted from these."""
        if not start_s and not any(origin_m):
            return self
        times_s, x_m, y_m, stated_kph, away_s = self.during(start_s, np.inf)
        x_m, y_m = x_m - origin_m[0], y_m - origin_m[1]
        return Track(times_s - start_s, x_m, y_m, stated_kph, away_s - start_s)
