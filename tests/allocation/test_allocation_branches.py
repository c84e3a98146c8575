"""The allocators with 2N degrees of freedom, against SciPy's chi-squared distributions."""

import itertools

import numpy as np
import pytest
from scipy import optimize, special, stats

import lte_sim
from lte_sim.allocation.expected_bits import expected_bits
from lte_sim.allocation.goodput.outage import best_rate, success, success_table
from lte_sim.station.adaptation.objectives import Capacity, Goodput

from helpers import random_symbol, run, scenario
from oracles import RATES, THRESHOLDS

BRANCHES = (1, 2, 4, 8)
ANTENNAS = [(1, 1), (1, 2), (2, 1), (2, 2), (2, 4)]


def gain(cnr, rho, branches):
    return stats.ncx2(2 * branches, 2 * branches * cnr / rho, scale=rho / (2 * branches))


def gain_nodes(cnr, rho, branches):
    """Gains and their masses on a last axis, by Gauss-Legendre over the root of the gain."""
    nodes, masses = np.polynomial.legendre.leggauss(200)
    cnr, rho = cnr[..., None], rho[..., None]
    lowest = np.maximum(cnr**0.5 - 7 * rho**0.5, 0)
    half = (cnr**0.5 + 7 * rho**0.5 - lowest) / 2
    root = lowest + half * (nodes + 1)
    return root**2, masses * half * 2 * root * gain(cnr, rho, branches).pdf(root**2)


def best_capacity(gains, masses, budget):
    """The most that a general optimiser gets from these subcarriers."""

    def loss(power):
        snr = 1 + power[:, None] * gains
        return -(masses * np.log2(snr)).sum(), -(masses * gains / snr).sum(axis=1) / np.log(2)

    count = len(gains)
    return -optimize.minimize(
        loss,
        np.full(count, budget / count),
        jac=True,
        method="SLSQP",
        bounds=[(0, budget)] * count,
        constraints=optimize.LinearConstraint(np.ones(count), budget, budget),
        tol=1e-13,
    ).fun


def goodputs(power, cnr, rho, branches, cap=1.0):
    """Each CQI's expected bits, on a last axis."""
    chance = gain(cnr, rho, branches).sf(THRESHOLDS / power)
    return RATES * chance * (1 - chance <= cap)


def antennas(transmit, receive):
    return {"antennas": {"transmit": transmit, "receive": receive}}


@pytest.mark.parametrize("branches", range(1, 9))
def test_capacity_and_power_are_integrals_over_the_summed_gain(branches):
    cnr, rho = np.array([[0, 5, 1e3, 0.4, 2], [1.5, 0.3, 1, 0.7, 9]])
    gains, masses = gain_nodes(cnr, rho, branches)
    power = lte_sim.optimal_power(cnr, rho, 0.5, branches=branches)
    snr = 1 + power[:, None] * gains
    np.testing.assert_allclose((masses * gains / snr).sum(axis=1), 0.5, rtol=1e-8)
    capacity = lte_sim.expected_capacity(cnr, rho, power, branches)
    np.testing.assert_allclose(capacity, (masses * np.log2(snr)).sum(axis=1), rtol=1e-8)


@pytest.mark.parametrize("branches", BRANCHES)
def test_the_gamma_method_matches_the_summed_gains_mean_and_variance(branches):
    mean, variance = gain(3, 2, branches).stats()
    fitted = stats.gamma(mean**2 / variance, scale=variance / mean)
    power = float(lte_sim.optimal_power(3, 2, 1.0, "gamma", branches))
    assert fitted.expect(lambda g: g / (1 + power * g)) == pytest.approx(1, rel=1e-7)


@pytest.mark.parametrize("snr_db", [-10, 0, 15])
@pytest.mark.parametrize("branches", BRANCHES)
def test_the_table_is_within_a_millionth_of_an_independent_integration(branches, snr_db):
    cnr, rho, _ = random_symbol(branches, 1, 24, snr_db)
    gains, masses = gain_nodes(cnr[0], 3 * rho[0], branches)
    found = lte_sim.allocate(cnr, 3 * rho, [1], 24, branches=branches)
    achieved = (masses * np.log2(1 + found.power[:, None] * gains)).sum()
    assert achieved == pytest.approx(best_capacity(gains, masses, 24), rel=1e-6)
    assert found.value == pytest.approx(achieved, rel=1e-8)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("branches", BRANCHES)
