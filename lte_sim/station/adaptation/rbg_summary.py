"""What allocators see of each resource-block group (RBG), and what they take it to be worth."""

from typing import NamedTuple

import numpy as np

from lte_sim.allocation.dual_search import TINY
from lte_sim.allocation.expected_bits import expected_bits
from lte_sim.phy.messages.grant import Grant
from lte_sim.station.adaptation.ack_handler import AckHandler
from lte_sim.station.adaptation.base import SinrForecast
from lte_sim.station.adaptation.layers import Layers
from lte_sim.support.arrays import Floats, Integers, read_only
from lte_sim.support.compiled import bind, kernel
from lte_sim.support.lanes import LANES, load, spread, store
from lte_sim.support.vectormath import expm1, log


class RbgSummary:
    """`update` brings `rbg_csi` to the slot from a symbol. RBG g begins at the sample edges[g]."""

    def __init__(
        self, layers: Layers, ack_handler: AckHandler, edges: Integers, slot_symbols: int
    ) -> None:
        self.layers, self._slot_symbols = layers, slot_symbols
        by_rbg = np.zeros((2, layers.preferred.size, edges.size - 1))
        scratch = np.empty((5, edges[-1]))
        self._summarise = bind(_summarise, layers.sinr, edges, scratch, SinrForecast(*by_rbg))
        self.rbg_csi, self._correct = ack_handler.corrected(SinrForecast(*read_only(by_rbg)))

    def update(self, symbol: int) -> None:
        if self.layers.update(symbol, symbol // self._slot_symbols):
            self._summarise()
        self._correct()


@kernel(allocates=False)
def _summarise(samples: SinrForecast, edges: Integers, scratch: Floats, rbgs: SinrForecast) -> None:
    """Reduce a forecast's samples, (users, codewords * times * frequencies), to (users, RBGs).

    An RBG becomes the flat channel with the same mean of log(1 + SNR) and the same uncertainty.
    """
    (cnr, error_ratio), count = samples, edges[-1]
    logs, means, errors = scratch[0], scratch[1], scratch[2]  # By frequency.
    mean_log, uncertainty = scratch[3], scratch[4]  # By RBG.
    for m in range(cnr.shape[0]):
        for f in range(0, count, LANES):
            product, total_mean, total_error = spread(1.0), spread(0.0), spread(0.0)
            for first in range(f, cnr.shape[1], count):
                errors_here = load(error_ratio[m], first)
                mean = load(cnr[m], first) + errors_here
                product *= 1.0 + mean
                total_mean, total_error = total_mean + mean, total_error + errors_here
            store(logs, f, product)
            store(means, f, total_mean)
            store(errors, f, total_error)
        for f in range(count):
            logs[f] = log(logs[f])
        for g in range(edges.size - 1):
            total_log, total, error = 0.0, TINY, 0.0
            for f in range(edges[g], edges[g + 1]):
                total_log, total, error = total_log + logs[f], total + means[f], error + errors[f]
            taken = (edges[g + 1] - edges[g]) * (cnr.shape[1] // count)
            mean_log[g], uncertainty[g] = total_log / taken, min(error / total, 1.0)
        for g in range(edges.size - 1):
            # In single precision, equal RBGs tie exactly, however a processor has rounded.
            flat = expm1(mean_log[g])
            rbgs.error_ratio[m, g] = np.float32(flat * uncertainty[g])
            rbgs.cnr[m, g] = np.float32(flat * (1.0 - uncertainty[g]))


class RbgBits(NamedTuple):
    """What allocators take each user's RBGs to be worth."""

    rbg_csi: SinrForecast
    rank: Integers  # The one that is advised.
    elements: Floats  # The resource elements that carry data in each RBG.
    surface: Floats  # The objective's bits per element, for `expected_bits`.


@kernel(allocates=False)
def count_bits(
    grant: Grant, rbg_bits: RbgBits, backlog: Floats, sent: Floats, expected: Floats
) -> None:
    """Each user's bits in the grant, and those that allocators counted on, up to its data."""
    (user, power), (cnr, error_ratio) = grant.assignment, rbg_bits.rbg_csi
    for m in range(sent.size):
        sent[m] = expected[m] = 0.0
    for cell in range(len(user)):
        for g, m in enumerate(user[cell]):
            if m >= 0:
                each = expected_bits(power[cell, g], cnr[m, g], error_ratio[m, g], rbg_bits.surface)
                expected[m] += rbg_bits.rank[m] * rbg_bits.elements[g] * each
    for m in range(sent.size):
        repeated = 0.0
        for block in grant.blocks[:, m]:
            sent[m] += block.payload * (block.attempt > 0)
            repeated += block.payload * (block.attempt > 1)
        expected[m] = min(expected[m], backlog[m] + repeated)


@kernel(allocates=False)
def band_bits(rbg_bits: RbgBits, m: int) -> float:
    """What allocators count on from the whole band at equal power, for user m."""
    (cnr, error_ratio), bits = rbg_bits.rbg_csi, 0.0
    for g, elements in enumerate(rbg_bits.elements):
        bits += elements * expected_bits(1.0, cnr[m, g], error_ratio[m, g], rbg_bits.surface)
    return rbg_bits.rank[m] * bits
