"""The opt-in `blocks` table: one row for each transmission of a transport block."""

from typing import NamedTuple

import numpy as np

from lte_sim.phy.coding.decoder import KIND_MASK
from lte_sim.phy.coding.frame import Frame
from lte_sim.phy.coding.information import snr_at
from lte_sim.phy.messages.acknowledgement import Acknowledgements
from lte_sim.phy.messages.grant import Grant
from lte_sim.results.writer import Writer
from lte_sim.support.arrays import Integers, Records

_BUFFER_SLOTS = 1000


class _Sent(NamedTuple):
    """An entry for each block."""

    symbol: Integers
    user: Integers
    rank: Integers
    codeword: Integers
    blocks: Records
    decodings: Records


class BlockLog:
    """`decodings` follows the radio's results for the last grant."""

    def __init__(self, decodings: Records, frame: Frame, writer: Writer) -> None:
        self._decodings, self._frame, self._writer = decodings, frame, writer
        self._slots: list[_Sent] = []

    def add(self, grant: Grant, acks: Acknowledgements) -> None:
        users, codewords = grant.blocks["attempt"].T.nonzero()
        self._slots.append(
            _Sent(
                symbol=np.full(users.size, acks.sent_at),
                user=users,
                rank=grant.rank[users],
                codeword=codewords,
                blocks=grant.blocks[codewords, users],
                decodings=self._decodings[codewords, users],
            )
        )
        if len(self._slots) == _BUFFER_SLOTS:
            self.flush()

    def flush(self) -> None:
        if not self._slots:
            return
        symbol, user, rank, codeword, blocks, decodings = map(
            np.concatenate, zip(*self._slots, strict=True)
        )
        self._slots.clear()
        failure = np.where(blocks["attempt"] < blocks["most_attempts"], "repeated", "dropped")
        code, snr = self._frame.code, np.zeros(user.size)
        place = blocks["resource_blocks"] * blocks["layers"], blocks["mcs"]
        by_kind = [own.code.formats[place] for own in self._frame.kinds]
        formats = np.choose(blocks["kinds"] & KIND_MASK, by_kind)
        for number, modulation in enumerate(code.modulations):
            own = formats["modulation"] == number
            snr[own] = snr_at(decodings["equivocation"][own], modulation)
        columns = {
            "symbol": symbol,
            "time_s": symbol * self._frame.grid.symbol_s,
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
            "outcome": np.where(decodings["failed"], failure, "decoded"),
        }
        self._writer.write("blocks", {name: np.array(column) for name, column in columns.items()})
