"""Outer-loop link adaptation (OLLA): an offset on each user's SNR that holds errors at a target."""

import math
from typing import Any, NamedTuple

import numpy as np

from lte_sim.arrays import Flags, Floats, Integers, Records, float_record, read_only, record_type
from lte_sim.compiled import bind, kernel
from lte_sim.scheduling.state import UserState

# Counts of one step's first transmissions. The last two had no lower, and no higher, rate to use.
ACKNOWLEDGEMENT = float_record("transmissions", "errors", "at_lowest", "at_highest")
_USER = record_type(
    offset_db=float,
    blocks=float,  # Acknowledged so far.
    # For how many more blocks the offset may fall, and rise, if the rate no longer follows.
    may_fall=float,
    may_rise=float,
    unserved_s=float,
    boost_db=float,  # Added in the ranking alone, for a user who is passed over.
)
_STEP_DB, _SHARED_STEP_DB, _LIMIT_DB = 0.5, 0.1, 50.0
_FREE_RISE_DB = 10.0  # It may always rise so far, which tells power loading to spend less.
_BLOCKS_AT_LIMIT, _AVERAGED_BLOCKS = 20.0, 25.0
_PATIENCE_S, _PATIENCE_ROUNDS = 0.1, 4  # A round is a step for each user of a cell.
_BOOST_DB_PER_S, _BOOST_LOST_PER_ERROR_DB = 50.0, 5.0
_LOG_PER_DB = math.log(10) / 10


class _Loop(NamedTuple):
    users: Records
    gain: Floats
    ranking_gain: Floats
    error_rate: Floats
    waiting: Flags
    serving: Integers
    below_target: Floats  # Room for a sum in each cell.
    target: float
    unit: float
    step_s: float
    patience_s: float


class OuterLoop:
    """Rates are chosen on the forecast times `gain`, and users ranked on it times `ranking_gain`.

    `error_rate` is each user's over its last blocks. `unit` transmissions count as one block.
    `receive` takes one step's acknowledgements.
    """

    def __init__(self, users: UserState, target: float, unit: float) -> None:
        gain, ranking_gain, error_rate = state = np.tile([[1.0], [1.0], [target]], users.count)
        self.gain, self.ranking_gain, self.error_rate = read_only(state)
        step_s = users.step * users.symbol_s
        self._loop = _Loop(
            users=np.zeros(users.count, _USER),
            gain=gain,
            ranking_gain=ranking_gain,
            error_rate=error_rate,
            waiting=users.queues.waiting,
            serving=users.cells.serving,
            below_target=np.zeros(users.cells.total),
            target=target,
            unit=unit,
            step_s=step_s,
            patience_s=_PATIENCE_S + _PATIENCE_ROUNDS * step_s * users.count / users.cells.total,
        )
        self.receive = bind(_adapt, self._loop)

    def restart(self, users: Integers) -> None:
        self._loop.users[users] = 0
        self._loop.gain[users] = self._loop.ranking_gain[users] = 1.0
        self._loop.error_rate[users] = self._loop.target


@kernel(allocates=False)
def _adapt(loop: _Loop, acknowledgements: Records) -> None:
    """Each offset moves by its user's errors below the target, and so rests at the target.

    A user in a busy cell sends few blocks. So until it has heard many of its own, it takes larger
    steps, and also learns from the blocks of the others in its cell.
    """
    for cell in range(loop.below_target.size):
        loop.below_target[cell] = 0.0
    for m, heard in enumerate(acknowledgements):
        if max(heard.at_lowest, heard.at_highest) < heard.transmissions:
            loop.below_target[loop.serving[m]] += _errors_below_target(loop, heard)
    for m, heard in enumerate(acknowledgements):
        user = loop.users[m]
        newness = 5.0 / (5.0 + user.blocks)
        if heard.transmissions > 0.0:
            change_db = _STEP_DB * (1.0 + 4.0 * newness) * _errors_below_target(loop, heard)
            _count_blocks(loop, m, heard)
        elif loop.waiting[m]:
            change_db = _SHARED_STEP_DB * newness * loop.below_target[loop.serving[m]]
            user.unserved_s += loop.step_s
        else:
            continue
        _move_offset(user, change_db)
        # An offset that keeps its user from being served could never be corrected. So after a long
        # wait it is forgiven, but in the ranking alone: rates must keep their errors at the target.
        user.boost_db += _BOOST_DB_PER_S * loop.step_s * (user.unserved_s > loop.patience_s)
        user.boost_db = max(min(user.boost_db, -user.offset_db), 0.0)
        loop.gain[m] = math.exp(user.offset_db * _LOG_PER_DB)
        loop.ranking_gain[m] = loop.gain[m]
        if user.boost_db > 0.0:
            loop.ranking_gain[m] *= math.exp(user.boost_db * _LOG_PER_DB)


@kernel(allocates=False)
def _errors_below_target(loop: _Loop, heard: Any) -> float:
    """The errors that the target allows, less those that happened, in blocks."""
    return (loop.target * heard.transmissions - heard.errors) / loop.unit


@kernel(allocates=False)
def _count_blocks(loop: _Loop, m: int, heard: Any) -> None:
    user, blocks, errors = loop.users[m], heard.transmissions / loop.unit, heard.errors / loop.unit
    user.blocks += blocks
    user.unserved_s = 0.0
    user.boost_db -= _BOOST_LOST_PER_ERROR_DB * errors
    all_lowest = heard.at_lowest == heard.transmissions
    all_highest = heard.at_highest == heard.transmissions
    user.may_fall = user.may_fall - blocks if all_lowest else _BLOCKS_AT_LIMIT
    user.may_rise = user.may_rise - blocks if all_highest else _BLOCKS_AT_LIMIT
    averaged = min(user.blocks + 5.0, _AVERAGED_BLOCKS)
    loop.error_rate[m] += (errors - loop.error_rate[m] * blocks) / max(averaged, blocks)


@kernel(allocates=False)
def _move_offset(user: Any, change_db: float) -> None:
    """It stops once the rate has stayed at its lowest or highest, where it would only wind up."""
    floor_db = -_LIMIT_DB if user.may_fall >= 0.0 else min(user.offset_db, 0.0)
    ceiling_db = _LIMIT_DB if user.may_rise >= 0.0 else max(user.offset_db, _FREE_RISE_DB)
    user.offset_db = min(max(user.offset_db + change_db, floor_db), ceiling_db)
