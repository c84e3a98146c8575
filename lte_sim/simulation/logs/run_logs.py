"""All of a run's logs, and the summary that they make at its end."""

from bisect import bisect_left

import numpy as np

from lte_sim.results.handovers import HandoverLog
from lte_sim.results.metrics import Extent, Metrics, Totals, ratio, summarise
from lte_sim.results.packets import PacketLog
from lte_sim.results.writer import Writer
from lte_sim.simulation.logs.blocks import BlockLog
from lte_sim.simulation.logs.flows import FlowAccount, FlowMeter, logged_flows, write_flow_tables
from lte_sim.simulation.logs.guarantees import GuaranteeMeter
from lte_sim.simulation.logs.precoders import PrecoderMeter
from lte_sim.simulation.logs.prediction_error import ErrorMeter
from lte_sim.simulation.logs.recorder import Recorder, StepLog
from lte_sim.simulation.logs.subwindows import SubwindowLog
from lte_sim.simulation.logs.trace import Tracer
from lte_sim.simulation.wiring.feedback import Predictions
from lte_sim.simulation.wiring.system import RunSpec, System


class Logs:
    """`predictions` are those that the `error_meter` is to watch, if anything predicts."""

    def __init__(self, spec: RunSpec, system: System, packets: PacketLog, writer: Writer) -> None:
        self._spec, self._system, self._packets, self._writer = spec, system, packets, writer
        timing, link, channel = system.timing, system.station.link, system.environment.channel
        frame, step_logs = spec.settings.frame(spec.policy), list[StepLog]()
        if timing.trace:
            csi, has_branches = system.feedback.csi, "branches" in spec.features
            step_logs.append(Tracer(channel, csi, link.edges, timing.trace, writer, has_branches))
        if spec.settings.log.blocks and spec.settings.link.kind.has_slots:
            step_logs.append(BlockLog(system, writer))
        self._precoder_sums: Totals = dict.fromkeys(("cosines", "precoders"), 0.0 * channel.snr)
        transmission = spec.settings.transmission(spec.policy)
        if transmission.mode.steers:
            meter = PrecoderMeter(channel, transmission.band, timing)
            step_logs.append(meter)
            self._precoder_sums = meter.sums
        self._flow_meter = FlowMeter(system) if system.station.multiplexer.is_shared else None
        if self._flow_meter:
            step_logs.append(self._flow_meter)
        self.recorder = Recorder(system, spec.features, step_logs, writer)
        self.subwindows = SubwindowLog(self.recorder, timing, system.users.cells.total)
        self.handovers = HandoverLog(timing.symbol_s, timing.warmup, writer)
        self.error_meter = ErrorMeter(system, frame)
        self.guarantee_meter = GuaranteeMeter(system, (self._flow_meter or system.radio).total_bits)
        self.predictions: Predictions | None = None
        if system.feedback.pilots:
            steps = range(0, timing.duration, timing.step)
            links = Predictions(link.forecast, link.samples, steps)
            forecast, samples, updates = system.feedback.handsets_predictions or links
            counted = updates[bisect_left(updates, timing.warmup) :]
            self.predictions = Predictions(forecast, samples, counted)
        self.note_links(0)

    def note_links(self, symbol: int) -> None:
        """Call it whenever a user's mean SINR or its link may have changed."""
        system = self._system
        if system.users.queues.any_finite:
            attached, handovers = system.users.cells.attached, system.handovers
            has_target = handovers.has_target if handovers else attached
            sinr_db = system.environment.sinr_db
            self._packets.cause_finder.note_links(symbol, sinr_db, attached, has_target)

    def finish(self) -> Metrics:
        """Write what is left, and return the run's summary."""
        system, timing, features = self._system, self._system.timing, self._spec.features
        system.users.queues.close_all(timing.duration)
        visits = [system.visits[flow] for flow in system.users.flows.first[:-1]]
        counted = [np.clip(visit.stays, timing.warmup, timing.duration) for visit in visits]
        present = np.array([sum(leave - join for join, leave in stays) for stays in counted])
        extent = Extent(
            present_s=present * timing.symbol_s,
            cells=system.users.cells.total,
            steps=(timing.duration - timing.warmup) // timing.step,
            step_s=timing.step * timing.symbol_s,
            elements_per_step=self._spec.settings.carrier.grid.subcarriers * timing.step,
        )
        totals = (
            self.recorder.finish() | self.error_meter.finish(self._writer) | self._precoder_sums
        )
        totals["feedback_bps"] = np.full(present.size, np.nan)
        if handsets := system.feedback.handsets:
            period_s = timing.report_period * timing.symbol_s
            totals["feedback_bps"] = ratio(handsets.bits, handsets.reports * period_s)
        has_harq = "harq" in self._spec.settings.link.kind.columns
        users, summary = summarise(totals, extent, features, has_harq)
        flows, accounts = logged_flows(self._spec.settings), list[FlowAccount]()
        if "guarantees" in features:
            accounts.append(self.guarantee_meter)
        if "queues" in features:
            self._packets.finish()
            accounts.append(self._packets)
            by_user = np.split(flows.traffic, system.users.flows.first[1:-1])
            users["traffic"] = np.array([" + ".join(dict.fromkeys(kinds)) for kinds in by_user])
        if "cells" in features:
            summary |= self.handovers.finish(extent.present_s.sum())
        for account in accounts:
            users |= account.columns(flows.user, extent.present_s, features)
            summary |= account.summary(np.ones(flows.user.size, bool), extent, features)
        self._writer.write("users", users)
        by_flow = self._flow_meter.totals if self._flow_meter else totals
        write_flow_tables(flows, by_flow, accounts, extent, features, self._writer)
        self.subwindows.finish(self._writer)
        self._write_breakdown(totals, extent)
        if decisions := system.decisions.columns():
            self._writer.write("decisions", decisions)
        return summary

    def _write_breakdown(self, totals: Totals, extent: Extent) -> None:
        timing, sums = self._system.timing, {name: float(own.sum()) for name, own in totals.items()}
        steps = range(timing.warmup, timing.duration, timing.step)
        bits = self._system.radio.breakdown(sums, steps)
        # A millionth of a bit a second is rounding, and adding 0 takes the sign off a zero.
        bps = np.round(np.array(list(bits.values())) / extent.cell_s, 6) + 0.0
        self._writer.write("breakdown", {"step": list(bits), "bps": bps})
