"""A scheduler's answer on transport blocks: one row for each new block."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lte_sim.phy.messages.grant import NO_OLLA_LOOP
from lte_sim.support.arrays import Integers, Records, record_type
from lte_sim.support.errors import RunError

MOST_RBGS = 32  # No carrier of LTE or NR has more than 28.
DEFAULT_ATTEMPTS = 0  # Stands for the link's `max_transmissions`.

# The form in which kernels write and read a `Row`.
ROW = record_type(
    user=int,
    rbgs=int,  # Bit g is set if the block holds RBG g.
    power=(float, MOST_RBGS),  # By the RBG's number. Only those that it holds are read.
    rank=int,
    mcs=int,
    payload=float,
    codeword=int,
    risk=float,
    most_attempts=int,
    olla_loop=int,
    allows_pairing=bool,
    at_highest=bool,
)


class Row(NamedTuple):
    """A new transport block. On LTE a user at rank 2 has two, on the same RBGs and powers."""

    user: int
    rbgs: Sequence[int] | Integers  # The numbers of its resource-block groups.
    power: ArrayLike  # On each of those, or one value for all. Equal power is 1.
    rank: int
    mcs: int
    payload: float  # The bits that it takes from the user's queue. The rest of it is padding.
    codeword: int = 0
    # The predicted BLER of its first transmission. Without it, `predicted_error_rate` logs NaN.
    risk: float = math.nan
    most_attempts: int = DEFAULT_ATTEMPTS  # HARQ gives it up after so many transmissions.
    olla_loop: int = NO_OLLA_LOOP  # The outer loop that is to learn from its ACK.
    allows_pairing: bool = False  # Whether a new second codeword may join its retransmissions.
    at_highest: bool = False  # Whether no higher MCS could have carried more. OLLA reads it.


def pack_rows(rows: Iterable[Row]) -> Records:
    """The array that a scheduler returns."""
    records = []
    for row in rows:
        rbgs, power = np.asarray(row.rbgs, int), np.zeros(MOST_RBGS)
        if ((rbgs < 0) | (rbgs >= MOST_RBGS)).any():
            raise RunError(f"the scheduler returned a row with an RBG that does not exist: {row}")
        power[rbgs] = row.power
        mask = sum(1 << g for g in set(rbgs.tolist()))
        records.append(tuple(row._replace(rbgs=mask, power=power)))  # type: ignore[arg-type]
    return np.array(records, ROW)


def unpack_rows(records: Records) -> list[Row]:
    """The reverse of `pack_rows`, for tests and for messages."""
    rows = []
    for row in map(Row._make, records.tolist()):
        rbgs = [g for g in range(MOST_RBGS) if row.rbgs >> g & 1]  # type: ignore[operator]
        rows.append(row._replace(rbgs=rbgs, power=np.take(row.power, rbgs).tolist()))
    return rows