def test_every_method_matches_brute_force(branches, seed):
    cnr, rho, weights = random_symbol(10 * branches + seed, 2, 3, snr_db=10 * seed - 3)
    gains, masses = gain_nodes(cnr, rho, branches)
    masses *= weights[:, None, None]
    best = max(
        best_capacity(gains[user, range(3)], masses[user, range(3)], 3)
        for user in itertools.product(range(2), repeat=3)
    )
    for method, tolerance in (("exact", 1e-8), ("table", 1e-6), ("gamma", 1e-3)):
        found = lte_sim.allocate(cnr, rho, weights, 3, method, branches)
        assert found.value == pytest.approx(best, rel=tolerance)
        assert best * (1 - 1e-9) <= found.dual_bound < best * 1.01


@pytest.mark.parametrize(("snr_db", "cap"), [(0, None), (15, None), (8, 0.1)])
@pytest.mark.parametrize("branches", BRANCHES)
def test_discrete_allocation_matches_brute_force_with_branches(branches, snr_db, cap):
    cnr, rho, weights = random_symbol(branches + snr_db, 2, 3, snr_db)
    steps = 900
    power = np.linspace(0, 3, steps + 1)[1:, None, None, None]
    bits = goodputs(power, cnr[..., None], rho[..., None], branches, cap or 1)
    first, second, third = np.pad(
        (weights[:, None, None] * bits).max(axis=(1, 3)).T, ((0, 0), (1, 0))
    )
    best = max(third[steps - n] + (first[: n + 1] + second[n::-1]).max() for n in range(steps + 1))
    found = lte_sim.allocate_discrete(cnr, rho, weights, 3, cap, branches)
    assert found.value == pytest.approx(best, rel=2e-3)
    assert found.dual_bound >= best * (1 - 3e-4)
    sent = np.flatnonzero(found.cqi)
    chosen, need = (found.user[sent], sent), THRESHOLDS[found.cqi[sent] - 1] / found.power[sent]
    risk = gain(cnr[chosen], rho[chosen], branches).cdf(need)
    np.testing.assert_allclose(found.error_probability[sent], risk, atol=1e-9)
    assert risk.max() <= (cap or 1)


@pytest.mark.parametrize("branches", BRANCHES)
def test_the_success_table_is_marcums_q_of_order_n(branches):
    random = np.random.default_rng(branches)
    uncertainty = np.concatenate([np.geomspace(1e-7, 1, 500), 1 - np.geomspace(1e-6, 0.9, 500)])
    chance = random.uniform(1e-5, 1 - 1e-5, uncertainty.size)
    headroom = 1 / gain(1 - uncertainty, uncertainty, branches).isf(chance)
    table = success_table(branches)
    found = [success(h, u, table) for h, u in zip(headroom, uncertainty, strict=True)]
    np.testing.assert_allclose(found, chance, atol=1e-4)


@pytest.mark.parametrize("branches", BRANCHES)
def test_the_best_rate_and_expected_bits_follow_the_branches(branches):
    random = np.random.default_rng(branches)
    mean, uncertainty = 10 ** random.uniform(0, 2.5, 100), random.uniform(0.02, 1, 100)
    cnr, rho = mean * (1 - uncertainty), mean * uncertainty
    goodput = goodputs(1, cnr[:, None], rho[:, None], branches).max(axis=1)
    gains, masses = gain_nodes(cnr, rho, branches)
    rates, capacity = Goodput(branches, tuple(THRESHOLDS), None), Capacity(branches)
    for objective, exact in ((rates, goodput), (capacity, (masses * np.log2(1 + gains)).sum(1))):
        surface = objective.surface()
        found = [expected_bits(1.0, *pair, surface) for pair in zip(cnr, rho, strict=True)]
        np.testing.assert_allclose(found, exact, rtol=0.015)
    tables = rates.tables()
    for snr, unsure, best in zip(mean, uncertainty, goodput, strict=True):
        cqi, chance = best_rate(snr, unsure, tables.ladder, 1e-3, tables.success)
        assert RATES[cqi - 1] * chance == pytest.approx(best, rel=3e-4)


