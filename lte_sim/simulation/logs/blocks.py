"""The opt-in `blocks` table: one row for each transmission of a transport block."""

import numpy as np

from lte_sim.phy.coding.decoder import KIND_MASK
from lte_sim.phy.coding.frame import Frame
from lte_sim.phy.coding.information import snr_at
from lte_sim.phy.messages.grant import Grant
from lte_sim.results.writer import Writer
from lte_sim.support.arrays import Integers, Records

_BUFFER_SUBFRAMES = 1000
_OUTCOMES = np.array(["decoded", "dropped", "repeated"])


class BlockLog:
    def __init__(self, grant: Grant, frame: Frame, writer: Writer) -> None:
        self._grant, self._frame, self._writer = grant, frame, writer
        self._subframes: list[tuple[Integers, Integers, Integers, Integers, Records]] = []

    def add(self, symbol: int) -> None:
        users, codewords = self._grant.blocks["attempt"].T.nonzero()
        rank, sent = self._grant.rank[users], self._grant.blocks[codewords, users]
        self._subframes.append((np.full(users.size, symbol), users, rank, codewords, sent))
        if len(self._subframes) == _BUFFER_SUBFRAMES:
            self.flush()

    def flush(self) -> None:
        if not self._subframes:
            return
        symbol, user, rank, codeword, blocks = map(
            np.concatenate, zip(*self._subframes, strict=True)
        )
        self._subframes.clear()
        code, snr = self._frame.code, np.zeros(user.size)
        place = blocks["resource_blocks"] * blocks["layers"], blocks["mcs"]
        by_kind = [own.code.formats[place] for own in self._frame.kinds]
        formats = np.choose(blocks["kinds"] & KIND_MASK, by_kind)
        for number, modulation in enumerate(code.modulations):
            own = formats["modulation"] == number
            snr[own] = snr_at(blocks["equivocation"][own], modulation)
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
            "outcome": _OUTCOMES[1 * blocks["failed"] + blocks["pending"]],
        }
        self._writer.write("blocks", {name: np.array(column) for name, column in columns.items()})
