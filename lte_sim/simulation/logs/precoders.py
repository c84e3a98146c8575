"""Sets a sample of the precoders beside the best ones for the true channel."""

import itertools
import math

import numpy as np

from lte_sim.phy.messages.acknowledgement import Acknowledgements
from lte_sim.phy.messages.grant import Grant
from lte_sim.phy.standards.numerology import SUBCARRIERS_PER_BLOCK
from lte_sim.radio.fading.channel import Channel
from lte_sim.results.metrics import Totals
from lte_sim.scenario.timing import Timing
from lte_sim.support.arrays import Integers

_ENOUGH, _MOST_APART = 100, 7  # Samples in a run, and subframes between them.


class PrecoderMeter:
    """A `StepLog`. Each user's `sums` are of squared cosines, and of the RBGs that they are from.

    The best precoder of an RBG is the strongest eigenvector of H^H H there, in mid-subframe.
    """

    def __init__(self, channel: Channel, band: Integers, timing: Timing) -> None:
        self._channel, self._warmup = channel, timing.warmup
        steps, grid = (timing.duration - timing.warmup) // timing.step, channel.modes.numerology
        least = min(math.ceil(steps / _ENOUGH), _MOST_APART)
        period = timing.report_period // timing.step
        # A stride with no factor of the period meets reports of every age.
        apart = next(n for n in itertools.count(least) if math.gcd(n, period) == 1)
        self._stride = apart * timing.step
        self._starts, self._band = grid.group_edges[:-1], band[grid.group_edges[:-1]]
        self._rbg = np.arange(self._starts.size).repeat(np.diff(grid.group_edges))  # Of each block.
        shapes, self._profile = channel.modes.basis(
            (np.arange(grid.blocks) + 0.5) * SUBCARRIERS_PER_BLOCK
        )
        self._shapes = shapes[:, 0] + 1j * shapes[:, 1]
        self.sums: Totals = {name: np.zeros(channel.snr.size) for name in ("cosines", "precoders")}

    def add(self, grant: Grant, acks: Acknowledgements) -> None:
        symbol, channel = acks.sent_at, self._channel
        if symbol < self._warmup or symbol % self._stride:
            return
        (modes,) = channel.at(symbol + channel.step // 2)
        holder = grant.assignment.user[:, self._rbg]
        cell, block = np.nonzero(holder >= 0)
        user, firsts = holder[cell, block], np.flatnonzero(block == self._starts[self._rbg[block]])
        gains = np.einsum("krti,ki->krt", modes[user], self._shapes[self._profile[user], :, block])
        grams = np.add.reduceat(gains.conj().swapaxes(1, 2) @ gains, firsts)
        user, rbg = user[firsts], self._rbg[block[firsts]]
        rank, first_layer = grant.rank[user], grant.precoders[user, self._band[rbg], 0, :, 0]
        best = np.linalg.eigh(grams)[1][..., -1]
        cosines = rank * np.abs((best.conj() * first_layer).sum(axis=1)) ** 2
        np.add.at(self.sums["cosines"], user, cosines)
        np.add.at(self.sums["precoders"], user, 1)

    def flush(self) -> None:
        pass
