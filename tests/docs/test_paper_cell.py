"""The plain example and the engine share no code, so each checks the other."""

import re
from functools import cache
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import lte_sim

import paper_cell
from helpers import random_symbol, run

pytestmark = pytest.mark.long

SHORT_S, LONG_S, REPLICATIONS = 0.03, 0.5, 20
MOST_DEVIATIONS = 4  # Student's t with 19 degrees of freedom passes this once in 1,300 draws.


@cache
def engine(duration_s):
    """Each user's means in each replication of the example's cell."""
    users = [{"snr_db": snr_db} for snr_db in paper_cell.SNRS_DB]
    policy = {"window_ms": 1000 * paper_cell.WINDOW_S}
    keys = {"duration_s": duration_s, "replications": REPLICATIONS, "log": {"interval_ms": 20}}
    return run(users, policy, **keys).users


def deviations(log, duration_s):
    """How far the example's means are from the engine's, in standard errors of that difference.

    The example's run is as long as one replication, so its throughput and weights should scatter
    as theirs do. Its error scatters less, since the engine only samples its own. So that scatter
    is measured between ten parts of the run.
    """
    theirs = engine(duration_s).groupby("user")[["throughput_bps", "weight", "prediction_nmse_db"]]
    ours, variance = log.groupby("user").mean(), theirs.var()
    parts = log.groupby(["user", log.time_s // (duration_s / 10)]).error.mean()
    ours["prediction_nmse_db"] = 10 * np.log10(ours.error)
    variance["prediction_nmse_db"] = (10 * np.log10(parts)).groupby("user").sem() ** 2
    difference = ours[variance.columns] - theirs.mean()
    return difference.abs() / np.sqrt(variance + theirs.sem() ** 2)


def fast_allocate(cnr, rho, weights):
    """Stands in for the example's own in long runs. The first test shows that the two agree."""
    found = lte_sim.allocate(cnr, rho, weights, paper_cell.POWER_BUDGET)
    return found.user, found.power


@pytest.mark.parametrize("snr_db", [-5, 5, 15, 25])
def test_its_allocations_are_those_of_allocate(snr_db):
    same = 0
    for seed in range(25):
        cnr, rho, weights = random_symbol(seed, 3, paper_cell.SUBCARRIERS, snr_db)
        exact = lte_sim.allocate(cnr, rho, weights, paper_cell.POWER_BUDGET, "exact")
        winner, power = paper_cell.allocate(cnr, rho, weights)
        won = winner, np.arange(winner.size)
        value = weights[winner] @ lte_sim.expected_capacity(cnr[won], rho[won], power)
        assert value == pytest.approx(exact.value, rel=1e-4)
        assert power.sum() == pytest.approx(paper_cell.POWER_BUDGET)
        # At a kink of the dual function, one subcarrier is worth the same to two users.
        differing = np.count_nonzero((winner != exact.user) & (exact.power > 0))
        assert differing <= 1
        if not differing:
            same += 1
            assert power == pytest.approx(exact.power, abs=2e-3)
    assert same >= 23


def test_as_it_stands_it_matches_the_engine_and_draws_each_user():
    log = paper_cell.simulate(SHORT_S)
    assert deviations(log, SHORT_S).max(axis=None) < MOST_DEVIATIONS
    plt.switch_backend("agg")
    figure = paper_cell.plot(log)
    plt.close(figure)
    drawn = pd.Series([line.get_ydata().mean() for line in figure.axes[1].lines])
    assert len(drawn) == 3 and drawn.sum() == pytest.approx(1)


def test_a_long_run_matches_the_engine_more_closely(monkeypatch):
    monkeypatch.setattr(paper_cell, "allocate", fast_allocate)
    assert deviations(paper_cell.simulate(LONG_S), LONG_S).max(axis=None) < MOST_DEVIATIONS


def test_a_wrong_example_does_not_match(monkeypatch):
    """Its predictor takes the pilots as two symbols too new, and it never splits the band."""

    def whole_band(cnr, rho, weights):
        best = np.argmax(weights * np.log2(1 + cnr).mean(axis=1))
        return np.full(paper_cell.SUBCARRIERS, best), np.ones(paper_cell.SUBCARRIERS)

    right = paper_cell.mmse_filter
    monkeypatch.setattr(paper_cell, "mmse_filter", lambda snr, age: right(snr, age - 2))
    monkeypatch.setattr(paper_cell, "allocate", whole_band)
    found = deviations(paper_cell.simulate(LONG_S), LONG_S).max()
    assert found.prediction_nmse_db > MOST_DEVIATIONS and found.throughput_bps > MOST_DEVIATIONS


def test_it_is_short_and_stands_alone():
    text = Path(paper_cell.__file__).read_text(encoding="utf-8")
    assert len(text.splitlines()) < 200
    assert not re.search(r"^\s*(from|import) lte_sim", text, re.MULTILINE)
