"""Outer-loop link adaptation (OLLA), after Sampath, Sarath Kumar and Holtzman (1997).

An offset on the SINR rises a little on each ACK of a first transmission and falls on each NACK, by
steps in such a ratio that it rests where the share of NACKs is the target.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from lte_sim.station.adaptation.base import Knowledge
from lte_sim.support.arrays import Floats, Integers, Records, float_record
from lte_sim.support.compiled import bind, kernel

LOOPS = 3  # For each user; see `loop_of`.
_LOOP = float_record(
    "offset_db",
    "gain",  # The offset as a ratio.
    "error_rate",  # Over its last blocks. It changes no decision, and is only logged.
)
_AVERAGED_BLOCKS = 25.0


class Loops(NamedTuple):
    loops: Records  # (users, LOOPS)
    boost: Floats  # (users,): allocators see a user's gain times this, up to 1.
    serving: Integers
    target: float
    step_db: float
    unit: float  # So many transmissions count as one block.


class OuterLoop:
    """`hear` takes one step's acknowledgements, and moves the loops in `state`."""

    def __init__(self, knowledge: Knowledge, unit: float) -> None:
        users, options = knowledge.users, knowledge.options
        self.state = Loops(
            loops=np.zeros((users.count, LOOPS), _LOOP),
            boost=np.ones(users.count),
            serving=users.cells.serving,
            target=options.target_error_rate,
            step_db=options.olla_step_db,
            unit=unit,
        )
        self.restart(np.arange(users.count))
        self._move_offsets = bind(_move_offsets, self.state)

    def hear(self, acks: Records) -> None:
        self._move_offsets(acks)

    def restart(self, users: Integers) -> None:
        loops = self.state.loops
        loops[users] = 0
        loops["gain"][users] = 1.0
        loops["error_rate"][users] = self.state.target


@kernel(allocates=False)
def loop_of(rank: int, codeword: int) -> int:
    """There is one for each rank and codeword."""
    return rank - 1 + codeword


@kernel(allocates=False)
def ranking_gain(state: Loops, m: int, rank: int) -> float:
    """The gain at which allocators see user m."""
    gain = 0.0
    for codeword in range(rank):
        gain += state.loops[m, loop_of(rank, codeword)].gain / rank
    return max(gain, min(gain * state.boost[m], 1.0))


@kernel(allocates=False)
def is_heard(state: Loops, m: int, ack: Any) -> bool:
    """Whether it answers a first transmission that one of user m's present loops had set."""
    return ack.first_transmissions > 0.0 and ack.olla_loop >= 0 and ack.cell == state.serving[m]


@kernel(allocates=False)
def _move_offsets(state: Loops, acks: Records) -> None:
    for m in range(len(state.loops)):
        for ack in acks[:, m]:
            if is_heard(state, m, ack):
                _move_offset(state, state.loops[m, ack.olla_loop], ack)
                if len(acks) < ack.rank:  # In NR, one codeword's loop is both layers'.
                    state.loops[m, ack.olla_loop + 1] = state.loops[m, ack.olla_loop]


@kernel(allocates=False)
def _move_offset(state: Loops, loop: Any, ack: Any) -> None:
    """It stops at the ends of the MCS table, where the rate could not follow it."""
    blocks, errors = ack.first_transmissions / state.unit, ack.errors / state.unit
    change_db = state.step_db * (state.target * blocks - errors)
    at_end = ack.at_highest if change_db > 0.0 else ack.at_lowest
    if at_end < ack.first_transmissions:
        loop.offset_db += change_db
        loop.gain = math.pow(10.0, loop.offset_db / 10.0)
    loop.error_rate += (errors - loop.error_rate * blocks) / max(_AVERAGED_BLOCKS, blocks)
