"""Steady rays and the profiles of TR 38.901, against closed forms and their tables."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import j0

from lte_sim.phy.standards.profiles import named_profile
from lte_sim.radio.fading.clusters import draw_waves
from lte_sim.scenario.checks.fading import fading_problems
from lte_sim.scenario.scenario import Scenario
from lte_sim.support.randomness import Purpose, Streams

from bare_channel import SYMBOL_S, UPDATE, WAVELENGTH_M, autocorrelation, channel_of, drive, paths
from helpers import TRACE, run, scenario, traced

CDL = [f"CDL-{letter}" for letter in "ABCDE"]
PLACED = {"position_m": [300, 0], "k_factor_db": "from-path-loss"}
RMA = {"path_loss": "RMa"}


def correlation(h, lags):
    return np.array([np.mean(h[lag:] * h[: len(h) - lag].conj()) for lag in lags])


def rice(k_factor, branches):
    """The law of the branches' summed gain."""
    return stats.ncx2(2 * branches, 2 * branches * k_factor, scale=0.5 / (1 + k_factor))


@pytest.mark.parametrize(("k_db", "branches"), [(-3, 1), (7, 1), (15, 2), (3, 8)])
def test_capacity_and_outage_with_a_ray_are_rices(k_db, branches):
    antennas = {"receive": min(branches, 4), "transmit": 1 + (branches == 8)}
    users = {"count": 40, "profile": "flat", "k_factor_db": k_db, "speed_kph": 1500}
    modes = drive(channel_of(users, antennas=antennas), 5000)
    gain, law = (np.abs(modes[..., 0]) ** 2).sum(axis=2) / 33, rice(10 ** (k_db / 10), branches)
    for samples, expected in (
        (np.log2(1 + 10 * gain), law.expect(lambda g: np.log2(1 + 10 * g), ub=law.isf(1e-12))),
        (gain < law.ppf(0.01), 0.01),
        (gain < law.ppf(0.5), 0.5),
    ):
        error = stats.sem(samples.mean(axis=0))
        assert abs(samples.mean() - expected) < 4 * error < 0.15 * expected


def test_a_run_on_a_ray_delivers_rices_ergodic_capacity():
    users = {"count": 8, "profile": "EVA", "k_factor_db": 7, "speed_kph": 1000}
    results = run(users, {"allocator": "round-robin", "csi": "perfect"}, duration_s=0.3)
    bits = results.summary.cell_throughput_bps.item() * SYMBOL_S / 33
    assert bits == pytest.approx(rice(10**0.7, 1).expect(lambda g: np.log2(1 + 10 * g)), rel=0.01)


@pytest.mark.long
@pytest.mark.parametrize("name", ["TDL-D", "TDL-E", *CDL])
def test_the_trace_has_the_tables_k_factor_delay_spread_and_autocorrelation(name):
    users = {"count": 60, "profile": name, "speed_kph": 1500}
    policy = {"allocator": "round-robin", "csi": "perfect"}
    (h,) = traced(run(users, policy, duration_s=0.01, log=TRACE), "h")
    table, lags = paths(name), np.arange(12)
    # Each user has its own bearing, which leaves a large sampling error in a CDL profile's mean.
    expected = autocorrelation(name, lags * SYMBOL_S * 1500 / 3.6 / WAVELENGTH_M)
    each = np.array([correlation(h[:, user], lags) for user in range(60)])
    assert (np.abs(each.mean(axis=0) - expected) < 4 * each.std(axis=0) / 60**0.5).all()

    across = correlation(h.T, range(33))
    response = np.exp(-2j * np.pi * 30e3 * np.outer(range(33), table.delay_s))
    np.testing.assert_allclose(across, response @ table.power.to_numpy(), atol=0.06)

    if (ray := table.power[table.kind == "los"].sum()) > 0:
        power = np.abs(h) ** 2  # Rice's moments: the ray's power squared is 2 m2^2 - m4.
        measured = np.sqrt(2 * power.mean() ** 2 - np.mean(power**2)) / power.mean()
        assert measured / (1 - measured) == pytest.approx(ray / (1 - ray), rel=0.06)


