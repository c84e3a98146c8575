import subprocess
import sys
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env

import lte_sim.gym

import train_weights
from helpers import MODELS, logged, quietly, scenario

USERS = [
    {"snr_db": 0},
    {"snr_db": 10},
    {"snr_db": 20, "traffic": "ftp", "files_per_s": 40, "file_bytes": 900},
]


def proportional_fair(observation):
    average = observation[:, lte_sim.gym.FEATURES.index("average_mbps")].astype(float)
    least = max(1e-4 * average.max(), 1e-30)
    return least / np.maximum(average, least)


def play(env, act, seed=0):
    """Each step's bits and reward."""
    (observation, _), steps, over = env.reset(seed=seed), [], False
    while not over:
        observation, reward, _, over, info = env.step(act(observation))
        assert observation in env.observation_space
        steps.append((info["delivered_bits"], reward))
    return [np.array(column) for column in zip(*steps, strict=True)]


@pytest.mark.parametrize("model", MODELS)
def test_gymnasiums_checks_pass(model):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        source = scenario(USERS, model=model)
        check_env(gymnasium.make("lte_sim/Scheduler-v0", scenario=source).unwrapped)


def test_unseeded_copies_differ_from_each_other_and_from_a_study():
    copies = gymnasium.make_vec("lte_sim/Scheduler-v0", 2, scenario=scenario(), render_mode=None)
    seen = [*copies.reset()[0], *copies.reset()[0]]
    study = lte_sim.gym.SchedulerEnv(scenario())
    seen += [study.reset(seed=0)[0], study.reset()[0]]
    assert len({observation.tobytes() for observation in seen}) == 6


def test_an_unseeded_reset_draws_from_np_random():
    def first_observation(entropy):
        env = lte_sim.gym.SchedulerEnv(scenario())
        env.np_random = np.random.default_rng(entropy)
        return env.reset()[0].tobytes()

    assert first_observation(1) == first_observation(1) != first_observation(2)


def test_a_render_mode_is_accepted_with_a_warning():
    with pytest.warns(lte_sim.SimulationWarning, match="renders nothing"):
        assert lte_sim.gym.SchedulerEnv(scenario(), render_mode="rgb_array").render_mode is None


def test_an_agent_needs_no_gymnasium_and_the_environment_says_that_it_does():
    code = (
        "import sys; sys.modules['gymnasium'] = None; import lte_sim.gym as gym; "
        "print(type(gym.Agent(abs, 2)).__name__); gym.SchedulerEnv"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout == "Agent\n" and "[gym] extra" in done.stderr


def test_playing_proportional_fair_gives_the_studys_bits_in_each_replication():
    source = scenario(USERS, model="transport-block", duration_s=0.2, seed=7, replications=2)
    study = logged(quietly(source), "delivered_bits").reshape(2, 200, 3)
    env = lte_sim.gym.SchedulerEnv(source | {"seed": 0})
    for seed, expected in zip((7, None), study, strict=True):
        bits, rewards = play(env, proportional_fair, seed)
        np.testing.assert_allclose(bits, expected)
        np.testing.assert_allclose(rewards, expected.sum(axis=1) / 1e3)


@pytest.mark.parametrize(("model", "step_ms"), [(None, 1), ("transport-block", 5)])
def test_an_agent_does_in_a_study_what_it_did_in_the_environment(model, step_ms):
    def act(observation):
        return (observation[:, 3] + 0.1) / (observation[:, 1] + 0.1)

    agent = lte_sim.gym.Agent(act, users=2, step_ms=step_ms)
    source = scenario(USERS[:2], model=model, duration_s=0.05)
    bits, _ = play(lte_sim.gym.SchedulerEnv(source, step_ms), act)
    results = quietly(source, overrides={"policies.weights": agent})
    np.testing.assert_allclose(results.users.delivered_bits, bits.sum(axis=0))


def test_the_utility_is_that_of_the_moving_averages():
    source = scenario(USERS[:2], {"weights": "fixed"}, "transport-block")
    _, rewards = play(lte_sim.gym.SchedulerEnv(source, reward="log-utility"), lambda _: [0, 0])
    averages = logged(quietly(source), "average_bps")
    np.testing.assert_allclose(rewards, np.log(averages / 1e6 + 1e-3).sum(axis=1))


def test_misuse_is_named():
    source = scenario(model="transport-block")
    for options, cause in (
        ({"step_ms": 0.5}, "step_ms"),
        ({"reward": "x"}, "reward"),
        ({"policy": "x"}, "no policy"),
    ):
        with pytest.raises(lte_sim.InputError, match=cause):
            lte_sim.gym.SchedulerEnv(source, **options)
    env = lte_sim.gym.SchedulerEnv(source)
    with pytest.raises(ResetNeeded):
        env.step([1, 1])
    env.reset()
    for action, cause in (([1], "shape"), ([1, np.nan], "finite"), ([1, -1], "negative")):
        with pytest.raises(ValueError, match=cause):
            env.step(action)


@pytest.mark.long
def test_the_example_learns_to_favour_those_who_are_behind():
    powers = train_weights.train(generations=1)
    assert powers[0] < 0 and len(train_weights.compare(powers, replications=1).summary) == 2


def test_an_agent_leaves_what_its_favourite_cannot_use_to_the_others_in_a_study_too():
    users = [{"traffic": "constant", "rate_kbps": 400, "packet_bytes": 50}, {}]
    source = scenario(users, model="transport-block", duration_s=0.1)
    played = play(lte_sim.gym.SchedulerEnv(source, np.int64(2)), lambda _: [1, 0])[0].sum(axis=0)
    source["policies"][0]["weights"] = lte_sim.gym.Agent(lambda _: [1, 0], users=2, step_ms=2)
    studied = logged(quietly(source), "delivered_bits").sum(axis=0)
    np.testing.assert_allclose(studied, played, rtol=0.02)
    assert played[1] > played[0]
