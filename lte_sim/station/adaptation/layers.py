"""Each user's precoders, and the SINR that the base station expects on each layer of each rank."""

import math
from typing import NamedTuple

import numpy as np

from lte_sim.phy.coding.forecast_risk import DRAWS
from lte_sim.phy.csi.draws import draw_sinr, empty_sinr, moments, needs_draws, unit_normals
from lte_sim.phy.csi.forecast import Forecast, Gaussian, Samples
from lte_sim.phy.csi.steering import Steering
from lte_sim.phy.messages.assignment import Assignment
from lte_sim.phy.messages.grant import block_samples, is_first_rbg_of_user, split_layers
from lte_sim.phy.mimo.detection import Combiner
from lte_sim.phy.mimo.transmission import Transmission
from lte_sim.station.adaptation.ack_handler import Ranks
from lte_sim.station.adaptation.base import Knowledge, SinrForecast
from lte_sim.station.adaptation.block import BlockTables, CandidateBlock, make_block
from lte_sim.station.csi.cqi import ReportedCqi
from lte_sim.support.arrays import Complexes, Flags, Floats, Integers, read_only
from lte_sim.support.compiled import bind, inlined, kernel


class SinrRequest(NamedTuple):
    """Whose SINR is wanted in a cell's assignment."""

    needs_block: Flags  # (users,)
    edges: Integers  # The first sample of each RBG.


class LayerSinr(NamedTuple):
    """The SINR on each of a cell's frequencies, for the user who holds it and at its power."""

    mean: Floats  # (2 ranks, 2 layers, times, frequencies)
    # (sets, ranks * layers, frequencies, draws), with no frequencies if the forecast is certain.
    drawn: Floats


@inlined
def codeword_block(
    tables: BlockTables,
    estimate: LayerSinr,
    rank: int,
    codeword: int,
    places: Integers,
    gain: float,
) -> CandidateBlock:
    _, count = split_layers(rank, tables.codewords)
    first, end = codeword * count, (codeword + 1) * count
    mean, skipped = estimate.mean[rank - 1, first:end], 2 * (rank - 1)
    return make_block(tables, mean, estimate.drawn, (skipped + first, skipped + end), places, gain)


class Layers:
    """`update` sets `ranks`, `precoders` and `sinr`, and says whether they may have changed.

    `precoders` is (users, 2 ranks, bands, places in the cycle, transmit, 2 layers). `sinr` is at
    the advised rank and equal power, as (users, codewords * times * frequencies). A single layer
    stands in both codewords. The advice follows `preferred`, the rank that was last the better.
    """

    precoders: Complexes
    sinr: SinrForecast

    def __init__(self, forecast: Forecast, transmission: Transmission) -> None:
        self.forecast, self._ranks = forecast, (transmission.ranks[0], transmission.ranks[-1])
        self.preferred, self._advised, highest = np.full(
            (3, len(forecast.cnr)), transmission.ranks[-1]
        )
        self.ranks = Ranks(read_only(self._advised), read_only(highest))

    def empty(self, sets: int) -> LayerSinr:
        """Arrays for `estimate` to fill. A forecast with an error has so many sets of draws."""
        forecast, layers = self.forecast, self._ranks[1] ** 2
        shape = 1, layers, 0, 1
        if forecast.gaussian().error_roots.size:
            shape = sets, layers, forecast.frequencies, forecast.times * DRAWS
        mean = np.zeros((2, 2, forecast.times, forecast.frequencies))
        return LayerSinr(mean, np.zeros(shape, np.float32))

    def update(self, symbol: int, slot: int) -> bool:
        raise NotImplementedError

    def estimate(
        self, request: SinrRequest, assignment: Assignment, first_set: int, sinr: LayerSinr
    ) -> None:
        """Fill `sinr`. Its sets of draws are those from `first_set` on."""
        raise NotImplementedError


def make_layers(knowledge: Knowledge, samples: Samples) -> Layers:
    forecast, transmission = knowledge.csi.forecast(samples), knowledge.transmission
    if reports := knowledge.reports:
        return ReportedLayers(forecast, transmission, reports, samples)
    return (SummedLayers if transmission.is_summed else PrecodedLayers)(forecast, transmission)


