"""The public error model, apart from its agreement with the measurements in test_validation."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

from lte_sim import InputError, block_error_rate
from lte_sim.phy.coding.information import equivocation_at
from lte_sim.phy.standards import read_records
from lte_sim.support.vectormath import normal_cdf

from fit_decoder import bicm_information


@pytest.mark.parametrize(
    ("table", "row"), [*(("modulations", n) for n in range(3)), ("ldpc_modulations", 3)]
)
def test_the_information_is_that_of_bicm(table, row):
    snr, modulation = 10 ** (np.arange(-30, 40, 1.7) / 10), read_records(table, np.float32)[row]
    ours = [1 - equivocation_at(value, modulation) for value in snr]
    np.testing.assert_allclose(ours, bicm_information(2 * row + 2, snr), atol=0.004)


@pytest.mark.parametrize(
    ("control", "antennas", "count"), [(4, 2, 108), (3, 2, 120), (2, 2, 132), (1, 1, 150)]
)
def test_only_data_elements_count(control, antennas, count):
    base = np.full((14, 12), 0.3)
    plain = block_error_rate(base, 0, control, antennas)
    changed = [
        block_error_rate(base + one, 0, control, antennas) < plain
        for one in np.eye(168).reshape(168, 14, 12)
    ]
    assert sum(changed) == count and not any(changed[: 12 * control])


def test_one_faded_symbol_loses_a_long_block_but_not_a_short_one():
    """Six code blocks have two symbols each, and a single one has them all."""
    for blocks, bler in ((50, 1), (6, 0)):
        snr = np.full((14, 12 * blocks), 1000.0)
        snr[9] = 0
        assert block_error_rate(snr, 26) == pytest.approx(bler, abs=1e-3)


@given(st.integers(0, 28), st.integers(1, 110), st.floats(-10, 25), st.integers(0, 99))
def test_more_snr_never_hurts(mcs, blocks, snr_db, seed):
    snr = 10 ** (snr_db / 10) * np.random.default_rng(seed).exponential(size=(14, 12 * blocks))
    assert 1 == block_error_rate(0 * snr, mcs) >= block_error_rate(snr, mcs)
    assert block_error_rate(snr, mcs) >= block_error_rate(1.05 * snr, mcs) >= 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((np.ones((12, 14)), 0), "shape"),
        ((3.0, 0), "shape"),
        ((-np.ones((14, 12)), 0), "not dB"),
        ((np.full((14, 12), np.nan), 0), "real numbers"),
        ((np.ones((14, 12)), 29), "mcs"),
        ((np.ones((14, 12)), 1.5), "mcs"),
        ((np.ones((14, 12)), 0, 5), "control_symbols"),
        ((np.ones((14, 132)), 0, 4), "4 only on 10 resource blocks or fewer, and snr has 11"),
        ((np.ones((14, 12)), 0, 2, 4), "transmit_antennas"),
    ],
)
def test_bad_arguments_are_named(arguments, cause):
    with pytest.raises(InputError, match=cause):
        block_error_rate(*arguments)


def test_the_fast_normal_distribution_is_the_exact_one():
    x = np.append(np.linspace(-9, 9, 721), [-np.inf, np.inf])
    np.testing.assert_allclose([normal_cdf(value) for value in x], ndtr(x), rtol=0, atol=1.5e-7)
