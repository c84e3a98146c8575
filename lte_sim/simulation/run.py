"""One run: a policy in a scenario, from the first symbol to the last."""

from bisect import bisect_left
from collections.abc import Callable

import numpy as np

from lte_sim.clock import PAUSE, Tick, dismiss
from lte_sim.errors import RunError
from lte_sim.plugins import instantiate
from lte_sim.results.handovers import HandoverLog
from lte_sim.results.metrics import Extent, Metrics, summarise
from lte_sim.results.packets import PacketLog
from lte_sim.results.writer import Writer
from lte_sim.scenario.timing import Timing
from lte_sim.simulation import processes
from lte_sim.simulation.controls import Controls, own_process
from lte_sim.simulation.logs.blocks import BlockLog
from lte_sim.simulation.logs.prediction_error import ErrorMeter
from lte_sim.simulation.logs.recorder import Recorder, Watched
from lte_sim.simulation.logs.trace import Tracer
from lte_sim.simulation.wiring.feedback import Predictions
from lte_sim.simulation.wiring.system import RunSpec, System


class Run:
    """Starts the base stations and the logs on a `system`, and moves its clock."""

    def __init__(self, spec: RunSpec, writer: Writer) -> None:
        self._spec, self._writer, self.timing = spec, writer, Timing.of(spec.settings)
        timing, groups = self.timing, [group for group, _ in spec.settings.members]
        kinds, timed = [g.traffic for g in groups], [g.deadline_s is not None for g in groups]
        self._packets = PacketLog(kinds, timed, timing.symbol_s, timing.warmup, writer)
        self.system = system = System(spec, self._packets.add)
        env, users, link, stations = system.env, system.users, system.link, system.base_stations
        watched = Watched(system.radio, system.logged_sinr_db, users, link, stations)
        self._recorder = recorder = Recorder(watched, timing, spec.features, writer)
        env.process(processes.schedule(env, users, link, stations, recorder))
        env.process(processes.log(env, timing, recorder))
        self._start_other_logs()
        for process in spec.settings.processes:
            controls = Controls(env, users, system.traffic)
            env.process(own_process(instantiate(process, spec.inputs.sources), controls))

    def run(self, progress: Callable[[float], None]) -> Metrics:
        """Simulate, write the tables and return the summary. `progress` hears the share done."""
        duration, stride = self.timing.duration, max(200 * self.timing.step, 1000)
        try:
            for end in range(stride, duration + stride, stride):
                self._until(min(end, duration))
                progress(min(end / duration, 1.0))
        finally:
            self.close()
        return self._summarise()

    def pause_at(self, symbol: int) -> None:
        """Go on until the base stations are about to decide on this symbol."""
        env = self.system.env
        self._until(Tick(env, symbol - env.now, PAUSE))

    def close(self) -> None:
        dismiss(self.system.env)
        self.system.radio.listeners.clear()

    def _until(self, end: int | Tick) -> None:
        try:
            self.system.env.run(until=end)
        except RunError as error:
            raise RunError(f"at symbol {int(self.system.env.now)}, {error}") from error

    def _start_other_logs(self) -> None:
        system, timing, writer, features = (
            self.system,
            self.timing,
            self._writer,
            self._spec.features,
        )
        env, radio, link, step_logs = (
            system.env,
            system.radio,
            system.link,
            self._recorder.step_logs,
        )
        if timing.trace:
            csi, has_branches = system.feedback.csi, "branches" in features
            step_logs.append(Tracer(radio.channel, csi, link, timing.trace, writer, has_branches))
        if self._spec.settings.log.blocks:
            step_logs.append(BlockLog(link, timing.symbol_s, writer))
        self._handovers = handovers = HandoverLog(timing.symbol_s, timing.warmup, writer)
        radio.listeners.append(lambda: handovers.add(int(env.now), radio.events))
        self._meter = ErrorMeter(radio.channel, system.users.queues.present)
        if system.predictor:
            own = Predictions(link.forecast, link.samples, range(0, timing.duration, timing.step))
            forecast, samples, updates = system.feedback.predictions or own
            counted = updates[bisect_left(updates, timing.warmup) :]
            env.process(self._meter.watch(env, forecast, samples, counted, timing.pilot_spacing))

    def _summarise(self) -> Metrics:
        system, timing, settings, features = (
            self.system,
            self.timing,
            self._spec.settings,
            self._spec.features,
        )
        system.users.queues.close_all(timing.duration)
        join, leave = np.clip(
            np.array(system.traffic.stays, float), timing.warmup, timing.duration
        ).T
        extent = Extent(
            present_s=(leave - join) * timing.symbol_s,
            cells=system.radio.cells,
            steps=(timing.duration - timing.warmup) // timing.step,
            step_s=timing.step * timing.symbol_s,
            elements_per_step=settings.carrier.grid.subcarriers * timing.step,
        )
        totals, has_harq = self._recorder.finish() | self._meter.sums, "harq" in system.link.columns
        users, summary = summarise(totals, extent, features, has_harq)
        packets_by_user, packet_summary = self._packets.finish(features)
        self._writer.write("users", users | packets_by_user)
        if "cells" in features:
            summary |= self._handovers.finish(extent.present_s.sum())
        return summary | packet_summary
