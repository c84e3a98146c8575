"""Correlation between antennas, in arrays and in a row, and what a real handset adds."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import j0

from lte_sim.phy.coding.grid import pilot_grid
from lte_sim.phy.mimo.antennas import Antennas
from lte_sim.phy.mimo.correlation import Arrays
from lte_sim.phy.standards.numerology import lte
from lte_sim.phy.standards.profiles import named_profile
from lte_sim.radio.handset.impairments import Ray, estimation_error, leaked_share

from bare_channel import SYMBOL_S, WAVELENGTH_M, channel_of, drive, paths
from helpers import run
from oracles import STANDARDS
from tables import REFERENCE

BLOCKS = "transport-block"


def covariance(gains):
    """Of (symbols, users, branches, modes), between branches."""
    products = np.einsum("suam,subm->ab", gains, gains.conj())
    return products * len(products) / products.trace().real


def fading(users, antennas, symbols=14 * 300):
    policy = {"transmission": "beamforming"}
    channel = channel_of(users | {"speed_kph": 900}, policy=policy, model=BLOCKS, antennas=antennas)
    blocks, symbol = [], 0
    while symbol < symbols:
        gains = channel.ahead(symbol)
        blocks.append(gains.reshape(*gains.shape[:2], -1, gains.shape[-1])[::7].copy())
        symbol += len(gains)
    return channel, np.concatenate(blocks)


def first_row(name, receive, transmit):
    """In the standard's order, in which the receive antenna counts fastest."""
    matrix = Arrays(Antennas(receive, transmit), name).at_one_time()
    return matrix[0].reshape(receive, transmit).T.ravel()


def test_the_matrices_begin_as_the_standard_prints_them():
    np.testing.assert_allclose(first_row("medium", 2, 2), [1, 0.9, 0.3, 0.27])
    np.testing.assert_allclose(first_row("medium", 1, 4), [1, 0.8748, 0.5856, 0.3], atol=1e-4)
    np.testing.assert_allclose(
        first_row("cross-polarised", 2, 4), [1, 0, 0.9, 0, -0.3, 0, -0.27, 0]
    )


@pytest.mark.long
@pytest.mark.parametrize("profile", ["EVA", "CDL-B"])
@pytest.mark.parametrize("name", ["low", "medium", "high", "cross-polarised"])
def test_the_fading_has_that_correlation(name, profile):
    antennas = {"transmit": 4, "receive": 2, "correlation": name}
    _, gains = fading({"count": 12, "profile": profile}, antennas)
    np.testing.assert_allclose(
        covariance(gains), Arrays(Antennas(2, 4), name).at_one_time(), atol=0.05
    )


def test_an_array_has_the_correlation_of_the_tables_angles():
    offsets = pd.read_csv(STANDARDS / "ray_offsets.csv").offset.to_numpy()
    spread, rows = (
        pd.read_csv(STANDARDS / "cdl_spreads.csv", index_col=0).loc["CDL-C"],
        paths("CDL-C"),
    )

    def expected(azimuth, zenith, azimuth_spread, zenith_spread):
        across = np.sin(np.radians(azimuth.to_numpy()[:, None] + azimuth_spread * offsets))
        level = np.sin(np.radians(zenith.to_numpy()[:, None] + zenith_spread * offsets))
        waves = np.exp(1j * np.pi * across[..., None] * level[:, None]).mean(axis=(1, 2))
        return abs(waves @ rows.power)

    antennas = {"transmit": 2, "receive": 2, "correlation": "array"}
    channel, gains = fading({"count": 30, "profile": "CDL-C"}, antennas)
    found = covariance(gains)
    mast = expected(rows.aod_deg, rows.zod_deg, spread.c_asd_deg, spread.c_zsd_deg)
    handset = expected(rows.aoa_deg, rows.zoa_deg, spread.c_asa_deg, spread.c_zsa_deg)
    assert np.abs(found[0, 1:3]) == pytest.approx([mast, handset], abs=0.04)
    np.testing.assert_allclose(channel.statistics().scatter.mean(axis=0), found, atol=0.05)


@pytest.mark.parametrize(("name", "rank"), [("low", 1), ("high", 1), ("cross-polarised", 2)])
def test_a_steady_ray_has_one_direction_for_each_polarisation(name, rank):
    antennas = {"transmit": 4, "receive": 2, "correlation": name}
    _, gains = fading({"profile": "flat", "k_factor_db": 60}, antennas, 14)
    sizes = np.linalg.svd(gains[0, 0].reshape(2, 4), compute_uv=False)
    assert (sizes > 0.01 * sizes[0]).sum() == rank


def in_a_row(users, rho, moves=None, symbols=6000):
    """The front and the rear antenna, 100 symbols apart at 120 km/h."""
    antennas = {"receive": 2, "row_m": [0, 100 * SYMBOL_S * 120 / 3.6], "row_correlation": rho}
    gains = drive(channel_of(users, antennas=antennas), symbols, moves=moves)
    return gains[:, :, 1], gains[:, :, 0]


def likeness(front, rear, lag):
    return np.vdot(front[: len(front) - lag], rear[lag:]) / np.vdot(rear[lag:], rear[lag:])


