"""The capacity solver's short cuts may save time, but must never change who wins."""

import numpy as np
import pytest

import lte_sim
from lte_sim.allocation.capacity.power_table import TABLE, response_table
from lte_sim.allocation.capacity.shortlist import profit_bound
from lte_sim.allocation.capacity.solver import maximise_capacity
from lte_sim.allocation.request import Request
from lte_sim.phy.messages.assignment import Assignment
from lte_sim.support.arrays import read_only

from helpers import random_symbol


def solve(cnr, rho, weights, start):
    size = cnr.shape[1]
    cnr, rho = read_only(cnr), read_only(rho)  # As in a run, so that they share a compilation.
    request = Request(cnr, rho, weights, np.ones(size), float(size), np.arange(size))
    assignment = Assignment.idle(size)
    return assignment, *maximise_capacity(request, start, TABLE, response_table(), assignment)


def test_the_shortlists_bound_is_just_above_water_fillings_profit():
    height = np.concatenate([np.geomspace(1e-30, 1e37, 3000), np.linspace(0.5, 4, 3000)])
    exact = np.log(height) - np.maximum(1 - 1 / height, 0)
    excess = np.array([profit_bound(np.float32(h)) for h in height]) - exact
    assert excess.min() > 1e-4 and excess.max() < 2e-3
    assert profit_bound(np.float32(np.inf)) > np.log(np.finfo(float).max)


@pytest.mark.parametrize("seed", range(12))
def test_unequal_users_reach_the_optimum_from_any_start(seed):
    cnr, rho, _ = random_symbol(seed, 7, 150)
    sinr = 10 ** np.random.default_rng(seed).uniform(-2.5, 1.5, (7, 1))
    cnr, rho, weights = cnr * sinr, rho * sinr, 1 / np.log2(1 + 10 * sinr.ravel())
    if seed % 3 == 0:  # Whole runs of subcarriers then change hands at once.
        cnr, rho = cnr[:, :5].repeat(30, axis=1), rho[:, :5].repeat(30, axis=1)
    best = lte_sim.allocate(cnr, rho, weights, 150, "exact")
    for factor in (1e-3, 0.7, 0.96, 0.99, 1.02, 1.04, 1.4, 1e3):
        (user, power), _, iterations, gap = solve(cnr, rho, weights, factor * best.multiplier)
        chosen = user, np.arange(150)
        value = weights[user] @ lte_sim.expected_capacity(cnr[chosen], rho[chosen], power)
        assert value == pytest.approx(best.value, rel=5e-6) and iterations < 30
        assert value * (1 + gap) > best.value * (1 - 1e-6)
        assert power.sum() == pytest.approx(150) and ((user >= 0) == (power > 0)).all()


def test_users_without_weight_change_nothing_and_are_never_read():
    cnr, rho, weights = random_symbol(0, 10, 17)
    places = np.arange(10) * 57 + 3
    crowd, padded = np.full((2, 570, 17), np.nan), np.zeros(570)
    crowd[:, places], padded[places] = (cnr, rho), weights
    alone, among = solve(cnr, rho, weights, 0.1)[0], solve(*crowd, padded, 0.1)[0]
    assert list(among.user) == list(places[alone.user]) and list(among.power) == list(alone.power)


@pytest.mark.parametrize(("gain", "budget", "weight"), [(1e28, 1e28, 1e30), (1e-9, 1, 1e-60)])
def test_values_beyond_single_precision_are_allocated_as_well_as_any(gain, budget, weight):
    cnr, rho, _ = random_symbol(1, 4, 40, snr_db=0)
    found = lte_sim.allocate(gain * cnr, gain * rho, np.full(4, weight), budget)
    assert found.value == pytest.approx(found.dual_bound, rel=1e-5, abs=0)
