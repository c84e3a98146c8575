"""The smooth curve by which transport blocks are ranked and loaded."""

import itertools

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import minimize

from lte_sim.allocation.expected_bits import expected_bits
from lte_sim.allocation.goodput.solver import maximise_curve_bits
from lte_sim.allocation.rate_curve import RateCurve, curve_surface, curve_tables
from lte_sim.allocation.request import Request
from lte_sim.phy.messages.assignment import Assignment
from lte_sim.support.arrays import read_only

CURVE = RateCurve(scale=0.85, gap=1.5, top=5.3)


def mean_bits(power, cnr, error_ratio, branches=1):
    """By SciPy's non-central chi-squared distribution."""
    levels = (np.arange(2000) + 0.5) / 2000
    gains = stats.ncx2.ppf(levels, 2 * branches, 2 * branches * cnr / error_ratio)
    return CURVE.bits(np.multiply.outer(power, gains) * error_ratio / (2 * branches)).mean(axis=-1)


def test_the_fit_finds_the_curve_that_made_the_rates():
    thresholds = np.geomspace(0.3, 100, 15)
    rates = 0.8 * np.log2(1 + thresholds / 2.5)
    assert RateCurve.through(rates, thresholds) == pytest.approx((0.8, 2.5, rates[-1]), rel=0.02)


@pytest.mark.parametrize("branches", [1, 2, 8])
@pytest.mark.parametrize("snr", [0.1, 10, 150, 1e5])
@pytest.mark.parametrize("uncertainty", [0.01, 0.4, 1])
def test_the_surface_is_the_mean_over_the_forecasts_error(uncertainty, snr, branches):
    channel = snr * (1 - uncertainty), snr * uncertainty
    found = expected_bits(1.0, *channel, curve_surface(CURVE, branches))
    assert found == pytest.approx(mean_bits(1.0, *channel, branches), rel=0.01)


@pytest.mark.parametrize("seed", range(5))
def test_the_solver_comes_close_to_brute_force(seed):
    random = np.random.default_rng(seed)
    cnr = np.array([[3.0], [3000.0]]) * random.exponential(size=(2, 4))
    weights, assignment = np.array([0.7, 0.3]), Assignment.idle(4)
    forecast = read_only(cnr), read_only(np.zeros((2, 4)))  # As in a run, to share a compilation.
    request = Request(*forecast, weights, np.ones(4), 4.0, np.arange(4))
    maximise_curve_bits(request, 0.0, curve_tables(CURVE, 1), assignment)

    def value(user, power):
        return weights[user] @ CURVE.bits(power * cnr[user, np.arange(4)])

    def best_for(user):
        return -minimize(lambda x: -value(user, 4 * x**2 / (x @ x)), np.ones(4)).fun

    best = max(best_for(np.array(user)) for user in itertools.product((0, 1), repeat=4))
    assert assignment.power.sum() == pytest.approx(4) and value(*assignment) > 0.98 * best
