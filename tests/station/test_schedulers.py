"""Whom each scheduler serves, and at what power, on made-up users."""

import itertools

import numpy as np
import pytest
from scipy.optimize import brentq

from lte_sim.station.schedulers.registry import SCHEDULERS

from helpers import MODELS
from made_up_cell import BAND, BLOCKS, RBG_SIZES, MadeUpCell, Sent, User
from oracles import block_bits

MCS_9 = {"rate_control": "fixed", "mcs": 9}
EVERY_LINK = [
    (name, model)
    for name, scheduler in SCHEDULERS.items()
    for model in MODELS
    if model == BLOCKS or not scheduler.needs_blocks
]


def block(user, rbgs):
    return Sent(user, rbgs, 1, 1, 9, block_bits(9, RBG_SIZES[rbgs].sum()))


def holders(grant, resources=8):
    """The user of each resource, or -1."""
    user = np.full(resources, -1)
    for sent in grant:
        user[sent.rbgs] = sent.user
    return user.tolist()


def powers(grant, resources=8):
    power = np.zeros(resources)
    for sent in grant:
        power[sent.rbgs] = sent.power
    return power


def weighing(weight, sinr_db, **more):
    return User(sinr_db, keys={"weight": weight}, **more)


UNEVEN = [[12, 3, 3, 12, 3, 3, 3, 3], [3, 12, 3, 3, 3, 12, 3, 12], [6, 6, 6, 6, 6, 6, 6, 6]]
# Shannon gives 1.6 bits at 3 dB, 2.3 at 6 dB and 4.1 at 12 dB. No case here is close.
BEST_USERS = [
    ([1, 1, 1], [0, 1, 2, 0, 2, 1, 2, 1]),
    ([2, 1, 0.5], [0, 1, 0, 0, 0, 1, 0, 1]),
    ([1, 1, 4], [2] * 8),
    ([1, 8, 1], [1] * 8),
]


@pytest.mark.parametrize(("weights", "best"), BEST_USERS)
def test_equal_power_gives_each_rbg_to_its_best_weighted_user(weights, best):
    users = list(map(weighing, weights, UNEVEN))
    grant = MadeUpCell(users, weights="fixed", rate_control="none").step()
    assert holders(grant) == best and {sent.power for sent in grant} == {1}


@pytest.mark.parametrize("allocator", ["equal-power", "dual", "waterfilling"])
def test_users_who_mirror_each_other_get_their_own_good_rbgs_at_equal_power(allocator):
    users = [User([5, -5, -5, 5, 5, -5, -5, 5]), User([-5, 5, 5, -5, -5, 5, 5, -5])]
    grant = MadeUpCell(users, allocator=allocator, **MCS_9).step()
    assert [sent.power for sent in grant] == pytest.approx([1, 1], rel=1e-3)
    assert [s._replace(power=1) for s in grant] == [block(0, [0, 3, 4, 7]), block(1, [1, 2, 5, 6])]


@pytest.mark.parametrize("allocator", ["dual", "waterfilling"])
@pytest.mark.parametrize(("weights", "best"), BEST_USERS)
def test_loading_power_keeps_the_best_weighted_users_and_spends_the_budget(
    allocator, weights, best
):
    users = list(map(weighing, weights, UNEVEN))
    grant = MadeUpCell(users, allocator=allocator, weights="fixed", rate_control="none").step()
    power = powers(grant)
    assert holders(grant) == best and power @ RBG_SIZES == pytest.approx(15, rel=1e-3)
    for user in set(best):  # The better of one user's RBGs get more, as in water-filling.
        own = np.flatnonzero(np.equal(best, user))
        by_sinr = own[np.argsort(np.take(UNEVEN[user], own))]
        assert (np.diff(power[by_sinr]) > -1e-6).all()


