"""Each user's rank and precoders, and the SINR that the base station expects on each layer."""

import math
from typing import NamedTuple

import numpy as np

from lte_sim.adaptation.base import Belief, Knowledge
from lte_sim.allocation.rate_curve import RateCurve
from lte_sim.allocation.request import Assignment
from lte_sim.arrays import Complexes, Floats, Integers, Records, read_only
from lte_sim.coding.forecast_risk import DRAWS
from lte_sim.compiled import bind, kernel
from lte_sim.csi.cqi.base_station import ReportedCqi
from lte_sim.csi.draws import draw_sinr, empty_sinr, moments, needs_draws, unit_normals
from lte_sim.csi.forecast import Forecast, Gaussian, Samples
from lte_sim.csi.steering import Steering
from lte_sim.grant import block_samples, codewords_of, opens_block
from lte_sim.mimo.detection import Mmse
from lte_sim.mimo.transmission import Transmission
from lte_sim.vectormath import LN2, log


class Demand(NamedTuple):
    """Who may still get a new block in this slot."""

    blocks: Records  # The grant's.
    rank: Integers
    backlog: Floats
    edges: Integers  # The first sample of each RBG.


@kernel(allocates=False)
def takes_new_block(demand: Demand, user: Integers, g: int) -> bool:
    """Whether RBG g is the first of a user who has a codeword free, and data for it."""
    if not opens_block(user, g):
        return False
    m = user[g]
    repeats = codewords_of(demand.blocks, m)
    return repeats < demand.rank[m] and not (repeats and demand.backlog[m] == 0.0)


class Estimate(NamedTuple):
    """The SINR on each of a cell's frequencies, for the user who holds it and at its power."""

    mean: Floats  # (layers, times, frequencies)
    drawn: Floats  # (2 ranks, 2 layers, frequencies, draws); no frequencies if it is certain.


class Layers:
    """`update` sets `rank`, `precoders` and `belief`, and says whether they may have changed.

    `precoders` has both ranks', as `Transmission.first_precoders`. `belief` is at equal power, as
    (users, codewords * times * frequencies), and a single layer stands in both codewords.
    """

    rank: Integers
    precoders: Complexes
    belief: Belief

    def __init__(self, forecast: Forecast, codewords: int) -> None:
        self.forecast, times, frequencies = forecast, forecast.times, forecast.frequencies
        mean = np.zeros((codewords, times, frequencies))
        self._certain = Estimate(mean, np.zeros((2, 2, 0, 1), np.float32))
        self._drawn = Estimate(mean, np.zeros((2, 2, frequencies, times * DRAWS), np.float32))

    def update(self, symbol: int, slot: int) -> bool:
        raise NotImplementedError

    def estimate(self, demand: Demand, assignment: Assignment) -> Estimate:
        """For one cell's new blocks. It holds until the next call."""
        raise NotImplementedError


def make_layers(knowledge: Knowledge, samples: Samples, curve: RateCurve, gain: Floats) -> Layers:
    forecast, transmission = knowledge.csi.forecast(samples), knowledge.transmission
    if reports := knowledge.reports:
        return ReportedLayers(forecast, reports, samples)
    if transmission.is_summed:
        return SummedLayers(forecast, transmission)
    return PrecodedLayers(forecast, transmission, curve, gain)


class ReportedLayers(Layers):
    """With CQI feedback, the base station takes the rank and the precoder that were reported."""

    def __init__(self, forecast: Forecast, reports: ReportedCqi, samples: Samples) -> None:
        users, codewords, _ = reports.snr.shape
        super().__init__(forecast, codewords)
        self.rank, self.precoders = reports.rank, reports.precoders
        self._reports, self._subbands, self._seen = reports, reports.subbands(samples), -1
        self._cnr, certain = np.zeros((2, users, codewords, forecast.frequencies))
        self.belief = Belief(*(read_only(part.reshape(users, -1)) for part in (self._cnr, certain)))
        self._scale = bind(_at_power, self.belief, self._certain.mean)

    def update(self, symbol: int, slot: int) -> bool:
        if self._seen == self._reports.changes:
            return False
        self._seen = self._reports.changes
        self._reports.snr.take(self._subbands, 2, self._cnr, "clip")
        return True

    def estimate(self, demand: Demand, assignment: Assignment) -> Estimate:
        self._scale(demand.edges, assignment)
        return self._certain


class SummedLayers(Layers):
    """Plain diversity has one layer, whose SINR is the forecast's own."""

    def __init__(self, forecast: Forecast, transmission: Transmission) -> None:
        super().__init__(forecast, 1)
        users = len(forecast.cnr)
        self.rank = read_only(np.ones(users, np.int64))
        self.precoders = read_only(transmission.first_precoders(users))
        self.belief = Belief(forecast.cnr, forecast.error_ratio)
        self._normals = unit_normals(forecast)
        self._scale = bind(_at_power, self.belief, self._certain.mean)
        self._draw = bind(_draw, transmission.mmse, self.precoders)

    def update(self, symbol: int, slot: int) -> bool:
        self.forecast.update(symbol)
        self._draws = self.forecast.gaussian(), self._normals[slot % len(self._normals)]
        return True

    def estimate(self, demand: Demand, assignment: Assignment) -> Estimate:
        self._scale(demand.edges, assignment)
        if not self._draws[0].error_roots.size:
            return self._certain
        self._draw(*self._draws, demand, assignment, self._drawn.drawn)
        return self._drawn


