"""From HARQ's retransmissions and the schedulers' rows to the grant. Nothing else writes it.

Every row is checked here, so no scheduler can send what a base station could not.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lte_sim.phy.coding.decoder import with_kind
from lte_sim.phy.messages.assignment import Assignment
from lte_sim.phy.messages.grant import (
    BLOCK,
    NO_OLLA_LOOP,
    Grant,
    is_first_rbg_of_user,
    split_layers,
)
from lte_sim.station.adaptation.olla import LOOPS
from lte_sim.station.adaptation.transport_blocks import BlockAdaptation
from lte_sim.station.harq import Retransmissions
from lte_sim.station.rows import DEFAULT_ATTEMPTS, unpack_rows
from lte_sim.support.arrays import Complexes, Flags, Floats, Integers, Records, read_only
from lte_sim.support.compiled import bind, kernel
from lte_sim.support.errors import RunError

_FAULTS = (
    "is for a user who is not waiting in this cell",
    "has a rank, a codeword, an MCS, a number of attempts or an outer loop that is not allowed",
    "has no RBG, or one that does not exist or is not free",
    "cannot join its user's other block, for its RBGs, power or codeword or that block's pairing",
    "has a rank that its user's blocks do not add up to (in LTE, rank 2 needs two rows)",
    "has a negative power, or takes the cell over its budget",
    "has no payload, or more than its size or than its user's queue",
)
_USER, _FORMAT, _RBGS, _OTHER_BLOCK, _RANK, _POWER, _PAYLOAD = range(len(_FAULTS))
_NO_FAULT = -1
_ROUNDING = 1e-4  # A share of the power budget, or a number of bits.


class _Limits(NamedTuple):
    """What rows are checked against and completed from, in one kind of slot."""

    kind: int
    formats: Records  # (resource blocks times layers, MCS)
    rbg_edges: Integers  # In resource blocks.
    ranks: tuple[int, int]  # The lowest and the highest.
    codewords: int  # The most blocks that a user's layers carry.
    transmissions: int  # The most that HARQ makes of a block.
    waiting: Flags  # (cells, users)
    queued_bits: Floats
    process_free_at: Floats  # (users, HARQ processes), in symbols.
    precoders: Complexes  # Each user's, for both ranks.


class GrantWriter:
    """`commit` returns the same arrays in every slot."""

    def __init__(self, link: BlockAdaptation, waiting: Flags, process_free_at: Floats) -> None:
        users, frame = link.knowledge.users, link.knowledge.frame
        ranks = link.knowledge.transmission.ranks
        self._grant = Grant(
            assignment=Assignment.idle(users.cells.total, link.width.size),
            rank=link.rank.copy(),
            precoders=link.layers.precoders[:, 0].copy(),
            blocks=np.zeros((link.codewords, users.count), BLOCK),
        )
        # A forecast's precoders are read-only too, so both ends share one compilation of the SINR.
        self._sent = self._grant._replace(precoders=read_only(self._grant.precoders))
        self._limits = [
            _Limits(
                kind=kind,
                formats=tables.code.formats,
                rbg_edges=frame.grid.group_edges,
                ranks=(ranks[0], ranks[-1]),
                codewords=frame.codewords,
                transmissions=tables.transmissions,
                waiting=waiting,
                queued_bits=link.knowledge.multiplexer.buffers.bits,
                process_free_at=process_free_at,
                precoders=link.layers.precoders,
            )
            for kind, tables in enumerate(link.tables)
        ]
        self._commit_cell = bind(_commit_cell)

    def commit(
        self, kind: int, retransmissions: Retransmissions, rows_by_cell: Sequence[Records]
    ) -> Grant:
        """For a slot of this `kind`. A row that cannot be sent raises a `RunError`."""
        limits = self._limits[kind]
        for cell, rows in enumerate(rows_by_cell):
            if not isinstance(rows, np.ndarray):
                raise RunError(f"a scheduler must return pack_rows(rows), not {rows!r}")
            number, fault = self._commit_cell(self._grant, limits, retransmissions, cell, rows)
            if fault != _NO_FAULT:
                row = unpack_rows(rows)[number]
                raise RunError(f"the scheduler returned a row that {_FAULTS[fault]}: {row}")
        return self._sent


@kernel(allocates=False)
def _commit_cell(
    grant: Grant, limits: _Limits, retransmissions: Retransmissions, cell: int, rows: Records
) -> tuple[int, int]:
    """Returns the number of the first row that has a fault, and that fault."""
    user_of_rbg = grant.assignment.user[cell]
    # Clear the last slot's blocks, unless the user's new cell has already written its own.
    for m in user_of_rbg:
        if m >= 0 and grant.blocks[0, m].cell == cell:
            _clear_blocks(grant, cell, m)
    for g in range(user_of_rbg.size):
        user_of_rbg[g] = retransmissions.assignment.user[cell, g]
        grant.assignment.power[cell, g] = retransmissions.assignment.power[cell, g]
    for g, m in enumerate(user_of_rbg):
        if is_first_rbg_of_user(user_of_rbg, g):
            _clear_blocks(grant, cell, m)
            for codeword, block in enumerate(retransmissions.blocks[:, m]):
                if block.attempt:
                    grant.blocks[codeword, m] = block
    for number, row in enumerate(rows):
        fault = _fault_of(grant, limits, retransmissions.is_taken[cell], cell, row)
        if fault != _NO_FAULT:
            return number, fault
        _add_block(grant, limits, cell, row)
    for g, m in enumerate(user_of_rbg):
        if is_first_rbg_of_user(user_of_rbg, g):
            _complete_user(grant, limits, cell, m)
    for number, row in enumerate(rows):
        # A first codeword that holds the whole queue leaves nothing for a second.
        is_alone = row.rank == 2 and row.payload >= limits.queued_bits[row.user] - _ROUNDING
        if grant.rank[row.user] != row.rank and not is_alone:
            return number, _RANK
    return 0, _NO_FAULT


@kernel(allocates=False)
def _clear_blocks(grant: Grant, cell: int, m: int) -> None:
    for block in grant.blocks[:, m]:
        block.attempt, block.payload, block.cell = 0, 0.0, cell


@kernel(allocates=False)
def _rbgs_of(user_of_rbg: Integers, m: int) -> int:
    """The RBGs of user m, as a mask."""
    rbgs = 0
    for g in range(user_of_rbg.size):
        if user_of_rbg[g] == m:
            rbgs |= 1 << g
    return rbgs


@kernel(allocates=False)
def _resource_blocks(rbgs: int, rbg_edges: Integers) -> int:
    total = 0
    for g in range(rbg_edges.size - 1):
        if rbgs >> g & 1:
            total += rbg_edges[g + 1] - rbg_edges[g]
    return total


@kernel(allocates=False)
def _fault_of(grant: Grant, limits: _Limits, is_taken: Flags, cell: int, row: Any) -> int:
    """The row's first fault, given the rows accepted so far. `is_taken` marks HARQ's RBGs."""
    assignment = Assignment(grant.assignment.user[cell], grant.assignment.power[cell])
    m, payload = row.user, row.payload
    if m < 0 or m >= grant.rank.size:
        return _USER
    held = _rbgs_of(assignment.user, m)
    if held == 0 and not limits.waiting[cell, m]:
        return _USER
    if not _has_allowed_format(limits, row):
        return _FORMAT
    codewords, layers = split_layers(row.rank, limits.codewords)
    if held == 0:
        fault = _fault_of_rbgs(assignment, is_taken, limits.rbg_edges, row)
        if fault != _NO_FAULT:
            return fault
    elif codewords == 1 or grant.blocks[row.codeword, m].attempt or not _shares(assignment, row):
        return _OTHER_BLOCK
    elif grant.blocks[1 - row.codeword, m].attempt == 1:
        payload += grant.blocks[1 - row.codeword, m].payload
    elif not grant.blocks[1 - row.codeword, m].allows_pairing:
        return _OTHER_BLOCK
    size = layers * _resource_blocks(row.rbgs, limits.rbg_edges)
    fits = row.payload > 0.0 and row.payload <= limits.formats[size, row.mcs].bits
    return _NO_FAULT if fits and payload <= limits.queued_bits[m] + _ROUNDING else _PAYLOAD


@kernel(allocates=False)
def _has_allowed_format(limits: _Limits, row: Any) -> bool:
    lowest_rank, highest_rank = limits.ranks
    if row.rank < lowest_rank or row.rank > highest_rank:
        return False
    if row.codeword < 0 or row.codeword >= min(row.rank, limits.codewords):
        return False
    if row.most_attempts < 0 or row.most_attempts > limits.transmissions:
        return False
    if row.olla_loop < NO_OLLA_LOOP or row.olla_loop >= LOOPS:
        return False
    return row.mcs >= 0 and row.mcs < limits.formats.shape[1]


@kernel(allocates=False)
def _shares(assignment: Assignment, row: Any) -> bool:
    """Whether the row has the RBGs and the powers that its user already has."""
    is_same = row.rbgs == _rbgs_of(assignment.user, row.user)
    for g, power in enumerate(assignment.power):
        if row.rbgs >> g & 1:
            is_same &= abs(row.power[g] - power) <= _ROUNDING
    return is_same


@kernel(allocates=False)
def _fault_of_rbgs(assignment: Assignment, is_taken: Flags, rbg_edges: Integers, row: Any) -> int:
    if row.rbgs <= 0 or row.rbgs >> is_taken.size:
        return _RBGS
    spent = 0.0
    for g in range(is_taken.size):
        power = assignment.power[g]
        if row.rbgs >> g & 1:
            if is_taken[g] or assignment.user[g] >= 0:
                return _RBGS
            power = row.power[g]
        if not power >= 0.0:
            return _POWER
        spent += power * (rbg_edges[g + 1] - rbg_edges[g])
    return _NO_FAULT if spent <= rbg_edges[-1] * (1.0 + _ROUNDING) else _POWER


@kernel(allocates=False)
def _add_block(grant: Grant, limits: _Limits, cell: int, row: Any) -> None:
    """A user's second block shares the RBGs, the powers and the HARQ process of its first."""
    user_of_rbg, m = grant.assignment.user[cell], row.user
    if _rbgs_of(user_of_rbg, m):
        process = grant.blocks[1 - row.codeword, m].process
    else:
        process = limits.process_free_at[m].argmin()
        _clear_blocks(grant, cell, m)
        for g in range(user_of_rbg.size):
            if row.rbgs >> g & 1:
                user_of_rbg[g], grant.assignment.power[cell, g] = m, row.power[g]
    block = grant.blocks[row.codeword, m]
    block.attempt, block.process = 1, process
    block.most_attempts = row.most_attempts
    if row.most_attempts == DEFAULT_ATTEMPTS:
        block.most_attempts = limits.transmissions
    _, block.layers = split_layers(row.rank, limits.codewords)
    block.mcs, block.payload, block.risk = row.mcs, row.payload, row.risk
    block.olla_loop, block.at_highest = row.olla_loop, row.at_highest
    block.allows_pairing = row.allows_pairing


@kernel(allocates=False)
def _complete_user(grant: Grant, limits: _Limits, cell: int, m: int) -> None:
    """A user's rank is the layers of its blocks, and it has that rank's precoders."""
    rbgs = _rbgs_of(grant.assignment.user[cell], m)
    grant.rank[m] = 0
    for block in grant.blocks[:, m]:
        if block.attempt:
            block.rbgs, block.resource_blocks = rbgs, _resource_blocks(rbgs, limits.rbg_edges)
            block.kinds = with_kind(block.kinds, block.attempt - 1, limits.kind)
            grant.rank[m] += block.layers
    sent, chosen = grant.precoders[m], limits.precoders[m, grant.rank[m] - 1]
    for entry in np.ndindex(sent.shape):
        sent[entry] = chosen[entry]
