"""One subframe: retransmissions are placed first, and the scheduler shares out the rest."""

from collections import deque
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from lte_sim.allocation.request import Grant
from lte_sim.arrays import Floats, Integers, Records
from lte_sim.clock import ARRIVALS, later
from lte_sim.coding.grid import Sampling, data_elements
from lte_sim.compiled import bind, specialise
from lte_sim.csi.draws import Drawer
from lte_sim.csi.forecast import Samples
from lte_sim.link.base import Link, Parts
from lte_sim.link.efficiency import Efficiency
from lte_sim.link.olla import ACKNOWLEDGEMENT
from lte_sim.link.rate_control import Belief, RateControl
from lte_sim.link.transport_block import harq, rbg
from lte_sim.link.transport_block.mcs import choose_mcs
from lte_sim.link.transport_block.mcs_rule import make_rule, rate_curve
from lte_sim.link.transport_block.receiver import Receiver, Truth, count_blocks, receive
from lte_sim.randomness import Purpose, Streams
from lte_sim.scheduling.objectives import CurveBits, Goodput
from lte_sim.scheduling.scheduler import Yield
from lte_sim.standards.cqi import cqi_thresholds
from lte_sim.standards.numerology import SUBCARRIERS_PER_BLOCK, SYMBOLS_PER_SUBFRAME, Numerology
from lte_sim.traffic.queues import Pieces


