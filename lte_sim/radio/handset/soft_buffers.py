"""What the handsets keep of the blocks that failed, to combine with their retransmissions."""

from typing import NamedTuple

import numpy as np

from lte_sim.support.arrays import Floats, Integers, Records, record_type
from lte_sim.support.compiled import kernel
from lte_sim.support.vectormath import copy

_BUFFER = record_type(
    start=int,  # Its first column of `sinr`.
    samples=int,  # Its number of columns, which is 0 if it is empty.
    transmissions=int,  # Its number of rows.
)
# The store is compacted after three slots' worth of samples, or 65,536 if that is more.
_SPARE_SLOTS, _LEAST_SPARE = 3, 1 << 16


class SoftStore(NamedTuple):
    buffers: Records  # (users, HARQ processes, codewords), of `_BUFFER`.
    sinr: Floats  # (transmissions, samples): all the buffers, one after another.
    used: Integers  # One number: the first column that no buffer has had.


class SoftBuffers:
    """A block's size is known only when it fails, so its buffer is then cut from a common store."""

    def __init__(self, shape: tuple[int, int, int], transmissions: int, slot_samples: int) -> None:
        """All the blocks of one slot have at most `slot_samples`."""
        self._slot_samples = slot_samples
        self._spare = max(_SPARE_SLOTS * slot_samples, _LEAST_SPARE)
        sinr = np.empty((transmissions, self._spare), np.float32)
        self._store = SoftStore(np.zeros(shape, _BUFFER), sinr, np.zeros(1, np.int64))
        self._other_sinr: Floats = np.empty_like(sinr)  # The two take turns.

    def with_space(self) -> SoftStore:
        """The store, with enough columns left for one more slot of failures."""
        buffers, sinr, used = self._store
        if used[0] + self._slot_samples > sinr.shape[1]:
            columns = int(buffers["samples"].sum()) + self._spare
            if self._other_sinr.shape[1] < columns:
                self._other_sinr = np.empty((len(sinr), 2 * columns), np.float32)
            used[0] = _move_together(buffers.ravel(), sinr, self._other_sinr)
            self._store, self._other_sinr = SoftStore(buffers, self._other_sinr, used), sinr
        return self._store


@kernel(allocates=False)
def _move_together(buffers: Records, old: Floats, new: Floats) -> int:
    """Returns the columns of `new` that the buffers then fill."""
    used = 0
    for buffer in buffers:
        if buffer.samples:
            for attempt in range(buffer.transmissions):
                copy(old[attempt, buffer.start :][: buffer.samples], new[attempt, used:])
            buffer.start = used
            used += buffer.samples
    return used
