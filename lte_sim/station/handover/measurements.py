"""What handsets watch: each cell's power, and their own link for timer T310."""

from typing import NamedTuple

import numpy as np

from lte_sim.support.arrays import Flags, Floats, read_only

_FILTER_PERIOD_S = 0.2  # The interval between samples for which `filter_k` is defined.
_OUT_OF_SYNC = 10 ** (-8 / 10)
_OUT_WINDOW_S = 0.2
_IN_SYNC = 10 ** (-6 / 10)
_IN_WINDOW_S = 0.1
_T310_S = 1.0


class A3Rules(NamedTuple):
    offset_db: float
    time_to_trigger_s: float
    filter_k: int
    measurement_period_s: float
    interruption_s: float


class Layer1:
    """Averages each cell's linear power over a period of so many samples, and then reports it."""

    def __init__(self, samples: int, shape: tuple[int, ...]) -> None:
        self._samples = samples
        self._taken = 0
        self._total = np.zeros(shape)

    def forget(self, users: Flags, level_db: Floats) -> None:
        """Replace these users' samples so far with their present levels."""
        self._total[users] = self._taken * 10 ** (level_db[users] / 10)

    def sample(self, level_db: Floats) -> Floats | None:
        """The period's mean in dB if this sample ends a period, and otherwise None."""
        if self._samples == 1:
            return level_db
        self._total += 10 ** (level_db / 10)
        self._taken += 1
        if self._taken < self._samples:
            return None
        mean_db = 10 * np.log10(self._total / self._samples)
        self._total[:], self._taken = 0, 0
        return mean_db


class Layer3:
    """Keeps `filtered_db`, each cell's filtered power. It changes only when layer 1 reports."""

    def __init__(self, rules: A3Rules, level_db: Floats, update_s: float) -> None:
        samples = round(rules.measurement_period_s / update_s)
        self._layer1 = Layer1(samples, level_db.shape)
        period_s = samples * update_s
        self._weight = 1 - (1 - 2 ** (-rules.filter_k / 4)) ** (period_s / _FILTER_PERIOD_S)
        self._filtered_db = level_db.copy()
        self.filtered_db = read_only(self._filtered_db)

    def forget(self, users: Flags, level_db: Floats) -> None:
        self._layer1.forget(users, level_db)
        self._filtered_db[users] = level_db[users]

    def measure(self, level_db: Floats) -> None:
        if (report_db := self._layer1.sample(level_db)) is not None:
            self._filtered_db += self._weight * (report_db - self._filtered_db)


class LinkMonitor:
    """T310 starts when the mean SINR of one window is too low, and stops when another's is good."""

    def __init__(self, users: int, update_s: float) -> None:
        self._history = np.zeros((round(_OUT_WINDOW_S / update_s), users))  # Newest first.
        self._recent = round(_IN_WINDOW_S / update_s)
        self._expiry = round(_T310_S / update_s)
        self._ticks = np.zeros(users, np.int64)
        self._known = np.zeros(users, bool)

    @property
    def running(self) -> Flags:
        return self._ticks > 0

    @property
    def expired(self) -> Flags:
        return self._ticks > self._expiry

    def measure(self, sinr: Floats, watching: Flags) -> None:
        """A link that was not being watched is new, and its first sample fills the windows."""
        history = self._history
        history[1:] = np.where(self._known, history[:-1], sinr)
        history[0], self._known = sinr, watching
        poor = history.mean(axis=0) < _OUT_OF_SYNC
        good = history[: self._recent].mean(axis=0) > _IN_SYNC
        self._ticks = (self._ticks + 1) * (watching & (poor | self.running) & ~good)
