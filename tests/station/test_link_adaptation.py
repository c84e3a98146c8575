"""Each block's size, rank and MCS, against the TBS table and the public model of block errors."""

import numpy as np
import pytest
from scipy.optimize import brentq

from lte_sim import block_error_rate

from made_up_cell import BAND, RBG_SIZES, MadeUpCell, Sent, User
from oracles import RATES, THRESHOLDS_DB, block_bits

EVERY_MCS = range(29)
STILL = {"speed_kph": 0.1}
RIPPLED = [9, 14, 6, 16, 11, 4, 13, 18]


def error_rate(sinr_db, mcs, rbgs=BAND, antennas=1):
    by_rbg = 10 ** (np.broadcast_to(sinr_db, 8) / 10)
    grid = np.tile(by_rbg[rbgs].repeat(12 * RBG_SIZES[rbgs]), (14, 1))
    return block_error_rate(grid, mcs, transmit_antennas=antennas)


def sinr_for(errors, mcs):
    return brentq(lambda sinr_db: error_rate(sinr_db, mcs) - errors, -20, 30)


def size(mcs, rbgs=BAND):
    return block_bits(mcs, RBG_SIZES[rbgs].sum())


def full_block(user, mcs, rbgs=BAND):
    return Sent(user, rbgs, 1, 1, mcs, size(mcs, rbgs))


def highest_mcs(sinr_db, rbgs=BAND, antennas=1):
    """The largest block with at most 10 % errors. Of two of one size, the lower MCS."""
    usable = [mcs for mcs in EVERY_MCS if error_rate(sinr_db, mcs, rbgs, antennas) <= 0.1]
    return max(usable, key=lambda mcs: size(mcs, rbgs))


@pytest.mark.parametrize("control", ["none", "olla"])
@pytest.mark.parametrize("sinr_db", [-4, 2, 9, 15, 40, RIPPLED], ids=str)
def test_a_threshold_picks_the_largest_block_with_at_most_a_tenth_of_errors(control, sinr_db):
    grant = MadeUpCell([User(sinr_db)], rate_control=control).step()
    assert grant == [full_block(0, highest_mcs(sinr_db))]


@pytest.mark.parametrize(("errors", "mcs"), [(0.09, 12), (0.11, 11)])
def test_the_threshold_is_at_ten_percent(errors, mcs):
    grant = MadeUpCell([User(sinr_for(errors, 12))], rate_control="none").step()
    assert grant == [full_block(0, mcs)]


@pytest.mark.parametrize(
    ("errors", "transmissions", "cap", "mcs"),
    [
        (0.115, 4, None, 12),
        (0.125, 4, None, 11),
        (0.1, 1, None, 12),
        (0.115, 1, None, 11),
        (0.04, 4, 0.05, 12),
        (0.06, 4, 0.05, 11),
    ],
)
def test_expected_takes_a_risk_that_pays_and_is_under_its_cap(errors, transmissions, cap, mcs):
    """MCS 12 has 12.0 % more bits than MCS 11. Errors divide them by 1 + p if a repeat mends them,
    and otherwise multiply them by 1 - p, so it pays up to p = 0.120 or 0.107."""
    assert (size(11), size(12)) == (2664, 2984)
    link, policy = {"max_transmissions": transmissions}, {"max_error_rate": cap} if cap else {}
    cell = MadeUpCell([User(sinr_for(errors, 12))], link=link, rate_control="expected", **policy)
    assert cell.step() == [full_block(0, mcs)]


@pytest.mark.parametrize("mean_db", [5, 12, 20])
def test_on_an_unknown_rayleigh_channel_expected_has_the_best_goodput_and_none_trusts_the_mean(
    mean_db,
):
    needed = np.array([10 ** ((sinr_for(0.5, mcs) - mean_db) / 10) for mcs in EVERY_MCS])
    success = np.exp(-needed)
    goodput = np.where(success >= 0.5, success, 0) * list(map(size, EVERY_MCS))
    keys = {"rayleigh": True, "link": {"max_transmissions": 1}}
    (sent,) = MadeUpCell([User(mean_db, keys=STILL)], rate_control="expected", **keys).step()
    # The forecast is a few draws from that distribution, and the optimum is flat.
    assert sent == full_block(0, sent.mcs) and goodput[sent.mcs] > 0.97 * goodput.max()
    trusting = MadeUpCell([User(mean_db)], rate_control="none", **keys).step()
    assert trusting == [full_block(0, highest_mcs(mean_db))]


