"""One run: a policy in a cell, from the first symbol to the last."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from lte_sim.arrays import Floats, Integers
from lte_sim.errors import RunError
from lte_sim.plugins import instantiate, is_own
from lte_sim.randomness import Streams
from lte_sim.results.metrics import Metrics, summarise
from lte_sim.results.packets import PacketLog
from lte_sim.results.writer import RunWriter
from lte_sim.scenario.schema.policy import Policy
from lte_sim.scenario.schema.settings import Settings
from lte_sim.scenario.timing import Timing
from lte_sim.scheduling.allocators import ALLOCATORS, Objective
from lte_sim.scheduling.plugins import own_allocator, own_weight_rule
from lte_sim.scheduling.scheduler import Scheduler
from lte_sim.scheduling.state import Allocator, State, WeightRule
from lte_sim.scheduling.weights import WEIGHT_RULES
from lte_sim.simulation.arrivals import Traffic, stay
from lte_sim.simulation.blocks import BlockLink
from lte_sim.simulation.clock import LOG, SCHEDULE, Process, Tick, dismiss, later
from lte_sim.simulation.controls import Controls, own_process
from lte_sim.simulation.links import CapacityLink, DiscreteLink, Link, Parts
from lte_sim.simulation.radio import Radio
from lte_sim.simulation.recorder import Recorder
from lte_sim.simulation.trace import Tracer
from lte_sim.standards.cqi import cqi_thresholds
from lte_sim.standards.numerology import SUBCARRIERS_PER_BLOCK

_DATA_ELEMENTS_PER_BLOCK = 120  # Of 168, about what the block sizes allow after control and pilots.


class Cell:
    """Wires the processes of one run. `features` are the groups of columns that the study logs."""

    def __init__(
        self,
        settings: Settings,
        inputs: Mapping[str, str],
        policy: Policy,
        replication: int,
        features: frozenset[str],
        writer: RunWriter,
    ) -> None:
        self._settings, self._inputs, self._policy = settings, inputs, policy
        self._features, self._writer = features, writer
        self._timing = timing = Timing.of(settings)
        self._groups = groups = [group for group, _ in settings.members]
        streams = [Streams(settings.seed, replication, user) for user in range(len(groups))]
        self._radio = radio = Radio(settings, inputs, policy.csi, streams)
        self._env = env = radio.env
        env.run(until=0)

        kinds, timed = [g.traffic for g in groups], [g.deadline_s is not None for g in groups]
        self._packets = PacketLog(kinds, timed, timing.symbol_s, timing.warmup, writer)
        traffic = Traffic(env, settings, inputs, streams, self._packets.add)
        edges = _resource_edges(settings)
        self._state = state = State(
            traffic.queues,
            np.array([group.weight for group in groups]),
            np.diff(edges) / edges[1],
            timing.symbol_s,
            timing.step,
            policy.window_ms / 1000,
        )
        self._recorder = Recorder(state, timing, features, writer)
        self._tracer = Tracer(radio, edges, writer) if timing.trace else None
        env.process(self._base_station(*self._assemble(edges, streams)))
        env.process(self._log())
        for process in settings.processes:
            env.process(own_process(instantiate(process, inputs), Controls(env, state, traffic)))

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
        if self._tracer:
            self._tracer.flush()
        self._state.queues.close_all(timing.duration)
        users, summary = summarise(
            self._recorder.finish(),
            self._present_symbols() * timing.symbol_s,
            (timing.duration - timing.warmup) // timing.step,
            timing.step * timing.symbol_s,
            self._settings.carrier.grid.subcarriers * timing.step,
            self._features,
            has_harq=self._settings.link.model == "transport-block",
        )
        packets_by_user, packet_summary = self._packets.finish(self._features)
        self._writer.write("users", users | packets_by_user)
        return summary | packet_summary

    def _base_station(self, scheduler: Scheduler, link: Link) -> Process:
        env, state, recorder = self._env, self._state, self._recorder
        step, traced = self._timing.step, self._timing.trace
        yield Tick(env, 0, SCHEDULE)
        for symbol in range(0, self._timing.duration, step):
            link.step(symbol)
            state.learn()
            recorder.add(link.user, link.power, scheduler.solution)
            if symbol < traced and self._tracer:
                self._tracer.add(symbol, link.user, link.power)
            yield Tick(env, step, SCHEDULE)

    def _log(self) -> Process:
        env, timing, recorder = self._env, self._timing, self._recorder
        if timing.warmup:
            later(env, timing.warmup - 1, LOG, Recorder.end_warmup, recorder)
        for end in range(timing.interval, timing.duration + timing.interval, timing.interval):
            yield Tick(env, min(end, timing.duration) - 1 - int(env.now), LOG)
            recorder.close_interval(self._radio.whereabouts)

    def _assemble(self, edges: Integers, streams: list[Streams]) -> tuple[Scheduler, Link]:
        policy, link, timing = self._policy, self._settings.link, self._timing
        thresholds = None if link.model == "capacity" else cqi_thresholds(link.cqi_mapping)
        cap = policy.max_error_rate if policy.rate_control == "expected" else None
        objective = Objective(thresholds, cap, policy.method, timing.step)
        if link.model == "transport-block":
            # A block has one rate for all its groups, so goodput does not split by group.
            shared = replace(objective, thresholds=None)
            elements = _DATA_ELEMENTS_PER_BLOCK * float(edges[1]) / SUBCARRIERS_PER_BLOCK
        else:
            shared, elements = objective, 1.0
        scheduler = Scheduler(self._state, *self._rules(shared), objective.surface, elements)
        parts = Parts(self._radio, scheduler, policy, objective, edges, self._recorder.counts)
        if link.model == "transport-block":
            own_thresholds = None if link.cqi_mapping == "bler" else thresholds
            return scheduler, BlockLink(parts, streams, own_thresholds)
        if link.model == "discrete":
            return scheduler, DiscreteLink(parts, timing.delay)
        return scheduler, CapacityLink(parts)

    def _rules(self, objective: Objective) -> tuple[Allocator, WeightRule]:
        policy, state = self._policy, self._state
        if is_own(policy.allocator):
            allocator = own_allocator(instantiate(policy.allocator, self._inputs), state)
        else:
            allocator = ALLOCATORS[policy.allocator](objective)
        if is_own(policy.weights):
            weight_rule = own_weight_rule(instantiate(policy.weights, self._inputs))
        else:
            weight_rule = WEIGHT_RULES[policy.weights](state.weights.size, policy.alpha)
        return allocator, weight_rule

    def _present_symbols(self) -> Floats:
        stays = np.array([stay(self._settings, group) for group in self._groups], float)
        join, leave = np.clip(stays, self._timing.warmup, self._timing.duration).T
        return leave - join


def _resource_edges(settings: Settings) -> Integers:
    grid = settings.carrier.grid
    if settings.link.model != "transport-block":
        return np.arange(grid.subcarriers + 1)
    return SUBCARRIERS_PER_BLOCK * np.cumsum([0, *grid.group_blocks])
