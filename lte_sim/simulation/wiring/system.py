"""Everything that a run's processes act on, built from its scenario."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lte_sim.link.base import Parts
from lte_sim.randomness import Streams
from lte_sim.scenario.run_inputs import RunInputs
from lte_sim.scenario.schema.policy import Policy
from lte_sim.scenario.schema.settings import Settings
from lte_sim.scenario.timing import Timing
from lte_sim.scheduling.state import Cells, UserState
from lte_sim.simulation import processes
from lte_sim.simulation.radio import Radio
from lte_sim.simulation.traffic import Traffic
from lte_sim.simulation.wiring.base_station import link_options, make_base_station
from lte_sim.simulation.wiring.csi import make_predictor
from lte_sim.simulation.wiring.feedback import Feedback
from lte_sim.simulation.wiring.network import make_interference
from lte_sim.standards.numerology import doppler_hz
from lte_sim.traffic.queues import Packet


class RunSpec(NamedTuple):
    settings: Settings
    inputs: RunInputs
    policy: Policy
    replication: int
    features: frozenset[str]  # The optional groups of columns that the study logs.


class System:
    """The truth, the knowledge and the base stations, with the clock run up to symbol 0.

    `on_close` hears what becomes of each packet.
    """

    def __init__(self, spec: RunSpec, on_close: Callable[[Packet, str, int], None]) -> None:
        settings, inputs, policy, replication, _ = spec
        timing, groups = Timing.of(settings), [group for group, _ in settings.members]
        streams = [Streams(settings.seed, replication, user) for user in range(len(groups))]

        self.radio = radio = Radio(settings, inputs, streams)
        interference, self.logged_sinr_db = make_interference(settings, radio, streams)
        self.predictor = make_predictor(settings, policy, inputs, radio)
        self.feedback = feedback = Feedback(
            settings, policy, radio, interference, self.predictor, streams
        )
        self.env = env = feedback.env
        if radio.moves:
            env.process(processes.move(env, radio))
        env.process(processes.fade(env, radio.channel))
        env.run(until=0)

        self.traffic = Traffic(env, settings, inputs, streams, on_close)
        radio.present = self.traffic.queues.present
        self.users = users = UserState(
            queues=self.traffic.queues,
            fixed_weights=np.array([group.weight for group in groups]),
            cells=Cells(radio.cells, radio.serving, radio.attached),
            symbol_s=timing.symbol_s,
            step=timing.step,
            window_s=policy.window_ms / 1000,
        )
        fastest_kph = max(
            user.top_speed_kph * (group.profile != "awgn")
            for user, group in zip(inputs.users, groups, strict=True)
        )
        parts = Parts(
            env=env,
            channel=radio.channel,
            interference=interference,
            csi=feedback.csi,
            has_cqi=policy.feedback != "channel",
            users=users,
            streams=streams,
            feedback_delay=timing.delay,
            top_doppler_hz=doppler_hz(fastest_kph, settings.carrier.frequency_ghz),
            options=link_options(settings, policy),
        )
        self.link = link = settings.link.kind(parts)
        self.base_stations = [
            make_base_station(policy, inputs, users, link, cell) for cell in range(radio.cells)
        ]
        radio.listeners.append(self._restart)

    def _restart(self) -> None:
        """In a new cell, OLLA and the predictor start afresh."""
        if self.radio.restarted.size:
            for restart in (self.link.restart, *self.feedback.restarts):
                restart(self.radio.restarted)