@pytest.mark.parametrize("mcs", [0, 13, 28])
@pytest.mark.parametrize("sinr_db", [-3, 30])
def test_fixed_sends_its_mcs_whatever_the_channel(mcs, sinr_db):
    cell = MadeUpCell([User(sinr_db)], rate_control="fixed", mcs=mcs)
    assert cell.step() == [full_block(0, mcs)]


@pytest.mark.parametrize("control", ["expected", "none", "olla"])
def test_the_discrete_link_gives_each_subcarrier_the_cqi_of_its_threshold(control):
    cqi = np.array([1, 4, 7, 15, 9, 2, 12, 6])
    user = User(THRESHOLDS_DB[cqi - 1] + 0.3)
    (sent,) = MadeUpCell([user], "discrete", rate_control=control).step()
    cqi = cqi.repeat(12 * RBG_SIZES)
    bits = pytest.approx(RATES[cqi - 1].sum())
    assert sent == Sent(0, list(range(180)), 1, 1, cqi.tolist(), bits)


def olla_mcs(slots, nacked=(), **policy):
    cell = MadeUpCell([User(8)], **{"rate_control": "olla"} | policy)
    return [cell.step(nacks=[(0, 0)] * (slot in nacked))[0].mcs for slot in range(slots)]


@pytest.mark.parametrize(("step_db", "target"), [(0.5, 0.1), (2, 0.3)])
def test_olla_moves_by_its_step_four_subframes_after_each_block(step_db, target):
    nacked = [0, 9, 10, 30]
    errors = [slot in nacked for slot in range(60)]
    cell = MadeUpCell(
        [User(8)],
        link={"max_transmissions": 1},
        rate_control="olla",
        olla_step_db=step_db,
        target_error_rate=target,
    )
    offset_db = np.zeros(64)
    for slot, has_failed in enumerate(errors):
        (sent,) = cell.step(nacks=[(0, 0)] * has_failed)
        assert sent.mcs == highest_mcs(8 + offset_db[slot])
        change_db = step_db * (target - has_failed) * (sent.mcs < 28 or has_failed)
        offset_db[slot + 4 :] += change_db


@pytest.mark.parametrize(("sinr_db", "end", "nacks"), [(19, 28, []), (-2, 0, [(0, 0)])])
def test_olla_stops_at_the_ends_of_the_table(sinr_db, end, nacks):
    """So it turns back as soon after 300 blocks there as after 30."""

    def slots_to_leave(stay):
        policy = {"rate_control": "olla", "olla_step_db": 2, "target_error_rate": 0.5}
        cell = MadeUpCell([User(sinr_db)], link={"max_transmissions": 1}, **policy)
        assert [cell.step(nacks)[0].mcs for _ in range(stay)][-1] == end
        return next(n for n in range(30) if cell.step([(0, 0)] * (not nacks))[0].mcs != end)

    assert slots_to_leave(30) == slots_to_leave(300)


def test_robust_olla_serves_a_user_whom_its_own_offset_has_shut_out():
    def served(control):
        policy = {"rate_control": control, "weights": "max-rate", "olla_step_db": 2}
        cell = MadeUpCell([User(14), User(10)], link={"max_transmissions": 1}, **policy)
        grants = [
            cell.step(nacks=[(0, 0)] * (slot < 10) + [(1, 0)] * (slot % 10 == 0))
            for slot in range(1500)
        ]
        return {sent.user for grant in grants[100:] for sent in grant}

    assert served("olla") == {1} and served("robust-olla") == {0, 1}


@pytest.mark.parametrize("mean_db", [5, 12, 20, 30, 38])
def test_stated_risks_on_flat_rayleigh_fading_are_its_outage_chances(mean_db):
    def ask(view):
        stated.append(view.error_probability(0, BAND, np.array(EVERY_MCS)))
        return np.zeros(8, int), np.ones(8)

    stated = []
    MadeUpCell([User(mean_db, keys=STILL)], rayleigh=True, allocator=ask).step()
    needed = np.array([10 ** ((sinr_for(0.5, mcs) - mean_db) / 10) for mcs in EVERY_MCS])
    outage = -np.expm1(-needed)
    assert np.abs(np.log(stated[0] / outage)[outage > 1e-3]).max() < np.log(2)
    assert stated[0][outage > 0.01] == pytest.approx(outage[outage > 0.01], rel=0.15)


@pytest.mark.parametrize("control", ["expected", "none"])
def test_no_other_rate_control_follows_the_acks(control):
    assert len(set(olla_mcs(8, nacked=[0, 1], rate_control=control))) == 1


