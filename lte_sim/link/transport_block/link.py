"""One subframe: retransmissions are placed first, and the scheduler shares out the rest."""

from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np

from lte_sim.allocation.request import Grant
from lte_sim.arrays import Flags, Floats, Integers, Records, read_only
from lte_sim.clock import ARRIVALS, Clock
from lte_sim.coding.grid import Sampling, data_elements
from lte_sim.compiled import bind
from lte_sim.csi.draws import unit_normals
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
from lte_sim.scheduling.offers import Yield
from lte_sim.standards.cqi import cqi_thresholds
from lte_sim.standards.numerology import SUBCARRIERS_PER_BLOCK, SYMBOLS_PER_SUBFRAME, Numerology
from lte_sim.traffic.queues import Pieces


class BlockLink(Link):
    description = "LTE transport blocks, scheduled every millisecond"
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
        self._data = data_elements(options.control_symbols, parts.channel.antennas.transmit)
        self._block_edges = self.edges // SUBCARRIERS_PER_BLOCK
        self._set_up_rate_choice()
        self._set_up_harq()
        cap = options.max_error_rate if self._control.uses_error else None
        branches, thresholds = parts.channel.antennas.pairs, cqi_thresholds(options.cqi_mapping)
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

    def begin_step(self, symbol: int) -> None:
        self._subframes.rotate(-1)
        self._packets.rotate(-1)
        earlier, now = self._subframes[0], self._subframes[-1]
        self._place(earlier, now.blocks)
        packets = self._packets[-1]
        for user in [user for user in packets if not now.blocks["attempt"][user]]:
            # It has left the cell. Its bits go back to its queue, and follow it to the next one.
            self._parts.users.queues.restore(user, packets.pop(user), symbol)
        self._belief, self._normals = self.forecast.gaussian(), next(self._normals_in_turn)

    def choose_rates(self, grant: Grant, declined: Flags) -> bool:
        blocks = self._subframes[-1].blocks
        return self._choose(self._belief, self._normals, blocks, grant, declined)

    def transmit(self, symbol: int, clock: Clock) -> None:
        parts, earlier, now = self._parts, self._subframes[0], self._subframes[-1]
        parts.interference.meet(symbol, self.grant)
        gains = parts.channel.at(symbol, self.step)
        self._receive(Truth(gains, parts.interference.snr, next(self._draws)), earlier, now)
        self._count(now.blocks)
        self._count_expected_bits()
        self._efficiency.update()
        if parts.users.queues.any_finite:
            self._carry(now, symbol + self.step)
        if self._control.listens:
            heard_at = symbol + harq.ACK_SUBFRAMES * self.step
            clock.deliver(heard_at, ARRIVALS, self._control.loop.receive, self._acks.copy())

    def restart(self, users: Integers) -> None:
        self._control.loop.restart(users)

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
        by_rbg = np.zeros((2, parts.users.count, self.width.size))
        least_snr = cqi_thresholds(parts.options.cqi_mapping)[0]
        self._control = RateControl(parts, Belief(*read_only(by_rbg)), 1.0, least_snr)
        self.cnr, self.error_ratio = self._control.belief
        self._rule = rule = make_rule(parts, self._control, self.forecast, times, self._data)
        self._summarise = bind(rbg.summarise_rbgs, rule.samples, rule.edges, Belief(*by_rbg))
        self._normals_in_turn, self._choose = unit_normals(self.forecast), bind(choose_mcs, rule)

    def _set_up_harq(self) -> None:
        channel, users, options = self._parts.channel, self._parts.users, self._parts.options
        places, shape = self._subcarriers(rbg.RECEIVER_SPREAD_S), self.grant.user.shape
        per_block = places.size // int(self._block_edges[-1])
        receiver = Receiver(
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
        _, serving, attached = users.cells
        placement = harq.Placement(
            serving=serving,
            attached=users.queues.present if attached is None else attached,
            present=users.queues.present,
            cnr=self.cnr,
            width=self.width,
            grant=self.grant,
            held=self._held,
        )
        self._acks = np.zeros(users.count, ACKNOWLEDGEMENT)
        self._draws = _decoding_draws(self._parts.streams)
        self._place = bind(harq.place_repeats, placement)
        self._receive = bind(receive, receiver, self.grant)
        self._count = bind(count_blocks, users.delivered_bits, self.counters, self._acks)


def _decoding_draws(streams: Sequence[Streams]) -> Iterator[Floats]:
    """One uniform number per user and subframe, used or not, so that all policies share them."""
    generators = [own.generator(Purpose.DECODING) for own in streams]
    while True:
        yield from np.column_stack([generator.random(512) for generator in generators])
