"""The sender's side of hybrid automatic repeat request (HARQ).

A slot's blocks are kept until their ACKs are heard. Those with a NACK then wait on the clock until
they are due, and take their RBGs before any new data. One process holds both of a user's codewords,
and keeps its number of RBGs and their powers.
"""

from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lte_sim.phy.coding.frame import Frame
from lte_sim.phy.messages.acknowledgement import Acknowledgements
from lte_sim.phy.messages.assignment import Assignment
from lte_sim.phy.messages.grant import BLOCK, Grant, codewords_of, is_first_rbg_of_user
from lte_sim.station.users import UserState
from lte_sim.support.arrays import Flags, Floats, Integers, Records, read_only, record_type
from lte_sim.support.clock import START, Clock
from lte_sim.support.compiled import bind, kernel

HARQ_KINDS = ("chase", "incremental")
_PROCESS = record_type(user=int, process=int)


class Retransmissions(NamedTuple):
    """The retransmissions of one slot."""

    assignment: Assignment  # (cells, RBGs)
    blocks: Records  # (codewords, users), of `BLOCK`.
    is_taken: Flags  # (cells, RBGs). In an uplink slot every RBG is taken, and by nobody.


class _SentSlot(NamedTuple):
    """The processes of one slot that are still open. The others' RBGs are marked idle."""

    assignment: Assignment
    blocks: Records


class _Placing(NamedTuple):
    """The inputs for placing retransmissions."""

    serving: Integers
    attached: Flags
    present: Flags
    cnr: Floats  # (users, RBGs), as forecast.
    width: Floats  # Each RBG's width: 1, or less for a short last one.
    process_free_at: Floats
    is_held_back: Flags  # (users, processes): by the maximum share of a slice.
    abandoned: Records  # A scratch array of `_PROCESS`.


class Harq:
    """`process_free_at` is the symbol from which each can take a new block, as (users, processes).

    `on_abandon(user, process, symbol)` hears of each process whose user has left its cell.
    """

    def __init__(
        self,
        clock: Clock,
        frame: Frame,
        users: UserState,
        codewords: int,
        cnr: Floats,
        is_held_back: Flags,
        on_abandon: Callable[[int, int, int], None],
    ) -> None:
        self._clock, self._frame, self._on_abandon = clock, frame, on_abandon
        shape = users.cells.total, cnr.shape[1]
        self.retransmissions = Retransmissions(
            assignment=Assignment.idle(*shape),
            blocks=np.zeros((codewords, users.count), BLOCK),
            is_taken=np.zeros(shape, bool),
        )
        self._free_at = np.zeros((users.count, frame.harq_processes))
        self.process_free_at = read_only(self._free_at)
        self._placing = _Placing(
            serving=users.cells.serving,
            attached=users.cells.attached,
            present=users.present,
            cnr=cnr,
            width=np.diff(frame.grid.group_edges) / frame.grid.group_edges[1],
            process_free_at=self._free_at,
            is_held_back=is_held_back,
            abandoned=np.zeros(users.count, _PROCESS),
        )
        self._unacknowledged: dict[int, _SentSlot] = {}  # By the symbol at which it was sent.
        self._due: deque[_SentSlot] = deque()  # The oldest first.
        self._spare_slots: list[_SentSlot] = []  # A pool of arrays to use again.
        self._any_taken, self._placed_at = False, -1  # In the last slot, and its first symbol.
        self._clear, self._place = bind(_clear), bind(_place)
        self._keep, self._close_processes = bind(_keep), bind(_close_processes)

    def place_retransmissions(self, symbol: int) -> None:
        """Fill `retransmissions` with those that are due, as far as they fit. The rest stay due."""
        if symbol == self._placed_at:
            return
        self._placed_at, is_uplink = symbol, self._frame.is_uplink(symbol)
        if self._any_taken or is_uplink:
            self._clear(self.retransmissions, is_uplink)
        self._any_taken = is_uplink or bool(self._due)
        for _ in range(len(self._due)):
            sent = self._due.popleft()
            all_fitted, abandoned = self._place(self._placing, sent, self.retransmissions)
            if abandoned:
                for user, process in self._placing.abandoned[:abandoned].tolist():
                    self._on_abandon(user, process, symbol)
            (self._spare_slots if all_fitted else self._due).append(sent)

    def keep(self, symbol: int, grant: Grant) -> None:
        """Hold this slot's blocks until their ACKs are heard."""
        if self._spare_slots:
            sent = self._spare_slots.pop()
        else:
            sent = _SentSlot(Assignment.idle(*grant.assignment.user.shape), grant.blocks.copy())
        self._keep(grant, sent, self._free_at)
        self._unacknowledged[symbol] = sent

    def hear(self, acks: Acknowledgements) -> None:
        sent = self._unacknowledged.pop(acks.sent_at)
        due = self._frame.repeat_due(acks.sent_at)
        if self._close_processes(sent, acks.records, self._free_at, due):
            self._clock.deliver(due, START, self._due.append, sent)
        else:
            self._spare_slots.append(sent)


