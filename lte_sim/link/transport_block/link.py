"""One subframe: retransmissions are placed first, and the scheduler shares out the rest."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from lte_sim.arrays import Floats, Integers
from lte_sim.clock import ARRIVALS, later
from lte_sim.compiled import bind, specialise
from lte_sim.link.base import Link, Parts
from lte_sim.link.rate_control import ACKNOWLEDGEMENT, Belief, RateControl
from lte_sim.link.transport_block import harq, rbg
from lte_sim.link.transport_block.coding import block_formats
from lte_sim.link.transport_block.mcs import McsChoice
from lte_sim.randomness import Purpose, Streams
from lte_sim.scheduling.allocators import Objective
from lte_sim.scheduling.scheduler import Yield
from lte_sim.standards.cqi import cqi_thresholds
from lte_sim.standards.numerology import SUBCARRIERS_PER_BLOCK, SYMBOLS_PER_SUBFRAME, Numerology
from lte_sim.traffic.queues import Packets

_DATA_ELEMENTS_PER_BLOCK = 120  # Of 168, about what the block sizes allow after control and pilots.


class BlockLink(Link):
    step = SYMBOLS_PER_SUBFRAME
    needs_lte = True
    columns = frozenset({"rates", "harq"})
    reads = frozenset({"method", "rate_control"})
    rate_index = "MCS"

    @staticmethod
    def resource_edges(grid: Numerology) -> Integers:
        return SUBCARRIERS_PER_BLOCK * np.cumsum([0, *grid.group_blocks])

    def __init__(self, parts: Parts) -> None:
        super().__init__(parts)
        channel, users, options, self._parts = parts.channel, parts.users, parts.options, parts
        block_edges = self.edges // SUBCARRIERS_PER_BLOCK
        least = 4 if parts.csi.is_exact else 1  # No error hides the sampling's own.
        places = rbg.sample_subcarriers(channel.modes.profiles, block_edges[-1], least)
        times = (
            range(self.step) if parts.csi.is_exact else rbg.sample_times(channel.doppler_hz.max())
        )
        self.forecast = forecast = parts.csi.forecast(places, times)
        sample_edges = places.size // block_edges[-1] * block_edges
        by_rbg = Belief(*np.zeros((2, users.count, self.width.size)))
        samples = Belief(forecast.cnr, forecast.error_ratio)
        self._summarise = bind(rbg.summarise_rbgs, samples, sample_edges, by_rbg)
        self._control = RateControl(options, users, by_rbg, 1.0)
        self.cnr, self.error_ratio = self._control.belief
        self.choose_rates = self._choice = McsChoice(parts, forecast, self._control, sample_edges)

        cap = options.max_error_rate if self._control.uses_error else None
        goodput = Objective(
            cqi_thresholds(options.cqi_mapping), cap, options.method, channel.branches
        )
        self.expected = Yield(goodput.surface, float(_DATA_ELEMENTS_PER_BLOCK * block_edges[1]))
        # A block has one rate for all its RBGs, so goodput does not split by RBG.
        self.objective = replace(goodput, thresholds=None)

        # Each HARQ process has a subframe and the packets in its blocks. A spare is being filled.
        count = harq.ROUND_TRIP_SUBFRAMES + 1
        self._subframes = deque(harq.Subframe.empty(users.count, self.edges) for _ in range(count))
        self._packets: deque[dict[int, Packets]] = deque({} for _ in range(count - 1))
        self._draws, now = _decoding_draws(parts.streams), self._subframes[0]
        self._receiver = receiver = harq.Receiver(
            channel.basis, self.edges, block_formats(), users.delivered_bits, self.counters
        )
        self._place = specialise(
            rbg.place_repeats, now, users.queues.present, self.cnr, self.width, now
        )
        self._receive = specialise(
            harq.receive, receiver, now, now.snr, channel.gains, channel.snr, channel.snr
        )

    def prepare(self, symbol: int) -> None:
        self.forecast.update(symbol)
        self._summarise()
        self._control.believe()
        self._subframes.rotate(-1)
        self._packets.rotate(-1)
        earlier, now, packets = self._subframes[0], self._subframes[-1], self._packets[-1]
        queues = self._parts.users.queues
        for user in [user for user in packets if not queues.present[user]]:
            queues.unload(user, earlier.blocks["payload"][user], packets.pop(user), symbol, "left")
        repeats = self._place(earlier, queues.present, self.cnr, self.width, now)
        self.grant.user[0], self.grant.power[0] = now.grant
        self.held[0] = now.grant.user >= 0 if repeats or earlier.blocks["failed"].any() else None
        self._choice.begin(now.blocks, symbol // self.step)

    def transmit(self, symbol: int) -> None:
        earlier, now, channel = self._subframes[0], self._subframes[-1], self._parts.channel
        now.grant.user[:], now.grant.power[:] = self.grant.user[0], self.grant.power[0]
        draws = next(self._draws)
        self._receive(self._receiver, now, earlier.snr, channel.gains, channel.snr, draws)
        if self._parts.users.queues.any_finite:
            self._carry(now, symbol + self.step)
        if self._control.listens:
            news = np.zeros(now.blocks.size, ACKNOWLEDGEMENT)
            news["transmissions"] = now.blocks["attempt"] == 1
            news["errors"] = news["transmissions"] * now.blocks["failed"]
            later(
                self._parts.env, harq.ACK_SUBFRAMES * self.step, ARRIVALS, self._control.hear, news
            )

    def _carry(self, now: harq.Subframe, end: int) -> None:
        """Move bits from queues into new blocks, and out of blocks that are decoded or dropped."""
        queues, packets = self._parts.users.queues, self._packets[-1]
        rows = now.blocks[["attempt", "payload", "failed"]].tolist()
        for user, (attempt, bits, failed) in enumerate(rows):
            if attempt == 1:
                packets[user] = queues.load(user, bits)
            if attempt and (not failed or attempt == harq.MAX_TRANSMISSIONS):
                queues.unload(user, bits, packets.pop(user), end, "undecoded" if failed else None)


def _decoding_draws(streams: Sequence[Streams]) -> Iterator[Floats]:
    """One uniform number per user and subframe, used or not, so that all policies share them."""
    generators = [own.generator(Purpose.DECODING) for own in streams]
    while True:
        yield from np.column_stack([generator.random(512) for generator in generators])
