"""Outer-loop link adaptation (OLLA): offsets on each user's SNR that hold errors at a target."""

import math
from typing import Any, NamedTuple

import numpy as np

from lte_sim.station.adaptation.base import Knowledge
from lte_sim.support.arrays import Flags, Integers, Records, float_record
from lte_sim.support.compiled import bind, kernel

LOOPS = 4  # For each user; see `loop_of`.
_LOOP = float_record(
    "offset_db",
    "gain",  # The offset as a ratio.
    "usual_db",  # The offset's mean over many blocks.
    "uncertainty",  # 1 at first. It falls as blocks are heard, and rises while the loop is unused.
    "blocks",  # Acknowledged so far.
    "error_rate",  # Over its last blocks.
    # For how many more blocks the offset may fall, and rise, if the rate no longer follows.
    "may_fall",
    "may_rise",
)
_USER = float_record("unserved_s", "boost_db", "boost")  # The boost counts in the ranking alone.
_STEP_DB, _FIRST_STEP_DB, _LIMIT_DB = 0.5, 7.0, 50.0
_HALVING_ERRORS = 0.6  # The blocks that should bring so many errors halve the first uncertainty.
_FORGETTING = 0.003  # An unused loop's uncertainty rises by this for each error expected elsewhere.
_FIRST_OPTIMISM_DB = 6.0  # About twice the deviation of a new loop's offset.
_SHARED = 0.1  # A new rank-1 loop makes up this share of its lag on each block of rank 2.
_FEW_BLOCKS, _LEAST_OF_KNOWN = 20.0, 0.25
_FREE_RISE_DB = 10.0  # It may always rise so far, which tells power loading to spend less.
_BLOCKS_AT_LIMIT, _AVERAGED_BLOCKS, _USUAL_BLOCKS = 20.0, 25.0, 200.0
_PATIENCE_S, _PATIENCE_ROUNDS = 0.1, 4  # A round is a step for each user of a cell.
_BOOST_DB_PER_S, _BOOST_LOST_PER_ERROR_DB = 50.0, 5.0
_LOG_PER_DB = math.log(10) / 10


class Loops(NamedTuple):
    loops: Records  # (users, LOOPS)
    users: Records
    waiting: Flags
    serving: Integers
    target: float
    unit: float  # So many transmissions count as one block.
    step_s: float
    patience_s: float


class OuterLoop:
    """`hear` takes one step's acknowledgements, and moves the loops in `state`."""

    def __init__(self, knowledge: Knowledge, target: float, unit: float) -> None:
        users = knowledge.users
        step_s = users.step * users.symbol_s
        self.state = Loops(
            loops=np.zeros((users.count, LOOPS), _LOOP),
            users=np.zeros(users.count, _USER),
            waiting=knowledge.multiplexer.may_have_data,
            serving=users.cells.serving,
            target=target,
            unit=unit,
            step_s=step_s,
            patience_s=_PATIENCE_S + _PATIENCE_ROUNDS * step_s * users.count / users.cells.total,
        )
        self.restart(np.arange(users.count))
        self.hear = bind(_adapt, self.state)

    def restart(self, users: Integers) -> None:
        loops, own = self.state.loops, self.state.users
        loops[users] = own[users] = 0
        loops["gain"][users] = loops["uncertainty"][users] = own["boost"][users] = 1.0
        loops["error_rate"][users] = self.state.target


@kernel(allocates=False)
def loop_of(highest: int, rank: int, codeword: int) -> int:
    """There is one for each rank and codeword. If a handset has reported rank 2 as its `highest`,
    its CQI says less about rank 1, so that case has a loop of its own."""
    return rank + codeword if max(highest, rank) == 2 else 0


@kernel(allocates=False)
def ranking_gain(state: Loops, m: int, highest: int, rank: int) -> float:
    """The gain at which allocators see user m."""
    gain = 0.0
    for codeword in range(rank):
        own = known = state.loops[m, loop_of(highest, rank, codeword)]
        # A user who is served at its other rank never waits long enough for a boost. So a loop that
        # fell on its first few blocks must not hide it whenever this rank is reported.
        if own.blocks < _FEW_BLOCKS:
            for other in state.loops[m]:
                known = other if other.blocks > max(known.blocks, _FEW_BLOCKS) else known
        gain += max(own.gain, _LEAST_OF_KNOWN * known.gain) / rank
    return max(gain, min(gain * state.users[m].boost, 1.0))


