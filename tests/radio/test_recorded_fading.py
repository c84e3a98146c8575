"""Fading from a `channel_file`, against records whose value is known at every instant."""

import numpy as np
import pytest

from lte_sim.scenario.checks.fading import fading_problems
from lte_sim.scenario.scenario import Scenario
from lte_sim.simulation.wiring.channel import make_channel

from bare_channel import SYMBOL_S, channel_of, drive
from helpers import TRACE, run, scenario, traced

DELAYS_S, POWERS = np.array([0, 4e-7, 4e-7, 1.9e-6]), np.array([5, 2, 1, 0.1])
RESPONSE = np.exp(-2j * np.pi * 30e3 * np.outer(DELAYS_S, range(33)))


def waves(times_s, users=1, branches=1):
    """Twenty rays a path, with a largest Doppler of 300 Hz, as (users, branches, times, paths)."""
    angle, phase = np.random.default_rng(1).uniform(0, 2 * np.pi, (2, 20, users, branches, 1, 4))
    rays = np.exp(1j * (2 * np.pi * 300 * np.cos(angle) * times_s[:, None] + phase))
    return 1e-5 * np.sqrt(POWERS) * rays.sum(axis=0)


@pytest.fixture
def saved(tmp_path):
    def save(gains, interval_s=1 / 3000, delays_s=DELAYS_S):
        np.savez(tmp_path / "cir.npz", gains=gains, delays_s=delays_s, interval_s=interval_s)
        return {"channel_file": str(tmp_path / "cir.npz")}

    return save


@pytest.mark.parametrize(
    ("rate_hz", "at_ends", "within"), [(1200, 1e-2, 1e-4), (3000, 1e-3, 1e-4), (50_000, 1e-3, 1e-4)]
)
def test_a_file_comes_back_between_its_samples_from_first_to_last(saved, rate_hz, at_ends, within):
    count = max(1000, rate_hz // 20)
    gains = waves(np.arange(count) / rate_hz, 2, 2)
    channel = channel_of(saved(gains, 1 / rate_hz), antennas={"receive": 2})
    symbols = int((count - 1) / rate_hz / SYMBOL_S)
    modes, truth = drive(channel, symbols), waves(np.arange(symbols) * SYMBOL_S, 2, 2) @ RESPONSE
    for user in range(2):
        scale = np.sqrt(np.mean(np.abs(gains[user] @ RESPONSE) ** 2))
        error = np.abs(modes[:, user] @ channel.basis.of(user) - truth[user].swapaxes(0, 1) / scale)
        assert error.max() < at_ends and error[200:-200].max() < within


def test_a_run_on_a_file_has_the_mean_snr_even_if_its_paths_cancel(saved):
    gains = waves(np.arange(549) * SYMBOL_S)[0, 0]
    gains[:, 2] = -0.9 * gains[:, 1]
    (h,) = traced(run([{"profile": "CDL-D"}, saved(gains, SYMBOL_S)], log=TRACE), "h")
    truth = gains @ RESPONSE
    np.testing.assert_allclose(h[:, 1], truth / np.sqrt(np.mean(np.abs(truth) ** 2)), atol=1e-6)


def test_outside_a_file_the_channel_keeps_its_power_and_has_no_jump(saved):
    channel = channel_of(saved(waves(np.arange(300) / 3000)))
    modes = drive(channel, 6000, -3000)[:, 0, 0] / 33**0.5
    for part in np.split(modes, 3):
        assert np.sum(np.abs(part) ** 2) / 3000 == pytest.approx(1, abs=0.1)
    assert np.abs(np.diff(modes, axis=0)).max() < 3 * 2 * np.pi * 300 * SYMBOL_S


def test_the_predictor_is_told_a_files_delays_and_mean_powers_without_its_padding(saved):
    channel = channel_of(saved(np.array([[3, 0, 1j, 0]] * 2), interval_s=1))
    (profile,) = channel.modes.profiles
    assert profile.delays_s == (0, 4e-7) and profile.powers == pytest.approx((0.9, 0.1))
    modes = drive(channel, 500, -500)
    np.testing.assert_allclose(modes, modes[[500]].repeat(1000, axis=0), atol=1e-3)


def test_a_ray_has_no_effect_on_a_file_or_on_awgn(saved):
    for users in saved(waves(np.arange(99) / 3000)), {"profile": "awgn"}:
        checked = Scenario(scenario([users]))
        for k_factor_db in 7, "from-path-loss":
            group = checked.base.users[0].model_copy(update={"k_factor_db": k_factor_db})
            settings = checked.base.model_copy(update={"users": [group]})
            channel = make_channel(settings, checked.base_inputs(), [])
            np.testing.assert_array_equal(drive(channel, 9), drive(channel_of(users), 9))


def test_a_file_whose_branches_are_not_the_scenarios_is_refused_by_name(saved):
    users = saved(waves(np.arange(99) / 3000, branches=2))
    checked = Scenario(scenario(users, antennas={"receive": 2}))
    assert not list(fading_problems(checked.base, checked.inputs))
    single = checked.base.model_copy(update={"antennas": Scenario(scenario()).base.antennas})
    (problem,) = fading_problems(single, checked.inputs)
    assert problem.place == "users.0.channel_file" and "cir.npz has 2 branches" in problem.text


@pytest.mark.parametrize(
    ("last_delay_s", "users", "keys", "expected"),
    [
        (2e-6, {"speed_kph": 125}, {}, []),
        (9e-6, {"speed_kph": 125}, {}, ["cyclic prefix"]),
        (2e-6, {"speed_kph": 125, "count": 3}, {}, ["fade together"]),
        (2e-6, {"speed_kph": 125}, {"replications": 2}, ["replays"]),
        (2e-6, {}, {}, ["default of 120 km/h"]),
    ],
)
def test_a_file_that_would_mislead_gets_a_warning(saved, last_delay_s, users, keys, expected):
    file = saved(waves(np.arange(99) / 3000), delays_s=[0, 0, 0, last_delay_s])
    checked = Scenario(scenario(file | users, **keys))
    found = checked.warnings
    assert len(found) == len(expected) and all(map(str.__contains__, found, expected))
