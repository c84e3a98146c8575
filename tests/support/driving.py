"""Step an `Environment` and its handovers, with no scheduler."""

from operator import attrgetter

import numpy as np

from lte_sim import Scenario
from lte_sim.radio.fading.channel import Channel, Motion
from lte_sim.scenario.schema.settings import Settings
from lte_sim.scenario.user_files import run_inputs
from lte_sim.simulation.processes import hand_over
from lte_sim.simulation.wiring.environment import make_environment
from lte_sim.simulation.wiring.system import make_handovers
from lte_sim.support.plugins import Plugins
from lte_sim.support.randomness import Streams

from helpers import scenario


def driven(settings, inputs, streams):
    """It keeps its procedure beside it, for `move_on`."""
    environment = make_environment(settings, inputs, streams)
    policy = settings.policies[0]
    environment.handovers = make_handovers(settings, environment, policy, Plugins(inputs.sources))
    return environment


def settings(users, cell=None, frequency_ghz=2, policy=None, **keys):
    groups = [{"profile": "awgn"} | g for g in (users if isinstance(users, list) else [users])]
    keys = {"duration_s": 1, "cell": cell or {}} | keys
    source = scenario(groups, policy, "transport-block", **keys)
    source["carrier"]["frequency_ghz"] = frequency_ghz
    return Settings.model_validate(source)


def checked_radio(*arguments, **keys):
    """For a scenario that names files."""
    checked = Scenario(scenario(*arguments, **keys))
    streams = [Streams(0, 0, user) for user in range(len(checked.base.members))]
    return driven(checked.base, checked.base_inputs(), streams)


def radio(*arguments, **keys):
    made = settings(*arguments, **keys)
    return driven(
        made,
        run_inputs(made, {}),
        [Streams(made.seed, 0, user) for user in range(len(made.members))],
    )


def move_on(radio, present=True):
    radio.move_users()
    changes = hand_over(radio, radio.handovers, np.full(radio.sinr_db.size, present), symbol=0)
    radio.update_channel()
    return changes


def follow(radio, updates, *names):
    """Each named attribute as (updates, ...), from the present update on."""
    seen = []
    for _ in range(updates):
        seen.append([np.copy(attrgetter(name)(radio)) for name in names])
        move_on(radio)
    return [np.array(values) for values in zip(*seen, strict=True)]


def motions(monkeypatch, updates, *arguments, **keys):
    """What the channel is told, with fields of (updates, users), and the SINR meanwhile."""
    told = []
    monkeypatch.setattr(Channel, "move", lambda channel, motion: told.append(motion))
    (sinr_db,) = follow(radio(*arguments, **keys), updates, "sinr_db")
    # The first is the wiring's own, before anybody has a place.
    return Motion._make(map(np.array, zip(*told[1 : updates + 1], strict=True))), sinr_db
