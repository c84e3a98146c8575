"""Sets a sample of the precoders beside the best ones for the true channel."""

import itertools
import math

import numpy as np

from lte_sim.arrays import Integers
from lte_sim.channel.base import Channel
from lte_sim.grant import Grant
from lte_sim.modes.synthesis import responses
from lte_sim.results.metrics import Totals
from lte_sim.scenario.timing import Timing
from lte_sim.standards.numerology import SUBCARRIERS_PER_BLOCK

_ENOUGH, _MOST_APART = 100, 7  # Samples in a run, and subframes between them.


class PrecoderMeter:
    """A `StepLog`. Each user's `sums` are of squared cosines, and of the RBGs that they are from.

    The best precoder of an RBG is the strongest eigenvector of H^H H there, in mid-subframe.
    """

    def __init__(self, channel: Channel, grant: Grant, band: Integers, timing: Timing) -> None:
        self._channel, self._grant, self._warmup = channel, grant, timing.warmup
        steps, grid = (timing.duration - timing.warmup) // timing.step, channel.modes.numerology
        least = min(math.ceil(steps / _ENOUGH), _MOST_APART)
        period = timing.report_period // timing.step
        # A stride with no factor of the period meets reports of every age.
        apart = next(n for n in itertools.count(least) if math.gcd(n, period) == 1)
        self._stride = apart * timing.step
        self._starts, self._blocks = grid.group_edges[:-1], np.arange(grid.blocks)
        self._band = band[self._starts]
        self._basis = channel.modes.basis((self._blocks + 0.5) * SUBCARRIERS_PER_BLOCK)
        self.sums: Totals = {name: np.zeros(channel.snr.size) for name in ("cosines", "precoders")}

    def add(self, symbol: int) -> None:
        grant, channel = self._grant, self._channel
        if symbol < self._warmup or symbol % self._stride:
            return
        (gains,) = responses(channel.at(symbol + channel.step // 2), self._basis, self._blocks)
        grams = np.add.reduceat(np.einsum("mrtk,mruk->mktu", gains.conj(), gains), self._starts, 1)
        cell, rbg = np.nonzero(grant.assignment.user >= 0)
        user = grant.assignment.user[cell, rbg]
        rank, first_layer = grant.rank[user], grant.precoders[user, self._band[rbg], 0, :, 0]
        best = np.linalg.eigh(grams[user, rbg])[1][..., -1]
        cosines = rank * np.abs((best.conj() * first_layer).sum(axis=1)) ** 2
        np.add.at(self.sums["cosines"], user, cosines)
        np.add.at(self.sums["precoders"], user, 1)

    def flush(self) -> None:
        pass
