"""What a base station repeats after a NACK, and when. In FDD the round trip is 8 subframes."""

import pytest

from lte_sim.station.rows import Row

from made_up_cell import BAND, MadeUpCell, Sent, User
from oracles import block_bits

MCS_9 = {"rate_control": "fixed", "mcs": 9}
WHOLE = Sent(0, BAND, 1, 1, 9, block_bits(9, 15))


def idle(cell, slots):
    for _ in range(slots):
        assert cell.step(rows=[]) == []


def test_a_nack_brings_the_same_block_again_eight_subframes_later():
    cell = MadeUpCell([User(10)], **MCS_9)
    grants = [cell.step(nacks=[(0, 0)] * (slot == 2)) for slot in range(20)]
    assert grants == [[WHOLE._replace(attempt=2 if slot == 10 else 1)] for slot in range(20)]


def test_a_repeat_keeps_its_size_and_power_on_its_users_best_rbgs_and_others_get_the_rest():
    users = [User([3, 3, 9, 3, 3, 12, 3, 20]), User(10, average_bps=1e9)]
    cell = MadeUpCell(users, **MCS_9)
    cell.step(rows=[Row(0, [0, 1], 2.0, 1, 5, 300)], nacks=[(0, 0)])
    idle(cell, 7)
    # RBG 7 is the best, but too short. The repeat leaves 7 of the power for 11 resource blocks.
    assert cell.step() == [
        Sent(0, [2, 5], 2, 1, 5, 300, attempt=2),
        Sent(1, [0, 1, 3, 4, 6, 7], pytest.approx(7 / 11), 1, 9, block_bits(9, 11)),
    ]


@pytest.mark.parametrize("most", [1, 2, 4])
def test_a_block_is_given_up_after_its_last_attempt(most):
    user = User(10, queue_bits=WHOLE.payload)
    cell = MadeUpCell([user], link={"max_transmissions": most}, **MCS_9)
    grants = {slot: grant for slot in range(50) if (grant := cell.step(nacks=[(0, 0)]))}
    assert grants == {8 * n: [WHOLE._replace(attempt=n + 1)] for n in range(most)}


def test_a_row_may_ask_for_fewer_attempts():
    cell = MadeUpCell([User(10)])
    cell.step(rows=[Row(0, BAND, 1.0, 1, 9, WHOLE.payload, most_attempts=2)], nacks=[(0, 0)])
    idle(cell, 7)
    assert cell.step(rows=[], nacks=[(0, 0)]) == [WHOLE._replace(attempt=2)]
    idle(cell, 20)


@pytest.mark.parametrize("failed", [[0], [1], [0, 1]])
def test_new_data_goes_on_the_other_codeword_of_a_repeat(failed):
    cell = MadeUpCell([User(12, layers_db=(10, 10))], **MCS_9)
    both = [WHOLE._replace(rank=2, codeword=codeword) for codeword in (0, 1)]
    assert cell.step(nacks=[(0, codeword) for codeword in failed]) == both
    idle(cell, 7)
    assert cell.step() == [sent._replace(attempt=1 + (sent.codeword in failed)) for sent in both]


def test_with_no_new_data_one_codeword_is_repeated_on_one_layer():
    cell = MadeUpCell([User(12, 2 * WHOLE.payload, layers_db=(10, 10))], **MCS_9)
    assert len(cell.step(nacks=[(0, 1)])) == 2
    idle(cell, 7)
    assert cell.step() == [WHOLE._replace(codeword=1, attempt=2)]


def test_a_nack_takes_its_bits_back_from_the_average_once_it_is_heard():
    cell = MadeUpCell([User(10, WHOLE.payload, average_bps=0)], window_ms=100, **MCS_9)
    averages = []
    for _ in range(6):
        cell.step(nacks=[(0, 0)])
        averages.append(cell.average_bps[0])
    counted = [WHOLE.payload / 0.1 * 0.99**slot for slot in range(4)]
    assert averages == pytest.approx([*counted, 0, 0], abs=1e-6)