@pytest.mark.parametrize("branches", [0, -1, 9, 1.5, np.nan, True, "2", None, np.array([1, 2])])
def test_a_bad_number_of_branches_is_named(branches):
    for function, arguments in (
        (lte_sim.allocate, ([[1]], 1, [1], 0)),
        (lte_sim.allocate_discrete, ([[1]], 1, [1], 1)),
        (lte_sim.expected_capacity, (1, 1, 1)),
        (lte_sim.optimal_power, (1, 1, 1)),
    ):
        with pytest.raises(lte_sim.InputError, match="branches must be a whole number"):
            function(*arguments, branches=branches)


FAST = {"count": 11, "speed_kph": 350, "snr_db": 5}


def assert_within_sampling_error(by_user, expected):
    """Users fade independently, so their spread gives the standard error."""
    error = stats.sem(by_user)
    assert abs(by_user.mean() - expected) < 4 * error and error < 0.05 * expected


@pytest.mark.long
@pytest.mark.parametrize(("transmit", "receive"), ANTENNAS)
def test_a_run_has_the_ergodic_capacity_of_its_branches(transmit, receive):
    blind = {"allocator": "round-robin"}
    results = run(FAST, blind, duration_s=0.2, **antennas(transmit, receive))
    bits = results.users.throughput_bps * (70 / 1.92e6) / 3  # Each has 3 of the 33 subcarriers.
    inverse = transmit / 10**0.5
    nats = np.exp(inverse) * special.expn(np.arange(1, transmit * receive + 1), inverse).sum()
    assert_within_sampling_error(bits, nats / np.log(2))


@pytest.mark.long
@pytest.mark.parametrize(("transmit", "receive"), ANTENNAS)
def test_a_run_without_csi_has_the_outage_of_its_branches(transmit, receive):
    keys = {"link": {"model": "discrete"}, "csi": {"pilot_snr_offset_db": -60}}
    blind = {"allocator": "round-robin"}
    users = run(FAST, blind, duration_s=0.2, **keys, **antennas(transmit, receive)).users
    outage = special.gammainc(transmit * receive, THRESHOLDS * transmit / 10**0.5)
    best = (RATES * (1 - outage)).argmax()
    np.testing.assert_allclose(users.mcs, best + 1, atol=0.01)
    np.testing.assert_allclose(users.predicted_error_rate, outage[best], atol=1e-3)
    assert_within_sampling_error(users.error_rate, outage[best])


@pytest.mark.long
@pytest.mark.parametrize(("transmit", "receive"), ANTENNAS[1:])
def test_errors_with_branches_are_as_predicted(transmit, receive):
    keys = {"link": {"model": "discrete"}, "csi": {"feedback_delay_ms": 0.5}}
    users = run(
        FAST,
        {},
        duration_s=0.1 * (1 + transmit * receive),
        **keys,
        **antennas(transmit, receive),
    ).users
    assert_within_sampling_error(users.error_rate / users.predicted_error_rate, 1)


@pytest.mark.parametrize(("transmit", "receive"), ANTENNAS)
def test_drawn_channels_are_sums_over_the_scenarios_branches(transmit, receive):
    branches, source = transmit * receive, scenario(**antennas(transmit, receive))
    cnr, rho, true_cnr = lte_sim.draw_channels(source, 2000, 14)
    overall = stats.gamma(branches, scale=10 / transmit)
    assert stats.kstest(true_cnr[..., 0].ravel(), overall.cdf).pvalue > 1e-3
    ranks = gain(cnr[..., 0], rho[:, 0], branches).cdf(true_cnr[..., 0])
    assert stats.kstest(ranks.ravel(), "uniform").pvalue > 1e-3


def test_own_code_is_told_the_branches_and_can_repeat_the_dual_allocator():
    def allocator(view):
        arguments = view.cnr, view.error_ratio, view.weights, view.power_budget
        return lte_sim.allocate(*arguments, "exact", view.branches)

    def weights(view):
        return [1, view.branches]

    users = [{"snr_db": 5, "speed_kph": 350}, {"snr_db": -5, "speed_kph": 350, "weight": 4}]
    policies = [
        {"name": "own", "allocator": allocator, "weights": weights},
        {"name": "built-in", "weights": "fixed", "method": "exact"},
    ]
    results = run(users, policies, duration_s=0.002, **antennas(2, 2))
    own, built_in = results.users.throughput_bps.to_numpy().reshape(2, 2)
    np.testing.assert_allclose(own, built_in, rtol=1e-5)