@pytest.mark.parametrize("rho", [0, 0.6, 0.95])
def test_a_row_correlates_by_rho_j0(rho):
    front, rear = in_a_row({"count": 20, "speed_kph": 120}, rho, symbols=12000)
    lags = np.array([0, 40, 80, 100, 115, 160])
    expected = rho * j0(2 * np.pi * (lags - 100) * SYMBOL_S * 120 / 3.6 / WAVELENGTH_M)
    np.testing.assert_allclose([likeness(front, rear, lag) for lag in lags], expected, atol=0.03)


@pytest.mark.parametrize(
    "user", [{}, {"k_factor_db": 10}, {"profile": "CDL-C"}, {"profile": "CDL-D"}]
)
def test_the_rear_antenna_meets_the_front_ones_field_through_a_stop(user):
    """It drives at 120 km/h, stands for two updates, and goes on at half that speed."""
    speeds = [120 / 3.6] * 4 + [0] * 2 + [60 / 3.6] * 4
    front, rear = in_a_row(user | {"count": 3}, 1, lambda n: (speeds[n], 1.0), 2700)
    np.testing.assert_allclose(rear[100:1096], front[:996], atol=0.02)
    np.testing.assert_allclose(rear[1644:1844:2], front[996:1096], atol=0.02)
    np.testing.assert_allclose(rear[1844:], front[1644:-200], atol=0.02)


def test_clusters_in_a_row_have_its_correlation():
    front, rear = in_a_row({"count": 40, "profile": "CDL-A"}, 0.6)
    assert likeness(front, rear, 100) == pytest.approx(0.6, abs=0.05)


def test_the_trace_shows_the_row():
    antennas = {"receive": 2, "row_m": [3 * SYMBOL_S * 120 / 3.6, 0], "row_correlation": 1}
    trace = run({}, antennas=antennas, log={"trace": True}, duration_s=0.002).trace
    h = (trace.h_re + 1j * trace.h_im).to_numpy().reshape(-1, 2, 2, 33)
    front, rear = h[:, :, 0], h[:, :, 1]
    np.testing.assert_allclose(rear[3:], front[:-3], atol=0.002)


def test_the_leak_between_subcarriers_is_the_references():
    known = pd.read_csv(REFERENCE / "ici.csv")
    for column, k_factor, ahead in (
        ("clarke_exact_db", 0, 0),
        ("k10db_ahead_tracked_db", 10, 1),
        ("k10db_abeam_db", 10, 0),
    ):
        found = leaked_share(known.doppler_hz / 15e3, k_factor, ahead)
        np.testing.assert_allclose(10 * np.log10(found), known[column], atol=0.1)


@pytest.mark.long
@pytest.mark.parametrize(("profile", "doppler_hz", "snr"), [("ETU", 300, 10), ("EPA", 5, 0.5)])
def test_the_estimation_error_is_that_of_a_filter_fitted_to_drawn_channels(
    profile, doppler_hz, snr
):
    random, taps, grid = np.random.default_rng(1), named_profile(profile), pilot_grid(2, 1)
    pilots, data = (
        np.array([(symbol, k + 12 * block) for symbol, k in own for block in range(3)])
        for own in (grid.ports[0], grid.data)
    )
    symbols, subcarriers = np.vstack([pilots, data]).T
    shape = 3000, len(taps.powers), 8, 1
    turns = (
        random.random(shape)
        + np.cos(2 * np.pi * random.random(shape)) * np.arange(14) * doppler_hz / 14e3
    )
    by_tap = np.exp(2j * np.pi * turns).sum(axis=2) * np.sqrt(np.array(taps.powers) / 8)[:, None]
    phases = np.exp(-2j * np.pi * 15e3 * np.outer(taps.delays_s, subcarriers))
    h = (by_tap[..., symbols] * phases).sum(axis=1)
    seen = h[:, :24] + random.normal(size=(3000, 24, 2)) @ [1, 1j] / np.sqrt(2 * snr)
    squares = np.linalg.lstsq(seen, h[:, 24:])[1].mean() / (3000 - 24)
    assert estimation_error(taps, lte(10), doppler_hz, grid, snr, Ray()) == pytest.approx(
        squares, rel=0.06
    )


def test_a_real_handset_has_the_sinr_of_the_closed_form_and_its_forecast_knows():
    """24 pilots of a static channel leave 1 / (1 + 24 S). At 500 km/h the leak is -19.8 dB."""
    policy, keys = {"allocator": "equal-power", "csi": "perfect"}, {"log": {"blocks": True}}
    still = {"profile": "awgn", "snr_db": 0}
    blocks = run(still, policy, BLOCKS, receiver={"estimation": "pilots"}, **keys).blocks
    np.testing.assert_allclose(blocks.effective_sinr_db, 10 * np.log10(24 / 26), atol=0.01)
    users, receiver = {"snr_db": 60, "speed_kph": 500}, {"inter_carrier_interference": True}
    leaky = run(users, policy, BLOCKS, receiver=receiver, duration_s=0.1, **keys)
    plain = run(users | {"snr_db": 19.74}, policy, BLOCKS, duration_s=0.1, **keys)
    np.testing.assert_allclose(
        leaky.blocks.effective_sinr_db, plain.blocks.effective_sinr_db, atol=0.06
    )
    assert leaky.summary.error_rate[0] < 0.1