class BlockLink(Link):
    step = SYMBOLS_PER_SUBFRAME
    needs_lte = has_networks = True
    columns = frozenset({"rates", "harq"})
    reads = frozenset({"rate_control", "mcs", "harq"})
    rate_index = "MCS"

    @staticmethod
    def resource_edges(grid: Numerology) -> Integers:
        return SUBCARRIERS_PER_BLOCK * rbg.rbg_edges(grid)

    def __init__(self, parts: Parts) -> None:
        super().__init__(parts)
        self._parts, options = parts, parts.options
        self._data = data_elements(options.control_symbols, parts.channel.transmit_antennas)
        self._block_edges = self.edges // SUBCARRIERS_PER_BLOCK
        self._set_up_rate_choice()
        self._set_up_harq()
        cap = options.max_error_rate if self._control.uses_error else None
        branches, thresholds = parts.channel.branches, cqi_thresholds(options.cqi_mapping)
        elements = float(self._data.sum() * self._block_edges[1])
        self.expected = Yield(Goodput(branches, thresholds, cap).surface, elements)
        curve = rate_curve(options, self._data, int(self._block_edges[-1]))
        self.objective = CurveBits(branches, curve)
        self._efficiency, queues = Efficiency(parts.users), parts.users.queues
        self.efficiency = self._efficiency.ratio
        self._count_expected_bits = bind(
            rbg.count_expected_bits,
            self.grant,
            self._control.belief,
            elements * self.width,
            self.objective.surface(),
            (queues.backlog, queues.in_flight),
            self._efficiency.expected,
        )

    def look_ahead(self, symbol: int) -> None:
        self.forecast.update(symbol)
        self._summarise()
        self._control.believe()

    def prepare(self, symbol: int) -> None:
        self._subframes.rotate(-1)
        self._packets.rotate(-1)
        earlier, now = self._subframes[0], self._subframes[-1]
        self._place(earlier, self._placement, now.blocks)
        packets = self._packets[-1]
        for user in [user for user in packets if not now.blocks["attempt"][user]]:
            # It has left the cell. Its bits go back to its queue, and follow it to the next one.
            self._parts.users.queues.restore(user, packets.pop(user), symbol)
        repeats = self._placement.repeats.tolist()
        self.held = [row if count else None for row, count in zip(self._held, repeats, strict=True)]
        self.choose_rates = partial(
            self._choose, self._rule, self._drawer(symbol // self.step), now.blocks
        )

    def transmit(self, symbol: int) -> None:
        parts, now = self._parts, self._subframes[-1]
        truth = Truth(
            parts.channel.at(symbol, self.step),
            parts.interference.meet(symbol, self.grant),
            next(self._draws),
        )
        self._receive(self._receiver, self.grant, truth, self._subframes[0], now)
        self._count(now.blocks, parts.users.delivered_bits, self.counters, self._news)
        self._count_expected_bits()
        self._efficiency.update()
        if parts.users.queues.any_finite:
            self._carry(now, symbol + self.step)
        if self._control.listens:
            delay = harq.ACK_SUBFRAMES * self.step
            later(parts.env, delay, ARRIVALS, self._control.loop.receive, self._news.copy())

    def restart(self, users: Integers) -> None:
        self._control.restart(users)

    def sent(self) -> Records:
        return self._subframes[-1].blocks

    def _carry(self, now: harq.Subframe, end: int) -> None:
        """Move bits from queues into new blocks, and out of blocks that are decoded or dropped."""
        queues, packets = self._parts.users.queues, self._packets[-1]
        users = np.flatnonzero(now.blocks["attempt"] * queues.finite)
        rows = now.blocks[["attempt", "payload", "failed", "pending"]][users].tolist()
        for user, (attempt, bits, failed, pending) in zip(users.tolist(), rows, strict=True):
            if attempt == 1:
                packets[user] = queues.withhold(user, bits)
            if not pending:
                queues.settle(user, packets.pop(user), end, decoded=not failed)

    def _subcarriers(self, spread_s: float) -> Integers:
        profiles = self._parts.channel.modes.profiles
        return rbg.sample_subcarriers(profiles, self._block_edges[-1], spread_s)

    def _set_up_rate_choice(self) -> None:
        parts = self._parts
        symbols = range(parts.options.control_symbols, self.step)
        if parts.csi.is_exact:
            places, times = self._subcarriers(rbg.RECEIVER_SPREAD_S), list(symbols)
        else:
            places = self._subcarriers(rbg.FORECAST_SPREAD_S)
            times = rbg.sample_times(symbols, parts.top_doppler_hz)
        self.samples = Samples(places, times)
        self.forecast = parts.csi.forecast(self.samples)
        by_rbg = Belief(*np.zeros((2, parts.users.count, self.width.size)))
        self._control = RateControl(
            parts, by_rbg, 1.0, cqi_thresholds(parts.options.cqi_mapping)[0]
        )
        self.cnr, self.error_ratio = self._control.belief
        self._rule = rule = make_rule(parts, self._control, self.forecast, times, self._data)
        self._summarise = bind(rbg.summarise_rbgs, rule.samples, rule.edges, by_rbg)
        self._drawer, blocks = Drawer(self.forecast), np.zeros(0, harq.BLOCK)
        self._choose = specialise(
            choose_mcs, rule, self._drawer(0), blocks, Grant.idle(0), np.zeros(0, bool)
        )

    def _set_up_harq(self) -> None:
        channel, users, options = self._parts.channel, self._parts.users, self._parts.options
        places, shape = self._subcarriers(rbg.RECEIVER_SPREAD_S), self.grant.user.shape
        per_block = places.size // int(self._block_edges[-1])
        self._receiver = receiver = Receiver(
            code=self._rule.code,
            sampling=Sampling.at(range(options.control_symbols, self.step), self._data),
            basis=channel.modes.basis(places),
            edges=per_block * self._block_edges,
            per_block=per_block,
            incremental=options.harq == "incremental",
            max_transmissions=options.max_transmissions,
        )
        # Each HARQ process has a subframe and the packets in its blocks. A spare is being filled.
        kept = options.max_transmissions, shape[0] * places.size * receiver.sampling.rows
        self._subframes = deque(
            harq.Subframe(Grant.idle(*shape), np.zeros(users.count, harq.BLOCK), np.zeros(kept))
            for _ in range(harq.ROUND_TRIP_SUBFRAMES + 1)
        )
        self._packets = deque(dict[int, Pieces]() for _ in range(harq.ROUND_TRIP_SUBFRAMES))
        held, repeats = np.zeros(shape, bool), np.zeros(shape[0], np.int64)
        self._placement = harq.Placement(
            users.cells, users.queues.present, self.cnr, self.width, self.grant, held, repeats
        )
        self._held, self._news = list(held), np.zeros(users.count, ACKNOWLEDGEMENT)
        self._draws, now = _decoding_draws(self._parts.streams), self._subframes[0]
        truth = Truth(channel.gains, np.zeros((0, 0)), np.zeros(0))
        self._place = specialise(harq.place_repeats, now, self._placement, now.blocks)
        self._receive = specialise(receive, receiver, self.grant, truth, now, now)
        self._count = specialise(
            count_blocks, now.blocks, users.delivered_bits, self.counters, self._news
        )


def _decoding_draws(streams: Sequence[Streams]) -> Iterator[Floats]:
    """One uniform number per user and subframe, used or not, so that all policies share them."""
    generators = [own.generator(Purpose.DECODING) for own in streams]
    while True:
        yield from np.column_stack([generator.random(512) for generator in generators])
