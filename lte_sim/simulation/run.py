"""One run: a policy in a scenario, from the first symbol to the last."""

from bisect import bisect_left
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from lte_sim.arrays import Floats
from lte_sim.clock import dismiss
from lte_sim.errors import RunError
from lte_sim.link.base import Parts
from lte_sim.plugins import instantiate
from lte_sim.randomness import Streams
from lte_sim.results.metrics import Metrics, summarise
from lte_sim.results.packets import PacketLog
from lte_sim.results.writer import RunWriter
from lte_sim.scenario.schema.policy import Policy
from lte_sim.scenario.schema.settings import Settings
from lte_sim.scenario.timing import Timing
from lte_sim.scheduling.state import UserState
from lte_sim.simulation import processes
from lte_sim.simulation.controls import Controls, own_process
from lte_sim.simulation.logs.prediction_error import ErrorMeter
from lte_sim.simulation.logs.recorder import Recorder, Watched
from lte_sim.simulation.logs.trace import Tracer
from lte_sim.simulation.radio import Radio
from lte_sim.simulation.traffic import Traffic, stay
from lte_sim.simulation.wiring.base_station import link_options, make_base_station
from lte_sim.simulation.wiring.csi import make_predictor
from lte_sim.simulation.wiring.feedback import Feedback, Predictions


class RunSpec(NamedTuple):
    settings: Settings
    inputs: Mapping[str, str]
    policy: Policy
    replication: int
    features: frozenset[str]  # The optional groups of columns that the study logs.


class Run:
    """Builds the parts, and starts the `processes` on them."""

    def __init__(self, spec: RunSpec, writer: RunWriter) -> None:
        settings, inputs, policy, replication, features = self._spec = spec
        self._timing, self._writer = Timing.of(settings), writer
        timing, groups = self._timing, [group for group, _ in settings.members]
        streams = [Streams(settings.seed, replication, user) for user in range(len(groups))]

        radio = Radio(settings, inputs, streams)
        channel, predictor = radio.channel, make_predictor(settings, policy, inputs, radio)
        feedback = Feedback(settings, policy, channel, predictor, streams)
        self._env, csi = feedback.env, feedback.csi
        env = self._env
        if radio.moves:
            env.process(processes.move(env, radio))
        env.process(processes.fade(env, channel))
        env.run(until=0)

        kinds, timed = [g.traffic for g in groups], [g.deadline_s is not None for g in groups]
        self._packets = PacketLog(kinds, timed, timing.symbol_s, timing.warmup, writer)
        traffic = Traffic(env, settings, inputs, streams, self._packets.add)
        weights, window_s = np.array([group.weight for group in groups]), policy.window_ms / 1000
        self._users = users = UserState(
            traffic.queues, weights, timing.symbol_s, timing.step, window_s
        )
        options = link_options(settings, policy)
        link = settings.link.kind(Parts(env, channel, csi, users, streams, timing.delay, options))
        stations = [make_base_station(policy, inputs, users, link, 0)]

        tracer = (
            Tracer(channel, csi, link, writer, "branches" in features) if timing.trace else None
        )
        watched = Watched(radio, users, link, stations, tracer)
        self._recorder = recorder = Recorder(watched, timing, features, writer)
        env.process(processes.schedule(env, users, link, stations, recorder))
        env.process(processes.log(env, timing, recorder))
        self._meter = ErrorMeter(channel, users.queues.present)
        if predictor:
            every_step = range(0, timing.duration, timing.step)
            forecast, samples, updates = feedback.predictions or Predictions(
                link.forecast, link.samples, every_step
            )
            counted = updates[bisect_left(updates, timing.warmup) :]
            env.process(self._meter.watch(env, forecast, samples, counted, timing.pilot_spacing))
        for process in settings.processes:
            env.process(own_process(instantiate(process, inputs), Controls(env, users, traffic)))

    def run(self, progress: Callable[[float], None]) -> Metrics:
        """Simulate, write the tables and return the summary. `progress` hears the share done."""
        timing, env = self._timing, self._env
        try:
            while env.now < timing.duration:
                env.run(until=min(env.now + 200 * timing.step, timing.duration))
                progress(env.now / timing.duration)
        except RunError as error:
            raise RunError(f"at symbol {int(env.now)}, {error}") from error
        finally:
            dismiss(env)
        return self._summarise()

    def _summarise(self) -> Metrics:
        timing, settings, features = self._timing, self._spec.settings, self._spec.features
        self._users.queues.close_all(timing.duration)
        users, summary = summarise(
            self._recorder.finish() | self._meter.sums,
            self._present_symbols() * timing.symbol_s,
            (timing.duration - timing.warmup) // timing.step,
            timing.step * timing.symbol_s,
            settings.carrier.grid.subcarriers * timing.step,
            features,
            has_harq="harq" in settings.link.kind.columns,
        )
        packets_by_user, packet_summary = self._packets.finish(features)
        self._writer.write("users", users | packets_by_user)
        return summary | packet_summary

    def _present_symbols(self) -> Floats:
        settings = self._spec.settings
        stays = np.array([stay(settings, group) for group, _ in settings.members], float)
        join, leave = np.clip(stays, self._timing.warmup, self._timing.duration).T
        return leave - join