class ReportedLayers(Layers):
    """With CQI feedback, the handset has chosen the precoder and the highest rank."""

    def __init__(
        self, forecast: Forecast, transmission: Transmission, reports: ReportedCqi, samples: Samples
    ) -> None:
        super().__init__(forecast, transmission)
        self.ranks, self.precoders = self.ranks._replace(highest=reports.rank), reports.precoders
        self._reports, self._seen, self._random = reports, -1, None
        if transmission.mode.draws_from:
            self._random = Steering(transmission, len(reports.snr), forecast.frequencies)
            self.precoders = self._random.precoders
        self._subbands = reports.subbands(samples.subcarriers)
        self._users, shape = np.arange(len(reports.snr)), reports.snr.shape[:3]
        self._by_rank, certain = np.zeros((2, *shape, 1, forecast.frequencies))
        self._cnr, error_ratio = np.zeros((2, shape[0], shape[2] * forecast.frequencies))
        self.sinr = SinrForecast(read_only(self._cnr), read_only(error_ratio))
        self._scale = bind(_at_power, read_only(self._by_rank), read_only(certain))

    def update(self, symbol: int, slot: int) -> bool:
        if self._random:
            self._random.draw(slot)
        if self._seen == self._reports.changes:
            return False
        self._seen = self._reports.changes
        np.minimum(self.preferred, self.ranks.highest, out=self._advised)
        self._reports.snr.take(self._subbands, 3, self._by_rank[:, :, :, 0], "clip")
        self._cnr[:] = self._by_rank[self._users, self._advised - 1].reshape(self._cnr.shape)
        return True

    def estimate(
        self, request: SinrRequest, assignment: Assignment, first_set: int, sinr: LayerSinr
    ) -> None:
        self._scale(sinr.mean, request, assignment)


class _ForecastLayers(Layers):
    """With a forecast of the channel itself, whole channels are drawn from it."""

    def __init__(self, forecast: Forecast, transmission: Transmission) -> None:
        super().__init__(forecast, transmission)
        self._steering = Steering(transmission, len(forecast.cnr), forecast.frequencies)
        self.precoders, self._normals = self._steering.precoders, unit_normals(forecast)
        self._is_drawn = forecast.gaussian().error_roots.size > 0
        self._draw = bind(_draw, transmission.combiner, self.precoders, self._ranks, self._normals)

    def update(self, symbol: int, slot: int) -> bool:
        self.forecast.update(symbol)
        return True


class SummedLayers(_ForecastLayers):
    """Plain diversity has one layer, whose mean SINR is the forecast's own."""

    def __init__(self, forecast: Forecast, transmission: Transmission) -> None:
        super().__init__(forecast, transmission)
        self.sinr = SinrForecast(forecast.cnr, forecast.error_ratio)
        by_rank = (part.reshape(len(part), 1, 1, forecast.times, -1) for part in self.sinr)
        self._scale = bind(_at_power, *by_rank)

    def estimate(
        self, request: SinrRequest, assignment: Assignment, first_set: int, sinr: LayerSinr
    ) -> None:
        self._scale(sinr.mean, request, assignment)
        if self._is_drawn:
            self._draw(self.forecast.gaussian(), request, assignment, first_set, sinr.drawn)


class _LayerInputs(NamedTuple):
    advised: Integers  # Each user's rank.
    branches: int  # The diversity that one layer has.
    summed: SinrForecast  # The forecast's, over all pairs of antennas.
    layers: SinrForecast  # To be filled.


