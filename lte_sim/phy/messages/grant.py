"""What the base stations send in one step. The receiver and the interference read nothing else."""

from typing import NamedTuple

import numpy as np

from lte_sim.phy.messages.assignment import Assignment
from lte_sim.support.arrays import Complexes, Flags, Floats, Integers, Records, record_type
from lte_sim.support.compiled import kernel

BLOCK = record_type(
    attempt=int,  # 1 for a first transmission, and 0 for no block.
    most_attempts=int,
    cell=int,
    rbgs=int,  # Bit g is set if it holds resource-block group (RBG) g.
    resource_blocks=int,
    layers=int,  # That it fills.
    mcs=int,
    payload=float,  # In bits, without padding.
    risk=float,  # The forecast's chance that the first transmission fails.
    loop=int,  # The outer loop that set its MCS, or -1 if users' own code did.
    pairs=bool,  # Whether new data on the other codeword may go beside its retransmissions.
    at_highest=bool,  # No higher MCS could have carried more.
    # The receiver fills in the rest.
    failed=bool,
    pending=bool,  # It is to be sent again.
    equivocation=float,  # The mean equivocation of this transmission alone.
    # The kind of slot that each transmission went in; see `kind_of`. The block keeps the size that
    # it had in the first.
    kinds=int,
    process=int,  # Its HARQ process, where their number is limited.
    start=int,  # Of the samples that the handset keeps of it.
)
# What a handset answers for one codeword. The four counts are of first transmissions.
ACKNOWLEDGEMENT = record_type(
    cell=int,
    attempt=int,
    rank=int,
    mcs=int,
    loop=int,
    transmissions=float,
    errors=float,
    at_lowest=float,  # These two had no lower, and no higher, rate to use.
    at_highest=float,
    failed_bits=float,
)


class Acknowledgements(NamedTuple):
    records: Records  # (codewords, users), of one step.
    age: int  # The steps that have been sent since then.


class Orders(NamedTuple):
    """What users' own code has fixed for each user in this slot."""

    final: Flags  # It is sent, however poor its prospects.
    rank: Integers  # 0 for none.
    mcs: Integers  # (users, 2 codewords); -1 for none.


class Grant(NamedTuple):
    """A slot of transport blocks. `rank` and `precoders` hold for the users who have a block."""

    assignment: Assignment  # (cells, RBGs)
    rank: Integers  # (users,)
    precoders: Complexes  # (users, bands, places in the cycle, transmit, 2 layers)
    blocks: Records  # (codewords, users)


class SymbolGrant(NamedTuple):
    """One symbol of one cell, with a rate for each subcarrier."""

    assignment: Assignment
    cqi: Integers
    risk: Floats  # The forecast's chance that it fails.


@kernel(allocates=False)
def opens_block(user: Integers, g: int) -> bool:
    """Whether RBG g is the first that its user holds."""
    first = user[g] >= 0
    for earlier in range(g):
        first &= user[earlier] != user[g]
    return first


@kernel(allocates=False)
def codewords_of(blocks: Records, m: int) -> int:
    """How many blocks user m has so far in this slot."""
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