@pytest.mark.parametrize(("name", "k_db"), [("TDL-D", 13.3), ("TDL-E", 22), ("CDL-D", 13.3)])
def test_the_first_tap_has_the_published_k_factor(name, k_db):
    profile = named_profile(name)
    first = profile.ray_power / (profile.powers[0] - profile.ray_power)
    assert 10 * np.log10(first) == pytest.approx(k_db)


@pytest.mark.parametrize("name", CDL)
def test_a_cdl_profile_is_turned_toward_the_mast(name):
    channel, lags = channel_of({"count": 30, "profile": name}), np.arange(0, 16, 3)
    modes = drive(channel, 3000, moves=lambda n: (400, 1.0, 0.2))
    expected = autocorrelation(name, lags * SYMBOL_S * 400 / WAVELENGTH_M, mast_azimuth=1.0)
    np.testing.assert_allclose(correlation(modes, lags) * modes.shape[3] / 33, expected, atol=0.04)


@pytest.mark.parametrize("updates", [0, 10**7])
def test_cdl_is_the_sum_of_its_rays_along_a_winding_road_even_after_a_day(updates):
    channel, table = channel_of({"profile": "CDL-C"}), paths("CDL-C")
    speeds, azimuths = np.array([30, 50, 0, 5, 33.0]), np.array([0.3, 0.4, 1, -2, 3])
    first = updates * UPDATE
    modes = drive(
        channel,
        first + 5 * UPDATE,
        first,
        lambda n: (speeds[n - updates], azimuths[n - updates], 0),
    )
    steps = (speeds * np.exp(-1j * azimuths)).repeat(UPDATE) * SYMBOL_S / WAVELENGTH_M
    place = first * steps[0] + np.cumsum(steps) - steps
    source = Streams(0, 0, 0).generator(Purpose.CLUSTER_RAYS)
    phase, along_x, along_y = draw_waves(named_profile("CDL-C").clusters, source)[..., None]
    waves = np.exp(2j * np.pi * (phase + along_x * place.real + along_y * place.imag))
    response = np.exp(-2j * np.pi * 30e3 * np.outer(table.delay_s, range(33)))
    expected = (waves.sum(axis=0).T * np.sqrt(table.power.to_numpy() / 20)) @ response
    np.testing.assert_allclose(modes[:, 0, 0] @ channel.basis.of(0), expected, atol=1e-4)


@pytest.mark.parametrize(
    ("name", "azimuth", "doppler"),
    [
        ("EVA", 0, np.cos(0.3)),
        ("EVA", 2, np.cos(0.3) * np.cos(2)),
        ("TDL-D", np.nan, 0.7),
        ("TDL-D", 2, np.cos(0.3) * np.cos(2)),
        ("CDL-A", 2, np.cos(0.3) * np.cos(2)),
        ("CDL-D", 2, np.sin(np.radians(81.5)) * np.cos(2)),
    ],
)
def test_a_ray_has_one_doppler_on_all_branches_and_it_follows_the_mast(name, azimuth, doppler):
    channel = channel_of({"profile": name, "k_factor_db": 60}, antennas={"receive": 2})
    h = drive(channel, 600, moves=lambda n: (30, azimuth, 0.3))[:, 0] @ channel.basis.of(0)
    turns = np.arange(600)[:, None, None] * SYMBOL_S * 30 / WAVELENGTH_M * doppler
    assert np.abs(h - h[0, :, :1] * np.exp(2j * np.pi * turns)).max() < 0.01
    assert np.abs(np.abs(h) - 1).max() < 0.01


