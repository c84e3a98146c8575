"""The whole simulation: `start` makes the clock, and starts every process in its order."""

import itertools
import math
from typing import Any

import numpy as np

from lte_sim.radio.environment import Radio
from lte_sim.radio.fading.channel import Channel
from lte_sim.scenario.timing import Timing
from lte_sim.simulation.controls import own_process
from lte_sim.simulation.logs.recorder import Recorder
from lte_sim.simulation.logs.run_logs import Logs
from lte_sim.simulation.traffic import Visit
from lte_sim.simulation.wiring.feedback import Reporting
from lte_sim.simulation.wiring.system import System
from lte_sim.station.handover.procedure import Changes, Handovers
from lte_sim.support.arrays import Flags
from lte_sim.support.clock import (
    ARRIVALS,
    FADING,
    LOG,
    MOTION,
    REPORTS,
    SCHEDULE,
    START,
    Clock,
    Process,
)
from lte_sim.traffic.queues import Queues
from lte_sim.traffic.rlc import Rlc


def start(system: System, logs: Logs) -> Clock:
    """The clock starts before symbol 0, so that the first decision has its reports."""
    radio, feedback, users = system.radio, system.feedback, system.users
    clock = Clock(feedback.first_symbol)
    if radio.moves:
        clock.start(move(clock, system, logs))
    clock.start(fade(clock, radio.channel, feedback.first_symbol))
    for reporting in filter(None, (feedback.pilots, feedback.interference, feedback.cqi)):
        clock.start(report(clock, reporting, radio))
    for visit in system.visits:
        clock.start(bring_traffic(clock, visit, users.queues, system.rlc, users.symbol_s))
    for process in system.own_processes:
        clock.start(own_process(process, clock, users))
    clock.start(schedule(clock, system, logs.recorder))
    clock.start(log(clock, system.timing, logs.recorder))
    clock.start(logs.subwindows.watch(clock))
    if logs.predictions:
        clock.start(logs.error_meter.watch(clock, logs.predictions))
    if users.promised_bps.any():
        clock.start(logs.guarantee_meter.watch(clock))
    return clock


def move(clock: Clock, system: System, logs: Logs) -> Process:
    """Users drive on, some of them begin afresh in a new cell, and the channel follows."""
    radio, handovers, present = system.radio, system.handovers, system.users.queues.present
    for symbol in itertools.count(radio.update_symbols, radio.update_symbols):
        yield clock.until(symbol, MOTION)
        radio.move_users()
        restarted, attempts = hand_over(radio, handovers, present, symbol)
        radio.update_channel()
        system.feedback.tell_statistics(radio.channel)
        if restarted.size:
            system.link.adaptation.restart(restarted)
            system.feedback.restart(restarted)
            system.rlc.timers.run(symbol)
            for user in restarted[system.users.queues.finite[restarted]].tolist():
                system.rlc.bearers[user].hand_over(symbol)
        if handovers and handovers.rest_of_interruption_s and restarted.size:
            end = symbol + round(handovers.rest_of_interruption_s / system.timing.symbol_s)
            clock.deliver(end, START, Handovers.end_interruptions, handovers)
        logs.handovers.add(symbol, attempts)


def hand_over(radio: Radio, handovers: Handovers | None, present: Flags, symbol: int) -> Changes:
    """Handsets measure the cells, the procedure decides, and the links move as it says."""
    if not handovers:
        return Changes(np.zeros(0, np.int64), [])
    level_db, sinr, position_m, arrived = radio.measure()
    changes = handovers.step(level_db, sinr, position_m, present, arrived)
    radio.restart(symbol, changes.restarted, handovers.serving)
    return changes


def fade(clock: Clock, channel: Channel, symbol: int) -> Process:
    """The true channel moves on, a few steps at a time."""
    while True:
        yield clock.until(symbol, FADING)
        symbol += len(channel.ahead(symbol))


def report(clock: Clock, reporting: Reporting, radio: Radio) -> Process:
    """Handsets measure something, and their reports arrive after a delay."""
    symbols, phase, delay, measure, recipient, newest = reporting

    def arrive(message: tuple[int, Any]) -> None:
        measured_at, content = message
        recipient.receive(content)
        newest.fill(measured_at)
        if radio.last_restart > measured_at:  # For some users it describes their old cell.
            moved = np.flatnonzero(radio.restarted_at > measured_at)
            recipient.restart(moved)
            newest[moved] = -np.inf

    for symbol in symbols:
        yield clock.until(symbol, phase)
        clock.deliver(symbol + delay, REPORTS, arrive, (symbol, measure(symbol)))


def bring_traffic(clock: Clock, visit: Visit, queues: Queues, rlc: Rlc, symbol_s: float) -> Process:
    """A user joins, its packets arrive, and it leaves. It gets no packets while it is away."""
    packets = ((math.ceil(time_s / symbol_s - 1e-6), bits) for time_s, bits in visit.arrivals)
    packet = next(packets, None)
    for join, leave in visit.stays:
        yield clock.until(join, ARRIVALS if join else START)
        queues.join(visit.user)
        while packet and packet[0] < leave:
            symbol, bits = packet
            if symbol >= join:
                yield clock.until(symbol, ARRIVALS)
                queues.offer(visit.user, bits, symbol)
            packet = next(packets, None)
        if leave < math.inf:
            yield clock.until(int(leave), ARRIVALS)
            queues.leave(visit.user, int(leave))
            rlc.bearers[visit.user].leave(int(leave))


def schedule(clock: Clock, system: System, recorder: Recorder) -> Process:
    """Forecast, decide in each cell, and transmit on the true channel."""
    users, link, next_event_time = system.users, system.link, clock.env.peek
    look_ahead, schedulers, step = link.adaptation.look_ahead, system.schedulers, users.step
    run_rlc_timers = system.rlc.timers.run
    yield clock.until(0, SCHEDULE)
    for symbol in itertools.count(0, step):
        if symbol + SCHEDULE > next_event_time():  # Otherwise there is nothing to wait for.
            yield clock.until(symbol, SCHEDULE)
        run_rlc_timers(symbol)
        users.begin_step(symbol)
        look_ahead(symbol)
        link.begin_step(symbol)
        for scheduler in schedulers:
            scheduler.decide()
        link.transmit(symbol, clock)
        users.update_averages()
        link.acknowledge(symbol + step)
        recorder.add(symbol)


def log(clock: Clock, timing: Timing, recorder: Recorder) -> Process:
    """Close each log interval after its last symbol."""
    if timing.warmup:
        clock.deliver(timing.warmup - 1, LOG, Recorder.end_warmup, recorder)
    for end in range(timing.interval, timing.duration + timing.interval, timing.interval):
        yield clock.until(min(end, timing.duration) - 1, LOG)
        recorder.close_interval()
