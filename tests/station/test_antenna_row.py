"""Prediction along a row of antennas."""

import numpy as np
import pytest
from scipy.special import j0

import lte_sim
from lte_sim import Scenario

from helpers import run, scenario

pytestmark = pytest.mark.long

BLOCKS, WAVELENGTH_M, SYMBOL_S = "transport-block", 299792458 / 2.6e9, 1e-3 / 14
ROW, LATE = {"receive": 2, "row_m": [0.4, 0]}, {"feedback_delay_ms": 5}
CARS = {"count": 6, "snr_db": 10, "profile": "EVA"}
LONG = {"duration_s": 0.9, "warmup_s": 0.5, "csi": LATE, "log": {"interval_ms": 100}}


def full_inverse(places_m, rho, speed_kph, reports, age, snr):
    """Each antenna's error on a flat channel, from every one of the last `reports` of them all."""
    antenna, lag = np.indices((len(places_m), reports)).reshape(2, -1)
    antenna, symbols = (
        np.append(antenna, range(len(places_m))),
        np.append(-7 * lag, [age] * len(places_m)),
    )
    where = (np.array(places_m)[antenna] + symbols * SYMBOL_S * speed_kph / 3.6) / WAVELENGTH_M
    joint = j0(2 * np.pi * (where - where[:, None])) * np.where(antenna == antenna[:, None], 1, rho)
    cross = joint[lag.size :, : lag.size]
    known = cross @ np.linalg.inv(joint[: lag.size, : lag.size] + np.eye(lag.size) / snr) @ cross.T
    return 1 - np.diag(known)


@pytest.mark.parametrize(
    ("places_m", "rho", "speed_kph"),
    [
        ([0.4, 0], 0.95, 120),
        ([0, 0.1], 0.8, 120),
        ([0.6, 0], 0.95, 60),
        ([0.6, 0, 0.4, 0.2], 0.9, 90),
    ],
)
def test_the_told_error_is_that_of_the_full_covariance(places_m, rho, speed_kph):
    antennas = {"receive": len(places_m), "row_m": places_m, "row_correlation": rho}
    users = {"count": 60, "profile": "flat", "snr_db": 0, "speed_kph": speed_kph}
    carrier = {"numerology": "lte", "bandwidth_mhz": 1.4, "resource_blocks": 1}
    keys = {"csi": LATE, "log": {"trace": True}, "duration_s": 0.04, "carrier": carrier}
    trace = run(users, None, BLOCKS, antennas=antennas, **keys).trace
    trace = trace[(trace.symbol % 14 == 0) & (trace.subcarrier == 0)].copy()
    trace["squared"] = (trace.h_re - trace.estimate_re) ** 2 + (trace.h_im - trace.estimate_im) ** 2
    stated, measured = trace.groupby("branch")[["error_variance", "squared"]].mean().to_numpy().T
    kept = 16 + int(np.ceil(np.ptp(places_m) / (speed_kph / 3.6) / 0.0005))
    expected = full_inverse(places_m, rho, speed_kph, kept, age=77, snr=12)
    np.testing.assert_allclose(10 * np.log10(stated / expected), 0, atol=0.01 if kept < 48 else 0.4)
    np.testing.assert_allclose(measured, stated, rtol=0.2)


def told_and_learned(users, antennas, **keys):
    policies = [
        {"name": csi, "csi": csi, "allocator": "equal-power"} for csi in ("predicted", "learned")
    ]
    keys = LONG | {"carrier": {"numerology": "lte", "bandwidth_mhz": 5}} | keys
    return run(users, policies, BLOCKS, antennas=antennas, **keys).summary.itertuples()


@pytest.mark.parametrize(("speed_kph", "row_m"), [(60, [0, 0.4]), (250, [0.9, 0])])
def test_learned_is_close_to_told_and_knows_its_error(speed_kph, row_m):
    told, learned = told_and_learned(CARS | {"speed_kph": speed_kph}, ROW | {"row_m": row_m})
    assert learned.cell_throughput_bps > 0.95 * told.cell_throughput_bps
    assert learned.prediction_nmse_db == pytest.approx(learned.stated_nmse_db, abs=0.5)
    assert told.prediction_nmse_db < -3 and learned.prediction_nmse_db < -2.8