class _Ranking(NamedTuple):
    """What ranks are chosen from, and the last two arrays that they are put in."""

    ranks: tuple[int, int]  # The lowest and the highest.
    curve: RateCurve
    gain: Floats
    branches: int
    summed: Belief  # The forecast's, over all pairs of antennas.
    rank: Integers
    layers: Belief


class PrecodedLayers(Layers):
    """From a forecast of the channel matrix, the rank with the most bits by the link's `curve`.

    A layer's SINR is shown as a sum over the mode's `branches`, with the same mean and variance.
    """

    def __init__(
        self, forecast: Forecast, transmission: Transmission, curve: RateCurve, gain: Floats
    ) -> None:
        ranks, users = (transmission.ranks[0], transmission.ranks[-1]), gain.size
        super().__init__(forecast, ranks[1])
        self._steering = Steering(transmission, users, forecast.frequencies)
        rank, layers = np.full(users, ranks[0]), np.zeros((2, users, self._certain.mean.size))
        self.rank, self.precoders = read_only(rank), self._steering.precoders
        self.belief, self._normals = Belief(*read_only(layers)), unit_normals(forecast)
        summed = Belief(forecast.cnr, forecast.error_ratio)
        ranking = _Ranking(ranks, curve, gain, transmission.branches, summed, rank, Belief(*layers))
        self._choose_ranks = bind(choose_ranks, ranking, transmission.mmse, self.precoders)
        self._draw = bind(_draw, transmission.mmse, self.precoders)
        self._average = bind(_average, self._certain.mean)
        self._undrawn = np.zeros((2, 2, forecast.frequencies, forecast.times), np.float32)

    def update(self, symbol: int, slot: int) -> bool:
        self.forecast.update(symbol)
        self._draws = self.forecast.gaussian(), self._normals[slot % len(self._normals)]
        self._steering.update(self._draws[0])
        self._choose_ranks(*self._draws)
        return True

    def estimate(self, demand: Demand, assignment: Assignment) -> Estimate:
        is_drawn = self._draws[0].error_roots.size > 0
        sinr = self._drawn.drawn if is_drawn else self._undrawn
        self._draw(*self._draws, demand, assignment, sinr)
        self._average(demand, assignment, sinr)
        return self._drawn if is_drawn else self._certain


@kernel
def choose_ranks(
    ranking: _Ranking, mmse: Mmse, precoders: Complexes, belief: Gaussian, normals: Floats
) -> None:
    times, frequencies = belief.modes.shape[0], belief.relative_sinr.shape[1]
    places, power, ranks = np.arange(frequencies), np.ones(frequencies), ranking.ranks
    cnr, error_ratio = ranking.layers
    for m, gain in enumerate(ranking.gain):
        sinr = empty_sinr(belief, needs_draws(ranking.summed.cnr[m], ranking.summed.error_ratio[m]))
        draw_sinr(mmse, precoders[m], belief, normals, m, ranks, places, power, sinr)
        rank = ranks[1]
        if ranks[0] < rank:
            first = _total_bits(sinr[1, 0], gain, ranking.curve)
            second = _total_bits(sinr[1, 1], gain, ranking.curve)
            rank = 2 if first + second > _total_bits(sinr[0, 0], gain, ranking.curve) else 1
        ranking.rank[m] = rank
        for i, (layer, time, f) in enumerate(np.ndindex(ranks[1], times, frequencies)):
            mean, variance = moments(sinr[rank - 1, min(layer, rank - 1), f], time, times)
            cnr[m, i] = math.sqrt(max(mean * mean - ranking.branches * variance, 0.0))
            error_ratio[m, i] = mean - cnr[m, i]


@kernel(allocates=False)
def _total_bits(sinr: Floats, gain: float, curve: RateCurve) -> float:
    total, scale, top = 0.0, gain / curve.gap, curve.top * LN2 / curve.scale
    for row in sinr:
        for c in range(row.size):
            nats = log(1.0 + scale * row[c])
            total += nats if nats < top else top
    return total


@kernel(allocates=False)
def _at_power(belief: Belief, mean: Floats, edges: Integers, assignment: Assignment) -> None:
    layers, times, frequencies = mean.shape
    for g, m in enumerate(assignment.user):
        for layer, t in np.ndindex(layers * (m >= 0), times):
            for f in range(edges[g], edges[g + 1]):
                i = np.uint64((layer * times + t) * frequencies + f)
                mean[layer, t, f] = assignment.power[g] * (
                    belief.cnr[m, i] + belief.error_ratio[m, i]
                )


@kernel
def _draw(
    mmse: Mmse | None,
    precoders: Complexes,
    belief: Gaussian,
    normals: Floats,
    demand: Demand,
    assignment: Assignment,
    sinr: Floats,
) -> None:
    for g, m in enumerate(assignment.user):
        if takes_new_block(demand, assignment.user, g):
            places, power = block_samples(assignment, m, demand.edges)
            ranks = demand.rank[m], demand.rank[m]
            draw_sinr(mmse, precoders[m], belief, normals, m, ranks, places, power, sinr)


@kernel(allocates=False)
def _average(mean: Floats, demand: Demand, assignment: Assignment, sinr: Floats) -> None:
    times = mean.shape[1]
    for g, m in enumerate(assignment.user):
        rank = demand.rank[m] if m >= 0 else 0
        for layer, t in np.ndindex(rank, times):
            for f in range(demand.edges[g], demand.edges[g + 1]):
                mean[layer, t, f], _ = moments(sinr[rank - 1, layer, f], t, times)
