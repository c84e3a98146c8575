"""The whole simulation: `start` starts every process, and `schedule` is the slot loop."""

import itertools
import math
from typing import Any

import numpy as np

from lte_sim.radio.environment import Environment
from lte_sim.radio.fading.channel import Channel
from lte_sim.scenario.timing import Timing
from lte_sim.simulation.controls import own_process
from lte_sim.simulation.logs.recorder import Recorder
from lte_sim.simulation.logs.run_logs import Logs
from lte_sim.simulation.wiring.feedback import Reporting
from lte_sim.simulation.wiring.system import System
from lte_sim.simulation.wiring.traffic import Visit
from lte_sim.station.handover.procedure import Changes, Handovers
from lte_sim.support.arrays import Flags
from lte_sim.support.clock import (
    ACKS,
    ARRIVALS,
    FADING,
    LOG,
    MOTION,
    PILOT,
    REPORTS,
    SCHEDULE,
    START,
    Clock,
    Process,
)


def start(system: System, logs: Logs) -> None:
    clock, environment, feedback = system.clock, system.environment, system.feedback
    if environment.moves:
        clock.start(move(clock, system, logs))
    clock.start(fade(clock, environment.channel, feedback.first_symbol))
    for reporting in filter(None, (feedback.pilots, feedback.interference, feedback.cqi)):
        clock.start(report(clock, reporting, environment))
    for visit in system.visits:
        clock.start(bring_traffic(clock, system, visit))
    for process in system.own_processes:
        clock.start(own_process(process, clock, system.users))
    clock.start(schedule(clock, system, logs.recorder))
    clock.start(log(clock, system.timing, logs.recorder))
    clock.start(logs.subwindows.watch(clock))
    if logs.predictions:
        clock.start(logs.error_meter.watch(clock, logs.predictions))
    if system.users.flows.promised_bps.any():
        clock.start(logs.guarantee_meter.watch(clock))


def schedule(clock: Clock, system: System, recorder: Recorder) -> Process:
    """In each step, which is a slot or a symbol: observe, schedule, transmit and acknowledge."""
    station, radio, payloads = system.station, system.radio, system.payloads
    has_packets, next_event_time = system.users.queues.any_finite, clock.env.peek
    yield clock.until(0, SCHEDULE)
    for symbol in itertools.count(0, system.timing.step):
        if symbol + SCHEDULE > next_event_time():  # For speed, wait only if another event is first.
            yield clock.until(symbol, SCHEDULE)
        views = station.observe(symbol)
        grant = station.schedule(views)
        acks = radio.transmit(symbol, grant)
        if acks.heard_at == symbol + 1:  # A per-symbol link with no feedback delay.
            station.hear(acks)
        else:
            clock.deliver(acks.heard_at - 1, ACKS, station.hear, acks)
        if has_packets:
            payloads.carry(grant, station.multiplexer, acks)
        recorder.add(grant, acks)


def move(clock: Clock, system: System, logs: Logs) -> Process:
    """Users drive on, some of them begin afresh in a new cell, and the channel follows."""
    environment, handovers, queues = system.environment, system.handovers, system.users.queues

    def end_interruptions(symbol: int) -> None:
        if handovers:
            handovers.end_interruptions()
        logs.note_links(symbol)

    for symbol in itertools.count(environment.update_symbols, environment.update_symbols):
        yield clock.until(symbol, MOTION)
        environment.move_users()
        restarted, attempts = hand_over(environment, handovers, queues.present_users, symbol)
        environment.update_channel()
        system.feedback.tell_statistics(environment.channel)
        if restarted.size:
            system.station.restart(restarted)
            system.feedback.restart(restarted)
            for flow in np.flatnonzero(np.isin(queues.user, restarted) & queues.finite).tolist():
                system.bearers[flow].hand_over(symbol)
        if handovers and handovers.rest_of_interruption_s and restarted.size:
            end = symbol + round(handovers.rest_of_interruption_s / system.timing.symbol_s)
            clock.deliver(end, START, end_interruptions, end)
        logs.handovers.add(symbol, attempts)
        logs.note_links(symbol)


def hand_over(
    environment: Environment, handovers: Handovers | None, present: Flags, symbol: int
) -> Changes:
    """Handsets measure the cells, the procedure decides, and the links move as it says."""
    if not handovers:
        return Changes(np.zeros(0, np.int64), [])
    level_db, sinr, position_m, arrived = environment.measure()
    changes = handovers.step(level_db, sinr, position_m, present, arrived)
    environment.restart(symbol, changes.restarted, handovers.serving)
    return changes


def fade(clock: Clock, channel: Channel, symbol: int) -> Process:
    """The true channel moves on, a few steps at a time."""
    while True:
        yield clock.until(symbol, FADING)
        symbol += len(channel.ahead(symbol))


def report(clock: Clock, reporting: Reporting, environment: Environment) -> Process:
    """Handsets measure something, and their reports arrive after a delay."""
    symbols, phase, delay, measure, recipient, newest = reporting

    def arrive(message: tuple[int, Any]) -> None:
        measured_at, content = message
        recipient.receive(content)
        newest.fill(measured_at)
        if environment.last_restart > measured_at:  # For some users it describes their old cell.
            moved = np.flatnonzero(environment.restarted_at > measured_at)
            recipient.restart(moved)
            newest[moved] = -np.inf

    for symbol in symbols:
        yield clock.until(symbol, phase)
        if phase == PILOT and delay == 1:  # Nothing is decided before the next symbol.
            arrive((symbol, measure(symbol)))
        else:
            clock.deliver(symbol + delay, REPORTS, arrive, (symbol, measure(symbol)))


def bring_traffic(clock: Clock, system: System, visit: Visit) -> Process:
    """A flow's user joins, packets arrive, and it leaves. It gets no packets while it is away."""
    queues, symbol_s, step = system.users.queues, system.timing.symbol_s, system.timing.step
    packets = ((math.ceil(time_s / symbol_s - 1e-6), bits) for time_s, bits in visit.arrivals)
    packet = next(packets, None)
    for join, leave in visit.stays:
        yield clock.until(join, ARRIVALS if join else START)
        queues.join(visit.flow)
        while packet and packet[0] < leave:
            symbol, bits = packet
            if symbol >= join:
                yield clock.until(symbol, ARRIVALS)
                queues.offer(visit.flow, bits, symbol)
            packet = next(packets, None)
        if leave < math.inf:
            if leave % step:  # It still receives the slot within which it leaves.
                yield clock.until(int(leave) // step * step + step - 1, ACKS)
            else:
                yield clock.until(int(leave), ARRIVALS)
            queues.leave(visit.flow, int(leave))
            system.bearers[visit.flow].leave(int(leave))


def log(clock: Clock, timing: Timing, recorder: Recorder) -> Process:
    """Close each log interval after its last symbol."""
    if timing.warmup:
        clock.deliver(timing.warmup - 1, LOG, Recorder.end_warmup, recorder)
    for end in range(timing.interval, timing.duration + timing.interval, timing.interval):
        yield clock.until(min(end, timing.duration) - 1, LOG)
        recorder.close_interval()
