"""What the base stations send in one step. The handsets and the interference read nothing else.

A block's last four fields are not on the air. The radio only echoes them in the ACK, or logs them.
"""

from typing import NamedTuple

import numpy as np

from lte_sim.phy.messages.assignment import Assignment
from lte_sim.support.arrays import Complexes, Floats, Integers, Records, record_type
from lte_sim.support.compiled import kernel

NO_OLLA_LOOP = -1

# One transmission of a transport block.
BLOCK = record_type(
    attempt=int,  # 1 for a first transmission, and 0 for no block.
    most_attempts=int,  # HARQ gives the block up after so many.
    process=int,  # The user's HARQ process, which holds both of its codewords.
    cell=int,
    rbgs=int,  # Bit g is set if it holds resource-block group (RBG) g.
    resource_blocks=int,
    layers=int,  # The layers that it fills.
    mcs=int,
    payload=float,  # In bits, without padding.
    # Two bits for each attempt: the kind of slot that it went in, such as TDD's special slot. The
    # block keeps the size that it had in its first. `kind_of` reads them.
    kinds=int,
    # The rest are the base station's own notes on the block.
    risk=float,  # The forecast's chance that the first transmission fails.
    olla_loop=int,  # The outer loop that set its MCS, or NO_OLLA_LOOP.
    allows_pairing=bool,  # Whether new data on the other codeword may join its retransmissions.
    at_highest=bool,  # No higher MCS could have carried more.
)


class Grant(NamedTuple):
    """A slot of transport blocks. `rank` and `precoders` hold for the users who have a block."""

    assignment: Assignment  # (cells, RBGs)
    rank: Integers  # (users,)
    precoders: Complexes  # (users, bands, places in the cycle, transmit, 2 layers)
    blocks: Records  # (codewords, users), of `BLOCK`.


class SymbolGrant(NamedTuple):
    """One symbol of the one cell, with a row for each subcarrier."""

    assignment: Assignment  # (1, subcarriers)
    cqi: Integers  # (subcarriers,). The capacity link has no rates, and leaves it at 0.
    risk: Floats  # (subcarriers,): the forecast's chance that it fails.
    payload: Floats  # (users,): the bits that those rates carry.
    queued_bits: Floats  # (users,): no user can receive more than this.


@kernel(allocates=False)
def is_first_rbg_of_user(user_of_rbg: Integers, g: int) -> bool:
    """With this test, a loop over a cell's RBGs meets each of their users once."""
    first = user_of_rbg[g] >= 0
    for earlier in range(g):
        first &= user_of_rbg[earlier] != user_of_rbg[g]
    return first


@kernel(allocates=False)
def codewords_of(blocks: Records, m: int) -> int:
    """How many of these blocks, as (codewords, users), user m has."""
    count = 0
    for codeword in range(len(blocks)):
        count += blocks[codeword, m].attempt > 0
    return count


@kernel(allocates=False)
def split_layers(rank: int, most_codewords: int) -> tuple[int, int]:
    """The codewords that so many layers carry, and the layers of each."""
    codewords = min(rank, most_codewords)
    return codewords, rank // codewords


@kernel
def block_samples(assignment: Assignment, m: int, edges: Integers) -> tuple[Integers, Floats]:
    """The sampled frequencies of user m's RBGs, and their power. RBG g begins at edges[g]."""
    places, power, count = np.empty(edges[-1], np.int64), np.empty(edges[-1]), 0
    for g in range(assignment.user.size):
        if assignment.user[g] == m:
            for f in range(edges[g], edges[g + 1]):
                places[count], power[count] = f, assignment.power[g]
                count += 1
    return places[:count], power[:count]
