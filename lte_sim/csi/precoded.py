"""A base station that has a forecast of the channel itself picks each user's rank and precoder."""

import math
from typing import NamedTuple

import numpy as np

from lte_sim.allocation.rate_curve import RateCurve
from lte_sim.arrays import Floats, Integers
from lte_sim.compiled import bind, kernel
from lte_sim.csi.draws import draw_layers, moments, needs_draws, unit_normals
from lte_sim.csi.forecast import Forecast, Gaussian, Refined
from lte_sim.csi.steering import Steering
from lte_sim.mimo.transmission import Precoding, Transmission
from lte_sim.standards.numerology import SYMBOLS_PER_SUBFRAME
from lte_sim.vectormath import LN2, log


class _Task(NamedTuple):
    ranks: tuple[int, int]  # The lowest and the highest.
    curve: RateCurve
    gain: Floats
    branches: int
    summed_cnr: Floats  # These two are the source's, and the last three the result.
    summed_error_ratio: Floats
    cnr: Floats
    error_ratio: Floats
    rank: Integers


class PrecodedForecast(Refined):
    """The rank is the one with the most bits by the link's `curve`, at OLLA's `gain`.

    A layer's SINR is shown as a sum over the mode's `branches`, with the same mean and variance.
    """

    def __init__(
        self,
        source: Forecast,
        transmission: Transmission,
        curve: RateCurve,
        gain: Floats,
    ) -> None:
        ranks = transmission.ranks[0], transmission.ranks[-1]
        super().__init__(source, ranks[1])
        self._steering = Steering(transmission, gain.size, source.frequencies)
        self.precoding, self._normals = self._steering.precoding.read_only(), unit_normals(source)
        arrays = source.cnr, source.error_ratio, self._cnr, self._error_ratio
        task = _Task(
            ranks, curve, gain, transmission.branches, *arrays, self._steering.precoding.rank
        )
        self._choose = bind(_choose, task, self.precoding)

    def update(self, symbol: int) -> None:
        self._source.update(symbol)
        belief = self._source.gaussian()
        self._steering.update(belief)
        self._choose(belief, self._normals[symbol // SYMBOLS_PER_SUBFRAME % len(self._normals)])


@kernel(allocates=False)
def _total_bits(sinr: Floats, gain: float, curve: RateCurve) -> float:
    total, scale, top = 0.0, gain / curve.gap, curve.top * LN2 / curve.scale
    for row in sinr:
        for c in range(row.size):
            nats = log(1.0 + scale * row[c])
            total += nats if nats < top else top
    return total


@kernel
def _choose(task: _Task, precoding: Precoding, belief: Gaussian, normals: Floats) -> None:
    times, frequencies = belief.modes.shape[0], belief.relative_sinr.shape[1]
    places, power = np.arange(frequencies), np.ones(frequencies)
    for m in range(task.gain.size):
        is_drawn = needs_draws(task.summed_cnr[m], task.summed_error_ratio[m])
        sinr = draw_layers(belief, precoding, normals, m, task.ranks, places, power, is_drawn)
        rank, gain = task.ranks[1], task.gain[m]
        if task.ranks[0] < rank:
            first = _total_bits(sinr[1, 0], gain, task.curve)
            second = _total_bits(sinr[1, 1], gain, task.curve)
            rank = 2 if first + second > _total_bits(sinr[0, 0], gain, task.curve) else 1
        task.rank[m] = rank
        for i, (layer, time, f) in enumerate(np.ndindex(task.ranks[1], times, frequencies)):
            mean, variance = moments(sinr[rank - 1, layer, f], time, times)
            task.cnr[m, i] = math.sqrt(max(mean * mean - task.branches * variance, 0.0))
            task.error_ratio[m, i] = mean - task.cnr[m, i]