@pytest.mark.parametrize("queue_bits", [40, 700, 1000, 1900, 3000])
def test_a_short_queue_keeps_its_fewest_best_rbgs_and_the_rest_are_offered_again(queue_bits):
    """It then takes the lowest MCS that holds it."""
    best_first = np.argsort(RIPPLED)[::-1].tolist()
    choices = (sorted(best_first[:count]) for count in range(1, 9))
    kept = next(rbgs for rbgs in choices if size(highest_mcs(RIPPLED, rbgs), rbgs) >= queue_bits)
    mcs = next(mcs for mcs in EVERY_MCS if size(mcs, kept) >= queue_bits)
    rest = sorted(set(BAND) - set(kept))
    users = [User(RIPPLED, queue_bits, average_bps=1e3), User(7)]
    cell = MadeUpCell(users, rate_control="none")
    assert cell.step() == [
        Sent(0, kept, 1, 1, mcs, queue_bits),
        full_block(1, highest_mcs(7, rest), rest),
    ]
    assert cell.step() == [full_block(1, highest_mcs(7))]


def test_a_fixed_mcs_stands_on_a_short_queue():
    """At MCS 9, RBGs 7 and 3 hold 456 bits, and with RBG 1 they hold 776."""
    cell = MadeUpCell([User(RIPPLED, queue_bits=464)], rate_control="fixed", mcs=9)
    assert cell.step() == [Sent(0, [1, 3, 7], 1, 1, 9, 464)]


def test_a_queue_that_does_not_fit_fills_one_block_and_its_end_goes_in_the_next():
    whole = full_block(0, highest_mcs(9))
    cell = MadeUpCell([User(9, queue_bits=whole.payload + 32)], rate_control="none")
    assert [cell.step() for _ in range(3)] == [[whole], [Sent(0, [0], 1, 1, 0, 32)], []]


@pytest.mark.parametrize("control", ["expected", "olla", "none"])
@pytest.mark.parametrize("allocator", ["equal-power", "round-robin", "time-round-robin"])
def test_a_user_with_no_usable_rate_is_declined_and_its_rbgs_go_to_others(allocator, control):
    users = [User(-18, average_bps=1), User(40)]
    policy = {"allocator": allocator, "rate_control": control}
    assert MadeUpCell(users, **policy).step() == [full_block(1, 28)]
    assert MadeUpCell(users[:1], **policy).step() == []


@pytest.mark.parametrize(
    ("policy", "is_sent"),
    [
        ({"rate_control": "expected"}, True),
        ({"rate_control": "olla"}, True),
        ({"rate_control": "none"}, False),
        ({"rate_control": "expected", "max_error_rate": 0.1}, False),
    ],
)
@pytest.mark.parametrize(("shortfall", "harq_mends_it"), [(3, True), (5, False)])
def test_mcs_0_is_a_last_resort_if_four_transmissions_would_get_it_through(
    policy, is_sent, shortfall, harq_mends_it
):
    user = User(sinr_for(0.5, 0) - 10 * np.log10(shortfall))
    grant = MadeUpCell([user], allocator="round-robin", **policy).step()
    assert grant == [full_block(0, 0)] * (is_sent and harq_mends_it)


def at_rank(user, rank):
    levels = user.layers_db if rank == 2 else [user.sinr_db]
    mcs = [highest_mcs(sinr_db, antennas=2) for sinr_db in levels]
    return [Sent(0, BAND, 1, rank, own, size(own), codeword) for codeword, own in enumerate(mcs)]


@pytest.mark.parametrize(
    ("one_db", "layers_db", "rank"),
    [(18, (15, 12), 2), (18, (6, 3), 1), (12, (4, 9), 2), (12, (2, 3), 1), (40, (37, 37), 2)],
)
def test_the_rank_is_the_one_with_more_bits_unless_the_policy_fixes_it(one_db, layers_db, rank):
    user = User(one_db, layers_db=layers_db)
    bits = {own: sum(sent.payload for sent in at_rank(user, own)) for own in (1, 2)}
    assert max(bits, key=bits.get) == rank
    assert MadeUpCell([user], rate_control="none").step() == at_rank(user, rank)
    assert MadeUpCell([user], rate_control="none", rank=3 - rank).step() == at_rank(user, 3 - rank)


def test_two_layers_are_not_sent_if_one_of_them_is_dead():
    user = User(5, layers_db=(20, -20))
    assert MadeUpCell([user], rate_control="none").step() == at_rank(user, 1)


def test_one_layer_is_enough_for_a_queue_that_it_holds():
    user = User(18, queue_bits=size(3, [0]), layers_db=(15, 15))
    assert MadeUpCell([user], rate_control="none").step() == [full_block(0, 3, [0])]
