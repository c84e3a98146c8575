"""The moving average of throughput that weight rules use, as far as the base station knows it."""

import numpy as np

from lte_sim.support.arrays import Floats, read_only
from lte_sim.support.compiled import bind, kernel


class Throughput:
    """Bits count as delivered from when they are sent, until a NACK takes them back.

    `credited_bits` are those of the last step, less any that have since been taken back.
    """

    def __init__(self, count: int, step_s: float, window_s: float) -> None:
        self.window_s, self._step_s = window_s, step_s
        self._smoothing = min(step_s / window_s, 1.0)
        self._average_bps, self._credited_bits = np.zeros((2, count))
        self.average_bps = read_only(self._average_bps)
        self.credited_bits = read_only(self._credited_bits)
        self._add, self._take_back = bind(_add), bind(_take_back)

    def add(self, bits: Floats) -> None:
        """Call it once in each step."""
        self._add(self._average_bps, self._credited_bits, bits, self._step_s, self._smoothing)

    def take_back(self, failed_bits: Floats, age: int) -> None:
        """Leave the averages as if these bits of `age` steps ago, by codeword, had not counted."""
        self._take_back(
            self._average_bps, self._credited_bits, failed_bits, age, self._step_s, self._smoothing
        )

    def window_filled(self, steps: int) -> float:
        """The share of a steady rate that an average reaches in so many steps, from 0."""
        return 1.0 - (1.0 - self._smoothing) ** max(steps, 1)


@kernel(allocates=False)
def _add(average: Floats, credited: Floats, bits: Floats, step_s: float, smoothing: float) -> None:
    for m in range(average.size):
        credited[m] = bits[m]
        moved = average[m] + smoothing * (bits[m] / step_s - average[m])
        average[m] = moved if moved > 1e-100 else 0.0


@kernel(allocates=False)
def _take_back(
    average: Floats, credited: Floats, failed: Floats, age: int, step_s: float, smoothing: float
) -> None:
    share = smoothing * (1.0 - smoothing) ** age / step_s
    for m in range(average.size):
        for bits in failed[:, m]:
            credited[m] -= bits
            average[m] = max(average[m] - share * bits, 0.0)