def test_without_a_place_the_rays_angle_and_its_phases_are_uniform():
    users = {"count": 400, "profile": "flat", "k_factor_db": 60}
    channel = channel_of(users, antennas={"receive": 2})
    h = drive(channel, 41)[..., 0]
    turned = np.angle(h[40, :, 0] / h[0, :, 0]) / (2 * np.pi * 40 * SYMBOL_S * channel.doppler_hz)
    assert stats.kstest(turned, stats.arcsine(-1, 2).cdf).pvalue > 0.01
    between = np.angle(h[0, :, 0] / h[0, :, 1])
    assert stats.kstest(between, stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 0.01


@pytest.mark.parametrize("name", ["EVA", "TDL-D", "CDL-B", "CDL-E"])
def test_following_los_gives_the_fixed_k_with_it_and_no_ray_without(name):
    def response(users, k_factor):
        channel = channel_of({"profile": name} | PLACED | users, cell=RMA)
        modes = drive(channel, 2 * UPDATE, moves=lambda n: (30, 1, 0.1, k_factor[n]))
        return modes[:, 0, 0] @ channel.basis.of(0), channel.modes.profiles[0]

    (followed, told), (scatter, _) = response({}, [10, 0]), response({}, [0, 0])
    fixed, profile = response({"k_factor_db": 10}, [3, 3])
    np.testing.assert_allclose(followed[:UPDATE], fixed[:UPDATE], atol=1e-4)
    np.testing.assert_array_equal(followed[UPDATE:], scatter[UPDATE:])
    np.testing.assert_allclose(np.abs(fixed - scatter / 11**0.5), (10 / 11) ** 0.5, atol=1e-4)
    table = paths(name).query("kind != 'los'")
    np.testing.assert_allclose(told.powers, table.power / table.power.sum())
    assert profile.powers[0] == pytest.approx((told.powers[0] + 10) / 11)


def test_the_ray_joins_the_earliest_tap_wherever_it_is_listed():
    channel = channel_of(
        {"profile": {"delays_ns": [900, 200], "powers_db": [0, -20]}, "k_factor_db": 60}
    )
    h = drive(channel, 1)[0, 0, 0] @ channel.basis.of(0)
    np.testing.assert_allclose(h / h[0], np.exp(-2j * np.pi * 6e-3 * np.arange(33)), atol=0.01)


def test_following_los_is_refused_on_an_earliest_tap_too_weak_to_carry_the_ray():
    settings = Scenario(scenario(PLACED, cell=RMA)).base
    assert not list(fading_problems(settings, {}))
    taps = {"delays_ns": (0, 900), "powers_db": (-90, 0)}
    groups = [settings.users[0].model_copy(update={"profile": taps})]
    (problem,) = fading_problems(settings.model_copy(update={"users": groups}), {})
    assert problem.place == "users.0.k_factor_db"


@pytest.mark.parametrize("name", ["EVA", "CDL-B"])
def test_branches_fade_independently(name):
    users = {"count": 100, "profile": name, "speed_kph": 1500}
    modes = drive(channel_of(users, antennas={"receive": 4}), 300)[::3]
    covariance = np.einsum("tuam,tubm->ab", modes, modes.conj()) / (100 * 100 * 33)
    np.testing.assert_allclose(covariance, np.eye(4), atol=0.04)


def test_clarke_fading_follows_j0_of_the_distance_while_the_speed_changes():
    channel = channel_of({"count": 100, "profile": "flat"})
    h = drive(channel, 40 * UPDATE, moves=lambda n: (100 + 200 * (n % 2),))[:, :, 0, 0] / 33**0.5
    spells = h.reshape(20, 2, UPDATE, 100).transpose(1, 2, 0, 3)
    for spell, speed_mps in zip(spells, (100, 300), strict=True):
        expected = j0(2 * np.pi * np.arange(12) * SYMBOL_S * speed_mps / WAVELENGTH_M)
        np.testing.assert_allclose(correlation(spell, range(12)), expected, atol=0.03)