@kernel(allocates=False)
def optimism(state: Loops, m: int, number: int) -> float:
    """A margin on a loop's gain, so that a rank is not given up on too few blocks.

    A loop that is less known than its user's others gets one, and so does one that may have fallen
    by a single large step. So does one in a dip, as in a slow fade: if its rank were left there, it
    would never rise again. The margin is smaller for a low target, where trying teaches little.
    """
    loop = state.loops[m, number]
    own = least = math.sqrt(loop.uncertainty)
    for other in state.loops[m, 1:]:
        least = min(least, math.sqrt(other.uncertainty))
    fall_db = min(max(-loop.offset_db, 0.0), _FIRST_STEP_DB)
    margin_db = _FIRST_OPTIMISM_DB * (own - least) + fall_db * min(own, 1.0)
    margin_db = max(margin_db, loop.usual_db - loop.offset_db)
    return math.exp(margin_db * min(10.0 * state.target, 1.0) * _LOG_PER_DB)


@kernel(allocates=False)
def _adapt(state: Loops, acknowledgements: Records) -> None:
    for m, user in enumerate(state.users):
        was_served = False
        for ack in acknowledgements[:, m]:
            if (
                ack.first_transmissions > 0.0
                and ack.olla_loop >= 0
                and ack.cell == state.serving[m]
            ):
                was_served, user.unserved_s = True, 0.0
                user.boost_db -= _BOOST_LOST_PER_ERROR_DB * ack.errors / state.unit
                _learn(state, m, ack)
                if len(acknowledgements) < ack.rank:  # One codeword's loop is both layers'.
                    state.loops[m, ack.olla_loop + 1] = state.loops[m, ack.olla_loop]
        if not was_served and state.waiting[m]:
            user.unserved_s += state.step_s
        # An offset that keeps its user from being served could never be corrected. So after a long
        # wait it is forgiven, but in the ranking alone: rates must keep their errors at the target.
        user.boost_db += _BOOST_DB_PER_S * state.step_s * (user.unserved_s > state.patience_s)
        if user.boost_db != 0.0:
            lowest_db = 0.0
            for loop in state.loops[m]:
                lowest_db = min(lowest_db, loop.offset_db)
            user.boost_db = max(min(user.boost_db, -lowest_db), 0.0)
            user.boost = math.exp(user.boost_db * _LOG_PER_DB)


@kernel(allocates=False)
def _learn(state: Loops, m: int, ack: Any) -> None:
    """The offset moves by the errors below the target, and so rests at it.

    Its steps fall as 1 / blocks to a steady size (Robbins and Monro), so it settles on few blocks.
    """
    loop, target = state.loops[m, ack.olla_loop], state.target
    blocks, errors = ack.first_transmissions / state.unit, ack.errors / state.unit
    all_lowest = ack.at_lowest == ack.first_transmissions
    all_highest = ack.at_highest == ack.first_transmissions
    loop.may_fall = loop.may_fall - blocks if all_lowest else _BLOCKS_AT_LIMIT
    loop.may_rise = loop.may_rise - blocks if all_highest else _BLOCKS_AT_LIMIT

    below_target = target * blocks - errors
    rate_follows = not all_highest if below_target > 0.0 else not all_lowest
    step_db = _STEP_DB + _FIRST_STEP_DB * min(loop.uncertainty, 1.0) * rate_follows
    # It stops once the rate has stayed at its lowest or highest, where it would only wind up.
    # Of two layers one may be dead, and the precoder moves it from codeword to codeword. So there
    # it stops at once, or those failures would be paid for by the blocks on the live layer.
    may_fall = loop.may_fall >= 0.0 and not (all_lowest and ack.rank == 2)
    floor_db = -_LIMIT_DB if may_fall else min(loop.offset_db, 0.0)
    ceiling_db = _LIMIT_DB if loop.may_rise >= 0.0 else max(loop.offset_db, _FREE_RISE_DB)
    loop.offset_db = min(max(loop.offset_db + step_db * below_target, floor_db), ceiling_db)
    loop.gain = math.exp(loop.offset_db * _LOG_PER_DB)

    loop.blocks += blocks
    share = min(blocks / min(loop.blocks, _USUAL_BLOCKS), 1.0)
    loop.usual_db += (loop.offset_db - loop.usual_db) * share
    averaged = min(loop.blocks + 5.0, _AVERAGED_BLOCKS)
    loop.error_rate += (errors - loop.error_rate * blocks) / max(averaged, blocks)
    information = target * (1.0 - target) * blocks
    loop.uncertainty = 1.0 / (1.0 / loop.uncertainty + information / _HALVING_ERRORS)
    for number, other in enumerate(state.loops[m]):
        if (number > 1) != (ack.olla_loop > 1):  # It is of the other rank.
            other.uncertainty += _FORGETTING * information
    # One layer seldom needs a lower offset than two. If an unsure loop has one, early errors have
    # probably pushed it too far, and it might never be used again to find that out.
    one = state.loops[m, 1]
    if ack.olla_loop > 1 and one.uncertainty > loop.uncertainty:
        gap_db = min(state.loops[m, 2].offset_db, state.loops[m, 3].offset_db) - one.offset_db
        one.offset_db += min(one.uncertainty, 1.0) * _SHARED * max(gap_db, 0.0)
        one.gain = math.exp(one.offset_db * _LOG_PER_DB)
