"""One slot: retransmissions are placed first, and the schedulers share out the rest."""

from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np

from lte_sim.phy.coding.frame import MOST_KINDS
from lte_sim.phy.coding.grid import Sampling
from lte_sim.phy.messages.grant import ACKNOWLEDGEMENT, Acknowledgements
from lte_sim.phy.sampling import RECEIVER_SPREAD_S, sample_subcarriers
from lte_sim.radio.handset.decoding import Receiver, Truth, count_blocks, receive
from lte_sim.radio.links.base import Link, Parts
from lte_sim.station.adaptation.transport_blocks import BlockAdaptation
from lte_sim.station.harq import Harq, Placement
from lte_sim.support.arrays import Floats, Records, read_only
from lte_sim.support.clock import Clock
from lte_sim.support.compiled import bind
from lte_sim.support.randomness import Purpose, Streams


class BlockLink(Link):
    adaptation: BlockAdaptation
    description = "transport blocks, scheduled in every slot"
    has_slots = needs_blocks = has_networks = has_layers = True
    columns = frozenset({"rates", "harq"})
    reads = frozenset({"rate_control", "harq"})
    rate_index = "MCS"

    def __init__(self, parts: Parts) -> None:
        super().__init__(parts, BlockAdaptation(parts.knowledge))
        self._parts, self._frame, users = parts, parts.knowledge.frame, parts.knowledge.users
        self.grant = grant = self.adaptation.grant
        receiver = _receiver(parts)
        self._harq = self._make_harq(receiver)
        self._unheard: deque[tuple[int, int, Records]] = deque()  # When sent, and when heard.
        self._draws = _decoding_draws(parts.streams, len(grant.blocks))
        # With read-only arrays, as a forecast has, both use one compilation of the layers' SINR.
        sent = grant._replace(precoders=read_only(grant.precoders))
        self._receive = bind(receive, receiver, parts.knowledge.transmission.combiner, sent)
        self._count = bind(count_blocks, users.delivered_bits, self.counters, grant)

    def begin_step(self, symbol: int) -> None:
        self._harq.begin(symbol, self._frame.is_uplink(symbol))

    def transmit(self, symbol: int, clock: Clock) -> None:
        channel, interference, frame = self._parts.channel, self._parts.interference, self._frame
        adaptation, harq = self.adaptation, self._harq
        adaptation.close()
        if frame.is_uplink(symbol):
            interference.wait()
        else:
            gains = channel.at(symbol, channel.step)
            interference.update(symbol, adaptation.grant)
            snr, covariance, _ = interference.received(adaptation.grant)
            truth = Truth(
                gains, snr, read_only(covariance), next(self._draws), frame.kind_at(symbol)
            )
            self._receive(truth, harq.soft, harq.kept)
        self._count(acks := np.empty(adaptation.grant.blocks.shape, ACKNOWLEDGEMENT))
        heard_at = frame.acknowledged_at(symbol)
        harq.end(symbol + channel.step, heard_at, frame.repeat_due(symbol))
        self._unheard.append((symbol, heard_at, acks))

    def acknowledge(self, symbol: int) -> None:
        while self._unheard and self._unheard[0][1] <= symbol:
            sent_at, _, acks = self._unheard.popleft()
            age = (symbol - sent_at) // self._parts.channel.step - 1
            self.adaptation.trust.hear(Acknowledgements(acks, age))

    def _make_harq(self, receiver: Receiver) -> Harq:
        users, adaptation = self._parts.knowledge.users, self.adaptation
        placement = Placement(
            serving=users.cells.serving,
            attached=users.queues.present if users.cells.attached is None else users.cells.attached,
            present=users.queues.present,
            cnr=adaptation.shown.cnr,
            width=adaptation.width,
            samples_per_block=receiver.per_block * receiver.samplings[0].rows,
            grant=adaptation.grant,
            held=self._held,
            process_free_at=users.process_free_at,
        )
        layers = self._parts.knowledge.transmission.ranks[-1]
        blocks = layers * users.cells.total * self._frame.grid.blocks
        soft_shape = adaptation.tables[0].transmissions, blocks * placement.samples_per_block
        return Harq(placement, users.queues.finite, self._parts.rlc, soft_shape)


def _receiver(parts: Parts) -> Receiver:
    frame, options, modes = parts.knowledge.frame, parts.knowledge.options, parts.channel.modes
    transmission = parts.knowledge.transmission
    places = sample_subcarriers(modes.profiles, frame.grid, RECEIVER_SPREAD_S, transmission)
    per_block = places.size // frame.grid.blocks
    # Every frame then gives tuples of one length, and so shares one compilation of the receiver.
    kinds = frame.kinds + (frame,) * (MOST_KINDS - len(frame.kinds))
    return Receiver(
        codes=tuple(kind.code for kind in kinds),
        samplings=tuple(Sampling.at(frame.data_symbols, kind.data) for kind in kinds),
        basis=modes.basis(places),
        edges=per_block * frame.grid.group_edges,
        per_block=per_block,
        incremental=options.harq == "incremental",
    )


def _decoding_draws(streams: Sequence[Streams], codewords: int) -> Iterator[Floats]:
    """A uniform number for each codeword and user, used or not, so that all policies share them."""
    sources = [[own.generator(Purpose.DECODING, c) for own in streams] for c in range(codewords)]
    while True:
        draws = np.array([[source.random(512) for source in row] for row in sources])
        yield from draws.transpose(2, 0, 1).copy()
