"""The opt-in `blocks` table: one row for each transmission of a transport block."""

import numpy as np

from lte_sim.arrays import Integers, Records
from lte_sim.coding.formats import block_sizes
from lte_sim.coding.information import modulations, snr_at
from lte_sim.link.base import Link
from lte_sim.results.writer import Writer
from lte_sim.standards import read_records

_BUFFER_SUBFRAMES = 1000
_OUTCOMES = np.array(["decoded", "dropped", "repeated"])


class BlockLog:
    def __init__(self, link: Link, symbol_s: float, writer: Writer) -> None:
        self._link, self._symbol_s, self._writer = link, symbol_s, writer
        self._subframes: list[tuple[Integers, Integers, Integers, Records]] = []

    def add(self, symbol: int) -> None:
        if (blocks := self._link.sent()) is not None:
            users, codewords = blocks["attempt"].T.nonzero()
            sent = blocks[codewords, users]
            self._subframes.append((np.full(users.size, symbol), users, codewords, sent))
        if len(self._subframes) == _BUFFER_SUBFRAMES:
            self.flush()

    def flush(self) -> None:
        if not self._subframes:
            return
        symbol, user, codeword, blocks = map(np.concatenate, zip(*self._subframes, strict=True))
        self._subframes.clear()
        order = read_records("mcs_table")["modulation_order"][blocks["mcs"]]
        snr = np.zeros(user.size)
        for modulation in modulations():
            own = order == modulation["order"]
            snr[own] = snr_at(blocks["equivocation"][own], modulation)
        sizes = block_sizes()[blocks["resource_blocks"] - 1, blocks["mcs"]]
        columns = {
            "symbol": symbol,
            "time_s": symbol * self._symbol_s,
            "user": user,
            "cell": blocks["cell"],
            "rbg_mask": blocks["rbgs"],
            "resource_blocks": blocks["resource_blocks"],
            "rank": blocks["rank"],
            "codeword": codeword,
            "mcs": blocks["mcs"],
            "size_bits": sizes.astype(np.int64),
            "payload_bits": blocks["payload"],
            "attempt": blocks["attempt"],
            "effective_sinr_db": 10 * np.log10(snr),
            "outcome": _OUTCOMES[1 * blocks["failed"] + blocks["pending"]],
        }
        self._writer.write("blocks", {name: np.array(column) for name, column in columns.items()})
