"""Rows that a base station can send become its grant, and any other stops the run."""

import math

import numpy as np
import pytest

from lte_sim import RunError
from lte_sim.station.rows import Row, pack_rows, unpack_rows

from made_up_cell import BAND, MadeUpCell, Sent, User
from oracles import block_bits

SIZE = block_bits(9, 4)
ROW = Row(user=0, rbgs=[0, 1], power=1.0, rank=1, mcs=9, payload=SIZE)
FIRST, SECOND = (ROW._replace(rank=2, codeword=codeword) for codeword in (0, 1))
USERS = [User(10), User(10), User(10, queue_bits=100), User(10, queue_bits=0)]
LAYERED = [user._replace(layers_db=(7, 7)) for user in USERS]

USER, FORMAT, RBGS = "is not waiting", "that is not allowed", "has no RBG, or one that"
OTHER_BLOCK, POWER, PAYLOAD = "its user's other block", "has a negative power", "has no payload"


def row(**changes):
    return ROW._replace(**changes)


def test_rows_at_every_limit_are_sent_as_they_are():
    rows = [
        row(user=2, rbgs=[7], power=0.0, mcs=28, payload=100, most_attempts=4),
        row(user=1, rbgs=[2, 6], power=[0.5, 3.0], mcs=0, payload=1),
        row(power=2.0),
    ]
    assert MadeUpCell(USERS).step(rows=rows) == [
        Sent(0, [0, 1], 2, 1, 9, SIZE),
        Sent(1, [2, 6], [0.5, 3], 1, 0, 1),
        Sent(2, [7], 0, 1, 28, 100),
    ]


def test_two_codewords_share_their_rbgs_and_the_next_slot_starts_empty():
    cell = MadeUpCell(LAYERED)
    assert cell.step(rows=[SECOND._replace(mcs=4, payload=8), FIRST]) == [
        Sent(0, [0, 1], 1, 2, 9, SIZE, codeword=0),
        Sent(0, [0, 1], 1, 2, 4, 8, codeword=1),
    ]
    assert cell.step(rows=[row(rbgs=[3, 4])]) == [Sent(0, [3, 4], 1, 1, 9, SIZE)]
    assert cell.step(rows=[]) == []


FAULTS = {
    "a negative user": (USER, [row(user=-1)]),
    "a user beyond the last": (USER, [row(user=4)]),
    "a user without data": (USER, [row(user=3)]),
    "rank 0": (FORMAT, [row(rank=0)]),
    "rank 2 on one antenna": (FORMAT, [row(rank=2)]),
    "a negative codeword": (FORMAT, [row(codeword=-1)]),
    "a second codeword at rank 1": (FORMAT, [row(codeword=1)]),
    "a negative MCS": (FORMAT, [row(mcs=-1)]),
    "MCS 29": (FORMAT, [row(mcs=29)]),
    "negative attempts": (FORMAT, [row(most_attempts=-1)]),
    "five attempts": (FORMAT, [row(most_attempts=5)]),
    "an outer loop that does not exist": (FORMAT, [row(olla_loop=99)]),
    "no RBG": (RBGS, [row(rbgs=[])]),
    "an RBG beyond the last": (RBGS, [row(rbgs=[7, 8])]),
    "another user's RBG": (RBGS, [ROW, row(user=1, rbgs=[1, 2])]),
    "one row twice": (OTHER_BLOCK, [ROW, ROW]),
    "two blocks on one layer": (OTHER_BLOCK, [ROW, row(rbgs=[2, 3])]),
    "a negative power": (POWER, [row(power=[1.0, -0.1])]),
    "a power of NaN": (POWER, [row(power=math.nan)]),
    "an infinite power": (POWER, [row(power=math.inf)]),
    "too much power": (POWER, [row(rbgs=BAND, power=1.001)]),
    "too much power together": (POWER, [row(power=2.0), row(user=1, rbgs=[2, 3], power=1.76)]),
    "no payload": (PAYLOAD, [row(payload=0)]),
    "a payload of NaN": (PAYLOAD, [row(payload=math.nan)]),
    "more than the block holds": (PAYLOAD, [row(payload=SIZE + 1)]),
    "more than is queued": (PAYLOAD, [row(user=2, payload=101)]),
}
LAYERED_FAULTS = {
    "rank 3": (FORMAT, [row(rank=3)]),
    "a third codeword": (FORMAT, [row(rank=2, codeword=2)]),
    "codewords on different RBGs": (OTHER_BLOCK, [FIRST, SECOND._replace(rbgs=[0, 2])]),
    "one codeword twice": (OTHER_BLOCK, [SECOND, SECOND]),
    "codewords at different powers": (OTHER_BLOCK, [FIRST, SECOND._replace(power=-5.0)]),
    "one codeword of two": ("do not add up to", [FIRST]),
    "rank 2 beside rank 1": ("do not add up to", [ROW, SECOND]),
    "rank 1 beside rank 2": (OTHER_BLOCK, [SECOND, ROW]),
    "more than is queued, together": (
        PAYLOAD,
        [FIRST._replace(user=2, payload=60), SECOND._replace(user=2, payload=41)],
    ),
}


@pytest.mark.parametrize("name", FAULTS | LAYERED_FAULTS)
def test_a_row_with_a_fault_is_refused_and_shown(name):
    words, rows = (FAULTS | LAYERED_FAULTS)[name]
    cell = MadeUpCell(USERS if name in FAULTS else LAYERED)
    with pytest.raises(RunError, match=rf"{words}.*: Row\(user={rows[-1].user}, "):
        cell.step(rows=rows)


def test_a_rank_below_the_policys_fixed_one_is_refused():
    with pytest.raises(RunError, match=FORMAT):
        MadeUpCell(LAYERED, rank=2).step(rows=[ROW])


@pytest.mark.parametrize(
    ("words", "new"),
    [
        (RBGS, row(user=1, rbgs=[1, 2])),
        (OTHER_BLOCK, row(rbgs=[2, 3])),
        (OTHER_BLOCK, FIRST),
        (OTHER_BLOCK, SECOND._replace(power=2.0)),  # The old block does not allow pairing.
        (POWER, row(user=1, rbgs=[2, 3], power=1.76)),
    ],
)
def test_a_retransmission_keeps_its_rbgs_its_codeword_and_its_power(words, new):
    cell = MadeUpCell(LAYERED)
    cell.step(rows=[row(power=2.0)], nacks=[(0, 0)])
    for _ in range(7):
        cell.step(rows=[])
    with pytest.raises(RunError, match=words):
        cell.step(rows=[new])


def test_rows_are_packed_with_a_mask_and_a_power_for_each_rbg():
    (packed,) = pack_rows([row(rbgs=np.array([5, 0, 31]), power=[0.5, 2.0, 3.0])])
    assert packed["rbgs"] == 2**5 + 2**0 + 2**31
    assert packed["power"].tolist() == [2, 0, 0, 0, 0, 0.5] + [0] * 25 + [3]


@pytest.mark.parametrize("rbg", [-1, 32])
def test_an_rbg_that_no_carrier_has_cannot_be_packed(rbg):
    with pytest.raises(RunError, match="an RBG that does not exist"):
        pack_rows([row(rbgs=[rbg])])


def test_unpacking_gives_every_field_back():
    full = Row(3, [1, 4], [0.5, 1.5], 2, 17, 328.0, 1, 0.25, 2, 3, True, True)
    plain = row(risk=0.0)
    assert unpack_rows(pack_rows([full, plain])) == [full, plain._replace(power=[1, 1])]
    assert unpack_rows(pack_rows([])) == []
