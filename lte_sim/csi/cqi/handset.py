"""The handset's side: the highest CQI whose block would fail at most one time in ten."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from lte_sim.allocation.dual_search import copy
from lte_sim.arrays import Floats, Integers, Records
from lte_sim.coding.decoder import code_block_success
from lte_sim.coding.forecast_risk import mean_equivocation
from lte_sim.coding.formats import TARGET_BLER
from lte_sim.coding.information import modulations
from lte_sim.compiled import bind, kernel
from lte_sim.csi.cqi.report import LEAST_OFFSET, MOST_OFFSET, SILENT, CqiFormat, CqiReport
from lte_sim.csi.draws import draw_layers, draw_snr, needs_draws, unit_normals
from lte_sim.csi.forecast import Forecast, Gaussian
from lte_sim.csi.steering import Steering
from lte_sim.mimo.transmission import Precoding, Transmission
from lte_sim.standards.cqi import cqi_rates

_LEAST_MEAN = 0.25  # Of CQI 1's SNR. Not even four transmissions make up for less.


class _Task(NamedTuple):
    cnr: Floats
    error_ratio: Floats
    edges: Integers  # The first sample of each subband, or of the band if it has none.
    blocks: Records
    modulations: Records
    cqi: Integers  # (users, 2 ranks, codewords, the subbands and then the band)


class Handsets:
    """Each time of `forecast` stands for a subframe in which the report will be used.

    With a `transmission`, a handset picks the precoders first, and then the rank whose CQIs promise
    the most bits. `bits` adds up the sizes of each one's `reports` after the warm-up.
    """

    def __init__(
        self, forecast: Forecast, form: CqiFormat, transmission: Transmission | None, warmup: int
    ) -> None:
        self.forecast = forecast
        self._normals = itertools.islice(itertools.cycle(unit_normals(forecast)), 1, None)
        users, per_block = len(forecast.cnr), forecast.frequencies // form.resource_blocks
        edges = per_block * (form.edges if form.edges.size else np.array([0, form.resource_blocks]))
        ranks = transmission.ranks if transmission else range(1, 2)
        self._cqi = cqi = np.zeros((users, 2, ranks[-1], len(form.blocks)), np.int64)
        task = _Task(forecast.cnr, forecast.error_ratio, edges, form.blocks, modulations(), cqi)
        self._least_snr = _LEAST_MEAN * form.thresholds[0] / forecast.antennas.pairs
        self._ranks, self._rates, self._users = ranks, np.append(0, cqi_rates()), np.arange(users)
        self._steering = transmission and Steering(transmission, users, forecast.frequencies)
        self._select = bind(_select, task)
        if transmission and self._steering:
            precoding = self._steering.precoding.read_only()
            is_shared = transmission.mode.cycle is not None
            self._select = bind(_select_layers, task, precoding, (ranks[0], ranks[-1]), is_shared)
        self._sizes, self._warmup = form.bits(transmission), warmup
        self.bits, self.reports = np.zeros(users), 0

    def report(self, symbol: int) -> CqiReport:
        self.forecast.update(symbol)
        belief, users = self.forecast.gaussian(), self._users
        rank, pmi = np.full(users.size, self._ranks[0]), np.zeros((users.size, 0), np.int64)
        if self._steering:
            self._steering.update(belief)
        self._select(belief, next(self._normals))
        if len(self._ranks) > 1:
            bits = self._rates[self._cqi].sum(axis=3)
            rank += bits[:, 1].sum(axis=1) > bits[:, 0, 0]
        if self._steering:
            pmi = self._steering.pmi[users, rank - 1]
        if symbol >= self._warmup:
            self.bits, self.reports = self.bits + self._sizes[rank - 1], self.reports + 1
        cqi = self._cqi[users, rank - 1]
        subbands, wideband = cqi[..., :-1], cqi[..., -1]
        in_range = cqi.any(axis=(1, 2)) | (belief.snr >= self._least_snr)
        offsets = np.clip(subbands - wideband[..., None], LEAST_OFFSET, MOST_OFFSET)
        return CqiReport(np.where(in_range[:, None], wideband, SILENT), offsets, rank, pmi)


@kernel(allocates=False)
def _meets_target(equivocation: Floats, block: Any) -> bool:
    if equivocation.size == 1:
        return equivocation[0] <= block.threshold
    failures = 0.0
    for value in equivocation:
        success = code_block_success(value, block)
        failures += 1.0 - (success**block.code_blocks if 0.0 < success < 1.0 else success)
    return failures <= TARGET_BLER * equivocation.size


@kernel(allocates=False)
def _highest(equivocation: Floats, blocks: Records) -> int:
    """`equivocation` is (modulations, the channels that the block may meet)."""
    low, high = 0, blocks.size
    while low < high:
        block = blocks[(low + high) // 2]
        if _meets_target(equivocation[block.modulation], block):
            low = (low + high) // 2 + 1
        else:
            high = (low + high) // 2
    return low


@kernel
def _fill_cqi(task: _Task, snr: Floats, cqi: Integers) -> None:
    """`snr` is (frequencies, the channels that a block may meet)."""
    part = np.empty((3, snr.shape[1]), np.float32)
    whole = np.zeros((3, snr.shape[1]), np.float32)
    for band in range(task.edges.size - 1):
        rows = snr[task.edges[band] : task.edges[band + 1]]
        for modulation in range(3):
            mean_equivocation(rows, task.modulations[modulation], part[modulation])
            for c in range(snr.shape[1]):
                whole[modulation, c] += part[modulation, c] * len(rows) / len(snr)
        if cqi.size > 1:
            cqi[band] = _highest(part, task.blocks[band])
    cqi[-1] = _highest(whole, task.blocks[-1])


@kernel
def _select(task: _Task, belief: Gaussian, normals: Floats) -> None:
    frequencies, times = task.edges[-1], belief.modes.shape[0]
    places, levels = np.arange(frequencies), np.ones(frequencies)
    for m in range(len(task.cqi)):
        cnr, error_ratio = task.cnr[m], task.error_ratio[m]
        if needs_draws(cnr, error_ratio):
            snr = draw_snr(belief, normals, m, places, levels)[0]
        else:
            snr = np.empty((frequencies, times), np.float32)
            for t, f in np.ndindex(times, frequencies):
                snr[f, t] = cnr[t * frequencies + f] + error_ratio[t * frequencies + f]
        _fill_cqi(task, snr, task.cqi[m, 0, 0])


@kernel
def _select_layers(
    task: _Task,
    precoding: Precoding,
    ranks: tuple[int, int],
    is_shared: bool,
    belief: Gaussian,
    normals: Floats,
) -> None:
    """In open loop both codewords meet both layers, and one CQI `is_shared` between them."""
    places, levels = np.arange(task.edges[-1]), np.ones(task.edges[-1])
    for m, cqi in enumerate(task.cqi):
        is_drawn = needs_draws(task.cnr[m], task.error_ratio[m])
        sinr = draw_layers(belief, precoding, normals, m, ranks, places, levels, is_drawn)
        for rank in range(ranks[0], ranks[1] + 1):
            for layer in range(ranks[1]):
                if layer == 0 or (layer < rank and not is_shared):
                    _fill_cqi(task, sinr[rank - 1, layer], cqi[rank - 1, layer])
                else:
                    copy(cqi[rank - 1, 0], cqi[rank - 1, layer])
