import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import lte_sim
from lte_sim.allocation.goodput.outage import success, success_table
from lte_sim.support import vectormath

import oracles
from helpers import random_symbol

METHODS = ("table", "exact", "gamma")


def test_capacity_at_the_best_power_matches_the_reference():
    rows = oracles.reference("power_function")
    capacity = lte_sim.expected_capacity(rows.cnr, rows.error_ratio, rows.power)
    np.testing.assert_allclose(capacity, rows.expected_bit_per_s_hz, atol=1e-7)


@pytest.mark.parametrize("case", [(0, 1, 2), (5, 0.3, 0.7), (1e4, 1, 10), (1e-3, 1e-3, 1)])
def test_expected_capacity_is_the_integral_of_equation_6(case):
    assert lte_sim.expected_capacity(*case) == pytest.approx(oracles.integrated_capacity(*case))


@pytest.mark.parametrize(("cnr", "rho"), [(0.5, 2), (3, 0.5), (40, 0.01)])
def test_the_gamma_method_solves_equation_12_for_the_gamma_density(cnr, rho):
    power = float(lte_sim.optimal_power(cnr, rho, 1.0, "gamma"))
    alpha = (cnr / rho + 1) ** 2 / (2 * cnr / rho + 1)
    gain = stats.gamma(alpha, scale=(cnr + rho) / alpha)
    marginal = integrate.quad(lambda q: 1 / (1 / gain.ppf(q) + power), 0, 1)[0]
    assert marginal == pytest.approx(1.0, rel=1e-6)


@pytest.mark.parametrize("seed", range(9))
def test_allocation_matches_brute_force(seed):
    symbol = random_symbol(seed, 2 + seed % 2, 3, snr_db=10 * (seed % 3) - 3)
    best = oracles.brute_force_capacity(*symbol, 3.0)
    for method, tolerance in (("exact", 1e-8), ("table", 1e-6), ("gamma", 1e-3)):
        found = lte_sim.allocate(*symbol, 3.0, method)
        assert found.value == pytest.approx(best, rel=tolerance)
        assert found.dual_bound >= best * (1 - 1e-9)


@given(
    st.integers(0, 1000),
    st.integers(1, 6),
    st.integers(20, 60),
    st.floats(-30, 60),
    st.sampled_from(["plain", "no error", "no estimate", "tied", "flat"]),
    st.sampled_from(METHODS),
)
def test_every_method_is_feasible_and_near_its_bound(seed, users, size, snr_db, kind, method):
    cnr, rho, weights = random_symbol(seed, users, size, snr_db)
    cnr, rho = cnr * (kind != "no estimate"), rho * (kind != "no error")
    if kind == "tied":
        cnr[:], rho[:], weights[:] = cnr[0], rho[0], 1 / users
    if kind == "flat":
        cnr[:], rho[:] = cnr[:, :1], rho[:, :1]
    found = lte_sim.allocate(cnr, rho, weights, size, method)
    assert found.power.sum() == pytest.approx(size) and found.power.min() >= 0
    assert ((found.user >= 0) == (found.power > 0)).all()
    assert -1e-9 < found.dual_bound / found.value - 1 < 2e-3
    exact = lte_sim.allocate(cnr, rho, weights, size, "exact")
    assert found.value == pytest.approx(exact.value, rel=2e-3 if method == "gamma" else 2e-5)


@pytest.mark.parametrize("method", METHODS)
def test_without_error_it_is_water_filling(method):
    found = lte_sim.allocate([[1, 0.5, 0.1]], 0, [1], 3, method)
    np.testing.assert_allclose(found.power, [2, 1, 0], atol=1e-3)
    assert list(found.user) == [0, 0, -1]


def test_tied_users_share_and_a_dead_or_unweighted_user_gets_nothing():
    tied = lte_sim.allocate(np.ones((3, 30)), 0.1, [1, 1, 1], 30)
    assert list(np.bincount(tied.user)) == [10, 10, 10]
    for solver in (lte_sim.allocate, lte_sim.allocate_discrete):
        assert set(solver([[9, 9], [0, 0], [1, 1]], 0, [0, 1, 1], 2).user) == {2}
        for nothing in ((np.zeros((2, 3)), 0, [1, 1], 3), (np.ones((2, 3)), 0, [0, 0], 3)):
            idle = solver(*nothing)
            assert idle.value == idle.power.sum() == 0 and set(idle.user) == {-1}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([[-1.0]], 0, [1], 1), "cnr"),
        (([[np.nan]], 0, [1], 1), "cnr"),
        (([1, 2], 0, [1], 1), "shape"),
        (([[1]], 0, [1, 1], 1), "weights"),
        (([[1]], 0, [1], 1, "fast"), "method"),
    ],
)
def test_bad_arguments_are_named(arguments, cause):
    with pytest.raises(lte_sim.InputError, match=cause):
        lte_sim.allocate(*arguments)


@pytest.mark.parametrize("cap", [None, 0.1])
@pytest.mark.parametrize("seed", range(6))
def test_discrete_allocation_matches_brute_force(seed, cap):
    symbol = random_symbol(seed, 2, 3, snr_db=5 * (1 + seed % 3))
    best = oracles.brute_force_goodput(*symbol, 3.0, cap or 1.0)
    found = lte_sim.allocate_discrete(*symbol, 3.0, cap)
    assert found.value == pytest.approx(best, rel=2e-3)
    assert found.dual_bound >= best * (1 - 3e-4)
    assert found.power.sum() <= 3 + 1e-9 and found.error_probability.max() <= (cap or 1)


@given(st.floats(0.05, 50), st.floats(1e-5, 1))
def test_the_success_table_is_marcums_q(headroom, uncertainty):
    exact = stats.ncx2.sf(2 / (headroom * uncertainty), 2, 2 / uncertainty - 2 + 1e-12)
    assert success(headroom, uncertainty, success_table()) == pytest.approx(exact, abs=1e-4)


@pytest.mark.parametrize("cqi", [1, 7, 15])
def test_an_snr_on_a_threshold_gets_that_cqi_and_one_just_below_does_not(cqi):
    threshold = oracles.THRESHOLDS[cqi - 1]
    assert lte_sim.allocate_discrete([[threshold]], 0, [1], 1).cqi[0] == cqi
    assert lte_sim.allocate_discrete([[threshold * 0.999]], 0, [1], 1).cqi[0] == cqi - 1


@given(st.floats(1e-8, 600))
def test_the_vectorised_functions_keep_their_stated_accuracy(x):
    assert vectormath.log(x) == pytest.approx(np.log(x), rel=1e-13, abs=1e-15)


@given(st.floats(-700, 700))
def test_the_vector_expm1_is_numpys(x):
    assert vectormath.expm1(x) == pytest.approx(np.expm1(x), rel=1e-12, abs=1e-300)