class PrecodedLayers(_ForecastLayers):
    """A layer's SINR is shown as a sum over the mode's branches, of the same mean and variance."""

    def __init__(self, forecast: Forecast, transmission: Transmission) -> None:
        super().__init__(forecast, transmission)
        users, samples = forecast.cnr.shape
        layers = np.zeros((2, users, transmission.ranks[-1] * samples))
        self.sinr, summed = (
            SinrForecast(*read_only(layers)),
            SinrForecast(forecast.cnr, forecast.error_ratio),
        )
        inputs = _LayerInputs(
            self.ranks.advised,
            transmission.branches,
            summed,
            SinrForecast(*layers),
        )
        self._forecast_layers = bind(
            _forecast_layers, inputs, transmission.combiner, self.precoders
        )
        self._exact = np.zeros((1, 4, forecast.frequencies, forecast.times), np.float32)
        self._average = bind(_average, self._ranks)

    def update(self, symbol: int, slot: int) -> bool:
        super().update(symbol, slot)
        self._advised[:] = self.preferred
        belief = self.forecast.gaussian()
        self._steering.update(belief, slot)
        self._forecast_layers(belief, self._normals[slot % len(self._normals)])
        return True

    def estimate(
        self, request: SinrRequest, assignment: Assignment, first_set: int, sinr: LayerSinr
    ) -> None:
        drawn = sinr.drawn if self._is_drawn else self._exact
        self._draw(self.forecast.gaussian(), request, assignment, first_set, drawn)
        self._average(drawn, sinr.mean, request, assignment)


@kernel
def _forecast_layers(
    inputs: _LayerInputs,
    combiner: Combiner,
    precoders: Complexes,
    belief: Gaussian,
    normals: Floats,
) -> None:
    times, frequencies = belief.modes.shape[0], belief.relative_sinr.shape[1]
    places, power, (cnr, error_ratio) = np.arange(frequencies), np.ones(frequencies), inputs.layers
    codewords = cnr.shape[1] // (times * frequencies)
    for m, rank in enumerate(inputs.advised):
        sinr = empty_sinr(belief, needs_draws(inputs.summed.cnr[m], inputs.summed.error_ratio[m]))
        draw_sinr(combiner, precoders[m], belief, normals, m, (rank, rank), places, power, sinr)
        for i, (layer, time, f) in enumerate(np.ndindex(codewords, times, frequencies)):
            mean, variance = moments(sinr[rank - 1, min(layer, rank - 1), f], time, times)
            cnr[m, i] = math.sqrt(max(mean * mean - inputs.branches * variance, 0.0))
            error_ratio[m, i] = mean - cnr[m, i]


@kernel(allocates=False)
def _at_power(
    cnr: Floats, error_ratio: Floats, mean: Floats, request: SinrRequest, assignment: Assignment
) -> None:
    """`cnr` and `error_ratio` are (users, ranks, layers, times, frequencies)."""
    for g, m in enumerate(assignment.user):
        if m >= 0 and request.needs_block[m]:
            power, first, end = assignment.power[g], request.edges[g], request.edges[g + 1]
            for r in range(cnr.shape[1]):
                for layer in range(r + 1):
                    for t in range(cnr.shape[3]):
                        for f in range(np.uint64(first), np.uint64(end)):
                            snr = cnr[m, r, layer, t, f] + error_ratio[m, r, layer, t, f]
                            mean[r, layer, t, f] = power * snr


@kernel
def _draw(
    combiner: Combiner,
    precoders: Complexes,
    ranks: tuple[int, int],
    normals: Floats,
    belief: Gaussian,
    request: SinrRequest,
    assignment: Assignment,
    first_set: int,
    drawn: Floats,
) -> None:
    layers = 2 if drawn.shape[1] > 1 else 1
    for g, m in enumerate(assignment.user):
        if is_first_rbg_of_user(assignment.user, g) and request.needs_block[m]:
            places, power = block_samples(assignment, m, request.edges)
            for number in range(len(drawn)):
                own = normals[(first_set + number) % len(normals)]
                sinr = drawn[number].reshape(layers, layers, drawn.shape[2], drawn.shape[3])
                draw_sinr(combiner, precoders[m], belief, own, m, ranks, places, power, sinr)


@kernel(allocates=False)
def _average(
    ranks: tuple[int, int],
    drawn: Floats,
    mean: Floats,
    request: SinrRequest,
    assignment: Assignment,
) -> None:
    times = mean.shape[2]
    for g, m in enumerate(assignment.user):
        if m >= 0 and request.needs_block[m]:
            for rank in range(ranks[0], ranks[1] + 1):
                for layer, t in np.ndindex(rank, times):
                    for f in range(request.edges[g], request.edges[g + 1]):
                        total = 0.0
                        for own in drawn:
                            total += moments(own[2 * (rank - 1) + layer, f], t, times)[0]
                        mean[rank - 1, layer, t, f] = total / len(drawn)
