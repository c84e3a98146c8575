"""The opt-in tables of transport blocks: `blocks`, and the `segments` of packets in them."""

from typing import NamedTuple, cast

import numpy as np

from lte_sim.phy.coding.decoder import KIND_MASK
from lte_sim.phy.coding.information import snr_at
from lte_sim.phy.messages.acknowledgement import Acknowledgements
from lte_sim.phy.messages.grant import Grant
from lte_sim.radio.links.transport_block import BlockRadio
from lte_sim.results.writer import Writer
from lte_sim.simulation.logs.beliefs import Beliefs
from lte_sim.simulation.wiring.system import System
from lte_sim.station.adaptation.transport_blocks import BlockAdaptation
from lte_sim.support.arrays import Integers, Records, record_type
from lte_sim.traffic.payloads import BlockPayloads
from lte_sim.traffic.rlc import Payload

_BUFFER_SLOTS = 1000
_SEGMENT = record_type(packet=int, block=int, bits=float)


class _Sent(NamedTuple):
    """An entry for each block."""

    symbol: Integers
    number: Integers
    user: Integers
    rank: Integers
    codeword: Integers
    blocks: Records
    decodings: Records
    beliefs: Records


class BlockLog:
    def __init__(self, system: System, writer: Writer) -> None:
        link = cast(BlockAdaptation, system.station.link)
        self._decodings = cast(BlockRadio, system.radio).decodings
        self._frame, self._writer, self._queues = link.knowledge.frame, writer, system.users.queues
        self._beliefs, self._has_offsets = Beliefs(link), link.ack_handler.control.uses_olla
        # The block that each HARQ process holds, as (codewords, users, processes).
        self._numbers = np.zeros((*self._decodings.shape, self._frame.harq_processes), np.int64)
        self._count = 0
        self._slots: list[_Sent] = []
        self._filled: list[tuple[int, int, Payload]] = []  # In this slot, by flow and codeword.
        self._segments: list[tuple[int, int, float]] = []
        cast(BlockPayloads, system.payloads).on_fill = lambda *part: self._filled.append(part)

    def add(self, grant: Grant, acks: Acknowledgements) -> None:
        users, codewords = grant.blocks["attempt"].T.nonzero()
        blocks = grant.blocks[codewords, users]
        processes, is_new = blocks["process"], blocks["attempt"] == 1
        new_numbers = self._count + np.arange(np.count_nonzero(is_new))
        self._numbers[codewords[is_new], users[is_new], processes[is_new]] = new_numbers
        self._count += new_numbers.size
        self._slots.append(
            _Sent(
                symbol=np.full(users.size, acks.sent_at),
                number=self._numbers[codewords, users, processes],
                user=users,
                rank=grant.rank[users],
                codeword=codewords,
                blocks=blocks,
                decodings=self._decodings[codewords, users],
                beliefs=self._beliefs.of(grant)[codewords, users],
            )
        )
        self._add_segments(grant)
        if len(self._slots) == _BUFFER_SLOTS:
            self.flush()

    def _add_segments(self, grant: Grant) -> None:
        """Where RLC sends a part of a lost block again, each of its packets has that share."""
        for flow, codeword, payload in self._filled:
            user = self._queues.user[flow]
            block = self._numbers[codeword, user, grant.blocks["process"][codeword, user]]
            for pdu, bits in payload:
                share = bits / sum(own_bits for _, own_bits in pdu.pieces)
                self._segments += [(own.number, block, share * size) for own, size in pdu.pieces]
        self._filled.clear()

    def flush(self) -> None:
        if not self._slots:
            return
        symbol, number, user, rank, codeword, blocks, decodings, beliefs = map(
            np.concatenate, zip(*self._slots, strict=True)
        )
        self._slots.clear()
        failure = np.where(blocks["attempt"] < blocks["most_attempts"], "repeated", "dropped")
        code, (snr, forecast_snr) = self._frame.code, np.zeros((2, user.size))
        place = blocks["resource_blocks"] * blocks["layers"], blocks["mcs"]
        by_kind = [own.code.formats[place] for own in self._frame.kinds]
        formats = np.choose(blocks["kinds"] & KIND_MASK, by_kind)
        for place_in_table, modulation in enumerate(code.modulations):
            own = formats["modulation"] == place_in_table
            forecast_snr[own] = snr_at(beliefs["equivocation"][own], modulation)
            snr[own] = snr_at(decodings["equivocation"][own], modulation)
        columns = {
            "symbol": symbol,
            "time_s": symbol * self._frame.grid.symbol_s,
            "block": number,
            "user": user,
            "cell": blocks["cell"],
            "rbg_mask": blocks["rbgs"],
            "resource_blocks": blocks["resource_blocks"],
            "rank": rank,
            "codeword": codeword,
            "mcs": blocks["mcs"],
            "size_bits": formats["bits"].astype(np.int64),
            "payload_bits": blocks["payload"],
            "attempt": blocks["attempt"],
            "effective_sinr_db": 10 * np.log10(snr),
            "forecast_sinr_db": 10 * np.log10(forecast_snr),
            "predicted_error_rate": np.where(blocks["attempt"] == 1, blocks["risk"], np.nan),
            "offset_db": np.where(self._has_offsets, beliefs["offset_db"], np.nan),
            "outcome": np.where(decodings["failed"], failure, "decoded"),
        }
        self._writer.write("blocks", {name: np.array(column) for name, column in columns.items()})
        if self._queues.any_finite:
            segments = np.array(self._segments, _SEGMENT)
            names = _SEGMENT.names or ()
            self._writer.write("segments", {name: segments[name].copy() for name in names})
            self._segments.clear()
