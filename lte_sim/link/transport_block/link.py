"""One subframe: retransmissions are placed first, and the scheduler shares out the rest."""

import itertools
from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np

from lte_sim.allocation.rate_curve import RateCurve
from lte_sim.allocation.request import Grant
from lte_sim.arrays import Flags, Floats, Integers, Records, read_only
from lte_sim.channel.interference.base import Sent
from lte_sim.clock import ARRIVALS, Clock
from lte_sim.coding.grid import Sampling, data_elements
from lte_sim.compiled import bind
from lte_sim.csi.draws import unit_normals
from lte_sim.csi.forecast import Samples
from lte_sim.csi.precoded import PrecodedForecast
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
from lte_sim.vectormath import multiply

_Packets = dict[tuple[int, int], Pieces]  # By codeword and user.


class BlockLink(Link):
    description = "LTE transport blocks, scheduled every millisecond"
    step = SYMBOLS_PER_SUBFRAME
    needs_lte = has_networks = has_layers = True
    columns = frozenset({"rates", "harq"})
    reads = frozenset({"rate_control", "mcs", "harq"})
    rate_index = "MCS"

    @staticmethod
    def resource_edges(grid: Numerology) -> Integers:
        return SUBCARRIERS_PER_BLOCK * rbg.rbg_edges(grid)

    def __init__(self, parts: Parts) -> None:
        super().__init__(parts)
        self._parts, options = parts, parts.options
        self._summarised: int | None = None  # The forecast's revision, when it was last read.
        antennas, transmission = parts.channel.antennas, parts.transmission
        own_pilots = bool(transmission and transmission.mode.has_own_pilots)
        self._data = data_elements(options.control_symbols, antennas.transmit, own_pilots)
        self._block_edges = self.edges // SUBCARRIERS_PER_BLOCK
        curve = rate_curve(options, self._data, int(self._block_edges[-1]))
        branches = transmission.branches if transmission else antennas.pairs
        self.objective = CurveBits(branches, curve)
        self._set_up_rate_choice(curve)
        self._set_up_harq()
        cap = options.max_error_rate if self._control.uses_error else None
        goodput = Goodput(branches, cqi_thresholds(options.cqi_mapping), cap)
        elements = float(self._data.sum() * self._block_edges[1])
        self.expected = Yield(goodput.surface, elements)
        self._efficiency, queues = Efficiency(parts.users), parts.users.queues
        worth = self._efficiency.ratio.copy()
        self.efficiency = read_only(worth)
        self._update_worth = bind(multiply, worth, self._efficiency.ratio, self._rank)
        self._count_expected_bits = bind(
            rbg.count_expected_bits,
            self.grant,
            self._control.belief,
            self._rank,
            elements * self.width,
            self.objective.surface(),
            (queues.backlog, queues.in_flight),
            self._efficiency.expected,
        )

    def look_ahead(self, symbol: int) -> None:
        self.forecast.update(symbol)
        if self.forecast.revision is None or self.forecast.revision != self._summarised:
            self._summarised = self.forecast.revision
            self._summarise()
        self._control.believe()
        self._update_worth()

    def begin_step(self, symbol: int) -> None:
        self._subframes.rotate(-1)
        self._packets.rotate(-1)
        earlier, now = self._subframes[0], self._subframes[-1]
        self._place(earlier, now.blocks)
        packets = self._packets[-1]
        for codeword, user in [key for key in packets if not now.blocks["attempt"][key]]:
            # It has left the cell. Its bits go back to its queue, and follow it to the next one.
            self._parts.users.queues.restore(user, packets.pop((codeword, user)), symbol)
        self._belief, self._normals = self.forecast.gaussian(), next(self._normals_in_turn)
        if self.forecast.codewords == 2:  # A lone repeat leaves room for a new codeword.
            for user, power in zip(*self.grant, strict=True):
                self.choose_rates(Grant(user, power), self._declined)

    def choose_rates(self, grant: Grant, declined: Flags) -> bool:
        blocks = self._subframes[-1].blocks
        return self._choose(self._belief, self._normals, blocks, grant, declined)

    def transmit(self, symbol: int, clock: Clock) -> None:
        parts, earlier, now = self._parts, self._subframes[0], self._subframes[-1]
        interference, gains = parts.interference, parts.channel.at(symbol, self.step)
        self._open(now)
        interference.meet(symbol, self._sent)
        truth = Truth(gains, interference.snr, interference.covariance, next(self._draws))
        self._receive(truth, earlier, now)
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
        sent = np.nonzero(now.blocks["attempt"] * queues.finite)
        rows = now.blocks[["attempt", "payload", "failed", "pending"]][sent].tolist()
        for codeword, user, row in zip(*np.array(sent).tolist(), rows, strict=True):
            attempt, bits, failed, pending = row
            if attempt == 1:
                packets[codeword, user] = queues.withhold(user, bits)
            if not pending:
                queues.settle(user, packets.pop((codeword, user)), end, decoded=not failed)

    def _subcarriers(self, spread_s: float) -> Integers:
        profiles, blocks = self._parts.channel.modes.profiles, self._block_edges[-1]
        return rbg.sample_subcarriers(profiles, blocks, spread_s, self._parts.transmission)

    def _set_up_rate_choice(self, curve: RateCurve) -> None:
        parts = self._parts
        symbols = range(parts.options.control_symbols, self.step)
        if parts.csi.is_exact:
            places, times = self._subcarriers(rbg.RECEIVER_SPREAD_S), list(symbols)
        else:
            places = self._subcarriers(rbg.FORECAST_SPREAD_S)
            times = rbg.sample_times(symbols, parts.top_doppler_hz)
        self.samples = Samples(places, times)
        by_rbg = np.zeros((2, parts.users.count, self.width.size))
        least_snr = cqi_thresholds(parts.options.cqi_mapping)[0]
        self._control = RateControl(parts, Belief(*read_only(by_rbg)), 1.0, least_snr)
        self.cnr, self.error_ratio = self._control.belief
        self.forecast, own_precoding = parts.csi.forecast(self.samples), None
        if parts.transmission and not parts.has_cqi:
            gain = self._control.loop.gain
            self.forecast = PrecodedForecast(self.forecast, parts.transmission, curve, gain)
            own_precoding = self.forecast.precoding
        self._rank = self.forecast.rank
        self._rule = rule = make_rule(parts, self._control, self.forecast, times, self._data)
        self._summarise = bind(rbg.summarise_rbgs, rule.samples, rule.edges, Belief(*by_rbg))
        self._normals_in_turn = itertools.cycle(unit_normals(self.forecast))
        self._choose = bind(choose_mcs, rule, own_precoding)
        self._declined = np.zeros(parts.users.count, bool)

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
        blocks = self.forecast.codewords, users.count
        samples = blocks[0] * shape[0] * places.size * receiver.sampling.rows
        kept = options.max_transmissions, samples
        self._subframes = deque(
            harq.Subframe(Grant.idle(*shape), np.zeros(blocks, harq.BLOCK), np.zeros(kept))
            for _ in range(harq.ROUND_TRIP_SUBFRAMES + 1)
        )
        self._packets = deque(_Packets() for _ in range(harq.ROUND_TRIP_SUBFRAMES))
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
        self._draws = _decoding_draws(self._parts.streams, self.forecast.codewords)
        self._place = bind(harq.place_repeats, placement)
        sent_rank, precoding = np.ones(users.count, np.int64), self.forecast.precoding
        self._sent = Sent(self.grant, read_only(sent_rank), precoding)
        self._open = bind(harq.open_blocks, self.grant, sent_rank)
        self._receive = bind(receive, receiver, precoding)
        self._count = bind(count_blocks, users.delivered_bits, self.counters, self._acks)


def _decoding_draws(streams: Sequence[Streams], codewords: int) -> Iterator[Floats]:
    """A uniform number for each codeword and user, used or not, so that all policies share them."""
    sources = [[own.generator(Purpose.DECODING, c) for own in streams] for c in range(codewords)]
    while True:
        draws = np.array([[source.random(512) for source in row] for row in sources])
        yield from draws.transpose(2, 0, 1).copy()
