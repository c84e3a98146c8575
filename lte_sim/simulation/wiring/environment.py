"""From a scenario's cell and users to the true environment of a run."""

from collections.abc import Sequence

import numpy as np

from lte_sim.radio.environment import Environment
from lte_sim.scenario.run_inputs import RunInputs
from lte_sim.scenario.schema.policy import Policy
from lte_sim.scenario.schema.settings import Settings
from lte_sim.simulation.wiring.channel import make_channel, make_interference
from lte_sim.simulation.wiring.propagation import make_surroundings, noise_dbm
from lte_sim.support.clock import UPDATE_S
from lte_sim.support.randomness import Streams


def make_environment(
    settings: Settings, inputs: RunInputs, streams: Sequence[Streams], policy: Policy | None = None
) -> Environment:
    """The policy, by default the first, says how the interfering cells precode."""
    grid, cell = settings.carrier.grid, settings.cell
    channel = make_channel(settings, inputs, streams)
    update_symbols = grid.symbols(UPDATE_S)
    users_move = any(
        group.snr_file or group.track_file or (group.placed and group.ground_speed_mps)
        for group in settings.users
    )
    return Environment(
        channel=channel,
        interference=make_interference(settings, policy or settings.policies[0], channel, streams),
        surroundings=make_surroundings(settings, inputs, streams, update_symbols * grid.symbol_s),
        sectors=cell.sector_plan,
        neighbours_load=None if cell.is_network else cell.load,
        is_placed=np.array([group.placed for group, _ in settings.members]),
        subcarrier_noise_dbm=noise_dbm(settings, subcarriers=1),
        update_symbols=update_symbols,
        moves=cell.is_network or users_move,
    )
