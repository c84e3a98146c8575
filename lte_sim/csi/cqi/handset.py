"""The handset's side: the highest CQI whose block would fail at most one time in ten."""

import itertools
from typing import NamedTuple

import numpy as np

from lte_sim.arrays import Floats, Integers, Records
from lte_sim.coding.decoder import code_block_success
from lte_sim.coding.forecast_risk import mean_equivocation
from lte_sim.coding.formats import TARGET_BLER
from lte_sim.coding.information import modulations
from lte_sim.compiled import bind, kernel
from lte_sim.csi.cqi.report import LEAST_OFFSET, MOST_OFFSET, SILENT, CqiFormat, CqiReport
from lte_sim.csi.draws import draw_snr, unit_normals
from lte_sim.csi.forecast import Forecast, Gaussian

_NEGLIGIBLE_ERROR = 0.05  # Of the power. Below that the forecast's mean stands for its draws.
_LEAST_MEAN = 0.25  # Of CQI 1's SNR. Not even four transmissions make up for less.


class _Task(NamedTuple):
    cnr: Floats
    error_ratio: Floats
    edges: Integers  # The first sample of each subband, or of the band if it has none.
    blocks: Records
    modulations: Records
    cqi: Integers  # (users, the subbands and then the band)


class Handsets:
    """Each time of `forecast` stands for a subframe in which the report will be used."""

    def __init__(self, forecast: Forecast, form: CqiFormat) -> None:
        self.forecast, self._normals = forecast, itertools.islice(unit_normals(forecast), 1, None)
        per_block = forecast.frequencies // form.resource_blocks
        edges = per_block * (form.edges if form.edges.size else np.array([0, form.resource_blocks]))
        cqi = np.zeros((len(forecast.cnr), len(form.blocks)), np.int64)
        self._task = _Task(
            forecast.cnr, forecast.error_ratio, edges, form.blocks, modulations(), cqi
        )
        self._least_snr = _LEAST_MEAN * form.thresholds[0] / forecast.antennas.pairs
        self._select = bind(_select, self._task)

    def report(self, symbol: int) -> CqiReport:
        self.forecast.update(symbol)
        belief = self.forecast.gaussian()
        self._select(belief, next(self._normals))
        subbands, wideband = self._task.cqi[:, :-1], self._task.cqi[:, -1]
        in_range = self._task.cqi.any(axis=1) | (belief.snr >= self._least_snr)
        offsets = np.clip(subbands - wideband[:, None], LEAST_OFFSET, MOST_OFFSET)
        return CqiReport(np.where(in_range, wideband, SILENT), offsets)


@kernel(allocates=False)
def _highest(equivocation: Floats, blocks: Records) -> int:
    """`equivocation` is (modulations, the channels that the block may meet)."""
    low, high = 0, blocks.size
    while low < high:
        block, failures = blocks[(low + high) // 2], 0.0
        for value in equivocation[block.modulation]:
            success = code_block_success(value, block)
            failures += 1.0 - (success**block.code_blocks if 0.0 < success < 1.0 else success)
        if failures <= TARGET_BLER * equivocation.shape[1]:
            low = (low + high) // 2 + 1
        else:
            high = (low + high) // 2
    return low


@kernel
def _select(task: _Task, belief: Gaussian, normals: Floats) -> None:
    frequencies, times = task.edges[-1], belief.modes.shape[0]
    places, levels = np.arange(frequencies), np.ones(frequencies)
    for m in range(task.cqi.shape[0]):
        if task.error_ratio[m].sum() > _NEGLIGIBLE_ERROR * task.cnr[m].sum():
            snr = draw_snr(belief, normals, m, places, levels)
        else:
            snr, cnr, error = np.empty((frequencies, times), np.float32), task.cnr, task.error_ratio
            for t in range(times):
                for f in range(frequencies):
                    snr[f, t] = cnr[m, t * frequencies + f] + error[m, t * frequencies + f]
        part = np.empty((3, snr.shape[1]), np.float32)
        whole = np.zeros((3, snr.shape[1]), np.float32)
        for band in range(task.edges.size - 1):
            rows = snr[task.edges[band] : task.edges[band + 1]]
            for modulation in range(3):
                mean_equivocation(rows, task.modulations[modulation], part[modulation])
                for c in range(snr.shape[1]):
                    whole[modulation, c] += part[modulation, c] * rows.shape[0] / frequencies
            if task.cqi.shape[1] > 1:
                task.cqi[m, band] = _highest(part, task.blocks[band])
        task.cqi[m, -1] = _highest(whole, task.blocks[-1])