@pytest.mark.parametrize("allocator", ["dual", "waterfilling"])
def test_on_the_capacity_link_an_exact_forecast_gives_the_best_weighted_water_filling(allocator):
    sinr_db = np.array([[12, 0, -3, 9, -20, 3, 0, -9], [0, 9, 6, -6, -20, -9, 12, 3]])
    weights, sinr = np.array([1.0, 1.5]), 10 ** (sinr_db / 10)

    def water_filling(user):
        own, gain = weights[list(user)], sinr[user, BAND]
        level = brentq(lambda x: np.maximum(own * x - 1 / gain, 0) @ RBG_SIZES - 15, 0, 1e3)
        power = np.maximum(own * level - 1 / gain, 0)
        return own * np.log2(1 + power * gain) @ RBG_SIZES, user, power.tolist()

    _, user, power = max(map(water_filling, itertools.product((0, 1), repeat=8)))
    user, power = (np.repeat(each, 12 * RBG_SIZES) for each in (user, power))
    users = list(map(weighing, weights, sinr_db))
    grant = MadeUpCell(users, "capacity", allocator=allocator, weights="fixed").step()
    np.testing.assert_allclose(powers(grant, 180), power, atol=0.01)
    np.testing.assert_array_equal(np.array(holders(grant, 180))[power > 0], user[power > 0])


def test_round_robin_deals_equal_runs_and_moves_on_by_one_user():
    users = [User(10), User(30, queue_bits=0), User(20), User(15, average_bps=1)]
    cell = MadeUpCell(users, allocator="round-robin", **MCS_9)
    first, second, third = [0, 1, 2], [3, 4, 5], [6, 7]
    for _ in range(2):
        assert cell.step() == [block(0, first), block(2, second), block(3, third)]
        assert cell.step() == [block(0, third), block(2, first), block(3, second)]
        assert cell.step() == [block(0, second), block(2, third), block(3, first)]


def test_time_round_robin_gives_each_waiting_user_the_whole_band_in_turn():
    users = [User(10), User(30, queue_bits=0), User(20), User(15, average_bps=1)]
    cell = MadeUpCell(users, allocator="time-round-robin", **MCS_9)
    assert [cell.step() for _ in range(21)] == [[block(user, BAND)] for user in (0, 2, 3) * 7]


@pytest.mark.parametrize(("name", "model"), EVERY_LINK)
def test_the_contract_of_every_scheduler(name, model):
    """Grants fit the band, the power and the queues, and the registry's entry tells the truth."""
    entry, sizes = SCHEDULERS[name], RBG_SIZES if model == BLOCKS else np.ones(180)

    def grants(sinr_db, weights):
        users = [
            weighing(weights[0], sinr_db[0]),
            weighing(weights[1], sinr_db[1]),
            User(sinr_db[2], queue_bits=200, keys={"deadline_ms": 20, "weight": 100}),
            User(30, queue_bits=0),
        ]
        cell, found = MadeUpCell(users, model, allocator=name, weights="fixed"), []
        for step in range(20):
            queued = cell.queue_bits
            found.append(cell.step(nacks=[(step % 2, 0)] if step % 3 == 0 else []))
            check(found[-1], queued, cell.weights)
        assert model != BLOCKS or cell.queue_bits[2] == 0
        return found

    def check(grant, queued, weights):
        held = [resource for sent in grant for resource in sent.rbgs]
        power = powers(grant, sizes.size)
        assert held and len(held) == len(set(held))
        assert power.min() >= 0 and power @ sizes <= sizes.sum() * (1 + 1e-6)
        assert entry.loads_power or set(power[held]) == {1}
        assert weights is None or (weights.min() >= 0 and weights.sum() == pytest.approx(1))
        for sent in grant:
            assert sent.attempt > 1 or 0 < queued[sent.user] >= sent.payload
            if model == BLOCKS:
                assert 0 < sent.payload <= block_bits(sent.mcs, sizes[sent.rbgs].sum())

    def served(found):
        """Who is served in each step, until the first retransmission."""
        return [[sent.user for sent in grant] for grant in found[:8]]

    usual = grants(UNEVEN, [1, 1])
    assert grants(UNEVEN, [1, 1]) == usual
    assert (grants(UNEVEN, [1, 50]) != usual) == entry.uses_weights
    one_is_better = grants([[15] * 8, [3] * 8, UNEVEN[2]], [1, 1])
    assert (served(one_is_better) != served(usual)) == entry.uses_channel


@pytest.mark.parametrize(("name", "model"), EVERY_LINK)
def test_no_scheduler_sends_anything_when_nobody_waits(name, model):
    cell = MadeUpCell([User(20, queue_bits=0)] * 2, model, allocator=name)
    assert cell.step() == cell.step() == []
