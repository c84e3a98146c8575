"""Sets a sample of the precoders beside the best ones for the true channel."""

import itertools
import math

import numpy as np

from lte_sim.channel.base import Channel
from lte_sim.link.base import Link
from lte_sim.modes.synthesis import responses
from lte_sim.results.metrics import Totals
from lte_sim.scenario.timing import Timing
from lte_sim.standards.numerology import SUBCARRIERS_PER_BLOCK

_ENOUGH, _MOST_APART = 100, 7  # Samples in a run, and subframes between them.


class PrecoderMeter:
    """A `StepLog`. Each user's `sums` are of squared cosines, and of the RBGs that they are from.

    The best precoder of an RBG is the strongest eigenvector of H^H H there, in mid-subframe.
    """

    def __init__(self, channel: Channel, link: Link, timing: Timing, period_ms: int) -> None:
        self._channel, self._link, self._warmup = channel, link, timing.warmup
        steps = (timing.duration - timing.warmup) // timing.step
        least = min(math.ceil(steps / _ENOUGH), _MOST_APART)
        # It meets reports of every age.
        apart = next(n for n in itertools.count(least) if math.gcd(n, period_ms) == 1)
        self._stride, self._starts = apart * timing.step, link.edges[:-1] // SUBCARRIERS_PER_BLOCK
        self._blocks = np.arange(link.edges[-1] // SUBCARRIERS_PER_BLOCK)
        self._basis = channel.modes.basis((self._blocks + 0.5) * SUBCARRIERS_PER_BLOCK)
        self.sums: Totals = {name: np.zeros(channel.snr.size) for name in ("cosines", "precoders")}

    def add(self, symbol: int) -> None:
        link, channel, precoding = self._link, self._channel, self._link.forecast.precoding
        if symbol < self._warmup or symbol % self._stride or not precoding:
            return
        (gains,) = responses(channel.at(symbol + channel.step // 2), self._basis, self._blocks)
        grams = np.add.reduceat(np.einsum("mrtk,mruk->mktu", gains.conj(), gains), self._starts, 1)
        cell, rbg = np.nonzero(link.grant.user >= 0)
        user, sent = link.grant.user[cell, rbg], link.sent()
        assert sent is not None
        rank, band = sent["rank"][0, user], precoding.band[self._starts[rbg]]
        first_layer = precoding.matrices[user, rank - 1, band, 0, :, 0]
        best = np.linalg.eigh(grams[user, rbg])[1][..., -1]
        cosines = rank * np.abs((best.conj() * first_layer).sum(axis=1)) ** 2
        np.add.at(self.sums["cosines"], user, cosines)
        np.add.at(self.sums["precoders"], user, 1)

    def flush(self) -> None:
        pass
