"""HARQ: failed blocks wait until they are due, and then take their RBGs before anything else.

One process holds both of a user's codewords. It keeps its number of RBGs and their powers.
"""

from collections import deque
from typing import Any, NamedTuple

import numpy as np

from lte_sim.phy.messages.assignment import Assignment
from lte_sim.phy.messages.grant import Grant, codewords_of, opens_block
from lte_sim.support.arrays import Flags, Floats, Integers, Records, record_type
from lte_sim.support.compiled import bind, kernel
from lte_sim.support.vectormath import copy
from lte_sim.traffic.rlc import Payload, Rlc

HARQ_KINDS = ("chase", "incremental")
_SENT = record_type(
    codeword=int, user=int, attempt=int, bits=float, later_bits=float, failed=bool, pending=bool
)
_Payloads = dict[tuple[int, int], Payload]  # By codeword and user.


class Slot(NamedTuple):
    """The processes that were sent in one slot."""

    assignment: Assignment
    blocks: Records
    soft: Floats  # (transmissions, samples): the SINR that the handsets keep of each block.


class Placement(NamedTuple):
    """What retransmissions are placed by, and the grant that they are placed in."""

    serving: Integers
    attached: Flags
    present: Flags
    cnr: Floats  # (users, RBGs)
    width: Floats
    samples_per_block: int  # In `Slot.soft`.
    grant: Grant
    held: Flags  # (cells, RBGs)
    process_free_at: Floats  # As in `UserState`.


class _Waiting(NamedTuple):
    due: int  # In symbols.
    slot: Slot
    payloads: _Payloads


class Harq:
    """`begin` starts a grant with the processes that are due, and `end` keeps those that failed.

    Between the two, the receiver adds to `soft`, of which repeats have used the first `kept`.
    """

    def __init__(
        self, placement: Placement, has_queue: Flags, rlc: Rlc, soft_shape: tuple[int, int]
    ) -> None:
        self._grant, self._rlc, self._soft_shape = placement.grant, rlc, soft_shape
        self._has_queues = bool(has_queue.any())
        self._clear, self._place = bind(_clear, placement), bind(place_repeats, placement)
        self._store = bind(_store, placement.grant, placement.process_free_at)
        self._sent = np.zeros(placement.grant.blocks.size, _SENT)
        self._list_sent = bind(_list_sent, placement.grant.blocks, has_queue, self._sent)
        self._waiting: deque[_Waiting] = deque()  # In the order in which they fall due.
        self._spare: list[Slot] = []

    def begin(self, symbol: int, is_uplink: bool) -> None:
        """In an uplink slot every RBG is held, and by nobody."""
        self._now = self._spare.pop() if self._spare else self._new_slot()
        self.soft, self.kept, self._payloads = self._now.soft, 0, _Payloads()
        self._clear(is_uplink)
        left_over = []
        while self._waiting and self._waiting[0].due <= symbol:
            earlier = self._waiting.popleft()
            self.kept, all_fitted = self._place(earlier.slot, self.soft, self.kept)
            self._move_payloads(earlier, symbol)
            if all_fitted:
                self._spare.append(earlier.slot)
            else:
                left_over.append(earlier)
        self._waiting.extendleft(reversed(left_over))

    def end(self, end: int, heard: int, due: int) -> None:
        """The slot ends at symbol `end`. What failed is `heard` of, and falls `due`, later."""
        if self._has_queues:
            self._carry(end, heard)
        if self._store(self._now, due):
            self._waiting.append(_Waiting(due, self._now, self._payloads))
        else:
            self._spare.append(self._now)

    def _new_slot(self) -> Slot:
        assignment = Assignment.idle(*self._grant.assignment.user.shape)
        return Slot(assignment, self._grant.blocks.copy(), np.zeros(self._soft_shape))

    def _move_payloads(self, earlier: _Waiting, symbol: int) -> None:
        for key in list(earlier.payloads):
            block, (_, user) = earlier.slot.blocks[key], key
            if not block["attempt"]:  # Its user has left the cell.
                self._rlc.bearers[user].interrupted(earlier.payloads.pop(key), symbol)
            elif not block["pending"]:
                self._payloads[key] = earlier.payloads.pop(key)

    def _carry(self, end: int, heard: int) -> None:
        """Move bits from queues into new blocks, and out of blocks that are decoded or dropped."""
        payloads, (bearers, timers) = self._payloads, self._rlc
        sent = self._sent[: self._list_sent()].tolist()
        for codeword, user, attempt, bits, later_bits, _, _ in sent:
            if attempt == 1:
                payloads[codeword, user] = bearers[user].fill(bits, later_bits, end)
        timers.run(end - 1)  # A block that ends just as a timer expires is still in time for it.
        for codeword, user, _, _, _, failed, pending in sent:
            if not failed:
                bearers[user].decoded(payloads.pop((codeword, user)), end)
            elif not pending:
                bearers[user].given_up(payloads.pop((codeword, user)), end, heard)


@kernel(allocates=False)
def _clear(placement: Placement, is_held: bool) -> None:
    blocks, (user, power) = placement.grant.blocks, placement.grant.assignment
    for codeword, m in np.ndindex(blocks.shape):
        block: Any = blocks[codeword, m]
        block.attempt, block.payload, block.failed, block.pending = 0, 0.0, False, False
    for cell, g in np.ndindex(user.shape):
        user[cell, g], power[cell, g], placement.held[cell, g] = -1, 0.0, is_held


