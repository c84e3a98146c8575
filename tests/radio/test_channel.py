import numpy as np
import pytest
from scipy.special import j0

import lte_sim
from lte_sim.phy.basis.decomposition import Modes
from lte_sim.phy.standards.numerology import PAPER
from lte_sim.phy.standards.profiles import named_profile, profile_names
from lte_sim.radio.fading.clarke import doppler_filter

import oracles
from bare_channel import channel_of, drive, paths
from helpers import TRACE, run, scenario, traced


def covariance(name, subcarriers=33, spacing_hz=30e3):
    """Equation 4, from the table of taps."""
    table = paths(name)
    w = np.exp(-2j * np.pi * np.outer(np.arange(subcarriers) * spacing_hz, table.delay_s))
    return (w * table.power.to_numpy()) @ w.conj().T


def test_the_filters_autocorrelation_is_j0_for_ten_doppler_periods():
    taps = doppler_filter()
    ours = np.correlate(taps, taps, "full")[taps.size - 1 :][:41]
    np.testing.assert_allclose(ours, j0(2 * np.pi * np.arange(41) / 4), atol=2e-3)


def test_a_long_record_has_unit_power_and_follows_j0():
    channel = channel_of({"profile": "flat", "count": 4, "speed_kph": 1250})
    h = drive(channel, 200_000)[..., 0, 0] / 33**0.5
    for lag in (0, 1, 3, 6, 10, 25):
        expected = j0(2 * np.pi * 1250 / 3.6 * 2.6e9 / 299792458 * PAPER.symbol_s * lag)
        assert np.mean(h[lag:] * h[: len(h) - lag].conj()) == pytest.approx(expected, abs=0.012)


def test_speed_zero_is_static_and_awgn_is_one():
    (h,) = traced(run([{"speed_kph": 0}, {"profile": "awgn"}], log=TRACE), "h")
    assert np.ptp(np.abs(h[:, 0]), axis=0).max() < 1e-14 and np.abs(h[0, 0]).std() > 0.01
    np.testing.assert_allclose(h[:, 1], 1)


@pytest.mark.parametrize("name", [n for n in profile_names() if n not in ("flat", "awgn")])
def test_the_modes_of_each_profile_give_equation_4(name):
    modes = Modes([named_profile(name)], PAPER)
    real, imaginary = modes.basis().shapes[0]
    shapes = real + 1j * imaginary
    ours = (shapes.T * modes.variances[0]) @ shapes.conj()
    np.testing.assert_allclose(ours, covariance(name), atol=1e-9)


@pytest.mark.long
def test_the_traced_channel_has_that_covariance():
    results = run(
        {"count": 300}, {"allocator": "round-robin"}, duration_s=4e-5, replications=4, log=TRACE
    )
    h = traced(results, "h")[0].reshape(-1, 33)
    np.testing.assert_allclose(h.T @ h.conj() / len(h), covariance("VehA"), atol=0.1)


def test_the_error_variance_is_the_kronecker_formula_on_lte():
    csi = {"pilot_spacing_symbols": 5, "predictor_order": 3, "pilot_snr_offset_db": -4}
    results = run({"profile": "ETU", "speed_kph": 200}, model="capacity", csi=csi, log=TRACE)
    sigma, radians = covariance("ETU", 72, 15e3), 2 * np.pi * 200 / 3.6 * 2.6e9 / 299792458 / 14e3
    pilots = 5 * np.arange(3)
    joint = np.kron(j0(radians * (pilots - pilots[:, None])), sigma) + np.eye(216) / 10**0.6
    for symbol, age in ((0, 5), (1, 1), (8, 3)):
        cross = np.kron(j0(radians * (age + pilots))[None], sigma)
        error = sigma - cross @ np.linalg.solve(joint, cross.conj().T)
        ours = traced(results, "error_variance")[0][symbol, 0]
        np.testing.assert_allclose(ours, error.diagonal().real, rtol=1e-7)


@pytest.mark.long
@pytest.mark.parametrize("delay_ms", [0, 0.3])
def test_the_history_is_full_at_symbol_zero(delay_ms):
    keys = {"duration_s": 4e-5, "replications": 3, "csi": {"feedback_delay_ms": delay_ms}}
    h, estimate, variance = traced(
        run({"count": 300}, log=TRACE, **keys), "h", "estimate", "error_variance"
    )
    assert np.mean(np.abs(h - estimate) ** 2) == pytest.approx(variance.mean(), rel=0.06)


@pytest.mark.parametrize("delay", [0, 1, 6, 7, 30])
def test_a_pilot_is_used_from_the_symbol_that_it_is_due_and_no_sooner(delay):
    csi = {"feedback_delay_ms": delay * 70 / 1920, "pilot_snr_offset_db": 60}
    h, estimate = traced(run({"count": 1}, {"csi": "stale"}, csi=csi, log=TRACE), "h", "estimate")
    symbols = np.arange(delay + 1, len(h))
    np.testing.assert_allclose(estimate[symbols], h[(symbols - 1 - delay) // 7 * 7], atol=3e-3)


def test_a_subframe_is_decided_on_the_pilots_before_it():
    keys = {"csi": {"pilot_snr_offset_db": 60}, "log": TRACE}
    h, estimate = traced(run(None, {"csi": "stale"}, "transport-block", **keys), "h", "estimate")
    symbols = np.arange(14, len(h))
    np.testing.assert_allclose(estimate[symbols], h[symbols // 14 * 14 - 7], atol=3e-3)


def test_policies_share_a_channel_and_adding_a_user_changes_nobody_elses():
    policies = [{"name": csi, "csi": csi} for csi in ("predicted", "stale", "perfect")]
    results = run({"count": 2}, policies, log=TRACE)
    h = traced(results, "h")[0].reshape(3, -1, 2, 33)
    np.testing.assert_array_equal(h[0], h[1])
    np.testing.assert_array_equal(h[0], h[2])
    more = run([{"count": 2}, {"profile": "ETU", "speed_kph": 3}], log=TRACE)
    for name in ("h", "estimate"):
        before = traced(results.select({"policy": "predicted"}), name)[0]
        np.testing.assert_allclose(traced(more, name)[0][:, :2], before, atol=1e-12)


def test_independent_draws_have_the_stated_error():
    cnr, error_ratio, truth = lte_sim.draw_channels(scenario(), 20_000, 7)
    expected = oracles.reference("prediction_error").query("snr_db == 10 and horizon_symbols == 7")
    assert error_ratio.mean() == pytest.approx(10 * expected.mean_error_variance.item(), rel=1e-4)
    assert truth.mean() == pytest.approx(10, rel=0.02)
    spread = error_ratio**2 + 2 * cnr * error_ratio
    assert np.mean((truth - cnr - error_ratio) ** 2 / spread) == pytest.approx(1, abs=0.03)
