"""The link of LTE and NR: each handset decodes its blocks, and answers with an ACK or a NACK."""

from collections.abc import Iterator, Sequence

import numpy as np

from lte_sim.phy.coding.frame import MOST_KINDS
from lte_sim.phy.coding.grid import Sampling
from lte_sim.phy.messages.acknowledgement import ACKNOWLEDGEMENT, Acknowledgements
from lte_sim.phy.messages.grant import Grant
from lte_sim.phy.sampling import RECEIVER_SPREAD_S, sample_subcarriers
from lte_sim.radio.handset.decoding import DECODING, Decoder, SlotChannel, decode_slot
from lte_sim.radio.handset.soft_buffers import SoftBuffers
from lte_sim.radio.links.base import Radio, RadioParts
from lte_sim.radio.links.breakdown import (
    Breakdown,
    LargestBlocks,
    Sums,
    blocks_breakdown,
    count_sizes,
)
from lte_sim.support.arrays import Floats, Records
from lte_sim.support.compiled import bind, kernel
from lte_sim.support.randomness import Purpose, Streams


class BlockRadio(Radio):
    """`decodings` has the result of each of the last grant's blocks, as (codewords, users)."""

    def __init__(self, parts: RadioParts) -> None:
        super().__init__(parts)
        frame, users, layers = parts.frame, len(parts.streams), parts.transmission.ranks[-1]
        codewords = min(layers, frame.codewords)
        self._channel, self._interference, self._frame = parts.channel, parts.interference, frame
        decoder = _decoder(parts)
        slot_samples_per_rb = decoder.samples_per_rb * decoder.samplings[0].rows
        self._soft_buffers = SoftBuffers(
            shape=(users, frame.harq_processes, codewords),
            transmissions=parts.max_transmissions,
            slot_samples=parts.cells * layers * frame.grid.blocks * slot_samples_per_rb,
        )
        self._draws = _decoding_draws(parts.streams, codewords)
        self.decodings = np.zeros((codewords, users), DECODING)
        self._decode = bind(decode_slot, decoder, parts.transmission.combiner)
        self._largest, self._cells = LargestBlocks.of(frame, layers), parts.cells
        self._acknowledge = bind(_acknowledge, self._largest, self.counters, self.total_bits)

    def transmit(self, symbol: int, grant: Grant) -> Acknowledgements:
        kind = self._frame.kind_at(symbol)
        if self._frame.is_uplink(symbol):
            self._interference.wait()
        else:
            channel = self._channel_of(symbol, kind, grant)
            self._decode(grant, channel, self._soft_buffers.with_space(), self.decodings)
        acks = Acknowledgements(
            records=np.empty(self.decodings.shape, ACKNOWLEDGEMENT),
            decoded_bits=np.empty(self.total_bits.size),
            sent_at=symbol,
            heard_at=self._frame.acknowledged_at(symbol),
        )
        self._acknowledge(kind, grant, self.decodings, acks.records, acks.decoded_bits)
        return acks

    def breakdown(self, sums: Sums, steps: range) -> Breakdown:
        return blocks_breakdown(self._largest, self._frame, sums, steps, self._cells)

    def _channel_of(self, symbol: int, kind: int, grant: Grant) -> SlotChannel:
        """The fading, and the interference that this grant makes between the cells."""
        gains = self._channel.at(symbol, self._channel.step)
        self._interference.update(symbol, grant)
        snr, covariance, _ = self._interference.received(grant)
        return SlotChannel(gains, snr, covariance, next(self._draws), kind)


def _decoder(parts: RadioParts) -> Decoder:
    frame, modes = parts.frame, parts.channel.modes
    places = sample_subcarriers(modes.profiles, frame.grid, RECEIVER_SPREAD_S, parts.transmission)
    samples_per_rb = places.size // frame.grid.blocks
    # Every frame then gives tuples of one length, and so shares one compilation of the decoder.
    kinds = frame.kinds + (frame,) * (MOST_KINDS - len(frame.kinds))
    return Decoder(
        codes=tuple(kind.code for kind in kinds),
        samplings=tuple(Sampling.at(frame.data_symbols, kind.data) for kind in kinds),
        basis=modes.basis(places),
        edges=samples_per_rb * frame.grid.group_edges,
        samples_per_rb=samples_per_rb,
        incremental=parts.harq == "incremental",
    )


def _decoding_draws(streams: Sequence[Streams], codewords: int) -> Iterator[Floats]:
    """A uniform number for each codeword and user, used or not, so that all policies share them."""
    sources = [[own.generator(Purpose.DECODING, c) for own in streams] for c in range(codewords)]
    while True:
        draws = np.array([[source.random(512) for source in row] for row in sources])
        yield from draws.transpose(2, 0, 1).copy()


@kernel(allocates=False)
def _acknowledge(
    largest: LargestBlocks,
    counters: Records,
    total_bits: Floats,
    kind: int,
    grant: Grant,
    decodings: Records,
    acks: Records,
    decoded_bits: Floats,
) -> None:
    """Fill the `acks` and each user's `decoded_bits`, and count them."""
    count_sizes(largest, counters, kind, grant, decodings)
    for m, count in enumerate(counters):
        decoded_bits[m], has_new_block = 0.0, False
        for codeword, block in enumerate(grant.blocks[:, m]):
            ack, is_first = acks[codeword, m], block.attempt == 1
            ack.is_nack = failed = block.attempt > 0 and decodings[codeword, m].failed
            ack.failed_bits = block.payload if failed else 0.0
            ack.cell, ack.attempt, ack.rank = block.cell, block.attempt, grant.rank[m]
            ack.mcs, ack.olla_loop = block.mcs, block.olla_loop
            ack.first_transmissions = is_first
            ack.errors = is_first and failed
            ack.at_lowest = is_first and block.mcs == 0
            ack.at_highest = is_first and block.at_highest
            if block.attempt and not failed:
                decoded_bits[m] += block.payload
            count.retransmissions += block.attempt > 1
            count.drops += failed and block.attempt == block.most_attempts
            if is_first:
                has_new_block = True
                count.transmissions += 1.0
                count.errors += failed
                count.expected_errors += block.risk
                count.rate_index += block.mcs
        total_bits[m] += decoded_bits[m]
        if has_new_block:
            count.new_grants += 1.0
            count.layers += grant.rank[m]
