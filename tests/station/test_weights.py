"""Each weight rule's formula, on made-up averages and delays."""

import numpy as np
import pytest

from lte_sim.station.schedulers.weights import WEIGHT_RULES

from made_up_cell import MadeUpCell, User

AVERAGES = np.array([1e6, 2e6, 5e5])
USERS = [User(10, average_bps=average) for average in AVERAGES]


def first_weights(users, rule, **policy):
    cell = MadeUpCell(users, weights=rule, **policy)
    cell.step()
    return cell.weights


def shares(raw):
    return pytest.approx(np.divide(raw, np.sum(raw)), rel=1e-9)


@pytest.mark.parametrize("rule", ["proportional-fair", "guaranteed-rate", "m-lwdf", "exp-pf"])
def test_without_promises_or_deadlines_a_weight_is_one_over_the_average(rule):
    assert first_weights(USERS, rule) == shares([2, 1, 4])


def test_a_user_who_has_had_nothing_counts_as_a_ten_thousandth_of_the_best():
    users = [User(10, average_bps=1e6), User(10, average_bps=0)]
    assert first_weights(users, "proportional-fair") == shares([1, 1e4])


def test_fixed_weights_ignore_the_averages():
    users = [user._replace(keys={"weight": w}) for user, w in zip(USERS, (1, 5, 2), strict=True)]
    assert first_weights(users, "fixed") == shares([1, 5, 2])


@pytest.mark.parametrize("alpha", [0, 0.5, 1, 3])
def test_alpha_fair_weights_are_a_power_of_the_average(alpha):
    assert first_weights(USERS, "alpha-fair", alpha=alpha) == shares(AVERAGES**-alpha)


def test_max_min_weights_fall_exponentially_with_the_lead_in_bits():
    """By e for each tenth of what the mean user gets in a window."""
    cell = MadeUpCell(USERS, weights="max-min", window_ms=100)
    bits = np.zeros(3)
    for _ in range(5):
        unit = 0.1 * cell.average_bps.mean() / 10
        grant = cell.step()
        assert cell.weights == shares(np.exp(-bits / unit))
        for sent in grant:
            bits[sent.user] += sent.payload


@pytest.mark.parametrize("rule", ["m-lwdf", "exp-pf"])
def test_delay_aware_weights_follow_the_delay_at_the_end_of_the_slot(rule):
    users = [
        USERS[0],
        USERS[1]._replace(queue_bits=800, waited_ms=3, keys={"deadline_ms": 10}),
        USERS[2]._replace(queue_bits=800, waited_ms=4, keys={"deadline_ms": 50}),
    ]
    urgency = -np.log(0.02) * np.array([4 / 10, 5 / 50])
    mean = urgency.mean()
    factor = urgency if rule == "m-lwdf" else np.exp((urgency - mean) / (1 + mean**0.5))
    assert first_weights(users, rule) == shares([1, *factor] / AVERAGES)


def test_a_promise_adds_its_price_over_the_promised_rate():
    """A newcomer's price is the sum of the priorities. A slot fills 1 % of the averages' window."""
    users = [User(10, average_bps=2e3, keys={"min_rate_kbps": 500}), User(10, average_bps=1e4)]
    found = first_weights(users, "guaranteed-rate", window_ms=100)
    assert found == shares([1 / 2e5 + 2 / 5e5, 1 / 1e6])


@pytest.mark.parametrize("rule", WEIGHT_RULES)
def test_a_user_without_data_has_no_weight(rule):
    assert first_weights([User(10), User(10, queue_bits=0), User(10)], rule) == shares([1, 0, 1])


@pytest.mark.parametrize("rule", [*WEIGHT_RULES, lambda view: np.ones(view.users.size)])
def test_priority_multiplies_the_weight_under_every_rule_but_fixed(rule):
    found = first_weights([User(10, keys={"priority": 3}), User(10)], rule)
    assert found == shares([1, 1] if rule == "fixed" else [3, 1])


def test_max_rate_serves_the_best_user_however_much_it_has_had():
    users = [User(10, average_bps=1), User(11, average_bps=1e9)]
    (sent,) = MadeUpCell(users, weights="max-rate").step()
    assert sent.user == 1 and len(sent.rbgs) == 8