@pytest.mark.parametrize("user", [{}, {"k_factor_db": 7}])
def test_learned_gains_and_loses_nothing_from_an_uncorrelated_row(user):
    """A steady ray is the same on both, and must not be taken for shared scatter."""
    row, apart = (
        run(CARS | user, {"csi": "learned"}, BLOCKS, antennas=own, **LONG).summary.iloc[0]
        for own in (ROW | {"row_correlation": 0}, {"receive": 2})
    )
    assert row.prediction_nmse_db == pytest.approx(apart.prediction_nmse_db, abs=0.4)
    assert row.stated_nmse_db == pytest.approx(row.prediction_nmse_db, abs=0.5)


def test_both_follow_a_change_of_speed(tmp_path):
    """From 130 to 70 km/h in half a second, which no car could do."""
    times_s = np.arange(0, 1.5, 0.01)
    speeds_kph = np.interp(times_s, [0.4, 0.9], [130, 70])
    rows = "".join(f"{t:.2f},10,{v:.2f}\n" for t, v in zip(times_s, speeds_kph, strict=True))
    (tmp_path / "slowing.csv").write_text("time_s,snr_db,v\n" + rows)
    users = {"count": 4, "profile": "EVA", "snr_file": tmp_path / "slowing.csv"}
    users["snr_columns"] = {"speed_kph": "v"}
    during, after = (
        told_and_learned(users, ROW, duration_s=end_s, warmup_s=end_s - 0.3)
        for end_s in (0.85, 1.4)
    )
    assert next(during).prediction_nmse_db < -3.3
    assert all(own.prediction_nmse_db < -3.3 for own in after)


def test_a_predictor_of_ones_own_has_the_history_and_an_error_for_each_antenna():
    def from_the_front(reports):
        lags = np.rint((0.4 / (120 / 3.6) - reports.ages_s) / reports.interval_s).astype(int)
        estimate = np.zeros((lags.size, *reports.history.shape[1:]), complex)
        estimate[:, :, 1] = 0.95 * reports.history[lags, :, 0]
        return estimate

    keys = {"csi": LATE | {"pilot_snr_offset_db": 30}, "log": {"trace": True}, "duration_s": 0.15}
    trace = run(CARS | {"count": 2}, {"csi": from_the_front}, BLOCKS, antennas=ROW, **keys).trace
    stated = trace[trace.symbol > 1800].groupby("branch").error_variance.mean()
    assert list(stated) == pytest.approx([1, 1 - 0.95**2], rel=0.35)
    data = lte_sim.training_data(
        scenario(CARS, None, BLOCKS, antennas=ROW, duration_s=0.3), [0.012]
    )
    front, rear = data.pilots[:, :, 0], data.channel[:, 0, :, 1]
    assert np.vdot(front, rear) / np.vdot(rear, rear) == pytest.approx(0.95, abs=0.05)


@pytest.mark.parametrize(
    ("length_m", "policy", "period_ms", "age_ms"),
    [
        (0.4, {}, 5, None),
        (0.2, {}, 5, 6.5),
        (0.2, {"csi": "stale"}, 5, None),
        (0.4, {"feedback": "wideband-cqi"}, 5, None),
        (0.4, {"feedback": "wideband-cqi"}, 10, 15.5),
    ],
)
def test_check_says_how_far_the_row_sees(length_m, policy, period_ms, age_ms):
    csi, antennas = LATE | {"report_period_ms": period_ms}, ROW | {"row_m": [length_m, 0]}
    checked = Scenario(scenario(CARS, policy, BLOCKS, antennas=antennas, csi=csi))
    assert checked.describe()["The row sees"] == f"{30 * length_m:g} ms ahead"
    warned = [text for text in checked.warnings if "row_m" in text]
    assert [f"up to {age_ms} ms old" in text for text in warned] == [True] * bool(age_ms)


def test_check_warns_of_a_row_that_reaches_back_past_the_history():
    source = scenario(CARS | {"speed_kph": 30}, None, BLOCKS, antennas=ROW | {"row_m": [2.2, 0]})
    assert "below 41.2 km/h the row is of no use" in Scenario(source).warnings[0]