@kernel(allocates=False)
def _list_sent(blocks: Records, has_queue: Flags, sent: Records) -> int:
    """List the blocks that carry packets. Returns how many there are."""
    count = 0
    for codeword, m in np.ndindex(blocks.shape):
        block: Any = blocks[codeword, m]
        if block.attempt and has_queue[m]:
            row, count = sent[count], count + 1
            row.codeword, row.user, row.attempt = codeword, m, block.attempt
            row.bits, row.failed, row.pending = block.payload, block.failed, block.pending
            row.later_bits = 0.0  # In the user's new blocks that are still to be filled.
            for later in blocks[codeword + 1 :, m]:
                row.later_bits += later.payload * (later.attempt == 1)
    return count


@kernel(allocates=False)
def _store(grant: Grant, process_free_at: Floats, slot: Slot, due: int) -> bool:
    """Keep the RBGs and the blocks of the users who have a block pending. Returns if any has.

    A process whose block has ended can take a new one when it would have been `due` to repeat it.
    """
    for user, free_at in enumerate(process_free_at):
        block: Any = grant.blocks[0, user]
        if block.attempt and free_at.size:
            if block.attempt == 1:
                block.process = free_at.argmin()
            free_at[block.process] = np.inf if block.pending else due
    any_pending = False
    for cell, g in np.ndindex(slot.assignment.user.shape):
        m, pending = grant.assignment.user[cell, g], False
        for codeword in range(len(grant.blocks) * (m >= 0)):
            slot.blocks[codeword, m] = grant.blocks[codeword, m]
            pending |= grant.blocks[codeword, m].pending
        slot.assignment.user[cell, g] = m if pending else -1
        slot.assignment.power[cell, g] = grant.assignment.power[cell, g]
        any_pending |= pending
    return any_pending


@kernel
def place_repeats(placement: Placement, earlier: Slot, soft: Floats, kept: int) -> tuple[int, bool]:
    """Add the `earlier` processes to the grant. Returns the samples `kept`, and whether all fitted.

    In `earlier`, a block that was placed is pending no longer, and one that was given up has no
    attempt. One that does not fit stays as it is, for the next slot.
    """
    width, all_fitted = placement.width, True
    for cell, user in enumerate(earlier.assignment.user):
        old = Assignment(user, earlier.assignment.power[cell])
        placed = np.zeros(user.size, np.bool_)
        for g, m in enumerate(user):
            if not opens_block(user, g):
                continue
            if not (
                placement.present[m] and placement.attached[m] and placement.serving[m] == cell
            ):
                for block in earlier.blocks[:, m]:
                    block.attempt = 0
                if placement.process_free_at.size:
                    placement.process_free_at[m, earlier.blocks[0, m].process] = 0.0
                for k in range(width.size):
                    user[k] = -1 if user[k] == m else user[k]
            elif _claim(placement, cell, old, m, placed):
                kept = _repeat_blocks(placement, earlier, m, soft, kept)
            else:
                all_fitted = False
        for g in range(width.size):
            if placed[g]:
                _move_to_best(placement, cell, user[g], width[g], old.power[g])
                user[g] = -1
    return kept, all_fitted


@kernel(allocates=False)
def _claim(placement: Placement, cell: int, old: Assignment, m: int, placed: Flags) -> bool:
    """If user m's `old` RBGs fit in the cell beside those that are `placed`, mark them so too."""
    width, held, now = placement.width, placement.held[cell], placement.grant.assignment
    room = power = 1e-5
    for g in range(width.size):
        wanted = placed[g] or old.user[g] == m
        if wanted and held[g] and width[g] < 1.0:  # There is only one short RBG.
            return False
        room += width[g] * (1.0 - held[g] - wanted)
        power += width[g] * (1.0 + 1e-6 - now.power[cell, g] - old.power[g] * wanted)
    if room < 0.0 or power < 0.0 or codewords_of(placement.grant.blocks, m):
        return False
    for g in range(width.size):
        placed[g] |= old.user[g] == m
    return True


@kernel(allocates=False)
def _repeat_blocks(placement: Placement, earlier: Slot, m: int, soft: Floats, kept: int) -> int:
    for codeword, block in enumerate(earlier.blocks[:, m]):
        if block.pending:
            samples = block.resource_blocks * block.layers * placement.samples_per_block
            for attempt in range(block.attempt):
                copy(earlier.soft[attempt, block.start :][:samples], soft[attempt, kept:])
            block.pending = block.failed = False
            placement.grant.blocks[codeword, m] = block
            repeat = placement.grant.blocks[codeword, m]
            repeat.attempt, repeat.start = block.attempt + 1, kept
            kept += samples
    return kept


@kernel(allocates=False)
def _move_to_best(placement: Placement, cell: int, m: int, width: float, power: float) -> None:
    """Give user m its best idle RBG of this width."""
    held, cnr, now, best = placement.held[cell], placement.cnr[m], placement.grant.assignment, -1
    for g in range(held.size):
        if not held[g] and placement.width[g] == width and (best < 0 or cnr[g] > cnr[best]):
            best = g
    now.user[cell, best], now.power[cell, best], held[best] = m, power, True
