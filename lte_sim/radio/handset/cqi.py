"""The handset's side: the highest CQI whose block would meet its table's target for errors."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from lte_sim.phy.coding.decoder import code_block_success
from lte_sim.phy.coding.frame import Frame
from lte_sim.phy.coding.information import fill_equivocation
from lte_sim.phy.csi.draws import draw_sinr, empty_sinr, needs_draws, unit_normals
from lte_sim.phy.csi.forecast import Forecast, Gaussian
from lte_sim.phy.csi.steering import Steering
from lte_sim.phy.messages.cqi import LEAST_OFFSET, MOST_OFFSET, SILENT, CqiFormat, CqiReport
from lte_sim.phy.messages.grant import split_layers
from lte_sim.phy.mimo.detection import Combiner
from lte_sim.phy.mimo.transmission import Transmission
from lte_sim.support.arrays import Complexes, Floats, Integers, Records
from lte_sim.support.compiled import bind, inlined, kernel
from lte_sim.support.lanes import LANES, load, spread, store
from lte_sim.support.vectormath import copy

_LEAST_MEAN = 0.25  # Of CQI 1's SNR. Not even four transmissions make up for less.


class _Task(NamedTuple):
    cnr: Floats
    error_ratio: Floats
    edges: Integers  # The first sample of each subband, or of the band if it has none.
    blocks: Records
    target: float
    modulations: Records
    precoders: Complexes
    ranks: tuple[int, int]  # The lowest and the highest.
    codewords: int  # The most transport blocks that a user's layers carry.
    shares_cqi: bool  # Both layers have one CQI if they carry one codeword, or swap theirs.
    is_summed: bool
    cqi: Integers  # (users, 2 ranks, codewords, the subbands and then the band)


class Handsets:
    """Each time of `forecast` stands for a slot in which the report will be used.

    A handset picks the precoders first, and then the rank whose CQIs promise the most bits.
    `bits` adds up the sizes of each one's `reports` after the warm-up.
    """

    def __init__(
        self,
        forecast: Forecast,
        form: CqiFormat,
        transmission: Transmission,
        frame: Frame,
        warmup: int,
    ) -> None:
        self.forecast = forecast
        self._normals = itertools.islice(itertools.cycle(unit_normals(forecast)), 1, None)
        users = len(forecast.cnr)
        samples_per_rb = forecast.frequencies // form.resource_blocks
        edges = form.edges if form.edges.size else np.array([0, form.resource_blocks])
        self._ranks = ranks = transmission.ranks
        self._cqi = np.zeros((users, 2, ranks[-1], len(form.blocks)), np.int64)
        self._steering = Steering(transmission, users, forecast.frequencies)
        task = _Task(
            cnr=forecast.cnr,
            error_ratio=forecast.error_ratio,
            edges=samples_per_rb * edges,
            blocks=form.blocks,
            target=frame.code.target_bler,
            modulations=frame.code.modulations,
            precoders=self._steering.precoders,
            ranks=(ranks[0], ranks[-1]),
            codewords=frame.codewords,
            shares_cqi=transmission.mode.cycle is not None or frame.codewords == 1,
            is_summed=transmission.is_summed,
            cqi=self._cqi,
        )
        self._select = bind(_select, task, transmission.combiner)
        self._least_snr = _LEAST_MEAN * form.thresholds[0] / forecast.antennas.pairs
        self._rates = _promised_rates(frame)
        self._users = np.arange(users)
        self._sizes = form.bits(transmission, frame.codewords)
        self._warmup = warmup
        self.bits = np.zeros(users)
        self.reports = 0

    def report(self, symbol: int) -> CqiReport:
        self.forecast.update(symbol)
        belief = self.forecast.gaussian()
        users = self._users
        self._steering.update(belief, symbol)
        self._select(belief, next(self._normals))
        rank = np.full(users.size, self._ranks[0])
        if len(self._ranks) > 1:
            bits = self._rates[self._cqi].sum(axis=3)
            rank += bits[:, 1].sum(axis=1) > bits[:, 0, 0]
        if symbol >= self._warmup:
            self.bits = self.bits + self._sizes[rank - 1]
            self.reports = self.reports + 1
        cqi, pmi = self._cqi[users, rank - 1], self._steering.pmi[users, rank - 1]
        subbands, wideband = cqi[..., :-1], cqi[..., -1]
        in_range = cqi.any(axis=(1, 2)) | (belief.snr >= self._least_snr)
        offsets = np.clip(subbands - wideband[..., None], LEAST_OFFSET, MOST_OFFSET)
        return CqiReport(np.where(in_range[:, None], wideband, SILENT), offsets, rank, pmi)


def _promised_rates(frame: Frame) -> Floats:
    """Bits per element for CQI 0 to 15, by which ranks are compared.

    A channel lies about midway to the next CQI, and no block is larger than the highest MCS's.
    """
    rates = np.array(frame.coding.cqi_rates)
    formats = frame.code.formats[frame.grid.blocks]
    top = formats["bits"][np.isfinite(formats["midpoint"])].max() / (
        frame.grid.blocks * frame.data.sum()
    )
    return np.minimum([0.0, *(rates[:-1] + rates[1:]) / 2, rates[-1]], top)


@kernel(allocates=False)
def _meets_target(equivocation: Floats, block: Any, target: float) -> bool:
    if equivocation.size == 1:
        return equivocation[0] <= block.threshold
    failures = 0.0
    for value in equivocation:
        success = code_block_success(value, block)
        failures += 1.0 - (success**block.code_blocks if 0.0 < success < 1.0 else success)
    return failures <= target * equivocation.size


@kernel(allocates=False)
def _highest(equivocation: Floats, blocks: Records, target: float) -> int:
    """`equivocation` is (modulations, the channels that the block may meet)."""
    low, high = 0, blocks.size
    while low < high:
        block = blocks[(low + high) // 2]
        if _meets_target(equivocation[block.modulation], block, target):
            low = (low + high) // 2 + 1
        else:
            high = (low + high) // 2
    return low


@inlined
def _fill_cqi(task: _Task, snr: Floats, cqi: Integers) -> None:
    """`snr` is (a codeword's layers, frequencies, the channels that a block may meet)."""
    layers, frequencies, channels = snr.shape
    each = np.empty(snr.size, np.float32)
    # The mean equivocations, in each subband and then in the whole band.
    means = np.zeros((task.edges.size, task.modulations.size, channels), np.float32)
    for modulation in range(task.modulations.size):
        fill_equivocation(snr.reshape(snr.size), task.modulations[modulation], each)
        for band in range(task.edges.size - 1):
            first, end = task.edges[band], task.edges[band + 1]
            for c in range(0, channels, LANES):
                total = spread(np.float32(0.0))
                for layer in range(layers):
                    for f in range(first, end):
                        total += load(each, (layer * frequencies + f) * channels + c)
                own, whole = means[band, modulation], means[-1, modulation]
                store(own, c, np.float32(1 / (layers * (end - first))) * total)
                store(whole, c, load(whole, c) + np.float32(1 / (layers * frequencies)) * total)
    for band in range(cqi.size - 1):
        cqi[band] = _highest(means[band], task.blocks[band], task.target)
    cqi[-1] = _highest(means[-1], task.blocks[-1], task.target)


@kernel
def _select(task: _Task, combiner: Combiner, belief: Gaussian, normals: Floats) -> None:
    frequencies = task.edges[-1]
    lowest, highest = task.ranks
    places = np.arange(frequencies)
    power = np.ones(frequencies)
    for m, cqi in enumerate(task.cqi):
        is_drawn = needs_draws(task.cnr[m], task.error_ratio[m])
        sinr = empty_sinr(belief, is_drawn)
        if is_drawn or not task.is_summed:
            draw_sinr(
                combiner, task.precoders[m], belief, normals, m, task.ranks, places, power, sinr
            )
        else:  # The forecast has the sum already.
            for t in range(len(belief.modes)):
                for f in range(frequencies):
                    i = np.uint64(t * frequencies + f)
                    sinr[0, 0, f, t] = task.cnr[m, i] + task.error_ratio[m, i]
        for rank in range(lowest, highest + 1):
            _, count = split_layers(rank, task.codewords)
            for layer in range(highest):
                if layer == 0 or (layer < rank and not task.shares_cqi):
                    _fill_cqi(task, sinr[rank - 1, layer : layer + count], cqi[rank - 1, layer])
                else:
                    copy(cqi[rank - 1, 0], cqi[rank - 1, layer])