@kernel(allocates=False)
def _clear(retransmissions: Retransmissions, is_uplink: bool) -> None:
    user_of_rbg, power = retransmissions.assignment
    for cell, g in np.ndindex(user_of_rbg.shape):
        if user_of_rbg[cell, g] >= 0:
            for block in retransmissions.blocks[:, user_of_rbg[cell, g]]:
                block.attempt = 0
        user_of_rbg[cell, g], power[cell, g], retransmissions.is_taken[cell, g] = -1, 0.0, is_uplink


@kernel(allocates=False)
def _keep(grant: Grant, sent: _SentSlot, process_free_at: Floats) -> None:
    for cell, g in np.ndindex(sent.assignment.user.shape):
        m = sent.assignment.user[cell, g] = grant.assignment.user[cell, g]
        sent.assignment.power[cell, g] = grant.assignment.power[cell, g]
        if m >= 0:
            for codeword, block in enumerate(grant.blocks[:, m]):
                sent.blocks[codeword, m] = block
                if block.attempt:
                    process_free_at[m, block.process] = np.inf


@kernel(allocates=False)
def _close_processes(sent: _SentSlot, acks: Records, process_free_at: Floats, due: int) -> bool:
    """Forget the blocks that were decoded or have had their last attempt. Returns if any is left.

    A process that is closed can take a new block when it would have been `due` to repeat the old.
    """
    any_open = False
    for user_of_rbg in sent.assignment.user:
        for g, m in enumerate(user_of_rbg):
            if not is_first_rbg_of_user(user_of_rbg, g):
                continue
            process = _process_of(sent.blocks, m)
            for codeword, block in enumerate(sent.blocks[:, m]):
                if not acks[codeword, m].is_nack or block.attempt == block.most_attempts:
                    block.attempt = 0
            if codewords_of(sent.blocks, m):
                any_open = True
            else:
                process_free_at[m, process] = due
                _idle(user_of_rbg, m)
    return any_open


@kernel(allocates=False)
def _process_of(blocks: Records, m: int) -> int:
    first: Any = blocks[0, m]
    return first.process if first.attempt else blocks[-1, m].process


@kernel(allocates=False)
def _idle(user_of_rbg: Integers, m: int) -> None:
    for g in range(user_of_rbg.size):
        if user_of_rbg[g] == m:
            user_of_rbg[g] = -1


@kernel
def _place(placing: _Placing, sent: _SentSlot, placed: Retransmissions) -> tuple[bool, int]:
    """Move processes from `sent` to `placed`. Returns if all fitted, and the number abandoned."""
    all_fitted, abandoned = True, 0
    for cell, user_of_rbg in enumerate(sent.assignment.user):
        old = Assignment(user_of_rbg, sent.assignment.power[cell])
        fitted = np.zeros(user_of_rbg.size, np.bool_)
        for g, m in enumerate(user_of_rbg):
            if not is_first_rbg_of_user(user_of_rbg, g):
                continue
            if not (placing.present[m] and placing.attached[m] and placing.serving[m] == cell):
                lost, abandoned = placing.abandoned[abandoned], abandoned + 1
                lost.user, lost.process = m, _process_of(sent.blocks, m)
                placing.process_free_at[m, lost.process] = 0.0
                _idle(user_of_rbg, m)
            elif placing.is_held_back[m, _process_of(sent.blocks, m)]:
                all_fitted = False
            elif _fit(placing.width, placed, cell, old, m, fitted):
                for codeword, block in enumerate(sent.blocks[:, m]):
                    if block.attempt:
                        block.attempt += 1
                        placed.blocks[codeword, m] = block
            else:
                all_fitted = False
        for g in range(user_of_rbg.size):
            if fitted[g]:
                _take_best_rbg(
                    placing, placed, cell, user_of_rbg[g], placing.width[g], old.power[g]
                )
                user_of_rbg[g] = -1
    return all_fitted, abandoned


@kernel(allocates=False)
def _fit(
    width: Floats, placed: Retransmissions, cell: int, old: Assignment, m: int, fitted: Flags
) -> bool:
    """If user m's `old` RBGs fit in the cell beside those that are `fitted`, mark them so too."""
    is_taken, spent = placed.is_taken[cell], placed.assignment.power[cell]
    spare_width = spare_power = 1e-5
    for g in range(width.size):
        wanted = fitted[g] or old.user[g] == m
        if wanted and is_taken[g] and width[g] < 1.0:  # There is only one short RBG.
            return False
        spare_width += width[g] * (1.0 - is_taken[g] - wanted)
        spare_power += width[g] * (1.0 + 1e-6 - spent[g] - old.power[g] * wanted)
    if spare_width < 0.0 or spare_power < 0.0 or codewords_of(placed.blocks, m):
        return False
    for g in range(width.size):
        fitted[g] |= old.user[g] == m
    return True


@kernel(allocates=False)
def _take_best_rbg(
    placing: _Placing, placed: Retransmissions, cell: int, m: int, width: float, power: float
) -> None:
    """Give user m its best free RBG of this width."""
    is_taken, cnr, best = placed.is_taken[cell], placing.cnr[m], -1
    for g in range(is_taken.size):
        if not is_taken[g] and placing.width[g] == width and (best < 0 or cnr[g] > cnr[best]):
            best = g
    placed.assignment.user[cell, best], placed.assignment.power[cell, best] = m, power
    is_taken[best] = True
